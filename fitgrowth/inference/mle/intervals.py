"""The table of estimates, with an interval for each."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from fitgrowth.arrays import Floats
from fitgrowth.errors import listing
from fitgrowth.inference.mle.lr_distribution import References
from fitgrowth.inference.mle.profile_walk import HigherMaximum, Walk
from fitgrowth.inference.mle.replicates.spread import Spread
from fitgrowth.inference.mle.search import Search
from fitgrowth.likelihood.design import Design, Quantity, unlink
from fitgrowth.likelihood.objective import Point
from fitgrowth.progress import track

SUMMARY = ["parameter", "group", "estimate", "lower", "upper", "identified"]
JUDGED = ["replicate", "replicates", "df", "widening"]
MOST_PROFILED = 40
"""With more values than this, of one parameter or of all those of the steps, profiles are slow."""
_MOST_ONE_BY_ONE = 200
_WIDEST_ERROR = 2.0
"""A standard error of a log, above which the curvature tells nothing of a bound."""
_NEAR = 0.02
"""A relative change in the model's parameters that leaves the fast path's error as it was."""
_FAR_ALONG = 2.0
_SIDES = (-1, 1)


def interval_table(search: Search, *, method: str, level: float, progress: bool) -> pd.DataFrame:
    """`SUMMARY`, then `JUDGED`. The search may move on the way."""
    design = search.objective.design
    in_bulk = design.own.size > _MOST_ONE_BY_ONE
    singly = [n for n, term in design.terms.items() if not (in_bulk and term.parameter.per_step)]
    quantities = design.quantities(singly)
    while True:
        references = search.references()
        intervals = [Interval(search, quantity, references, level) for quantity in quantities]
        skipped = [*search.untold, *too_many(design)]
        if search.objective.likelihood.ties_steps:  # where they would be half of all the work
            skipped += [name for name, term in design.terms.items() if term.parameter.per_step]
        profiled = [i for i in intervals if i.quantity.parameter.name not in skipped]
        profiled *= method == "profile" and search.converged
        try:
            _profile(profiled, progress)
        except HigherMaximum:
            continue
        own = search.objective.likelihood.model.parameters
        ends = [end for i in profiled if i.quantity.parameter in own for end in i.ends.values()]
        ends = [end for end in ends if _is_far(search, end)]
        if not any(search.refined_for(end.coefficients) for end in ends):
            break
    if unsettled := dict.fromkeys(i.quantity.parameter.name for i in profiled if i.unsettled):
        search.warnings.append(
            f"The profile of {listing(unsettled)} runs along a ridge that was not followed to its "
            "end. The interval is shown as open there, though the data may bound it further out."
        )
    search.walked = {(i.quantity.parameter.name, i.quantity.group, level): i for i in profiled}
    rows: dict[str, list[Any]] = {name: [] for name in design.terms}
    for interval in intervals:
        rows[interval.quantity.parameter.name].append(interval.judged(level))
    rows |= {name: _in_bulk(search, name, level) for name in design.terms if name not in singly}
    return pd.DataFrame([row for own in rows.values() for row in own], columns=[*SUMMARY, *JUDGED])


def _in_bulk(search: Search, name: str, level: float) -> list[Any]:
    """As `Interval.judged` from the curvature, for every value of a parameter of the steps."""
    design, references = search.objective.design, search.references()
    term, (least, most) = design.terms[name], search.objective.limits[name]
    places, weights = design.slices[name].start + term.index[:, 0], term.weights[:, 0]
    estimate = weights * search.best.coefficients[places]

    def bounds(variance: Floats, cut: Any) -> Floats:
        error = weights * np.sqrt(variance.clip(0))
        error[term.parameter.positive & (error > _WIDEST_ERROR)] = np.inf
        lower, upper = estimate - error * np.sqrt(cut), estimate + error * np.sqrt(cut)
        return np.array(
            [np.where(lower > least, lower, -np.inf), np.where(upper < most, upper, np.inf)]
        )

    cut = references.of(design.contrasts(name, [0])).cut(level)
    ends = plain = bounds(references.covariance.diagonal()[places], cut)
    about: Any = judged(search, None, 1, 1)
    if search.replicate != "increment":
        unit, number, variance, df = search.replicates().of_many(places)
        wide = bounds(variance, special.fdtri(1, df, level))
        ends = np.array([np.minimum(plain[0], wide[0]), np.maximum(plain[1], wide[1])])
        with np.errstate(invalid="ignore"):
            about = unit, number, df, np.ptp(ends, axis=0) / np.ptp(plain, axis=0)
    known = np.isfinite(ends).all(axis=0) & search.converged
    ends = np.where(np.isinf(ends), ends, unlink(term.parameter, ends))
    columns = name, list(term.groups), unlink(term.parameter, estimate), *ends, known, *about
    return list(
        zip(*(np.broadcast_to(column, len(places)).tolist() for column in columns), strict=True)
    )


def _is_far(search: Search, end: Point) -> bool:
    """Whether the check of the fast path at the maximum says too little of this point."""
    design = search.objective.design
    at_end, at_best = design.local(end.coefficients), design.local(search.best.coefficients)
    own = search.objective.likelihood.columns(search.objective.likelihood.of_model)
    return not np.allclose(at_end[:, own], at_best[:, own], rtol=_NEAR, atol=0)


def profile_interval(search: Search, quantity: Quantity, level: float) -> "Interval":
    known = search.walked.get((quantity.parameter.name, quantity.group, level))
    if known is not None and known.best is search.best:
        return known
    interval = Interval(search, quantity, search.references(), level)
    _profile([interval] * (quantity.parameter.name not in search.untold), progress=False)
    return interval


def interval_at(search: Search, quantity: Quantity, cut: float) -> tuple[Any, ...]:
    """The row of the table for a given cut of the likelihood ratio."""
    interval = Interval(search, quantity, search.references(), 0.95)
    interval.cuts = dict.fromkeys(_SIDES, max(cut, 1e-3))
    interval.bounds = {side: side * np.inf for side in _SIDES}
    told = np.isfinite(cut) and quantity.parameter.name not in search.untold
    _profile([interval] if told else [], progress=False)
    return interval.row(interval.bounds.values())


def judged(search: Search, spread: Spread | None, width: float, plain: float) -> tuple[Any, ...]:
    """The columns of `JUDGED`, from an interval's width and that by the likelihood alone."""
    if spread is None:
        return "increment", int(search.objective.likelihood.counts.sum()), np.nan, 1.0
    return spread.unit, spread.number, spread.df, width / plain if 0 < plain < np.inf else np.nan


