"""Sets of parameter values that the data allow, about the maximum of the likelihood."""

import numpy as np
from scipy import special

from fitgrowth.arrays import Floats
from fitgrowth.inference.mle.estimate import Estimate
from fitgrowth.likelihood.design import Design
from fitgrowth.likelihood.matrices import roots
from fitgrowth.models.noise import SHARED_SD


def near_maximum(
    estimate: Estimate, draws: int, level: float, rng: np.random.Generator
) -> tuple[Floats, float]:
    """Return the estimate and normal draws about it, and the share of those that needed no pulling
    in.

    A straight line soon leaves a curved ridge, so a draw that the likelihood rules out is moved
    towards the maximum until it is allowed.
    """
    objective, best = estimate.objective, estimate.informed
    design, step_param_sets, sound = objective.design, [], 0
    if not draws:
        return design.step_params(best.coefficients)[None], 1.0
    changes = (
        rng.standard_normal((draws, design.size)) @ _root(estimate.robust.matrix(level), design).T
    )
    if objective.likelihood.ties_steps:
        # The terms of that noise trade off along curved ridges, and only their sum matters here.
        for name, term in design.terms.items():
            changes[:, design.slices[name]] *= term.parameter in (
                *objective.likelihood.of_model,
                SHARED_SD,
            )

    def loglik(at: Floats) -> float:
        return objective.likelihood.slopes(design.step_params(at))[0].sum()

    top = loglik(best.coefficients)
    for change in changes:
        # Replicates allow more than the likelihood does, as far as its curvature foretells.
        foretold = (estimate.replicate != "increment") * best.information.quadratic(change)
        least = top - special.chdtri(max(design.size, 1), 1e-3) - foretold
        shares = (0.7**i for i in range(25))
        share = next((s for s in shares if loglik(best.coefficients + s * change) > least), 0)
        step_param_sets.append(design.step_params(best.coefficients + share * change))
        sound += share == 1
    return np.array([design.step_params(best.coefficients), *step_param_sets]), sound / draws


def _root(covariance: Floats, design: Design) -> Floats:
    """Return a root of the covariance with which a seed gives the same draws in any unit.

    Another unit adds multiples of the exponents to the logs of the rates and of sigma. That only
    changes later rows of a Cholesky factor in which the logs come last.
    """
    is_log = np.zeros(design.size, dtype=bool)
    for name, term in design.terms.items():
        is_log[design.slices[name]] = term.parameter.positive
    order, root = np.argsort(is_log, kind="stable"), np.empty(covariance.shape)
    triangle = np.linalg.qr(roots(covariance[np.ix_(order, order)])[0].T, mode="r")
    root[order] = triangle.T * np.sign(np.diag(triangle))
    return root
