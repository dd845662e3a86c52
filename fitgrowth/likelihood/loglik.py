"""`loglik`: the likelihood of a census at given values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fitgrowth.census.census import Census, make_steps, require_census
from fitgrowth.likelihood.growth import Likelihood
from fitgrowth.likelihood.model_checks import check_kind
from fitgrowth.likelihood.standing_sizes import Standing, standing_steps
from fitgrowth.likelihood.survival import Survival
from fitgrowth.models.base import StandingModel
from fitgrowth.models.growth import GrowthModel
from fitgrowth.models.noise import noise_defaults
from fitgrowth.models.values import all_parameters, by_name, in_rows, per_step_values


def loglik(census: Census, model: GrowthModel | StandingModel, params: Mapping[str, Any]) -> float:
    """The log-likelihood of a census, with all constants and the Box-Cox Jacobian.

    It comes from the full system of all plants, and is -inf where the model cannot be solved.
    It includes the deaths if the model has a mortality.

    Args:
        census: From `read_census` or `simulate`.
        model: A growth model.
        params: The model's parameters, `boxcox` and `sigma`. `shared_sd` and `interval_power`
            are 0 when absent. A value may also be a sequence with one entry for each step.
    """
    require_census(census)
    if isinstance(model, StandingModel):
        plots = standing_steps(census, model)[0]
        local = np.tile([*model.searched(params).values()], (len(plots), 1))
        return float(Standing(plots, model).scores(local).loglik.sum())
    check_kind(model)
    model = model.having(params)
    steps = make_steps(census)
    parameters = all_parameters(model)
    values = by_name(
        parameters, per_step_values(parameters, params, len(steps), noise_defaults(model))
    )
    grown = steps.residuals > 0
    growth = Likelihood(steps.select(grown), model)
    total = growth.exact(in_rows(growth.parameters, values)[grown]).loglik.sum()
    if model.mortality:
        local = in_rows(model.mortality.parameters, values)
        total += Survival(steps, model.mortality).scores(local).loglik.sum()
    return float(np.nan_to_num(total, nan=-np.inf, neginf=-np.inf))
