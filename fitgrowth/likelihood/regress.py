"""The regressions of a set of parameters, and the steps with the design rows that they need."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fitgrowth.census.steps import Steps
from fitgrowth.errors import FitError
from fitgrowth.likelihood.covariates import Covariates
from fitgrowth.likelihood.regression import Regression
from fitgrowth.likelihood.within_plot import WithinPlotCoefficient, within_plot_coefficients
from fitgrowth.models.base import Parameter

_MOST_WITHIN_PLOT = 100


class Regressed(NamedTuple):
    """Steps, their within-plot coefficients, and each parameter's regression if it has one."""

    steps: Steps
    within_plot: list[WithinPlotCoefficient]
    regressions: dict[str, Regression | None]


def regress(
    covariates: Covariates,
    parameters: Sequence[Parameter],
    formulas: Mapping[str, str],
    by: Callable[[str], list[str]],
    given: Mapping[str, Regression | None],
) -> Regressed:
    """Evaluate each parameter's formula, or else its groups, unless its regression is `given`."""
    regressions, design_rows, within_plot = {}, [], []
    for parameter in parameters:
        if (name := parameter.name) in given:
            regression = given[name]
        elif name in formulas:
            regression = covariates.of_formula(parameter, formulas[name])
        else:
            regression = covariates.of_groups(parameter, by(name))
        regressions[name] = regression
        if regression and regression.within_plot:
            design_rows.append(regression.design_rows[regression.cells])
            within_plot += within_plot_coefficients(parameter, regression.within_plot)
    if len(within_plot) > _MOST_WITHIN_PLOT:
        raise FitError(
            f"{len(within_plot)} coefficients differ within plots, and at most "
            f"{_MOST_WITHIN_PLOT} can be fitted at once. Merge the rare groups, give formulas= "
            "for only some parameters, or fit each group apart with fit_each."
        )
    steps = covariates.steps
    if design_rows:
        steps = replace(steps, design_rows=np.hstack(design_rows))
    return Regressed(steps, within_plot, regressions)
