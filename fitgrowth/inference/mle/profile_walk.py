"""Walking along the profile likelihood of one quantity, away from the maximum."""

from typing import NamedTuple

import numpy as np

from fitgrowth.inference.mle.optimise import STRIDES, Maximum, maximise, predict
from fitgrowth.inference.mle.search import Search
from fitgrowth.likelihood.design import Quantity
from fitgrowth.likelihood.objective import Point

_MOST_STAGES = 50
_MOST_DOUBTS = 2
_ROUGHLY = 0.05
_STRIDES_BEYOND = 12
_ASTRAY = 500.0
"""A prediction that loses this much has left a curved ridge, and a shorter one is cheaper."""
_HIGHER = 0.005
"""A profile point this far above the maximum shows that it was not the maximum."""


class HigherMaximum(Exception):  # noqa: N818 (a signal, not an error)
    """A walk found a better point, and the search has moved there: start again."""


class Station(NamedTuple):
    """A point of the profile: its link value, sqrt(2 * drop), and the slope of the profile."""

    at: float
    root: float
    slope: float
    error: float
    """The standard error that the curvature here implies."""
    point: Point
    converged: bool = True


class Walk:
    """The profile of `quantity` on one `side` of the maximum: -1 below, 1 above.

    Its points are found to `within` so much log-likelihood.
    """

    def __init__(self, search: Search, quantity: Quantity, side: int, within: float = 1e-4) -> None:
        self.search, self.side, self.within = search, side, within
        self.contrast, self.name = quantity.contrast, quantity.parameter.name
        self.limit = search.objective.limits[self.name][side > 0]
        self.unit = float(np.linalg.norm(quantity.contrast))
        self.gave_up = False
        self.folded = search.objective.is_even(self.name)
        if self.folded and side < 0:
            self.limit = 0.0

    def station(self, point: Point) -> Station:
        if self.folded and self.contrast @ point.coefficients < 0:
            point = self.search.objective(self.search.objective.folded(point.coefficients))
        direction = point.information.inverse().times(self.contrast)
        variance = float(direction @ self.contrast)
        return Station(
            at=float(self.contrast @ point.coefficients),
            root=float(np.sqrt(2 * max(self.search.best.value - point.value, 0.0))),
            slope=float(direction @ point.gradient) / variance,
            error=np.sqrt(variance),
            point=point,
        )

    def room(self, station: Station) -> float:
        """The distance that is left before the search limit."""
        left = self.side * (self.limit - station.at)
        return left if left > 1e-9 * self.unit else 0.0

    def advance(self, station: Station, distance: float, inside: float = 0) -> Station | None:
        """The profile up to `distance` further out, or None if it cannot be followed.

        A root below `inside` need not be exact.
        """
        search, rows = self.search, self.contrast[None]
        for _ in range(5):
            target = np.array([station.at + self.side * distance])
            start = search.objective(predict(station.point, rows, target))
            if start.value > station.point.value - _ASTRAY:
                break
            distance /= 2.5
        else:
            return None
        # A point that lies well inside the interval only shows the way, so it is found roughly.
        point, converged = self._climb(start, _ROUGHLY if inside else self.within)
        if inside and point.value < search.best.value - inside**2 / 2:
            point, converged = self._climb(point, self.within)
        if point.value > search.best.value + _HIGHER and search.climb_again(point):
            raise HigherMaximum
        search.visited.append((point.coefficients, point.value))
        return self.station(point)._replace(converged=converged)

    def _climb(self, start: Point, within: float) -> Maximum:
        objective, rows = self.search.objective, self.contrast[None]
        return maximise(objective, start, rows, strides=STRIDES // 2, within=within)

    def distance_to(self, station: Station, root: float) -> float:
        """Newton's step outwards to where the profile reaches `root`; inf if it is not falling."""
        falling = -self.side * station.slope
        return (root - station.root) * station.root / falling if falling > 0 else np.inf

    def first_distance(self, station: Station, root: float) -> float:
        return min(root * station.error, 0.1 + station.at / 2 if self.folded else self.unit)

    def bound(self, start: Point, cut: float) -> tuple[float, Point | None]:
        """Where the likelihood ratio reaches `cut`, and the point there; else infinity and None.

        Each stage starts from the last point inside the interval. A point outside is never kept
        as a bracket, since it may only mark a search that went astray.
        """
        goal = np.sqrt(cut)
        inner = self.station(start)
        origin, distance, doubts = inner.at, self.first_distance(inner, goal), 0
        for _ in range(_MOST_STAGES):
            distance = min(distance, self.room(inner))
            if distance <= 1e-6 * min(inner.error, self.unit):
                break
            found = self.advance(inner, distance, 0.85 * goal)
            doubts += found is not None and not found.converged
            if found is None or doubts > _MOST_DOUBTS:
                self.gave_up = found is not None
                break
            distance, rest = abs(found.at - inner.at), self.distance_to(found, goal)
            if found.root > goal:  # the end lies between the two, whatever the slope says
                secant = distance * (goal - found.root) / (found.root - inner.root)
                rest = rest if max(3 * secant, -distance) < rest < 0 else secant
            near = abs(found.root - goal) < 0.04 and abs(rest) < 0.05 * abs(found.at - origin)
            if near and found.converged:
                if self.rests_on_a_limit(found, goal):
                    break
                return found.at + self.side * rest, found.point
            if found.root < goal:
                inner, distance = found, min(rest, 2.5 * distance)
            else:
                distance = max(distance + rest, 0.15 * distance)
        else:
            self.gave_up = True
        if self.folded and self.side < 0:
            return 0.0, None
        return self.side * np.inf, None

    def rests_on_a_limit(self, station: Station, goal: float) -> bool:
        """Whether the profile falls only because another parameter may go no further."""
        if not station.point.at_limit:
            return False
        wide, top = self.search.beyond_the_limits()
        start, rows = wide(station.point.coefficients), self.contrast[None]
        freed = maximise(wide, start, rows, strides=_STRIDES_BEYOND, within=0.005 * goal**2).point
        return bool(2 * (top - freed.value) < (0.9 * goal) ** 2)
