"""`fit_curve`: a plain Richards curve through untagged harvests."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from fitgrowth.arrays import Floats
from fitgrowth.census.covariates import ALL
from fitgrowth.display import Display, Shown
from fitgrowth.errors import FitError, FitgrowthWarning, check_level, listing
from fitgrowth.forward.checks import vector
from fitgrowth.inference.harvests.least_squares import Curves, least_squares
from fitgrowth.inference.mle.intervals import SUMMARY
from fitgrowth.models.base import Parameter, Start


def richards_curve(time: Floats, kappa: float, alpha: float, delta: float, t0: float) -> Floats:
    """Return alpha (1 + (delta - 1) exp(-kappa (t - t0)))^(1 / (1 - delta)), or 0 before."""
    x, power = -kappa * (time - t0), delta - 1
    with np.errstate(all="ignore"):
        if power > 1e-3:
            return alpha * np.exp(-np.logaddexp(0, x + np.log(power)) / power)
        rest = np.exp(np.minimum(x, 300))
        return alpha * np.nan_to_num(np.exp(-np.log1p(power * rest) / power if power else -rest))


class _Curve(Curves):
    """A Richards curve, in units in which the times span 0 to 1 and the largest size is 1.

    It is placed by its size halfway up the data, which they fix even when t0 runs off to infinity.
    """

    parameters = (
        Parameter("kappa", limits=(1e-7, 1e3)),
        Parameter("alpha", limits=(1e-2, 1e3)),
        Parameter("delta", positive=False, limits=(-10, 30)),
        Parameter("halfway", limits=(1e-6, 1e2)),
    )

    def __init__(self, time: Floats, size: Floats) -> None:
        self.time, self.size, self.counts = time, size, {ALL: len(size)}
        self._middle = np.argmin(np.where(size > 0, np.abs(size - 0.5), np.inf))

    def inflection(self, kappa: float, alpha: float, delta: float, halfway: float) -> float:
        """Return t0, or NaN if the curve cannot pass through `halfway`."""
        with np.errstate(all="ignore"):
            return (
                self.time[self._middle]
                + np.log(-special.boxcox(halfway / alpha, 1 - delta)) / kappa
            )

    def errors(self, group: str, values: Floats) -> Floats:
        kappa, alpha, delta, _ = values
        t0 = self.inflection(*values)
        return self.size - richards_curve(self.time, kappa, alpha, delta, t0) + 0 * t0

    def starts(self, steps: Any) -> Sequence[Start]:
        halfway, names = self.size[self._middle], [parameter.name for parameter in self.parameters]
        candidates = []
        for delta in (0.0, 0.5, 1.0, 2.0, 4.0):
            grid = product(np.geomspace(0.03, 300, 13), (1.02, 1.2, 2.0, 5.0), [delta], [halfway])
            best = min(
                map(np.array, grid), key=lambda values: np.sum(self.errors(ALL, values) ** 2)
            )
            candidates.append(dict(zip(names, best, strict=True)))
        return candidates


@dataclass(frozen=True, eq=False, repr=False)
class CurveFit(Shown):
    """A Richards curve. `fit_curve` makes one.

    Attributes:
        params: `kappa, alpha, delta` as in `Richards`, and `t0`, the time of the inflection.
        rss: The residual sum of squares.
        warnings: What must be kept in mind in reading the result.
    """

    params: dict[str, float]
    rss: float
    warnings: list[str]
    _table: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """Return a table of `parameter, group, estimate, lower, upper, identified`, with profile
        intervals.
        """
        return self._table.copy()

    def predict(self, time: ArrayLike) -> Floats:
        return richards_curve(np.asarray(time, dtype=float), **self.params)

    def _display(self) -> Display:
        head = f"Richards curve, residual sum of squares {self.rss:.6g}"
        return Display(head, self._table, self.warnings)


def fit_curve(
    time: ArrayLike, size: ArrayLike, *, delta: float | None = None, level: float = 0.95
) -> CurveFit:
    """Fit a Richards curve to the sizes of untagged plants, by least squares. It needs no starts.

    Args:
        time: The time of each harvested plant or sample.
        size: Its size.
        delta: Holds the shape: 0 monomolecular, 2/3 von Bertalanffy, 1 Gompertz, 2 logistic.
        level: The level of the intervals.
    """
    check_level(level)
    when, sizes = vector("time", time), vector("size", size)
    fixed = {} if delta is None else {"delta": delta}
    _check_series(when, sizes, 4 - len(fixed))
    first, span, unit = when.min(), np.ptp(when), sizes.max()
    model = _Curve((when - first) / span, sizes / unit)
    intervals = least_squares(model, fixed, level)
    estimate, table = intervals.estimate, intervals.table()[SUMMARY]

    table = table[table["parameter"] != "halfway"].reset_index(drop=True)
    scale = table["parameter"].map({"kappa": 1 / span, "alpha": unit, "delta": 1, "sigma": unit})
    for column in ("estimate", "lower", "upper"):
        table[column] *= scale
    params = fixed | dict(zip(table["parameter"][:-1], table["estimate"][:-1], strict=True))
    params["t0"] = float(first + span * model.inflection(*estimate.step_params[0, :4]))
    notes = []
    if unknown := list(table.loc[~table["identified"], "parameter"]):
        reason = "The sizes do not level off, so the asymptote is undetermined. " * (
            "alpha" in unknown
        )
        notes.append(
            f"{reason}The data do not determine {listing(unknown)}. Add later harvests, or hold "
            "delta=."
        )
        warnings.warn(notes[0], FitgrowthWarning, stacklevel=2)
    return CurveFit(
        params, float(np.sum((richards_curve(when, **params) - sizes) ** 2)), notes, table
    )


def _check_series(time: Floats, size: Floats, parameters: int) -> None:
    if len(time) != len(size):
        raise FitError(
            f"There are {len(time)} times and {len(size)} sizes. Give one time for each size."
        )
    if (size < 0).any():
        raise FitError(f"The size {size.min():g} is negative. Correct it.")
    if len(size) and not size.any():
        raise FitError("Every size is 0, so there is no growth to fit. Check the column of sizes.")
    if len(np.unique(time[size > 0])) < parameters or len(time) <= parameters:
        raise FitError(
            f"A curve with {parameters} parameters takes {parameters + 1} sizes, at {parameters} "
            "or more times. Add harvests, or hold delta=."
        )
    if np.ptp(size) <= 1e-12 * size.max() or np.corrcoef(time, size)[0, 1] <= 1e-9:
        raise FitError(
            "The sizes are flat or fall with time, so there is no growth curve to fit. Check the "
            "columns."
        )
