"""Hara's G, D and M by size class, with the same interval rates as a fit predicts them."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fitgrowth.census.census import make_steps
from fitgrowth.census.hara_table import hara_table
from fitgrowth.census.wording import per_time
from fitgrowth.views.figures import canvas
from fitgrowth.views.figures.canvas import BLUE, RED, Panel
from fitgrowth.views.figures.plants import along, chosen_steps

_NAMES = {"G": "growth G", "D": "variance D", "M": "mortality M"}


def rates(source: Any, plot: Any, start: Any, bins: Any, most: int) -> list[Panel]:
    census, result = canvas.split(source)
    steps = make_steps(census) if result is None else result.steps
    binned = hara_table(census, bins)
    expected = None if result is None else result.fitted_rates().assign(duration=steps.duration)

    def panel(k: int, rate: str, ax: Axes) -> None:
        name, begin, end = steps.frame[["plot", "start", "end"]].to_numpy()[k]
        rows = binned[(binned["plot"] == name) & (binned["time"] == begin)]
        shown = rows[rows["measured"] > 1] if rate == "D" else rows[rows["n"] > 0]
        error = shown[f"{rate}_se"].fillna(0)
        below = error if rate == "G" else np.minimum(error, shown[rate])
        style: Any = {"fmt": "o", "color": BLUE, "ms": 4, "lw": 1, "label": "class ± se"}
        ax.errorbar(shown["size"], shown[rate], [below, error], **style)
        if expected is not None and rate in expected:
            of_step = expected[steps.step == k]
            x, (y,) = along(of_step["size"].to_numpy(), of_step[[rate]].to_numpy().T)
            ax.plot(x, y, color=RED, label="fit")
            if rate == "D":
                # The plants of a class differ in size, and so in G, which adds to their variance.
                classes = of_step.groupby(np.digitize(of_step["size"], rows["lower"]))
                wider = classes["D"].mean() + classes["G"].var(ddof=0) * classes["duration"].mean()
                ax.plot(classes["size"].mean(), wider, "_", color=RED, ms=9, label="in a class")
        if rate != "G" and not ax.dataLim.y1 > 0:
            ax.set_ylim(-0.05, 1)
        ax.set_title(canvas.title(census, name, begin, end, by=canvas.treatments(result)))
        ax.set_xlabel(canvas.size_label(census, "size at the start"))
        ax.set_ylabel(f"{_NAMES[rate]} {per_time(census)}")
        canvas.headroom(ax, 0.15)
        canvas.legend(ax, **canvas.ACROSS_THE_TOP)

    chosen = chosen_steps(steps, census, plot, start, max(most // 3, 1))
    return [partial(panel, k, rate) for k in chosen for rate in _NAMES]