def too_many(design: Design) -> list[str]:
    """The parameters that get their intervals from the curvature."""
    return [
        name
        for name, term in design.terms.items()
        if (design.own.size if term.parameter.per_step else len(term.groups)) > MOST_PROFILED
    ]


def _profile(intervals: Sequence["Interval"], progress: bool) -> None:
    for interval in track(intervals, "Profiling the intervals", progress and bool(intervals)):
        for side in _SIDES:
            interval.walk(side, interval.start(side))
    # One profile can wander onto a ridge that another missed.
    for _ in range(3):
        if not [side for interval in intervals for side in _SIDES if interval.widen(side)]:
            break


class Interval:
    """One quantity's bounds on the link scale: from the curvature, until they are walked."""

    def __init__(
        self, search: Search, quantity: Quantity, references: References, level: float
    ) -> None:
        self.search, self.quantity, self.best = search, quantity, search.best
        parameter, _, contrast = quantity
        name = parameter.name
        self.cuts = dict(zip(_SIDES, references.cuts(name, contrast, level), strict=True))
        self.unsettled = False
        self.ends: dict[int, Point] = {}
        self.estimate = float(self._place(search.best.coefficients))
        self.bounds = {side: side * np.inf for side in _SIDES}
        # At a limit of the search, the curvature is that of the wall.
        walled = (
            name in search.best.at_limit and len(search.objective.design.terms[name].groups) == 1
        )
        told = name not in search.untold and not walled

        error = np.sqrt(references.covariance.between(contrast))
        if told and not (parameter.positive and error > _WIDEST_ERROR):
            for side, limit in zip(_SIDES, search.objective.limits[name], strict=True):
                bound = self.estimate + side * error * np.sqrt(self.cuts[side])
                if side * bound < side * limit:
                    self.bounds[side] = bound
        if search.objective.is_even(name):
            self.bounds[-1] = max(self.bounds[-1], 0.0)

    def _place(self, coefficients: np.ndarray) -> np.ndarray:
        at = coefficients @ self.quantity.contrast
        return np.abs(at) if self.search.objective.is_even(self.quantity.parameter.name) else at

    def walk(self, side: int, start: Point) -> None:
        walk = Walk(self.search, self.quantity, side)
        self.bounds[side], end = walk.bound(start, self.cuts[side])
        self.unsettled |= walk.gave_up and bool(np.isinf(self.bounds[side]))
        self.ends.pop(side, None)
        if end is not None:
            self.ends[side] = end

    def widen(self, side: int) -> bool:
        """Walk on from any point, found by another search, that belongs inside but lies outside."""
        if side not in self.ends:
            return False
        if found := self._farthest_inside(side, self.bounds[side]):
            self.walk(side, found)
        return found is not None

    def start(self, side: int) -> Point:
        """The maximum, unless another profile has gone far along this one's ridge already."""
        far = self.estimate + side * _FAR_ALONG * np.linalg.norm(self.quantity.contrast)
        return self._farthest_inside(side, far) or self.search.best

    def _farthest_inside(self, side: int, bound: Any) -> Point | None:
        """Of the points that are known to lie inside the interval, if it is beyond `bound`."""
        search = self.search
        least = search.best.value - 0.9 * self.cuts[side] / 2
        inside = np.array([point for point, value in search.visited if value > least])
        beyond = side * (self._place(inside) - bound) if len(inside) else np.zeros(1)
        return search.objective(inside[np.argmax(beyond)]) if beyond.max() > 0 else None

    @cached_property
    def spread(self) -> Spread | None:
        parameter, _, contrast = self.quantity
        return self.search.replicates().spread(contrast[None], [parameter.name])

    def widened(self, level: float, cut: float | None = None) -> tuple[float, float]:
        """The bounds that also take in the replicates' t interval, or that for a given F ratio."""
        lower, upper = self.bounds.values()
        if self.spread is None:
            return lower, upper
        low, high = self.spread.interval(self.estimate, cut or self.spread.cut(level))
        parameter = self.quantity.parameter
        least, most = self.search.objective.limits[parameter.name]
        if parameter.positive and self.spread.error > _WIDEST_ERROR:
            least, most = np.inf, -np.inf
        low, high = low if low > least else -np.inf, high if high < most else np.inf
        return min(lower, low), max(upper, high)

    def judged(self, level: float) -> tuple[Any, ...]:
        """The row of the table, with what it is judged against."""
        bounds = self.widened(level)
        widths = (upper - lower for lower, upper in (bounds, self.bounds.values()))
        return *self.row(bounds), *judged(self.search, self.spread, *widths)

    def row(self, bounds: Iterable[float]) -> tuple[str, str, float, float, float, bool]:
        parameter, group, _ = self.quantity
        lower, upper = (b if np.isinf(b) else float(unlink(parameter, b)) for b in bounds)
        if upper > self.search.objective.likelihood.horizons().get(parameter.name, np.inf):
            upper = np.inf
        known = bool(np.isfinite([lower, upper]).all() and self.search.converged)
        return parameter.name, group, float(unlink(parameter, self.estimate)), lower, upper, known
