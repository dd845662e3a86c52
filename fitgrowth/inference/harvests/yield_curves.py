"""A law of yield as curves through a harvest's groups, and the profile of its peak."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import optimize, special

from fitgrowth.arrays import Floats
from fitgrowth.census.harvests.harvest import Harvest
from fitgrowth.inference.harvests.least_squares import Curves
from fitgrowth.models.base import Start
from fitgrowth.models.yield_laws import Law, linearised

_CURVES = np.linspace(-25, 12, 150)
"""The further number of `Shape.peaked`, from a yield that is level to one that is a spike."""
_NEAREST, _FURTHEST = 1 / 30, 1000
"""Peaks are sought between these multiples of the least and the greatest density."""


class YieldCurves(Curves):
    """The size of a plant against density."""

    def __init__(self, law: Law, harvest: Harvest) -> None:
        super().__init__(harvest)
        self.law, self.shape = law, law.parameters
        self._density = float(np.exp(np.log(harvest.table["density"]).mean()))

    def __repr__(self) -> str:
        return f"The law {self.law.name!r}"

    def size(self, group: str, at: Floats, shape: Floats) -> Floats:
        return np.exp(self.law.log_size(at, *shape))

    def starts(self, steps: Any) -> list[Start]:
        group = steps.names[0]
        return self.best_of(group, linearised(self.law, *self.groups[group]), 0.0)[:2]

    def scales(self, steps: Any) -> Mapping[str, Any]:
        """Return the scales of Holliday's b and c, which may have either sign."""
        signed = [p.name for p in self.law.parameters if not p.positive and p.limits is None]
        return {name: self._density**-power / self.unit for power, name in enumerate(signed, 1)}

    def limits(self, steps: Any) -> Mapping[str, tuple[float, float]]:
        return {name: (-1e4 * scale, 1e4 * scale) for name, scale in self.scales(steps).items()}

    def _peaked_at(self, group: str, peak: float, values: Floats) -> float:
        """Return the least sum of squares of the group's curves that peak at that density."""
        density, shape = self.groups[group][0], self.law.shape
        assert shape is not None
        observed, exponent = self.without_blocks(group, values), values[len(self.shape)]

        def squares(t: Any) -> Floats:
            curve = shape.peaked(density / peak, np.reshape(t, (-1, 1)))
            curve = curve - curve.mean(axis=1, keepdims=True)
            # On the Box-Cox scale, a factor on a curve is a regression through -1 / exponent.
            slope = np.exp(exponent * curve)
            rest = observed - special.boxcox(np.exp(curve), exponent)
            rest = rest - slope * (np.vecdot(rest, slope) / np.vecdot(slope, slope))[:, None]
            return np.nan_to_num(np.vecdot(rest, rest), nan=1e300, posinf=1e300)

        with np.errstate(all="ignore"):
            at, width = _CURVES[squares(_CURVES).argmin()], _CURVES[1] - _CURVES[0]
            minimum = optimize.minimize_scalar(
                lambda t: squares(t)[0], bounds=(at - width, at + width), options={"xatol": 1e-7}
            )
        return float(minimum.fun)

    def peaks(self, group: str, values: Floats, slack: float) -> tuple[float, float]:
        """Return the range of the peaks of curves whose sum of squares is within `slack` of the
        least.

        It is NaN if no such curve has one, and open at an end that is far beyond the densities.
        """
        density, estimate = self.groups[group][0], self.law.optimum(values[: len(self.shape)])
        most = np.sum(self.errors(group, values) ** 2) + slack

        def excess(log_peak: float) -> float:
            return self._peaked_at(group, np.exp(log_peak), values) - most

        tried = np.linspace(np.log(_NEAREST * density.min()), np.log(_FURTHEST * density.max()), 30)
        if np.isfinite(estimate):
            tried = np.sort(np.append(tried, np.log(estimate).clip(tried[0], tried[-1])))
        inside = np.flatnonzero([excess(at) <= 0 for at in tried])
        if not len(inside):
            return estimate, estimate
        lower, upper = (
            np.exp(optimize.brentq(excess, tried[end], tried[end + side], xtol=1e-6))
            if 0 <= end + side < len(tried)
            else side * np.inf
            for end, side in ((inside[0], -1), (inside[-1], 1))
        )
        return lower, upper
