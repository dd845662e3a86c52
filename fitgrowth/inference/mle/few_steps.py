"""What can be told when there are hardly more steps than the time course has parameters.

Some parameters, such as kappa, alpha and delta, only set how far a step gets, exactly as a good
or bad year does. However many plants there are, each step gives them a single number.
"""

from itertools import compress

import numpy as np
from scipy import special

from fitgrowth.arrays import Floats
from fitgrowth.inference.part import Part
from fitgrowth.likelihood.departures import owner
from fitgrowth.likelihood.design import link
from fitgrowth.likelihood.objective import Objective

SPARE_STEPS = 3
"""The steps, beyond those that the time course uses up, that it takes to estimate shared_sd."""
_MISFIT_LEVEL = 0.001


def may_be_few(objective: Objective) -> bool:
    """A quick bound that needs no solve: False if the steps are certainly enough."""
    own = objective.likelihood.of_model
    used = sum(term.size for term in objective.design.terms.values() if term.parameter in own)
    return len(objective.likelihood.steps) - used < SPARE_STEPS


def stages(part: Part) -> int:
    """The most that any group was seen in."""
    steps = part.likelihood.steps
    return max(
        steps.select((part.groups == g).to_numpy()).distinct_ages for g in part.groups.unique()
    )


def limits(part: Part, objective: Objective) -> dict[str, tuple[float, float]]:
    """The objective's, closed on any parameter of the curve that the stages leave to spare.

    One stage tells a pace, and each further one a parameter. The rest could only chase the chance
    differences between replicates, along ridges on which a solve is slow.
    """
    found, terms, likelihood = dict(objective.limits), objective.design.terms, part.likelihood
    flat = likelihood.model.without_time_course(likelihood.steps)
    if flat and part.groups.value_counts().max() > (seen := stages(part)):
        for name in [name for name in flat if name in terms][seen - 1 :]:
            at = link(terms[name].parameter, flat[name])
            found[name] = at - 0.1, at + 0.1
    return found


def time_course(objective: Objective, coefficients: Floats) -> tuple[list[str], int]:
    """The parameters that act as a step's effect does, and the steps that they leave spare."""
    design, own = objective.design, objective.likelihood.of_model
    given_effect, with_effect, effect = objective.step_information(coefficients)
    whole = np.diagonal(given_effect, axis1=1, axis2=2) * effect[:, None]
    parallel = np.array([term.parameter in own for term in design.terms.values()], dtype=bool)
    parallel &= (with_effect**2 >= (1 - 1e-5) * whole).all(axis=0)
    # Random slopes give the rank that the design allows, wherever the search happens to stand.
    slopes = design.gather_each(np.random.default_rng(0).standard_normal(whole.shape) * parallel)
    used = (
        np.linalg.matrix_rank((slopes.T @ slopes).toarray(), hermitian=True) if design.size else 0
    )
    names = [owner(term.parameter).name for term in compress(design.terms.values(), parallel)]
    return list(dict.fromkeys(names)), len(effect) - int(used)


def steps_are_missed(objective: Objective, coefficients: Floats, spare: int) -> bool:
    """Whether a fit with no shared effect misses whole steps by more than chance: a score test."""
    scores = objective.scores(coefficients)
    curvature = scores.information.effect
    told = curvature > 0
    # At shared_sd = 0 the derivative in its square is (score^2 - curvature) / 2.
    statistic = np.sum(1 + 2 * scores.by_variance[told] / curvature[told])
    return bool(special.chdtrc(max(spare, 1), statistic) < _MISFIT_LEVEL)
