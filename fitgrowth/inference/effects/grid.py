"""The reference grid: all that a source must supply for its treatments to be compared."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats
from fitgrowth.census.table.cells import label
from fitgrowth.errors import FitError
from fitgrowth.inference.factorial import Factorial, estimable_part
from fitgrowth.inference.mle.robust.variance import ContrastVariance

Variance = Callable[[Floats], ContrastVariance]
"""From independent rows over the cells, to the covariance of those combinations and its df."""


@dataclass(frozen=True, eq=False)
class ReferenceGrid:
    """An estimate for each cell of a factorial, with the covariance of any contrasts.

    Attributes:
        estimates: For each cell. One that is not estimable has any finite value.
        inestimable: Over (cell, direction): the changes in the estimates that the data cannot see.
        modelled: Over (cell, direction): the differences that a formula allows, on its link scale.
            It is None if every cell is free.
        quantity: What was estimated, as the label of an axis.
        when: At what time or size, as words that follow the quantity, or ''.
        at: The times of a census that were asked for, or None for the default.
        method: How it was analysed, in sentences fit for a methods section.
        scale: `"log"` if the estimates are logs, so that contrasts are ratios. `"positive"` if they
            are not, but a mean's interval is found on the log scale.
        course: Gives the grid at each time, if the quantity has one.
        time_label: What those times are.
        is_posterior: Whether contrasts have probabilities in place of p-values.
        draws: A posterior's values over (draw, cell), unless it is a t distribution.
    """

    factorial: Factorial
    estimates: Floats
    inestimable: Floats
    variance: Variance
    quantity: str = ""
    when: str = ""
    method: str = ""
    scale: Literal["identity", "positive", "log"] = "identity"
    warnings: Sequence[str] = ()
    course: Callable[[], dict[float, "ReferenceGrid"]] | None = None
    time_label: str = "time"
    modelled: Floats | None = None
    at: Any = None
    is_posterior: bool = False
    draws: Floats | None = None

    @classmethod
    def of_cells(cls, factorial: Factorial, values: Floats, variance: Variance) -> "ReferenceGrid":
        """Return the grid of values that are NaN in the cells that have none."""
        lacking = ~np.isfinite(values)
        return cls(
            factorial, np.where(lacking, 0.0, values), np.eye(len(values))[:, lacking], variance
        )

    @classmethod
    def of_draws(cls, factorial: Factorial, draws: Floats, unit: str) -> "ReferenceGrid":
        """Return the grid of draws over (draw, cell), which are NaN in the cells that have none."""
        known = np.nan_to_num(draws)

        def variance(rows: Floats) -> ContrastVariance:
            covariance = np.atleast_2d(np.cov(rows @ known.T))
            return ContrastVariance.exact(unit, len(draws), np.nan, covariance)

        grid = cls.of_cells(factorial, draws.mean(axis=0), variance)
        return replace(grid, is_posterior=True, draws=known)

    def is_estimable(self, rows: Floats) -> np.ndarray:
        return np.abs(rows @ self.inestimable).max(axis=1, initial=0) < 1e-7

    def testable_rows(self, term: str) -> Floats:
        """Return the contrasts of a term that are estimable, and that any formula leaves free."""
        rows = estimable_part(self.factorial.term_rows(term), self.inestimable)
        if self.modelled is None:
            return rows
        turn, sizes, _ = np.linalg.svd(rows @ self.modelled)
        return turn[:, : np.sum(sizes > 1e-7)].T @ rows

    def margin(self, factors: Sequence[str]) -> "ReferenceGrid":
        """Return the grid of some of the factors, averaged over the levels of the others."""
        if list(factors) == self.factorial.factors:
            return self
        (factorial, averaging), course = self.factorial.margin(factors), self.course
        return replace(
            self,
            factorial=factorial,
            estimates=averaging @ self.estimates,
            inestimable=averaging @ self.inestimable,
            modelled=None if self.modelled is None else averaging @ self.modelled,
            draws=None if self.draws is None else self.draws @ averaging.T,
            variance=lambda rows: self.variance(rows @ averaging),
            course=course and (lambda: {t: grid.margin(factors) for t, grid in course().items()}),
        )


def columns_in(option: str, given: object) -> list[str]:
    """Return an argument that names no column, one or several, as a list."""
    if given is None:
        return []
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise FitError(f"{option}= must be the name of a column, or a list of names.")
    return list(dict.fromkeys(names))


def as_labels(table: pd.DataFrame) -> pd.DataFrame:
    """Return columns as text, which makes each a factor even if it holds numbers."""
    columns = {name: c.map({v: label(v) for v in c.unique()}) for name, c in table.items()}
    return pd.DataFrame(columns, index=table.index)
