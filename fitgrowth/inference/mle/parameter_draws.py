"""Sets of parameter values that the data allow, about the maximum of the likelihood."""

import numpy as np
from scipy import special

from fitgrowth.arrays import Floats
from fitgrowth.inference.mle.search import Search
from fitgrowth.models.noise import SHARED_SD


def near_maximum(
    search: Search, draws: int, level: float, rng: np.random.Generator
) -> tuple[Floats, float]:
    """The estimate and normal draws about it, and the share of those that needed no pulling in.

    A straight line soon leaves a curved ridge, so a draw that the likelihood rules out is moved
    towards the maximum until it is allowed.
    """
    objective, best = search.objective, search.best
    design, locals_, sound = objective.design, [], 0
    if not draws:
        return design.local(best.coefficients)[None], 1.0
    values, vectors = np.linalg.eigh(search.replicates().for_draws(level))
    changes = rng.standard_normal((draws, design.size)) @ (vectors * np.sqrt(values.clip(0))).T
    if objective.likelihood.ties_steps:
        # The terms of that noise trade off along curved ridges, and only their sum matters here.
        for name, term in design.terms.items():
            changes[:, design.slices[name]] *= term.parameter in (
                *objective.likelihood.of_model,
                SHARED_SD,
            )

    def loglik(at: Floats) -> float:
        return objective.likelihood.slopes(design.local(at))[0].sum()

    top = loglik(best.coefficients)
    for change in changes:
        # Replicates allow more than the likelihood does, as far as its curvature foretells.
        foretold = (search.replicate != "increment") * best.information.quadratic(change)
        least = top - special.chdtri(max(design.size, 1), 1e-3) - foretold
        shares = (0.7**i for i in range(25))
        share = next((s for s in shares if loglik(best.coefficients + s * change) > least), 0)
        locals_.append(design.local(best.coefficients + share * change))
        sound += share == 1
    return np.array([design.local(best.coefficients), *locals_]), sound / draws
