"""The highest maximum: several starts, and the check on the fast path."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fitgrowth.arrays import Floats
from fitgrowth.errors import FitError
from fitgrowth.inference.mle.lr_distribution import References
from fitgrowth.inference.mle.optimise import STRIDES, Maximum, highest, maximise
from fitgrowth.inference.mle.replicates.judge import Replicates
from fitgrowth.inference.mle.starts import from_simpler, starting_points
from fitgrowth.inference.part import Part
from fitgrowth.likelihood.neighbours.cutoff import TooManyPairsError
from fitgrowth.likelihood.objective import Objective, Point
from fitgrowth.progress import track

_MOST_RESTARTS = 8


@dataclass(eq=False)
class Search:
    """The best point so far, and what is known about it.

    Attributes:
        visited: The coefficients and value of each point that some search ended at.
        untold: Parameters that too few steps inform, whatever their profiles look like.
        settled: Whether the best point has been reported, and so must stay where it is.
        replicate: What counts as an independent observation.
        walked: The profile intervals that are known, by parameter, group and level.
    """

    objective: Objective
    best: Point
    converged: bool
    starts: list[Floats]
    visited: list[tuple[Floats, float]]
    small_sample: bool
    untold: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    restarts: int = 0
    settled: bool = False
    replicate: str = "increment"
    walked: dict[tuple[str, str, float], Any] = field(default_factory=dict, init=False)
    _replicates: Replicates | None = field(default=None, init=False)
    _beyond: tuple[Point, Objective, float] | None = field(default=None, init=False)

    def replicates(self) -> Replicates:
        known = self._replicates
        if known is None or known.best is not self.best or known.unit != self.replicate:
            if known is None or known.best is not self.best:
                self.best = self.objective.informed(self.best)
            references = References(self.objective, self.best, small_sample=self.small_sample)
            known = Replicates(self.objective, self.best, references, self.replicate)
        self._replicates = known
        return known

    def beyond_the_limits(self) -> tuple[Objective, float]:
        """The objective with its walls further out, and its maximum."""
        if self._beyond is None or self._beyond[0] is not self.best:
            wide = self.objective.widened()
            top = maximise(wide, wide(self.best.coefficients), strides=STRIDES // 4, within=1e-3)
            self._beyond = self.best, wide, top.point.value
        return self._beyond[1:]

    def references(self) -> References:
        return self.replicates().references

    def climb(self, coefficients: Floats) -> None:
        """Make the maximum near `coefficients` the best point."""
        self.best, self.converged = maximise(self.objective, self.objective(coefficients))
        if not np.isfinite(self.best.value):
            raise _unsolvable(self.objective)

    def climb_again(self, higher: Point) -> bool:
        """Move to the maximum near a higher point, unless that has been done too often."""
        if self.settled:
            return False
        self.restarts += 1
        if self.restarts > _MOST_RESTARTS:
            self.converged = False
            return False
        self.climb(higher.coefficients)
        return True

    def refined_for(self, coefficients: Floats, slack: float = 1) -> bool:
        """If the fast path is not exact at `coefficients`, refine it and find the maximum anew."""
        try:
            if self.objective.agrees(coefficients, slack):
                return False
        except TooManyPairsError as error:
            if coefficients is self.best.coefficients:
                raise
            warning = f"An interval or a test is approximate. At its far end: {error}"
            self.warnings += [warning] * (warning not in self.warnings)
            return False
        if not self.objective.likelihood.refine():
            warning = (
                "The log-likelihood changes with the solver's tolerance, so intervals and tests "
                "are approximate. This happens when the data have next to no noise, or the "
                "fitted growth is explosive."
            )
            self.warnings += [warning] * (warning not in self.warnings)
            return False
        self.visited = [(point, self.objective(point).value) for point, _ in self.visited]
        others = [(at, self.objective(at).value) for at in (self.best.coefficients, *self.starts)]
        self.climb(max(others + self.visited, key=lambda pair: pair[1])[0])
        return True


def from_starts(part: Part, objective: Objective, progress: bool = False) -> Search:
    """The highest maximum that any start leads to, with the fast path checked there."""
    objective.likelihood.prepare()
    if simpler := part.simpler():
        first = from_starts(simpler, _like(simpler, objective), progress)
        starts = from_simpler(objective, first.best.coefficients, first.starts[0])
        climbs = track(starts, "Searching with the plants followed", progress)
        maxima = [maximise(objective, objective(start)) for start in climbs]
        return _checked(part, objective, _without_idle_sds(objective, maxima), starts)
    if sample := part.rough():
        # A few hundred steps, or a few plants of each, tell which maxima are worth the climb.
        rough, starts = _maxima(sample, _like(sample, objective), progress)
        top = highest(rough).point.value
        near = {
            np.ceil(top - m.point.value - 0.5): m.point for m in rough if m.point.value > top - 10
        }
        maxima = [maximise(objective, objective(point.coefficients)) for point in near.values()]
        if any(maximum.converged for maximum in maxima):
            return _checked(part, objective, maxima, starts)
    return _checked(part, objective, *_maxima(part, objective, progress))


def _like(part: Part, objective: Objective) -> Objective:
    return replace(part.objective(**objective.design.held), limits=objective.limits)


def _maxima(part: Part, objective: Objective, progress: bool) -> tuple[list[Maximum], list[Floats]]:
    starts = starting_points(objective, part.groups)
    even = list(objective.design.even)
    # With the sd of a random effect free from the outset, it would soak up a poor start's faults.
    rows = np.equal.outer(even, range(objective.design.size)).astype(float) if even else None
    maxima = [
        maximise(objective, objective(start), rows)
        for start in track(starts, "Searching for the maximum", progress)
    ]
    return _with_sds_free(objective, maxima, starts) if even else maxima, starts


def _checked(
    part: Part, objective: Objective, maxima: list[Maximum], starts: list[Floats]
) -> Search:
    top = max(maximum.point.value for maximum in maxima)
    if not np.isfinite(top):
        raise _unsolvable(objective)
    best = max(maxima, key=lambda m: (m.point.value > top - 1e-3 and m.converged, m.point.value))
    visited = [(maximum.point.coefficients, maximum.point.value) for maximum in maxima]
    found = Search(objective, best.point, best.converged, starts, visited, part.noise == "shared")
    while found.refined_for(found.best.coefficients):
        pass
    return found


def _with_sds_free(
    objective: Objective, plain: list[Maximum], starts: list[Floats]
) -> list[Maximum]:
    """From each distinct maximum. An sd can have one peak at 0 and another above."""
    distinct = {round(point.value, 1): point for point, _ in plain if np.isfinite(point.value)}
    maxima = [maximise(objective, point) for point in distinct.values()]
    if not maxima:
        return plain
    first = highest(maxima).point
    origins = [first.coefficients] + starts[:2] * (not objective.other_peaks(first.coefficients))
    for origin in origins:
        found = maximise(objective, objective(objective.at_usual(origin)))
        maxima += [found] * bool(abs(found.point.value - first.value) > 1e-3)
    return _without_idle_sds(objective, maxima)


def _without_idle_sds(objective: Objective, maxima: list[Maximum]) -> list[Maximum]:
    """Of an sd that was on its way to 0, say so exactly."""
    for place in objective.design.even:
        point, converged = highest(maxima)
        none = objective(np.where(np.arange(objective.design.size) == place, 0, point.coefficients))
        if none.value > point.value - 1e-5:
            maxima = [Maximum(none, converged)] + [m for m in maxima if m.point.value < none.value]
    return maxima


def _unsolvable(objective: Objective) -> FitError:
    return FitError(
        f"The likelihood of {objective.likelihood.model!r} is not finite at any starting value. "
        "Check the values in fixed=, and that the plants' sizes change between censuses."
    )
