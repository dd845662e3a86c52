"""`loglik`: the likelihood of a census at given values."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fitgrowth.census.census import Census, make_steps, require_census
from fitgrowth.likelihood.departures import Departure, of_plants
from fitgrowth.likelihood.growth import Likelihood
from fitgrowth.likelihood.model_checks import check_kind
from fitgrowth.likelihood.neighbours import mapped_steps
from fitgrowth.likelihood.plantwise.likelihood import Plantwise
from fitgrowth.likelihood.standing_sizes import Standing, standing_steps
from fitgrowth.likelihood.survival import Survival
from fitgrowth.models.base import StandingModel
from fitgrowth.models.growth import GrowthModel
from fitgrowth.models.individual import ABSENT, INDIVIDUAL, is_given
from fitgrowth.models.noise import noise_defaults
from fitgrowth.models.spatial import CROWDING, is_spatial
from fitgrowth.models.values import all_parameters, by_name, in_rows, per_step_values


def loglik(census: Census, model: GrowthModel | StandingModel, params: Mapping[str, Any]) -> float:
    """The log-likelihood of a census, with all constants and the Box-Cox Jacobian.

    It comes from the full system of all plants, and is -inf where the model cannot be solved.
    It includes the deaths if the model has a mortality.

    Args:
        census: From `read_census` or `simulate`.
        model: A growth model.
        params: The model's parameters, `boxcox` and `sigma`. Any other term of the noise has no
            effect when absent. A value may also be a sequence with one entry for each step,
            or for a model with `species=` a mapping from species to either.
    """
    require_census(census)
    if isinstance(model, StandingModel):
        plots = standing_steps(census, model)[0]
        local = np.tile([*model.searched(params).values()], (len(plots), 1))
        return float(Standing(plots, model).scores(local).loglik.sum())
    check_kind(model)
    model, species = model.having(params), None
    if is_spatial(model):
        census, model, steps = mapped_steps.prepared(census, model)
        species = mapped_steps.species_of(census, model, steps.row) if model.species else None
    else:
        steps = make_steps(census)
    departures: list[Departure] = []
    if hasattr(params, "keys"):
        params, departures, traits = mapped_steps.split_by_species(model, params, species)
        steps = replace(steps, traits=traits)
    plantwise, defaults = is_given(model, params), noise_defaults(model)
    parameters = all_parameters(model, (*departures, *INDIVIDUAL * plantwise))
    if plantwise:
        defaults |= ABSENT | ({"sigma": 0.0} if "sigma" in params else {})
    values = by_name(parameters, per_step_values(parameters, params, len(steps), defaults))
    grown = steps.residuals > 0
    own = (
        of_plants({n: v[steps.step] for n, v in values.items()}, departures, steps.traits)
        if is_spatial(model)
        else {}
    )
    given: Any = (steps.select(grown), model, departures)
    if plantwise:
        values["sigma"] = np.maximum(values["sigma"], 1e-150)
        growth: Likelihood = Plantwise(
            *given, shared=values["shared_sd"].any(), held=own, checked=False
        )
    else:
        growth = Likelihood(*given, held=own, checked=False)
    local = in_rows(growth.parameters, values)[grown]
    # The full system takes its shared effects from the fast path, where steps are tied together.
    while plantwise and growth.shared_sd(local) and not growth.agrees(local) and growth.refine():
        pass
    total = growth.exact(local).loglik.sum()
    if model.mortality:
        if model.mortality.crowding:  # which is known only in the steps that tell of growth
            steps = replace(growth.steps, crowding=growth.surroundings(local)[CROWDING])
            values = {name: value[grown] for name, value in values.items()}
        local = in_rows(model.mortality.parameters, values)
        total += Survival(steps, model.mortality).scores(local).loglik.sum()
    return float(np.nan_to_num(total, nan=-np.inf, neginf=-np.inf))
