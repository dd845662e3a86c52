"""The plan for the time course, above all when there are hardly more steps than the time course has
parameters.

Some parameters, such as kappa, alpha and delta, only set how far a step gets, exactly as the random
effect of an interval does. However many plants there are, each step gives them a single number.
"""

from collections.abc import Callable, Sequence
from itertools import compress

import numpy as np
from scipy import special

from fitgrowth.arrays import Floats
from fitgrowth.errors import counted, listing
from fitgrowth.inference.mle.estimate import Estimate
from fitgrowth.inference.mle.starts import starting_points
from fitgrowth.inference.plan import Choice, Topic
from fitgrowth.inference.submodel import Submodel
from fitgrowth.likelihood.design import link, unlink
from fitgrowth.likelihood.objective import Objective
from fitgrowth.likelihood.within_plot import owner
from fitgrowth.models.noise import SHARED_SD

SPARE_STEPS = 3
"""The steps, beyond those that the time course uses up, that it takes to estimate shared_sd."""
_MISFIT_LEVEL = 0.001

Search = Callable[[Submodel], Estimate]


def may_be_few(objective: Objective) -> bool:
    """Return False if the steps are certainly enough, by a bound that needs no solve."""
    of_model = objective.likelihood.of_model
    used = sum(term.size for term in objective.design.terms.values() if term.parameter in of_model)
    return len(objective.likelihood.steps) - used < SPARE_STEPS


def distinct_ages(submodel: Submodel) -> int:
    """Return the largest number of distinct ages at which any group was measured."""
    steps, groups = submodel.likelihood.steps, submodel.groups
    return max(steps.select((groups == g).to_numpy()).distinct_ages for g in groups.unique())


def narrow_limits(submodel: Submodel) -> list[Choice]:
    """Return narrow limits for any parameters of the curve that outnumber the distinct ages.

    One age gives a pace, and each further one a parameter. The rest could only chase the chance
    differences between replicates, along ridges on which a solve is slow.
    """
    terms, likelihood = submodel.design.terms, submodel.likelihood
    flat = likelihood.model.without_time_course(likelihood.steps)
    if not flat or submodel.groups.value_counts().max() <= (ages := distinct_ages(submodel)):
        return []
    reason, choices = f"The plots were seen at only {counted(ages, 'distinct age')}.", []
    for name in [name for name in flat if name in terms][ages - 1 :]:
        parameter = terms[name].parameter
        limits = unlink(parameter, link(parameter, flat[name]) + np.array([-0.1, 0.1]))
        choices.append(Choice(Topic.LIMITS, name, limits.tolist(), reason))
    return choices


def time_course(objective: Objective, coefficients: Floats) -> tuple[list[str], int]:
    """Return the parameters that act as a step's effect does, and the steps' residual df."""
    design, of_model = objective.design, objective.likelihood.of_model
    given_effect, with_effect, effect = objective.step_information(coefficients)
    whole = np.diagonal(given_effect, axis1=1, axis2=2) * effect[:, None]
    parallel = np.array([term.parameter in of_model for term in design.terms.values()], dtype=bool)
    parallel &= (with_effect**2 >= (1 - 1e-5) * whole).all(axis=0)
    # Random slopes give the rank that the design allows, wherever the search happens to stand.
    slopes = design.gather_each(np.random.default_rng(0).standard_normal(whole.shape) * parallel)
    used = (
        np.linalg.matrix_rank((slopes.T @ slopes).toarray(), hermitian=True) if design.size else 0
    )
    names = [owner(term.parameter).name for term in compress(design.terms.values(), parallel)]
    return list(dict.fromkeys(names)), len(effect) - int(used)


def curve_parameters(estimate: Estimate) -> list[str]:
    """Return the names of the parameters that shape a fit's time course, if it has a curve."""
    if SHARED_SD not in estimate.design.parameters or estimate.design.per_step.size:
        return []
    return time_course(estimate.objective, estimate.starts[0])[0]


def steps_are_missed(objective: Objective, coefficients: Floats, spare: int) -> bool:
    """Return whether a fit with no shared effect misses whole steps by more than chance: a score
    test.
    """
    scores = objective.scores(coefficients)
    curvature = scores.information.effect
    informative = curvature > 0
    # At shared_sd = 0 the derivative in its square is (score^2 - curvature) / 2.
    statistic = np.sum(1 + 2 * scores.by_variance[informative] / curvature[informative])
    return bool(special.chdtrc(max(spare, 1), statistic) < _MISFIT_LEVEL)


def estimate_time_course(submodel: Submodel, search: Search) -> Estimate:
    """Return the maximum without plot effects, planned for however few the steps are."""
    if "shared_sd" in submodel.design.terms:
        return _with_interval_effects(submodel.choosing(*narrow_limits(submodel)), search)
    estimate = search(submodel)
    if not submodel.assumes_independence or submodel.design.per_step.size:
        return estimate
    names, spare = time_course(estimate.objective, estimate.starts[0])
    if not steps_are_missed(estimate.objective, estimate.coefficients, spare):
        return estimate
    warning = (
        "Whole steps depart from the curve by more than independent noise allows, so these "
        "intervals are too narrow and p-values too small. Use noise='shared'."
    )
    held = Choice(
        Topic.HELD, "shared_sd", 0.0, "As asked, though whole steps miss the curve.", warning
    )
    return estimate.choosing(held, *_unidentified(names if spare < SPARE_STEPS else [], warning))


def _with_interval_effects(submodel: Submodel, search: Search) -> Estimate:
    """Hold shared_sd at 0 if the curve leaves too few residual degrees of freedom for it."""
    held = Choice(Topic.HELD, "shared_sd", 0.0, "The steps are too few to estimate it.")
    spare = SPARE_STEPS
    if may_be_few(submodel.objective()):
        simple = (submodel.simpler() or submodel).choosing(held).objective()
        names, spare = time_course(simple, starting_points(simple, submodel.groups)[0])
    if spare >= SPARE_STEPS:
        return _with_too_few_ages_marked(search(submodel))
    too_few = (
        f"Too few steps ({len(submodel.groups)}) to separate the random effect of each interval "
        "from the mean curve. "
    )
    estimate = search(submodel.choosing(held))
    if steps_are_missed(estimate.objective, estimate.coefficients, spare):
        # Left in the residuals, that misfit would bias the parameters that single plants inform.
        warning = too_few + "No curve passes through them all, so shared_sd takes up the rest."
        return search(submodel.choosing(*_unidentified([*names, "shared_sd"], warning)))
    warning = too_few + "shared_sd is held at 0."
    if len(names) == 1 and spare > 0:
        warning += f" The interval of {names.pop()} may be too narrow."
    return estimate.choosing(held._replace(warning=warning), *_unidentified(names, warning))


def _with_too_few_ages_marked(estimate: Estimate) -> Estimate:
    """Mark the time course as unidentified if it has more parameters than ages.

    Replicate plots estimate the noise, but add nothing to the shape of the curve.
    """
    ages = distinct_ages(estimate.submodel)
    if ages >= len(estimate.objective.likelihood.model.parameters):
        return estimate
    names = time_course(estimate.objective, estimate.starts[0])[0]
    warning = (
        f"The plots were followed through {counted(ages, 'step')} of growth, too few to "
        f"tell {listing(names)} apart, however many the plots. Add censuses."
    )
    return estimate.choosing(*_unidentified(names if ages < len(names) else [], warning))


def _unidentified(names: Sequence[str], warning: str) -> list[Choice]:
    reason = "There are too few steps for the shape of the curve."
    return [Choice(Topic.UNIDENTIFIED, name, "open interval", reason, warning) for name in names]
