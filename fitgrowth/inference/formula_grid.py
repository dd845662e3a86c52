"""A parameter's formula on a reference grid, for marginal means and for tests of type III."""

from functools import reduce

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats
from fitgrowth.errors import FitError
from fitgrowth.inference.specification import Specification
from fitgrowth.inference.submodel import Submodel
from fitgrowth.likelihood.covariates import Covariates


class FormulaGrid:
    """The model matrix of a formula, at values that need not have occurred together.

    Attributes:
        data: The table that the formula was fitted on.
        factors: The columns that it takes as labels.
    """

    def __init__(self, specification: Specification, submodel: Submodel, name: str) -> None:
        term, self._formula = submodel.design.terms[name], specification.formula(name)
        covariates = Covariates(specification.census, submodel.likelihood.steps, None)
        self.data = covariates.data_of(term.parameter, self._formula)
        self._fitted = self._formula.matrix(self.data)
        self.factors = self._formula.categorical_columns(self._fitted)
        assert term.regression is not None
        self._names = term.regression.names
        if not set(self._names) <= set(self._fitted.columns):
            raise FitError(
                f"{self._formula.fault} meant something else when it was saved. Fit again."
            )

    def _averaged(self, given: pd.DataFrame) -> pd.DataFrame:
        """Return the model matrix for each row of some columns, averaged over all the others.

        The levels of another factor weigh equally, and a numeric column is held at its mean.
        """
        others = [
            self.data[name].drop_duplicates()
            if name in self.factors
            else pd.Series([self.data[name].mean()], name=name)
            for name in self.data.columns.difference(given.columns)
        ]
        grid = reduce(lambda table, column: table.merge(column, how="cross"), others, given)
        matrix = self._formula.matrix(grid.reset_index(drop=True), like=self._fitted)
        means = (
            np.asarray(matrix, dtype=float).reshape(len(given), -1, matrix.shape[1]).mean(axis=1)
        )
        return pd.DataFrame(means, columns=list(matrix.columns))

    def mean_rows(self, given: pd.DataFrame) -> Floats:
        """Return each row's marginal mean, as a combination of the named coefficients."""
        return self._averaged(given)[self._names].to_numpy()

    def term_rows(self, text: str) -> Floats:
        """Return the combinations of the named coefficients that are a term's own, once every
        column that is no part of it has been averaged over.
        """
        places = self._fitted.model_spec.term_indices
        term = next(each for each in places if str(each) == text)
        columns = set(self._formula.read_by([term]))
        margins = [
            place
            for other in places
            if other != term and set(self._formula.read_by([other])) <= columns
            for place in places[other]
        ]
        averaged = self._averaged(self.data[sorted(columns)].drop_duplicates())
        reduced = averaged.iloc[:, [*places[term], *margins]].to_numpy()
        norms = np.linalg.norm(reduced, axis=0)
        solved = np.linalg.lstsq(reduced / norms, averaged[self._names].to_numpy())[0]
        return solved[: len(places[term])]
