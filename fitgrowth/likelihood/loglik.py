"""`loglik`: the likelihood of a census at given values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fitgrowth.census.census import Census
from fitgrowth.census.steps import make_steps, require_census
from fitgrowth.likelihood.likelihood import Likelihood
from fitgrowth.likelihood.noise import NOISE
from fitgrowth.likelihood.standing import Standing, standing_steps
from fitgrowth.likelihood.survival import Survival
from fitgrowth.likelihood.vetting import check_kind
from fitgrowth.models.base import GrowthModel, StandingModel
from fitgrowth.models.values import noise_defaults, per_step_values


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
        local = np.tile([*model.searched(params).values(), 0.0], (len(plots), 1))
        return float(Standing(plots, model).scores(local, shared=False).loglik.sum())
    check_kind(model)
    model = model.having(params)
    steps = make_steps(census)
    deaths = model.mortality.parameters if model.mortality else ()
    defaults = noise_defaults(model)
    local = per_step_values((*deaths, *model.parameters, *NOISE), params, len(steps), defaults)
    grown = steps.residuals > 0
    total = Likelihood(steps.select(grown), model).exact(local[grown, len(deaths) :]).loglik.sum()
    if model.mortality:
        total += Survival(steps, model.mortality).scores(local, shared=False).loglik.sum()
    return float(np.nan_to_num(total, nan=-np.inf, neginf=-np.inf))
