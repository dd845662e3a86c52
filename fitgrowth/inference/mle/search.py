"""The search for the highest maximum of a submodel, from several starts."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats
from fitgrowth.inference.mle.estimate import Estimate, unsolvable
from fitgrowth.inference.mle.optimise import (
    Maximum,
    has_ridge,
    highest,
    maximise,
    maximise_at,
    to_rival,
)
from fitgrowth.inference.mle.starts import at_the_corners, from_simpler, starting_points
from fitgrowth.inference.submodel import Submodel
from fitgrowth.likelihood.information import WIDEST_ERROR
from fitgrowth.likelihood.objective import Objective
from fitgrowth.progress import track

_AS_A_START = 0.01
"""The log-likelihood that a maximum may fall short by, if another search will start from it."""
_DECISIVE_GAIN = 20.0
"""Where random effects gain so much log-likelihood, the other maxima without them are no guide."""


def from_starts(submodel: Submodel, progress: bool = False, near: Floats | None = None) -> Estimate:
    """Return the highest maximum that any start leads to, without random effects of plots.

    Step parameters that are known to be `near` it are the only start, if they lead to a maximum.
    """
    objective = submodel.objective()
    objective.likelihood.prepare()
    maxima, starts = _from_near(submodel, objective, near) or _all_maxima(
        submodel, objective, progress
    )
    top = max(maximum.point.value for maximum in maxima)
    if not np.isfinite(top):
        raise unsolvable(objective)
    best = max(maxima, key=lambda m: (m.point.value > top - 1e-3 and m.converged, m.point.value))
    visited = [(maximum.point.coefficients, maximum.point.value) for maximum in maxima]
    return Estimate(submodel, objective, best.point, best.converged, starts, visited).refined()


def _from_near(
    submodel: Submodel, objective: Objective, near: Floats | None
) -> tuple[list[Maximum], list[Floats]] | None:
    """Return the maxima from step parameters near one, and the usual starts for later tests.

    It is None if a full search is needed: they lead to no maximum, or the noise follows plants.
    """
    if near is None or submodel.simpler():
        return None
    maximum = maximise(
        objective, objective(objective.design.project(objective.design.to_linked(near)))
    )
    if not maximum.converged:
        return None
    maxima = [maximum]
    for start in objective.other_peaks(maximum.point.coefficients):
        maxima += _further_maximum(objective, start, maxima)
    return _without_idle_sds(objective, maxima), starting_points(objective, submodel.groups)


def _all_maxima(
    submodel: Submodel, objective: Objective, progress: bool
) -> tuple[list[Maximum], list[Floats]]:
    """Return the maxima and their starts, with a cheaper submodel to show the way if
    there is one.
    """
    if simpler := submodel.simpler():
        first = from_starts(simpler, progress)
        starts = from_simpler(objective, first.coefficients, first.starts[0])
        tracked = track(starts, "Searching with the plants followed", progress)
        # Each is followed to its end, since a flat term of the noise moves in the last iterations.
        maxima = [maximise(objective, objective(start)) for start in tracked]
        return _flat_noise_at_its_limit(objective, _without_idle_sds(objective, maxima)), starts
    if sample := submodel.rough():
        # A few hundred steps, or a few plants of each, show which maxima are worth finding exactly.
        cheap = replace(sample.objective(), limits=objective.limits)
        rough, starts = _maxima(sample, cheap, progress)
        top = highest(rough).point.value
        distinct = {
            np.ceil(top - m.point.value - 0.5): m.point for m in rough if m.point.value > top - 10
        }
        maxima = [maximise(objective, objective(point.coefficients)) for point in distinct.values()]
        if any(maximum.converged for maximum in maxima):
            return maxima, starts
    return _maxima(submodel, objective, progress)


def _maxima(
    submodel: Submodel, objective: Objective, progress: bool
) -> tuple[list[Maximum], list[Floats]]:
    starts, maxima = starting_points(objective, submodel.groups), list[Maximum]()
    tracked = track(starts, "Searching for the maximum", progress)
    if objective.design.sd_places:
        with closing(tracked):
            maxima = _with_random_effects(objective, tracked, starts)
    else:
        for start in tracked:
            maxima.append(maximise(objective, objective(start), within=to_rival(maxima)))
    best = highest(maxima).point
    if np.isfinite(best.value) and has_ridge(best) and not submodel.plan.limits:
        maxima = _with_corners(objective, maxima, submodel.groups)
    return _without_idle_sds(objective, maxima), starts


def _with_random_effects(
    objective: Objective, tracked: Iterable[Floats], starts: list[Floats]
) -> list[Maximum]:
    """Return the maxima from the starts, found first with the sds at 0 and then with them free.

    Free from the outset, an sd would soak up a poor start's faults. But it can have one peak at 0
    and another above, so that is tried too.
    """
    rows = np.equal.outer(list(objective.design.sd_places), range(objective.design.size)) * 1.0
    held: list[Maximum] = []
    maxima: list[Maximum] = []
    for start in tracked:
        plain = maximise(objective, objective(start), rows, within=to_rival(held, _AS_A_START))
        if any(_agree(plain, earlier) for earlier in held):
            break
        held.append(plain)
        maxima.append(maximise(objective, plain.point, within=to_rival(maxima)))
        if maxima[-1].converged and maxima[-1].point.value > plain.point.value + _DECISIVE_GAIN:
            break
    first = highest(maxima).point
    if not np.isfinite(first.value):
        return maxima
    origins = [first.coefficients]
    if not objective.other_peaks(first.coefficients):
        origins += starts[1::-1]  # the first has been tried already, with the sds at 0
    for origin in origins:
        maxima += (other := _further_maximum(objective, objective.at_usual(origin), maxima))
        if not other and origin is not first.coefficients:
            break
    return maxima


def _further_maximum(objective: Objective, start: Floats, maxima: list[Maximum]) -> list[Maximum]:
    """Return the maximum from a further start, or none if it is the highest of these again.

    It is found precisely only if it beats them.
    """
    best = highest(maxima)
    other = maximise(objective, objective(start), within=to_rival(maxima, _AS_A_START))
    if other.point.value > best.point.value + 1e-3 or not best.converged:
        return [maximise(objective, other.point)]
    return [] if _agree(best, other) else [other]


def _agree(one: Maximum, other: Maximum) -> bool:
    """Return whether two searches, each to the precision of a start, reached the same height."""
    gap = abs(one.point.value - other.point.value)
    return one.converged and other.converged and gap < 3 * _AS_A_START


def _with_corners(objective: Objective, maxima: list[Maximum], groups: pd.Series) -> list[Maximum]:
    """Return the maxima with those at the far ends of the model's ridges.

    Each group's curve has its own ridge, so the best of each is put together too.
    """
    design, model = objective.design, objective.likelihood.model
    for start in at_the_corners(objective, highest(maxima).point.coefficients, groups):
        of_shape = design.terms.keys() & model.without_time_course(objective.likelihood.steps)
        places = np.array([i for name in sorted(of_shape) for i in design.places(name)], dtype=int)
        shape = design.in_place(places, np.eye(len(places)))
        best, corner = highest(maxima).point, objective(start)
        for rows in shape, None:  # a poor pace would drive the shape out of the corner
            corner = maximise(objective, corner, rows, within=_AS_A_START).point
        gain = pd.Series(corner.by_step.value - best.by_step.value).groupby(groups.to_numpy())
        better = (gain.transform("sum") > _AS_A_START) | (corner.value > best.value)
        if np.isfinite(corner.value) and better.any():
            chosen = [design.linked(point.coefficients) for point in (corner, best)]
            joined = design.project(np.where(better.to_numpy()[:, None], *chosen))
            peak = maximise(objective, objective(joined), within=to_rival(maxima))
            if peak.converged:  # so near a cliff, a search may find no peak at all
                maxima = [*maxima, peak]
    return maxima


def _without_idle_sds(objective: Objective, maxima: list[Maximum]) -> list[Maximum]:
    """Return the maxima with any sd that was on its way to 0 set exactly there."""
    for place in objective.design.sd_places:
        point, converged = highest(maxima)
        none = objective(np.where(np.arange(objective.design.size) == place, 0, point.coefficients))
        if none.value > point.value - 1e-5:
            maxima = [Maximum(none, converged)] + [m for m in maxima if m.point.value < none.value]
    return maxima


def _flat_noise_at_its_limit(objective: Objective, maxima: list[Maximum]) -> list[Maximum]:
    """Return the maxima with any flat term of the noise that was on its way to a limit set there.

    The likelihood rises too slowly for a search to arrive, and where it stops depends on the units.
    """
    design = objective.design
    for name in objective.likelihood.may_be_flat:
        point, converged = highest(maxima)
        if name not in design.terms or name in point.at_limit or not np.isfinite(point.value):
            continue
        row, covariance = design.contrasts(name, [0]), point.information.inverse()
        if covariance.between(row[0]) > WIDEST_ERROR**2:
            rising = (row @ covariance.times(point.gradient)).item() > 0
            limit = np.array([objective.limits[name][rising]])
            moved = maximise(objective, maximise_at(objective, point, row, limit).point).point
            if moved.value > point.value - 1e-5:
                lower = [m for m in maxima if m.point.value < moved.value]
                maxima = [Maximum(moved, converged), *lower]
    return maxima
