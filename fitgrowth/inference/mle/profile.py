"""A whole profile curve, and the credibility interval of Damgaard, Weiner and Nagashima."""

from bisect import bisect_left
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from fitgrowth.display import Display, Shown
from fitgrowth.inference.mle.intervals import Intervals
from fitgrowth.inference.mle.profile_tracer import ProfilePoint, ProfileTracer
from fitgrowth.likelihood.design import Quantity


class _Detail(NamedTuple):
    """How far and how finely a curve is followed.

    Attributes:
        depth: The fall in log-likelihood at which it ends.
        factor: The change in a positive parameter at which it ends.
        step: The spacing of its points, in the root of the likelihood ratio.
        error: How far the relative likelihood at a point may be off.
    """

    depth: float
    factor: float
    step: float
    error: float


QUICK_HEIGHT, QUICK_FACTOR = 0.01, 50.0
"""A quick curve ends at this relative likelihood, or at this factor from the estimate."""
_QUICK = _Detail(-np.log(QUICK_HEIGHT), QUICK_FACTOR, 0.8, 0.02)
_WHOLE = _Detail(10.0, np.inf, 0.6, 0.002)
_RIM = 7.0
_MOST_ON_RIM = 0.02
"""With more of the mass than this beyond a fall of `_RIM`, the cut-off would set the interval."""
_LONGEST_STEP = 1.2
_CHECKED_EVERY = 1.5
"""The spacing, in the root, of the checks that the curve does not rest on a limit."""
_POINTS = 401


@dataclass(frozen=True, eq=False, repr=False)
class Profile(Shown):
    """The highest log-likelihood at each value of one parameter.

    Attributes:
        parameter: Its name.
        group: Its group, or `"all"`.
        estimate: Its value at the maximum.
        curve: `value, loglik, density`. The density is the likelihood normalised under a flat
            prior on the natural scale, and is NaN where the curve is too flat to have one.
            Where plants or plots are the replicates, it is stretched to match the interval.
        interval: The confidence interval, as in the summary.
        credibility_interval: The paper's: the equal-tailed points of the density. It is open
            where there is no density.
        level: The level of both.
    """

    parameter: str
    group: str
    estimate: float
    curve: pd.DataFrame
    interval: tuple[float, float]
    credibility_interval: tuple[float, float]
    level: float

    def _display(self) -> Display:
        ends = {"interval": self.interval, "credibility interval": self.credibility_interval}
        table = pd.DataFrame(ends, ["lower", "upper"]).T.reset_index(names=f"{self.level:.0%}")
        head = f"Profile of {self.parameter} ({self.group}): estimate {self.estimate:.4g}"
        return Display(head, table)


def trace_profile(intervals: Intervals, quantity: Quantity, quick: bool) -> Profile:
    from scipy import integrate, interpolate

    parameter, surface, level = quantity.parameter, intervals.surface, intervals.level
    interval = intervals.profiled(quantity)
    ends = interval.widened()
    detail = _QUICK if quick else _WHOLE
    if not parameter.positive:
        detail = detail._replace(factor=np.inf)
    below, above = (_follow(ProfileTracer(surface, quantity, side), detail) for side in (-1, 1))
    profile_points = below[:0:-1] + above
    at = np.array([profile_point.at for profile_point in profile_points])
    grid = np.interp(np.linspace(0, len(at) - 1, _POINTS), np.arange(len(at)), at)
    # The signed root of the likelihood ratio is nearly straight, so it interpolates well.
    roots = np.sign(at - above[0].at) * [profile_point.root for profile_point in profile_points]
    fall = interpolate.PchipInterpolator(at, roots)(grid) ** 2 / 2 if len(at) > 1 else 0 * grid

    # With a robust variance, each side is stretched as far as that end of the interval was.
    middle = above[0].at
    with np.errstate(invalid="ignore", divide="ignore"):
        stretch = (np.array(ends) - middle) / (np.array([*interval.bounds.values()]) - middle)
    opened, stretch = np.isinf(stretch).any(), np.where(np.isfinite(stretch), stretch, 1.0)
    grid = middle + (grid - middle) * np.where(grid < middle, *stretch)

    values, density = quantity.natural(grid), np.exp(-fall)
    mass = integrate.cumulative_trapezoid(density, values, initial=0)
    on_rim = np.trapezoid(density * (fall > _RIM), values)
    deep = [side[-1].root ** 2 / 2 >= _RIM for side in (below, above)]
    proper = (
        deep[1]
        and not (opened or quick)
        and (deep[0] or parameter.positive or surface.objective.is_sd(parameter.name))
        and on_rim < _MOST_ON_RIM * mass[-1]
        and parameter.name not in intervals.estimate.plan.unidentified
    )
    lower, upper = -np.inf, np.inf
    if proper:
        lower, upper = np.interp([(1 - level) / 2, (1 + level) / 2], mass / mass[-1], values)
    curve = pd.DataFrame(
        {
            "value": values,
            "loglik": surface.best.loglik - fall,
            "density": density / mass[-1] if proper else np.nan,
        }
    )
    estimate = float(quantity.natural(above[0].at))
    bounds = float(lower), float(upper)
    return Profile(
        parameter.name, quantity.group, estimate, curve, interval.row(ends)[3:5], bounds, level
    )


def _follow(tracer: ProfileTracer, detail: _Detail) -> list[ProfilePoint]:
    """Return the points of one side, as far as it falls without resting on a limit."""

    def tolerance(root: float) -> float:
        return min(detail.error * np.exp(root**2 / 2), 0.09)

    def rests(profile_point: ProfilePoint) -> bool:
        return tracer.rests_on_a_limit(profile_point, profile_point.root)

    points, checked = [tracer.profile_point(tracer.surface.best)], 0
    distance = tracer.first_distance(points[0], detail.step)
    for _ in range(80):
        last = points[-1]
        distance = min(distance, tracer.distance_left(last))
        far = abs(last.at - points[0].at) >= np.log(detail.factor)
        deep = last.root**2 / 2 >= detail.depth
        if far or deep or distance <= 1e-4 * min(last.error, tracer.unit):
            break
        if last.root > points[checked].root + _CHECKED_EVERY:
            if rests(last):
                return points[: bisect_left(points, True, checked + 1, len(points) - 1, key=rests)]
            checked = len(points) - 1
        further = tracer.advance(last, distance, tolerance)
        if further is None:
            break
        distance = abs(further.at - last.at)
        if further.root > last.root + _LONGEST_STEP:
            distance /= 3
        else:
            points.append(further)
            distance = min(tracer.distance_to(further, further.root + detail.step), 2 * distance)
            distance = max(distance, abs(further.at - last.at) / 3)
    if checked < len(points) - 1 and rests(points[-1]):
        return points[: bisect_left(points, True, checked + 1, len(points) - 1, key=rests)]
    return points
