"""A model matrix, split into what describes whole plots and what differs within them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census.steps import Steps
from fitgrowth.errors import FitError, counted, listing

_NEGLIGIBLE = 1e-10


class Matrix(NamedTuple):
    """A row for each distinct set of covariates, which is a cell.

    Attributes:
        terms: The columns of each term.
        labels: For each cell, its covariates' values.
        of_steps: The columns in which a covariate of steps takes part.
        numeric: The census's columns that it takes as numbers.
        warnings: Where its formula may not mean what was intended.
    """

    values: Floats
    names: list[str]
    terms: dict[str, list[int]]
    labels: list[str]
    of_steps: list[int]
    numeric: Sequence[str] = ()
    warnings: Sequence[str] = ()


class Regression(NamedTuple):
    """A model matrix as `[basis, design_rows] @ inv(to_named)`.

    The search uses those orthogonal columns, so the scale of a covariate cannot upset it. A
    parameter of each step has its own levels in place of the basis.

    Attributes:
        basis: For each step, what describes its plot.
        labels: For each step its covariates' values, or for each cell if there are design rows.
        cells: For each plant of the steps its cell, if there are design rows.
        design_rows: For each cell, what differs within plots.
        centre: What is taken from a row of the matrix, before `to_named` gives its design rows.
        of_steps: The named coefficients in which a covariate of steps takes part.
        by: The columns that it groups by, if it stands for `by` and for no formula.
        numeric, warnings: Those of its `Matrix`.
    """

    basis: Floats
    to_named: Floats
    names: list[str]
    terms: dict[str, list[int]]
    labels: list[str]
    cells: Any = None
    design_rows: Any = None
    centre: Any = 0.0
    of_steps: Sequence[int] = ()
    by: Sequence[str] = ()
    numeric: Sequence[str] = ()
    warnings: Sequence[str] = ()

    @property
    def within_plot(self) -> int:
        return self.to_named.shape[1] - self.basis.shape[1]

    def design_rows_of(self, values: Floats) -> Floats:
        """Return the design rows for any rows of the model matrix."""
        return (values - self.centre) @ self.to_named[:, self.basis.shape[1] :]

    def only(self, steps: Steps, chosen: Any) -> "Regression":
        """Return the regression in the chosen steps, with the same coefficients."""
        cells = None if self.cells is None else self.cells[chosen[steps.step]]
        return self._replace(basis=self.basis[chosen], cells=cells)


def of_plots(matrix: Matrix, plot: Ints, fault: str) -> Regression:
    """Return the regression of a matrix with a row for each plot, given each step's row."""
    _check_rank(matrix, matrix.values, counted(len(matrix.values), "plot"), fault)
    q, r = np.linalg.qr(matrix.values[plot])
    scale = np.sqrt(len(plot))
    labels = [matrix.labels[i] for i in plot]
    return Regression(q * scale, np.linalg.inv(r) * scale, matrix.names, matrix.terms, labels)


class _Pairs(NamedTuple):
    """Each step with each of its cells. The weights of a step sum to 1."""

    step: Ints
    cell: Ints
    weight: Floats

    @classmethod
    def of(cls, steps: Steps, cells: Ints, observed: Any) -> "_Pairs":
        seen = pd.DataFrame({"step": steps.step, "cell": cells})[observed]
        counts = seen.groupby(["step", "cell"]).size()
        step, cell = (counts.index.get_level_values(i).to_numpy() for i in (0, 1))
        return cls(step, cell, counts.to_numpy() / np.bincount(step, counts)[step])

    def within(self, values: Floats, unit: Ints) -> Floats:
        """Return the weighted deviation of each pair's row from the mean of its unit."""
        rows, weight = values[self.cell], self.weight[:, None]
        means = pd.DataFrame(rows * weight).groupby(unit).transform("sum").to_numpy()
        return (rows - means / np.bincount(unit, self.weight)[unit, None]) * np.sqrt(weight)


def within_plots(
    matrix: Matrix, steps: Steps, cells: Ints, observed: Any, fault: str
) -> Regression:
    """Return the regression of a matrix with a row for each cell, given each plant's cell.

    Only the `observed` plants inform the coefficients.
    """
    pairs, values = _Pairs.of(steps, cells, observed), matrix.values
    _check_rank(matrix, values[np.unique(pairs.cell)], "steps and plants", fault)
    weighted = values[pairs.cell] * np.sqrt(pairs.weight)[:, None]
    norms = np.linalg.norm(weighted, axis=0)
    every = _Pairs.of(steps, cells, slice(None))
    spread = np.linalg.qr(every.within(values / norms, steps.plot[every.step]), mode="r")
    sizes, turn = np.linalg.svd(spread)[1:]
    varying = int(np.sum(sizes > _NEGLIGIBLE))
    if varying == len(norms):
        raise FitError(f"{fault} gives no level to a plot as a whole. Add an intercept.")
    turn = np.roll(turn, -varying, axis=0).T / norms[:, None]
    root: Any = np.linalg.qr(weighted @ turn, mode="r")
    to_named = turn @ np.linalg.inv(root) * np.sqrt(len(steps))
    level, design_rows = np.split(values @ to_named, [len(norms) - varying], axis=1)
    first = cells[steps.offsets[:-1]]
    regression = Regression(level[first], to_named, matrix.names, matrix.terms, matrix.labels)
    if not varying:
        return regression._replace(labels=[matrix.labels[i] for i in first])
    return regression._replace(cells=cells, design_rows=design_rows, of_steps=matrix.of_steps)


def within_steps(matrix: Matrix, steps: Steps, cells: Ints, observed: Any) -> Regression:
    """Return the regression of a parameter of each step, on what differs within steps.

    Those levels are then an average plant's.
    """
    pairs, values = _Pairs.of(steps, cells, observed), matrix.values
    norms = np.linalg.norm(values, axis=0) + 1e-300
    spread: Any = np.linalg.qr(pairs.within(values / norms, pairs.step), mode="r")
    independent: list[int] = []
    for column in range(len(norms)):
        if np.sum(linalg.svdvals(spread[:, [*independent, column]]) > _NEGLIGIBLE) > len(
            independent
        ):
            independent.append(column)
    root: Any = np.linalg.qr(spread[:, independent] * norms[independent], mode="r")
    centre = np.average(values[pairs.cell][:, independent], axis=0, weights=pairs.weight)
    to_named = np.linalg.inv(root) * np.sqrt(len(steps))

    def among_independent(columns: Sequence[int]) -> list[int]:
        return [independent.index(column) for column in columns if column in independent]

    return Regression(
        np.empty((len(steps), 0)),
        to_named,
        [matrix.names[column] for column in independent],
        {term: among_independent(columns) for term, columns in matrix.terms.items()},
        matrix.labels,
        cells,
        (values[:, independent] - centre) @ to_named,
        centre,
        among_independent(matrix.of_steps),
    )


def _check_rank(matrix: Matrix, values: Floats, units: str, fault: str) -> None:
    norms = np.linalg.norm(values, axis=0)
    if not len(norms) or not norms.all() or np.linalg.matrix_rank(values / norms) < len(norms):
        raise FitError(
            f"{fault} has {len(norms)} coefficients ({listing(matrix.names)}), which these "
            f"{units} cannot tell apart. Use fewer terms."
        )
