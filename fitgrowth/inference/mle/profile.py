"""A whole profile curve, and the credibility interval of Damgaard, Weiner and Nagashima."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fitgrowth.display import Display, Shown
from fitgrowth.inference.mle.intervals import Intervals
from fitgrowth.inference.mle.profile_tracer import ProfilePoint, ProfileTracer
from fitgrowth.likelihood.design import Quantity

_DEPTH = 10.0
"""The curve is followed until the log-likelihood has fallen this far."""
_RIM = 7.0
_MOST_ON_RIM = 0.02
"""With more of the mass than this beyond a fall of `_RIM`, the cut-off would set the interval."""
_ROOT_STEP = 0.4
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


def trace_profile(intervals: Intervals, quantity: Quantity) -> Profile:
    from scipy import integrate, interpolate

    parameter, surface, level = quantity.parameter, intervals.surface, intervals.level
    below, above = (_follow(ProfileTracer(surface, quantity, side)) for side in (-1, 1))
    profile_points = below[:0:-1] + above
    at = np.array([profile_point.at for profile_point in profile_points])
    grid = np.interp(np.linspace(0, len(at) - 1, _POINTS), np.arange(len(at)), at)
    # The signed root of the likelihood ratio is nearly straight, so it interpolates well.
    roots = np.sign(at - above[0].at) * [profile_point.root for profile_point in profile_points]
    fall = interpolate.PchipInterpolator(at, roots)(grid) ** 2 / 2 if len(at) > 1 else 0 * grid

    # With a robust variance, each side is stretched as far as that end of the interval was.
    interval = intervals.profiled(quantity)
    ends, middle = interval.widened(), above[0].at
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
        and not opened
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


def _follow(tracer: ProfileTracer) -> list[ProfilePoint]:
    profile_points = [tracer.profile_point(tracer.surface.best)]
    distance = tracer.first_distance(profile_points[0], _ROOT_STEP)
    for _ in range(80):
        last = profile_points[-1]
        distance = min(distance, tracer.distance_left(last))
        if last.root**2 / 2 >= _DEPTH or distance <= 1e-4 * min(last.error, tracer.unit):
            break
        further = tracer.advance(last, distance, _tolerance)
        if further is None:
            break
        distance = abs(further.at - last.at)
        if further.root > last.root + 3 * _ROOT_STEP:
            distance /= 3
        elif tracer.rests_on_a_limit(further, further.root):
            break
        else:
            profile_points.append(further)
            distance = min(tracer.distance_to(further, further.root + _ROOT_STEP), 2 * distance)
            distance = max(distance, abs(further.at - last.at) / 3)
    return profile_points


def _tolerance(root: float) -> float:
    """Return the error in log-likelihood that moves the relative likelihood by 0.001 at most."""
    return 1e-3 * np.exp(min(root**2 / 2, 4.5))
