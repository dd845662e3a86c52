"""Tracing the profile likelihood of one quantity, away from the maximum."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fitgrowth.inference.mle.estimate import Estimate
from fitgrowth.inference.mle.optimise import ITERATIONS, ROUGHLY, maximise, predict
from fitgrowth.likelihood.design import Quantity
from fitgrowth.likelihood.objective import Objective, Point

_MOST_CONTINUATION_STEPS = 50
_MOST_UNCONVERGED = 2
_AT_A_BOUND = 1e-3
"""The log-likelihood that the end of a profile may fall short by."""
_OF_THE_EXCESS = 0.02
"""A point outside the interval may fall short by this share of its fall beyond the bound."""
_MARGIN = 0.05
"""The share of a bound's distance from the estimate that a rough bound may be off by."""
_ITERATIONS_BEYOND = 12
_ASTRAY = 500.0
"""A prediction that loses this much has left a curved ridge, and a shorter one is cheaper."""
HIGHER = 0.005
"""A point this far above the maximum shows that it was not the maximum."""


class HigherMaximum(Exception):  # noqa: N818 (a signal, not an error)
    """A profile has found a point above the maximum. Its one argument is the coefficients."""


class Surface:
    """An estimate's likelihood as far as its profiles have explored it, which they share.

    Attributes:
        visited: The coefficients and value of each point at which some search ended.
        provisional: Whether a point above the maximum raises `HigherMaximum`.
    """

    def __init__(self, estimate: Estimate, *, provisional: bool = False) -> None:
        self.estimate, self.objective = estimate, estimate.objective
        self.visited, self.provisional = list(estimate.visited), provisional

    @property
    def best(self) -> Point:
        return self.estimate.informed

    def root(self, value: float) -> float:
        """Return the root of the likelihood ratio between the maximum and a value."""
        return float(np.sqrt(2 * max(self.best.value - value, 0.0)))

    @cached_property
    def beyond_the_limits(self) -> tuple[Objective, float]:
        """The objective with its walls further out, and its maximum."""
        wide = self.objective.widened()
        top = maximise(wide, wide(self.best.coefficients), iterations=ITERATIONS // 4, within=1e-3)
        return wide, top.point.value


class ProfilePoint(NamedTuple):
    """A point of the profile: its link value, sqrt(2 * drop), and the slope of the profile."""

    at: float
    root: float
    slope: float
    error: float
    """The standard error that the curvature here implies."""
    point: Point
    converged: bool = True


class ProfileTracer:
    """The profile of `quantity` on one `side` of the maximum: -1 below, 1 above."""

    def __init__(self, surface: Surface, quantity: Quantity, side: int) -> None:
        self.surface, self.side = surface, side
        self.contrast, self.name = quantity.contrast, quantity.parameter.name
        self.limit = surface.objective.limits[self.name][side > 0]
        self.unit = float(np.linalg.norm(quantity.contrast))
        self.gave_up = False
        self.folded = surface.objective.is_sd(self.name)
        if self.folded and side < 0:
            self.limit = 0.0

    def profile_point(self, point: Point) -> ProfilePoint:
        if self.folded and self.contrast @ point.coefficients < 0:
            point = self.surface.objective(self.surface.objective.folded(point.coefficients))
        direction = point.information.inverse().times(self.contrast)
        variance = float(direction @ self.contrast)
        return ProfilePoint(
            at=float(self.contrast @ point.coefficients),
            root=self.surface.root(point.value),
            slope=float(direction @ point.gradient) / variance,
            error=np.sqrt(variance),
            point=point,
        )

    def distance_left(self, profile_point: ProfilePoint) -> float:
        """Return the distance that is left before the search limit."""
        left = self.side * (self.limit - profile_point.at)
        return left if left > 1e-9 * self.unit else 0.0

    def advance(
        self, profile_point: ProfilePoint, distance: float, tolerance: Callable[[float], float]
    ) -> ProfilePoint | None:
        """Return the profile up to `distance` further out, or None if it cannot be followed.

        `tolerance` gives the log-likelihood that a point may fall short by, from its root.
        """
        surface, rows = self.surface, self.contrast[None]
        for _ in range(5):
            target = np.array([profile_point.at + self.side * distance])
            start = surface.objective(predict(profile_point.point, rows, target))
            if start.value > profile_point.point.value - _ASTRAY:
                break
            distance /= 2.5
        else:
            return None
        point, converged = maximise(
            surface.objective,
            start,
            rows,
            iterations=ITERATIONS // 2,
            within=lambda value: tolerance(surface.root(value)),
        )
        if point.value > surface.best.value + HIGHER and surface.provisional:
            raise HigherMaximum(point.coefficients)
        surface.visited.append((point.coefficients, point.value))
        return self.profile_point(point)._replace(converged=converged)

    def distance_to(self, profile_point: ProfilePoint, root: float) -> float:
        """Return Newton's step to where the profile reaches `root`, or inf if it is not falling."""
        falling = -self.side * profile_point.slope
        return (root - profile_point.root) * profile_point.root / falling if falling > 0 else np.inf

    def first_distance(self, profile_point: ProfilePoint, root: float) -> float:
        return min(
            root * profile_point.error, 0.1 + profile_point.at / 2 if self.folded else self.unit
        )

    def bound(self, start: Point, cut: float, robust_bound: float) -> tuple[float, Point | None]:
        """Return where the likelihood ratio reaches `cut`, and the point there; else infinity and
        None.

        Each continuation step starts from the last point inside the interval. A point outside is
        never kept as a bracket, since it may only mark a search that went astray.

        A bound that lies clearly inside the `robust_bound`, which will replace it, is found only
        roughly.
        """
        goal = np.sqrt(cut)

        def is_replaced(at: float) -> bool:
            return bool(self.side * (robust_bound - at) > _MARGIN * abs(at - centre))

        def tolerance(root: float) -> float:
            """A point that lies well away from the bound only shows the way."""
            if root < 0.85 * goal or is_replaced(inner.at + self.side * distance):
                return ROUGHLY
            return max(_AT_A_BOUND, _OF_THE_EXCESS * (root**2 - 1.2 * cut) / 2)

        inner, centre = self.profile_point(start), self.contrast @ self.surface.best.coefficients
        origin, distance, unconverged = inner.at, self.first_distance(inner, goal), 0
        for _ in range(_MOST_CONTINUATION_STEPS):
            distance = min(distance, self.distance_left(inner))
            if distance <= 1e-6 * min(inner.error, self.unit):
                break
            outer = self.advance(inner, distance, tolerance)
            unconverged += outer is not None and not outer.converged
            if outer is None or unconverged > _MOST_UNCONVERGED:
                self.gave_up = outer is not None
                break
            distance, rest = abs(outer.at - inner.at), self.distance_to(outer, goal)
            if outer.root > goal:  # the end lies between the two, whatever the slope says
                secant = distance * (goal - outer.root) / (outer.root - inner.root)
                rest = rest if max(3 * secant, -distance) < rest < 0 else secant
            slack = 5 if is_replaced(outer.at + self.side * max(2 * rest, 0)) else 1
            near = abs(outer.root - goal) < 0.04 * slack
            near &= abs(rest) < 0.05 * slack * abs(outer.at - origin)
            if near and outer.converged:
                if self.rests_on_a_limit(outer, min(goal, outer.root)):
                    break
                return outer.at + self.side * rest, outer.point
            if outer.root < goal:
                inner, distance = outer, min(rest, 2.5 * distance)
            else:
                distance = max(distance + rest, 0.15 * distance)
        else:
            self.gave_up = True
        if self.folded and self.side < 0:
            return 0.0, None
        return self.side * np.inf, None

    def rests_on_a_limit(self, profile_point: ProfilePoint, goal: float) -> bool:
        """Return whether the profile falls only because another parameter may go no further."""
        surface, point, fall = self.surface, profile_point.point, (0.9 * goal) ** 2 / 2
        gain, at_the_maximum = map(surface.objective.gain_beyond_walls, (point, surface.best))
        most = point.value + gain
        if not point.at_limit or fall < ROUGHLY or surface.best.value - most >= fall:
            return False
        wide, top = surface.beyond_the_limits
        same_walls = (np.sign(point.by_step.beyond) == np.sign(surface.best.by_step.beyond)).all()
        if same_walls and gain < 1.5 * at_the_maximum:  # they hold back both in proportion
            most = point.value + (top - surface.best.value) * max(gain / at_the_maximum, 1)
        if top - most >= fall:
            return False

        def tolerance(value: float) -> float:
            return np.inf if top - value < fall else (top - value - fall) / 4

        start, rows = wide(point.coefficients), self.contrast[None]
        freed = maximise(wide, start, rows, iterations=_ITERATIONS_BEYOND, within=tolerance).point
        return bool(top - freed.value < fall)
