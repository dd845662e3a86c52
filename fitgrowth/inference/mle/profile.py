"""A whole profile curve, and the credibility interval of Damgaard, Weiner and Nagashima."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fitgrowth.display import Display, Shown
from fitgrowth.inference.mle.intervals import profile_interval
from fitgrowth.inference.mle.profile_walk import Station, Walk
from fitgrowth.inference.mle.search import Search
from fitgrowth.likelihood.design import Quantity, unlink

_DEPTH = 10.0
"""The curve is followed until the log-likelihood has fallen this far."""
_RIM = 7.0
_MOST_ON_RIM = 0.02
"""With more of the mass than this beyond a fall of `_RIM`, the cut-off would set the interval."""
_STRIDE = 0.4
_WITHIN = 1e-3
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


def trace_profile(search: Search, quantity: Quantity, level: float) -> Profile:
    from scipy import integrate, interpolate

    parameter = quantity.parameter
    below, above = (_follow(Walk(search, quantity, side, _WITHIN)) for side in (-1, 1))
    stations = below[:0:-1] + above
    at = np.array([station.at for station in stations])
    grid = np.interp(np.linspace(0, len(at) - 1, _POINTS), np.arange(len(at)), at)
    # The signed root of the likelihood ratio is nearly straight, so it interpolates well.
    roots = np.sign(at - above[0].at) * [station.root for station in stations]
    fall = interpolate.PchipInterpolator(at, roots)(grid) ** 2 / 2 if len(at) > 1 else 0 * grid

    # Judged against replicates, each side is stretched as far as that end of the interval was.
    interval = profile_interval(search, quantity, level)
    ends, middle = interval.widened(level), above[0].at
    with np.errstate(invalid="ignore", divide="ignore"):
        stretch = (np.array(ends) - middle) / (np.array([*interval.bounds.values()]) - middle)
    opened, stretch = np.isinf(stretch).any(), np.where(np.isfinite(stretch), stretch, 1.0)
    grid = middle + (grid - middle) * np.where(grid < middle, *stretch)

    values, density = unlink(parameter, grid), np.exp(-fall)
    mass = integrate.cumulative_trapezoid(density, values, initial=0)
    on_rim = np.trapezoid(density * (fall > _RIM), values)
    deep = [side[-1].root ** 2 / 2 >= _RIM for side in (below, above)]
    proper = (
        deep[1]
        and not opened
        and (deep[0] or parameter.positive or search.objective.is_even(parameter.name))
        and on_rim < _MOST_ON_RIM * mass[-1]
        and parameter.name not in search.untold
    )
    lower, upper = -np.inf, np.inf
    if proper:
        lower, upper = np.interp([(1 - level) / 2, (1 + level) / 2], mass / mass[-1], values)
    curve = pd.DataFrame(
        {
            "value": values,
            "loglik": search.best.loglik - fall,
            "density": density / mass[-1] if proper else np.nan,
        }
    )
    estimate = float(unlink(parameter, above[0].at))
    bounds = float(lower), float(upper)
    return Profile(
        parameter.name, quantity.group, estimate, curve, interval.row(ends)[3:5], bounds, level
    )


def _follow(walk: Walk) -> list[Station]:
    stations = [walk.station(walk.search.best)]
    distance = walk.first_distance(stations[0], _STRIDE)
    for _ in range(80):
        last = stations[-1]
        distance = min(distance, walk.room(last))
        if last.root**2 / 2 >= _DEPTH or distance <= 1e-4 * min(last.error, walk.unit):
            break
        found = walk.advance(last, distance)
        if found is None:
            break
        distance = abs(found.at - last.at)
        if found.root > last.root + 3 * _STRIDE:
            distance /= 3
        elif found.point.at_limit and walk.rests_on_a_limit(found, found.root):
            break
        else:
            stations.append(found)
            distance = min(walk.distance_to(found, found.root + _STRIDE), 2 * distance)
            distance = max(distance, abs(found.at - last.at) / 3)
    return stations
