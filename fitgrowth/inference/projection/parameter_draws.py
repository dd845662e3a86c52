"""Sets of parameter values that the data allow, from a fit or a posterior."""

from typing import Any

import numpy as np
from scipy import special

from fitgrowth.arrays import Floats
from fitgrowth.errors import FitError
from fitgrowth.inference.mle.fit import Fit
from fitgrowth.inference.mle.search import Search
from fitgrowth.inference.step_values import on_all_steps
from fitgrowth.models.noise import SHARED_SD


def plausible_values(
    result: Any, draws: int, rng: np.random.Generator
) -> tuple[dict[str, Floats], bool, list[str]]:
    """Values over (draw, step), whether draw 0 is the estimate, and any warnings."""
    specification = result._specification
    if not isinstance(result, Fit):
        if not draws:
            raise FitError("A posterior is projected from its draws. Give draws= above 0.")
        total = result._draws.log_prior.size
        chosen = rng.choice(total, min(draws, total), replace=False)
        return on_all_steps(specification, result._draws.locals(specification, chosen)), False, []

    locals_, kept = zip(
        *(_near_maximum(search, draws, result.level, rng) for search in result._searches),
        strict=True,
    )
    notes, summary = [], result.summary()
    known = summary["identified"] | summary["parameter"].isin(specification.likelihood.may_be_open)
    if draws and (min(kept) < 0.5 or not known.all()):
        notes.append(
            "The bands of a fit come from the curvature at its maximum, which describes this "
            "likelihood badly, so they are too narrow. Project the result of sample instead."
        )
    return on_all_steps(specification, locals_), True, notes


def _near_maximum(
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
