"""The search for the highest maximum of a submodel, from several starts."""

from dataclasses import replace

import numpy as np

from fitgrowth.arrays import Floats
from fitgrowth.inference.mle.estimate import Estimate, unsolvable
from fitgrowth.inference.mle.optimise import Maximum, highest, maximise, maximise_at
from fitgrowth.inference.mle.starts import from_simpler, starting_points
from fitgrowth.inference.submodel import Submodel
from fitgrowth.likelihood.information import WIDEST_ERROR
from fitgrowth.likelihood.objective import Objective
from fitgrowth.progress import track


def from_starts(submodel: Submodel, progress: bool = False) -> Estimate:
    """Return the highest maximum that any start leads to, without random effects of plots."""
    objective = submodel.objective()
    objective.likelihood.prepare()
    maxima, starts = _all_maxima(submodel, objective, progress)
    top = max(maximum.point.value for maximum in maxima)
    if not np.isfinite(top):
        raise unsolvable(objective)
    best = max(maxima, key=lambda m: (m.point.value > top - 1e-3 and m.converged, m.point.value))
    visited = [(maximum.point.coefficients, maximum.point.value) for maximum in maxima]
    return Estimate(submodel, objective, best.point, best.converged, starts, visited).refined()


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
        maxima = [maximise(objective, objective(start)) for start in tracked]
        return _flat_noise_at_its_limit(objective, _without_idle_sds(objective, maxima)), starts
    if sample := submodel.rough():
        # A few hundred steps, or a few plants of each, show which maxima are worth finding exactly.
        cheap = replace(sample.objective(), limits=objective.limits)
        rough, starts = _maxima(sample, cheap, progress)
        top = highest(rough).point.value
        near = {
            np.ceil(top - m.point.value - 0.5): m.point for m in rough if m.point.value > top - 10
        }
        maxima = [maximise(objective, objective(point.coefficients)) for point in near.values()]
        if any(maximum.converged for maximum in maxima):
            return maxima, starts
    return _maxima(submodel, objective, progress)


def _maxima(
    submodel: Submodel, objective: Objective, progress: bool
) -> tuple[list[Maximum], list[Floats]]:
    starts = starting_points(objective, submodel.groups)
    sds = list(objective.design.sd_places)
    # With the sd of a random effect free from the outset, it would soak up a poor start's faults.
    rows = np.equal.outer(sds, range(objective.design.size)).astype(float) if sds else None
    maxima = [
        maximise(objective, objective(start), rows)
        for start in track(starts, "Searching for the maximum", progress)
    ]
    return _with_sds_free(objective, maxima, starts) if sds else maxima, starts


def _with_sds_free(
    objective: Objective, plain: list[Maximum], starts: list[Floats]
) -> list[Maximum]:
    """Return the maxima with the sds free, from each distinct maximum.

    An sd can have one peak at 0 and another above.
    """
    distinct = {round(point.value, 1): point for point, _ in plain if np.isfinite(point.value)}
    maxima = [maximise(objective, point) for point in distinct.values()]
    if not maxima:
        return plain
    first = highest(maxima).point
    origins = [first.coefficients] + starts[:2] * (not objective.other_peaks(first.coefficients))
    for origin in origins:
        other = maximise(objective, objective(objective.at_usual(origin)))
        maxima += [other] * bool(abs(other.point.value - first.value) > 1e-3)
    return _without_idle_sds(objective, maxima)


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
