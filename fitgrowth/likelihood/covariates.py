"""From `by` and `formulas` to each parameter's regression on the census's columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census import covariates
from fitgrowth.census.census import Census
from fitgrowth.census.covariates import group_labels
from fitgrowth.census.steps import Steps
from fitgrowth.census.table.cells import natural_order
from fitgrowth.errors import FitError, listing
from fitgrowth.likelihood import regression
from fitgrowth.likelihood.formulas import Formula
from fitgrowth.likelihood.regression import Matrix, Regression
from fitgrowth.models.base import Parameter


class Covariates:
    """The census's columns for the plants of `steps`, of which the `observed` give an outcome."""

    def __init__(self, census: Census, steps: Steps, observed: Any) -> None:
        self.census, self.steps, self._observed = census, steps, observed
        self._levels: dict[str, str] = {}

    def level(self, column: str) -> str:
        if column not in self._levels:
            self._levels[column] = covariates.describes(self.census, column)
        return self._levels[column]

    def groups(self, by: Sequence[str]) -> pd.Series:
        """Return the label of each step, from those columns that describe plots."""
        columns = {name: self.census.covariate(name) for name in by if self.level(name) == "plot"}
        data = pd.DataFrame(columns, index=self.census.plots.index)
        return self.steps.frame["plot"].map(pd.Series(group_labels(data), index=data.index))

    def of_groups(self, parameter: Parameter, by: Sequence[str]) -> Regression | None:
        """Return the regression for columns of `by` that differ within plots, or None
        if none do.
        """
        within = ["plant"] if parameter.per_step else ["plant", "step"]
        if not any(self.level(name) in within for name in by):
            return None
        cells, data = _cells(self._read(by))
        names = sorted(set(labels := group_labels(data)), key=natural_order)
        values = np.eye(len(names))[pd.Index(names).get_indexer(pd.Index(labels))]
        values[:, 0], term = 1, ", ".join(by)
        others = list(range(1, len(names)))
        of_steps = others if "step" in map(self.level, by) else []
        names = ["Intercept", *(f"{term}[T.{name}]" for name in names[1:])]
        matrix = Matrix(values, names, {term: others}, labels, of_steps)
        unseen = sorted(set(labels) - {labels[i] for i in np.unique(cells[self._observed])})
        if unseen:
            raise FitError(
                f"No plant of group {listing(map(repr, unseen))} is followed through a step, so "
                f"its {parameter.name} is not estimable. Merge it with another group of {term}."
            )
        fitted = self._split(parameter, matrix, cells, f"by={term!r}")
        return fitted._replace(by=list(by)) if fitted.to_named.size else None

    def of_formula(self, parameter: Parameter, text: str) -> Regression:
        formula = Formula(self.census, parameter.name, text)
        data = self.data_of(parameter, formula)
        if self._is_of_plots(parameter, formula):
            matrix = self._matrix(formula, data, slice(None))
            fitted = regression.of_plots(matrix, self.steps.plot, formula.fault)
        else:
            cells, _ = _cells(data)
            matrix = self._matrix(formula, data, np.unique(cells, return_index=True)[1])
            fitted = self._split(parameter, matrix, cells, formula.fault)
        idle = [term for term, columns in fitted.terms.items() if not columns and term != "1"]
        if idle or not fitted.to_named.size:
            raise FitError(
                f"{parameter.name} has a value for each step, which takes up the effect of "
                f"{listing(idle) or text}. Keep only columns that differ between the plants of a "
                "step in its formula, or leave the formula out."
            )
        return fitted._replace(numeric=matrix.numeric, warnings=matrix.warnings)

    def _is_of_plots(self, parameter: Parameter, formula: Formula) -> bool:
        return set(map(self.level, formula.columns)) <= {"plot"} and not parameter.per_step

    def data_of(self, parameter: Parameter, formula: Formula) -> pd.DataFrame:
        """Return the table that a formula is run on: a row for each plot, or for each plant."""
        if not self._is_of_plots(parameter, formula):
            return self._read(formula.columns)
        plots = pd.Index(self.steps.frame["plot"].unique())
        columns = {name: self.census.covariate(name).loc[plots] for name in formula.columns}
        return pd.DataFrame(columns, index=plots)

    def design_rows(
        self, name: str, fitted: Regression, text: str | None, new: pd.DataFrame
    ) -> Floats:
        """Return the design rows of other plants or later steps, from their columns."""
        if text is None:
            both = pd.concat([new, self._read(fitted.by).drop_duplicates()])
            labels, known = pd.Index(group_labels(both)[: len(new)]), pd.Index(fitted.labels)
            self._check_known(name, labels.difference(known))
            return fitted.design_rows[known.get_indexer(labels)]
        formula = Formula(self.census, name, text)
        old = self._read(formula.columns)
        for column in old.select_dtypes(exclude=["number", "bool"]):
            self._check_known(name, set(new[column]) - set(old[column]))
        matrix = formula.matrix(new, like=formula.matrix(old))
        if not set(fitted.names) <= set(matrix.columns):
            raise FitError(f"{formula.fault} meant something else when it was saved. Fit again.")
        values = matrix[fitted.names].to_numpy(dtype=float)
        if not np.isfinite(values).all():
            raise FitError(f"{formula.fault} is not finite at those times. Give others.")
        return fitted.design_rows_of(values)

    def _check_known(self, name: str, unknown: Any) -> None:
        if len(unknown):
            raise FitError(
                f"The fit has no {name} for {listing(map(repr, sorted(unknown)), 5)}, as no plant "
                "was followed through a step there. Merge that category with another, or use a "
                "formula that reaches it."
            )

    def _read(self, columns: Sequence[str]) -> pd.DataFrame:
        return covariates.read(
            self.census, columns, self.steps.row, self.steps.middle[self.steps.step]
        )

    def _matrix(self, formula: Formula, data: pd.DataFrame, rows: Any) -> Matrix:
        matrix = formula.matrix(data)
        values, labels = np.asarray(matrix, dtype=float)[rows], group_labels(data.iloc[rows])
        if not (sound := np.isfinite(values).all(axis=1)).all():
            where = listing((labels[i] for i in np.flatnonzero(~sound)), 5)
            plots = isinstance(rows, slice)
            where = f"plot {listing(map(repr, data.index[~sound]))}" if plots else where
            raise FitError(f"{formula.fault} is not finite for {where}. Change it.")
        terms = matrix.model_spec.term_indices
        of_steps = [
            int(column)
            for term, columns in terms.items()
            if "step" in map(self.level, formula.read_by([term]))
            for column in columns
        ]
        named = {str(term): list(map(int, columns)) for term, columns in terms.items()}
        numeric = formula.numeric_columns(matrix)
        warnings = formula.warnings(matrix, data)
        return Matrix(values, list(matrix.columns), named, labels, of_steps, numeric, warnings)

    def _split(self, parameter: Parameter, matrix: Matrix, cells: Ints, fault: str) -> Regression:
        if parameter.per_step:
            return regression.within_steps(matrix, self.steps, cells, self._observed)
        return regression.within_plots(matrix, self.steps, cells, self._observed, fault)


def _cells(data: pd.DataFrame) -> tuple[Ints, pd.DataFrame]:
    """Return the number of each row among the distinct rows, and those distinct rows."""
    if not len(data.columns):
        return np.zeros(len(data), dtype=int), data.head(1)
    cells = data.groupby(list(data), sort=False, observed=True).ngroup().to_numpy()
    return cells, data.iloc[np.unique(cells, return_index=True)[1]]
