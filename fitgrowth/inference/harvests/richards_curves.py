"""Richards curves through the groups of a series of harvests."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from fitgrowth.arrays import Floats
from fitgrowth.census.harvests.harvest import Harvest
from fitgrowth.inference.harvests.least_squares import Curves
from fitgrowth.models.base import Parameter, Start

HALFWAY = "halfway"
_LEAST_DELTA = -5
"""The family ends here. Far below, a curve leaps from 0 and then creeps on without limit, which
fits any series that is flat at both ends, and so would leave its asymptote undetermined."""


def richards_curve(time: Floats, kappa: float, alpha: float, delta: float, t0: float) -> Floats:
    """Return alpha (1 + (delta - 1) exp(-kappa (t - t0)))^(1 / (1 - delta)), or 0 before."""
    x, power = -kappa * (time - t0), delta - 1
    with np.errstate(all="ignore"):
        if power > 1e-3:
            return alpha * np.exp(-np.logaddexp(0, x + np.log(power)) / power)
        rest = np.exp(np.minimum(x, 300))
        return alpha * np.nan_to_num(np.exp(-np.log1p(power * rest) / power if power else -rest))


def _halfway_up(time: Floats, size: Floats) -> tuple[float, float]:
    """Return the time at which the mean size is nearest to half of its greatest, and that mean."""
    means = pd.Series(size).groupby(time).mean().cummax()
    middle: Any = (means[means > 0] - means.max() / 2).abs().idxmin()
    return float(middle), float(means[middle])


class RichardsCurves(Curves):
    """Size against time.

    A curve is placed by its size at the time when its data are halfway up, which they fix even if
    t0 runs off to infinity. The search starts from the Box-Cox `exponent`, and any held `delta`.
    """

    shape = (
        Parameter("kappa", meaning="growth rate"),
        Parameter("alpha", meaning="final size"),
        Parameter("delta", positive=False, limits=(_LEAST_DELTA, 30), meaning="shape of the curve"),
        Parameter(HALFWAY),
    )

    def __init__(self, harvest: Harvest, exponent: float, delta: float | None) -> None:
        super().__init__(harvest)
        self._exponent, self._delta = exponent, delta
        self._span = np.ptp(harvest.table["time"].to_numpy())
        self._middle = {name: _halfway_up(*series) for name, series in self.groups.items()}

    def __repr__(self) -> str:
        return "The Richards curve"

    def _within_the_family(self, shape: Floats) -> Floats:
        least = _LEAST_DELTA if self._delta is None else -np.inf
        return np.maximum(shape[:4], [0, 0, least, 0])

    def inflection(self, group: str, shape: Floats) -> float:
        """Return t0, or NaN if the curve cannot pass through `halfway`."""
        kappa, alpha, delta, halfway = self._within_the_family(shape)
        with np.errstate(all="ignore"):
            since = np.log(-special.boxcox(halfway / alpha, 1 - delta)) / kappa
        return float(self._middle[group][0] + since)

    def size(self, group: str, at: Floats, shape: Floats) -> Floats:
        (kappa, alpha, delta, _), t0 = self._within_the_family(shape), self.inflection(group, shape)
        return richards_curve(at, kappa, alpha, delta, t0) + 0 * t0

    def starts(self, steps: Any) -> Sequence[Start]:
        deltas = (0, 0.5, 1, 2, 4) if self._delta is None else (self._delta,)
        return [self._rough(steps.names[0], delta) for delta in deltas]

    def corners(self, steps: Any) -> Sequence[Start]:
        """Return a curve that sets out abruptly, and then nears its asymptote slowly."""
        return [self._rough(steps.names[0], 0.9 * _LEAST_DELTA)] if self._delta is None else []

    def _rough(self, group: str, delta: float) -> Start:
        time, size = self.groups[group]
        kappas = np.geomspace(0.03, 300, 13) / np.ptp(time)
        alphas = size.max() * np.array([0.9, 1.02, 1.2, 2.0, 5.0])
        grid = product(kappas, alphas, [delta], [self._middle[group][1]])
        return self.best_of(group, map(np.array, grid), self._exponent)[0]

    def limits(self, steps: Any) -> Mapping[str, tuple[float, float]]:
        tops = [size.max() for _, size in self.groups.values()]
        return {
            "kappa": (1e-7 / self._span, 1e3 / self._span),
            "alpha": (1e-2 * min(tops), 1e3 * max(tops)),
            HALFWAY: (1e-6 * min(tops), 1e2 * max(tops)),
        }
