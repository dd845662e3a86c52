"""Each free parameter's coefficients: one for all, for each group or step, or a regression's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census.covariates import ALL
from fitgrowth.census.steps import Steps
from fitgrowth.census.table.cells import natural_order
from fitgrowth.likelihood.regression import Regression
from fitgrowth.likelihood.within_plot import WithinPlotCoefficient, owner
from fitgrowth.models.base import Parameter
from fitgrowth.models.noise import is_common

_MOST_ROWS = 12


@dataclass(frozen=True, eq=False)
class Term:
    """One free parameter: on the link scale, step k has `weights[k] @ coefficients[index[k]]`."""

    parameter: Parameter
    index: Ints
    weights: Floats
    groups: dict[str, int]
    """For each group that is reported, one of its steps."""
    regression: Regression | None = None
    unit: float = 1.0
    """The typical change in the link value when a coefficient changes by 1."""
    cells: dict[str, int] = field(default_factory=dict)
    """For each group that is reported, its cell of a regression with design rows."""

    def scaled(self, scale: Any) -> "Term":
        """Return the term with coefficients in units of `scale`, which may have a value a step."""
        scale = scale if self.parameter.per_step else np.median(scale)
        weights = self.weights * np.reshape(scale, (-1, 1))
        return replace(self, weights=weights, unit=float(np.median(scale)))

    @property
    def to_named(self) -> Floats:
        """The matrix from the coefficients of its regression to those that have names."""
        assert self.regression is not None
        return self.regression.to_named * self.unit

    @cached_property
    def size(self) -> int:
        return int(self.index.max()) + 1

    @property
    def within_plot(self) -> int:
        return self.regression.within_plot if self.regression else 0

    @property
    def has_effects(self) -> bool:
        """Whether it differs with some column of the census."""
        return bool(self.within_plot) or (self.size > 1 and not self.parameter.per_step)

    def only(self, steps: Steps, chosen: Any) -> "Term":
        """Return the term in the chosen steps.

        One that is not of each step keeps its coefficients.
        """
        fitted = self.regression and self.regression.only(steps, chosen)
        chosen_term = replace(self, weights=self.weights[chosen], regression=fitted)
        if not self.parameter.per_step:
            return replace(chosen_term, index=self.index[chosen])
        names = np.array(steps.names)[chosen].tolist()
        groups = {name: k for k, name in enumerate(names)}
        return replace(chosen_term, index=np.arange(len(names))[:, None], groups=groups)

    def reported(self, groups: Sequence[str]) -> Floats:
        """Return the rows that give the link value in some groups, within-plot
        coefficients last.
        """
        design_rows = np.zeros((len(groups), self.within_plot))
        if self.regression and self.cells:
            design_rows = (
                self.regression.design_rows[[self.cells[group] for group in groups]] * self.unit
            )
        return np.c_[self.rows([self.groups[group] for group in groups]), design_rows]

    def group_of_plants(self, steps: Steps) -> Ints:
        """Return the place in `groups` of each plant of the steps, or -1 if it is not reported."""
        if self.regression is None or self.parameter.per_step:
            return self.index[steps.step, 0]
        place = pd.Index(self.groups).get_indexer(pd.Index(self.regression.labels))
        return place[steps.step if self.regression.cells is None else self.regression.cells]

    def rows(self, steps: Any) -> Floats:
        """Return the rows over this term's coefficients that give the link value in some steps."""
        rows = np.zeros((len(steps), self.size))
        np.put_along_axis(rows, self.index[steps], self.weights[steps], axis=1)
        return rows


def make_terms(
    steps: Steps,
    parameters: Sequence[Parameter],
    *,
    groups: pd.Series,
    regressions: Mapping[str, Regression],
    scales: Mapping[str, Any],
) -> list[Term]:
    """Return the term of each parameter.

    `groups` frees the model's parameters and sigma; a regression takes its place.
    """
    terms = []
    for parameter in parameters:
        fitted = regressions.get(parameter.name)
        if parameter.per_step:
            term = replace(_grouped(parameter, steps.names, steps.names), regression=fitted)
        elif fitted:
            term = _regressed(parameter, fitted, steps)
        else:
            common = is_common(parameter) or isinstance(parameter, WithinPlotCoefficient)
            labels = [ALL] * len(steps) if common else list(groups)
            term = _grouped(parameter, labels, sorted(set(labels), key=natural_order))
        scale = scales.get(owner(parameter).name)
        terms.append(term if scale is None else term.scaled(scale))
    return terms


def _grouped(parameter: Parameter, labels: list[str], order: list[str]) -> Term:
    index = pd.Index(order).get_indexer(pd.Index(labels))
    groups = dict(zip(order, np.unique(index, return_index=True)[1].tolist(), strict=True))
    return Term(parameter, index[:, None], np.ones((len(index), 1)), groups)


def reported_cells(fitted: Regression) -> dict[str, int]:
    """Return the labels that are reported, each with its first cell: of a formula, at most 12."""
    first = {name: i for i, name in reversed(list(enumerate(fitted.labels)))}
    order = sorted(first, key=natural_order)
    shown = np.linspace(0, len(order) - 1, len(order) if fitted.by else _MOST_ROWS)
    return {order[i]: first[order[i]] for i in np.unique(shown.round().astype(int))}


def _regressed(parameter: Parameter, fitted: Regression, steps: Steps) -> Term:
    groups = reported_cells(fitted)
    index = np.broadcast_to(np.arange(fitted.basis.shape[1]), fitted.basis.shape)
    if fitted.cells is None:
        return Term(parameter, index, fitted.basis, groups, fitted)
    step = steps.step[np.unique(fitted.cells, return_index=True)[1]]
    in_step = {name: int(step[cell]) for name, cell in groups.items()}
    return Term(parameter, index, fitted.basis, in_step, fitted, cells=groups)
