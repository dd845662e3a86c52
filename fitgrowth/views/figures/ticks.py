"""The ticks of an axis, labelled in plain text. Matplotlib takes long to set mathematics."""

import re
from functools import partial

from matplotlib import rcParams, ticker
from matplotlib.axis import Axis

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def set_ticks(axis: Axis) -> None:
    """Give an axis a few ticks, unless it has labels of another kind, such as dates."""
    low, high = sorted(axis.get_view_interval())
    fonts = list(dict.fromkeys([*rcParams["font.family"], "DejaVu Sans"]))  # it has raised digits
    axis.get_offset_text().set_fontfamily(fonts)
    if axis.get_scale() == "log":
        axis.set_tick_params(labelfontfamily=fonts)
        if high < 300 * low:
            axis.set_major_locator(ticker.LogLocator(subs=(1, 3) if high > 30 * low else (1, 2, 5)))
        else:
            axis.set_minor_locator(ticker.NullLocator())
        form = "{:g}" if low > 1e-4 and high < 1e5 else "{:e}"
        axis.set_major_formatter(partial(_label, form))
        axis.set_minor_formatter(ticker.NullFormatter())
    elif isinstance(axis.get_major_formatter(), ticker.ScalarFormatter):
        axis.get_major_locator().set_params(nbins=5)  # type: ignore[call-arg]
        axis.set_major_formatter(_Linear(useOffset=False, useMathText=False))
        axis.get_major_formatter().set_powerlimits((-3, 5))  # type: ignore[attr-defined]


def _label(form: str, value: float, _: int) -> str:
    return _with_power_of_ten(form.format(value))


def _with_power_of_ten(number: str) -> str:
    """Return a number such as 2.50e-03 as 2.5×10⁻³, and one without an exponent as it is."""
    if not (parts := re.fullmatch(r"(.+)e(.+)", number.replace("−", "-"))):
        return number
    power = "10" + str(int(parts[2])).translate(_RAISED)
    return power if float(parts[1]) == 1 else f"{float(parts[1]):g}×{power}"


class _Linear(ticker.ScalarFormatter):
    def get_offset(self) -> str:
        scale = super().get_offset()
        return scale and "×" + _with_power_of_ten(scale)
