"""`loglik`: the likelihood of a census at given values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fitgrowth.census.census import Census, make_steps, require_census
from fitgrowth.likelihood.growth import Likelihood
from fitgrowth.likelihood.model_checks import check_kind
from fitgrowth.likelihood.plantwise.likelihood import Plantwise
from fitgrowth.likelihood.standing_sizes import Standing, standing_steps
from fitgrowth.likelihood.survival import Survival
from fitgrowth.models.base import StandingModel
from fitgrowth.models.growth import GrowthModel
from fitgrowth.models.individual import ABSENT, INDIVIDUAL, is_given
from fitgrowth.models.noise import noise_defaults
from fitgrowth.models.values import all_parameters, by_name, in_rows, per_step_values


def loglik(census: Census, model: GrowthModel | StandingModel, params: Mapping[str, Any]) -> float:
    """The log-likelihood of a census, with all constants and the Box-Cox Jacobian.

    It comes from the full system of all plants, and is -inf where the model cannot be solved.
    It includes the deaths if the model has a mortality.

    Args:
        census: From `read_census` or `simulate`.
        model: A growth model.
        params: The model's parameters, `boxcox` and `sigma`. Any other term of the noise has no
            effect when absent. A value may also be a sequence with one entry for each step.
    """
    require_census(census)
    if isinstance(model, StandingModel):
        plots = standing_steps(census, model)[0]
        local = np.tile([*model.searched(params).values()], (len(plots), 1))
        return float(Standing(plots, model).scores(local).loglik.sum())
    check_kind(model)
    model, steps = model.having(params), make_steps(census)
    plantwise, defaults = is_given(model, params), noise_defaults(model)
    parameters = all_parameters(model, INDIVIDUAL * plantwise)
    if plantwise:
        defaults |= ABSENT | ({"sigma": 0.0} if "sigma" in params else {})
    values = by_name(parameters, per_step_values(parameters, params, len(steps), defaults))
    grown = steps.residuals > 0
    if plantwise:
        values["sigma"] = np.maximum(values["sigma"], 1e-150)
        growth: Likelihood = Plantwise(steps.select(grown), model, shared=values["shared_sd"].any())
    else:
        growth = Likelihood(steps.select(grown), model)
    local = in_rows(growth.parameters, values)[grown]
    # The full system takes its shared effects from the fast path, where steps are tied together.
    while plantwise and growth.shared_sd(local) and not growth.agrees(local) and growth.refine():
        pass
    total = growth.exact(local).loglik.sum()
    if model.mortality:
        local = in_rows(model.mortality.parameters, values)
        total += Survival(steps, model.mortality).scores(local).loglik.sum()
    return float(np.nan_to_num(total, nan=-np.inf, neginf=-np.inf))
