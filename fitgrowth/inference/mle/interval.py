"""The confidence interval of one quantity."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fitgrowth.inference.mle.profile_tracer import ProfileTracer, Surface
from fitgrowth.inference.mle.robust.variance import ContrastVariance
from fitgrowth.likelihood.design import Quantity
from fitgrowth.likelihood.information import WIDEST_ERROR
from fitgrowth.likelihood.objective import Point
from fitgrowth.likelihood.reference_size import MOST_LINEARISATIONS
from fitgrowth.progress import track

_FAR_ALONG = 2.0
_SIDES = (-1, 1)


class Interval:
    """One quantity's bounds on the link scale: from the curvature, until they are traced.

    Attributes:
        bounds: Those of the likelihood alone, by side: -1 below and 1 above.
        ends: The point of the profile at each bound that was traced.
        unsettled: Whether a profile ran along a ridge that could not be followed to its end.
        replaced_by: The robust bound on each side that is traced roughly or not at all.
    """

    def __init__(self, surface: Surface, quantity: Quantity, level: float) -> None:
        self.surface, self.quantity, self.level = surface, quantity, level
        self._objective, references = surface.objective, surface.estimate.references
        parameter, contrast, name = quantity.parameter, quantity.contrast, quantity.parameter.name
        self.cuts = dict(zip(_SIDES, references.cuts(name, contrast, level), strict=True))
        self.unsettled = False
        self.ends: dict[int, Point] = {}
        self.replaced_by: dict[int, float] = {}
        self.centre = float(self._place(surface.best.coefficients))
        self.bounds = {side: side * np.inf for side in _SIDES}
        self.estimable = name not in surface.estimate.plan.unidentified
        # At a limit of the search, the curvature is that of the wall.
        least, most = self._objective.limits[name]
        is_only_value = len(self._objective.design.terms[name].groups) == 1
        walled = not least < self.centre < most or (is_only_value and name in surface.best.at_limit)
        error = np.sqrt(references.covariance.between(contrast))
        if self.estimable and not walled and not (parameter.positive and error > WIDEST_ERROR):
            for side, limit in zip(_SIDES, (least, most), strict=True):
                bound = self.centre + side * error * np.sqrt(self.cuts[side])
                if side * bound < side * limit:
                    self.bounds[side] = bound
        if self._objective.is_sd(name):
            self.bounds[-1] = max(self.bounds[-1], 0.0)

    def _place(self, coefficients: np.ndarray) -> np.ndarray:
        at = coefficients @ self.quantity.contrast
        return np.abs(at) if self._objective.is_sd(self.quantity.parameter.name) else at

    def trace(self) -> None:
        """Find both bounds on the profile likelihood."""
        for side in _SIDES:
            # Another profile may have gone far along this one's ridge already.
            far = self.centre + side * _FAR_ALONG * np.linalg.norm(self.quantity.contrast)
            self._trace_from(side, self._farthest_inside(side, far) or self.surface.best)

    def extend(self) -> bool:
        """Trace on from any known point that belongs inside but lies outside, and say
        if any did.
        """
        extended = False
        for side in _SIDES:
            if side not in self.ends or self.quantity.linearised_at:
                continue
            if point := self._farthest_inside(side, self.bounds[side]):
                self._trace_from(side, point)
                extended = True
        return extended

    def trace_also_from(self, point: Point) -> None:
        """Trace both sides from a point on another ridge, if it is inside, and keep the wider."""
        for side in _SIDES:
            is_inside = self.surface.best.value - point.value < self.cuts[side] / 2
            if is_inside and np.isfinite(self.bounds[side]):
                tracer = ProfileTracer(self.surface, self.quantity, side)
                bound = tracer.bound(point, self.cuts[side], -side * np.inf)[0]
                if side * bound > side * self.bounds[side] and not tracer.gave_up:
                    self.bounds[side] = bound

    def abridge(self, *, on_a_ridge: bool) -> None:
        """Leave out of the tracing whatever the robust t interval will replace.

        A side that the t interval leaves open is not traced if the likelihood seems to leave it
        open too: by its curvature, or because the quantity is `on_a_ridge`. A value of the noise or
        of one step is traced only roughly. For any other, the exact widening is part of the answer.
        """
        parameter = self.quantity.parameter
        is_minor = parameter.per_step or parameter not in self._objective.likelihood.of_model
        for side, bound in zip(_SIDES, self._t_interval(None), strict=True):
            if bound == side * np.inf and (on_a_ridge or self.bounds[side] == bound):
                self.bounds[side] = self.replaced_by[side] = bound
            elif np.isfinite(bound) and is_minor:
                self.replaced_by[side] = bound

    def _trace_from(self, side: int, start: Point) -> None:
        quantity, bound = self.quantity, np.nan
        if (robust_bound := self.replaced_by.get(side, -side * np.inf)) == side * np.inf:
            return
        for _ in range(MOST_LINEARISATIONS):
            tracer = ProfileTracer(self.surface, quantity, side)
            shift = quantity.offset - self.quantity.offset
            traced, end = tracer.bound(start, self.cuts[side], robust_bound - shift)
            last, bound = bound, traced + shift
            if end is None or quantity.linearised_at is None or abs(bound - last) < 0.005:
                break
            quantity, start = quantity.linearised_at(end.coefficients), self.surface.best
        self.bounds[side] = bound
        self.unsettled |= tracer.gave_up and bool(np.isinf(bound))
        self.ends.pop(side, None)
        if end is not None:
            self.ends[side] = end

    def _farthest_inside(self, side: int, bound: Any) -> Point | None:
        """Return the farthest point known to lie inside the interval, if it is beyond `bound`."""
        least = self.surface.best.value - 0.9 * self.cuts[side] / 2
        inside = np.array([point for point, value in self.surface.visited if value > least])
        beyond = side * (self._place(inside) - bound) if len(inside) else np.zeros(1)
        return self._objective(inside[np.argmax(beyond)]) if beyond.max() > 0 else None

    @cached_property
    def variance(self) -> ContrastVariance | None:
        """The robust variance, or None if the likelihood alone gives the interval."""
        return self.surface.estimate.robust.widest(self.quantity.contrast, self.level)

    def _t_interval(self, cut: float | None) -> tuple[float, float]:
        """Return the bounds by the robust variance alone. Without one, they hold nothing."""
        nothing, variance, parameter = (np.inf, -np.inf), self.variance, self.quantity.parameter
        if variance is None:
            return nothing
        if parameter.positive and variance.error > WIDEST_ERROR:
            return -np.inf, np.inf
        low, high = variance.widen(nothing, self.centre, cut or variance.cut(self.level))
        least, most = self._objective.limits[parameter.name]
        return low if low > least else -np.inf, high if high < most else np.inf

    def widened(self, cut: float | None = None) -> tuple[float, float]:
        """Return the bounds that also hold the robust t interval, or that for a given F ratio."""
        low, high = self._t_interval(cut)
        return min(self.bounds[-1], low), max(self.bounds[1], high)

    def row(
        self, bounds: Iterable[float] | None = None
    ) -> tuple[str, str, float, float, float, bool]:
        """Return the row of the summary, by default with the widened bounds."""
        quantity, name = self.quantity, self.quantity.parameter.name
        lower, upper = (
            bound if np.isinf(bound) else float(quantity.natural(bound))
            for bound in (self.widened() if bounds is None else bounds)
        )
        if upper > self._objective.likelihood.horizons().get(name, np.inf):
            upper = np.inf
        known = bool(np.isfinite([lower, upper]).all() and self.surface.estimate.converged)
        return name, quantity.group, float(quantity.natural(self.centre)), lower, upper, known


def trace_together(intervals: Sequence[Interval], progress: bool = False) -> None:
    """Trace those intervals that are estimable, each of which may learn from the others."""
    intervals = [interval for interval in intervals if interval.estimable]
    for interval in track(intervals, "Profiling the intervals", progress and bool(intervals)):
        interval.trace()
    # One profile can wander onto a ridge that another missed.
    for _ in range(3):
        if not [interval for interval in intervals if interval.extend()]:
            break
