"""The maximum of each part of a specification, with its replicate and any random effects chosen."""

import numpy as np

from fitgrowth.errors import FitError, listing
from fitgrowth.inference import checks, residuals
from fitgrowth.inference.mle import few_steps, plot_effects
from fitgrowth.inference.mle.choose_noise import search
from fitgrowth.inference.mle.search import Search
from fitgrowth.inference.part import Part
from fitgrowth.inference.spatial_check import spatial_check
from fitgrowth.inference.specification import Specification
from fitgrowth.inference.standing_sizes import StandingSpecification
from fitgrowth.models.spatial import is_spatial

_WORTH_A_TRY = 0.05
"""The p-value of a score test below which random effects are fitted, to see what they change."""
_LEAST_GAIN = 2.0
_DISTORTED = 0.5
"""An estimate is distorted if random effects move it by this many of its standard errors."""
_MOST_EFFECTS = 1500
"""They are held in one dense matrix, so more are fitted only on request."""


def judged_searches(specification: Specification, *, progress: bool = False) -> list[Search]:
    specification.check_varying()
    check_replicate(specification)
    wanted = specification.replicate
    if wanted == "auto" and specification.independent and not specification.varying:
        wanted = "increment"
    growth = _searched(specification, specification.growth, progress)
    if wanted in ("auto", "plot") and not specification.varying:
        growth = _undistorted(specification.growth, growth)
    searches = [growth, *deaths_given(specification, growth, progress)]
    choose_units(specification, searches, wanted)
    return searches


def deaths_given(specification: Specification, growth: Search, progress: bool) -> list[Search]:
    """The search of any mortality, at the crowding which that of growth has found."""
    specification.take_crowding(growth.objective.design.local(growth.best.coefficients))
    return [_searched(specification, part, progress) for part in specification.parts[1:]]


def _searched(specification: Specification, part: Part, progress: bool) -> Search:
    found = search(part, progress=progress)
    names = [name for name in specification.varying if name in part.design.terms]
    return plot_effects.vary(found, names) if names else found


def check_replicate(specification: Specification) -> None:
    if specification.replicate == "plot" and not any(
        part.replicated for part in specification.parts
    ):
        raise FitError(
            "replicate='plot' needs a parameter that replicate plots share: in a group of two or "
            "more, or by a formula with fewer coefficients than there are plots. Use "
            "replicate='plant', or fewer groups in by=."
        )


def choose_units(specification: Specification, searches: list[Search], wanted: str) -> None:
    """Deaths are judged against plots if they can be, and else as growth within a plot is."""
    within = "plant" if wanted == "plot" else wanted
    for part, found in zip(specification.parts, searches, strict=True):
        if wanted in ("auto", "plot") and part.replicated:
            found.replicate = "plot"
            continue
        if within == "auto":
            within = _least_unit(specification, searches[0])
        found.replicate = within


def _least_unit(specification: Specification, growth: Search) -> str:
    # In a standing census, a plant is a single observation.
    if isinstance(specification, StandingSpecification) or not growth.objective.design.size:
        return "increment"
    # An increment is no replicate of what describes its plant or its step.
    described = any(part.likelihood.departures for part in specification.parts)
    if described and not specification.census.position:
        return "plant"
    local = growth.objective.design.local(growth.best.coefficients)
    table = residuals.residual_table(specification, [local])
    if not all(check.passed for check in spatial_check(specification.steps, table)):
        return "block"
    if described or is_spatial(specification.model):  # whose crowding lasts in a plant
        return "plant"
    return "plant" if checks.increments_are_no_replicates(table) else "increment"


def _undistorted(part: Part, pooled: Search) -> Search:
    """With random effects on the time course, if plots differ in it enough to move the estimates.

    Plots that differ in anything else leave an average of their values. But one alpha must lie
    above the final size of every plot, and kappa and delta bend to make up for it.
    """
    objective, at = pooled.objective, pooled.best.coefficients
    design = objective.design
    if not part.replicated or pooled.untold or "shared_sd" not in design.terms:
        return pooled
    names = [name for name in few_steps.time_course(objective, at)[0] if name in part.replicated]
    tests = checks.plot_score_tests(objective, design.local(at), names)
    if not any(test.p_value < _WORTH_A_TRY for test in tests.values()):
        return pooled
    if len(names) * len(part.likelihood.steps.first_steps) > _MOST_EFFECTS:
        pooled.warnings.append(
            f"The plots differ in the time course ({listing(names)}), which can distort its "
            f"estimates. They are too many to allow for that by default: give varying={names}."
        )
        return pooled
    found = plot_effects.without_idle(plot_effects.vary(pooled, names))
    own = np.r_[tuple(design.slices[name] for name in names)]
    moved = found.best.coefficients[-design.size :] - at
    errors = np.sqrt(pooled.references().covariance.diagonal())
    distorted = (np.abs(moved) > _DISTORTED * errors)[own].any() or not pooled.converged
    better = found.converged and found.best.loglik > pooled.best.loglik + _LEAST_GAIN
    return found if distorted and better else pooled
