"""The reference grid of any smooth function of an estimate's coefficients, by the delta method."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from fitgrowth.arrays import Floats
from fitgrowth.inference.effects.grid import ReferenceGrid, Variance
from fitgrowth.inference.factorial import Factorial
from fitgrowth.inference.mle.estimate import Estimate
from fitgrowth.inference.mle.robust.variance import ContrastVariance
from fitgrowth.likelihood.design import Quantity

PEAKS = ("peak_growth", "peak_time")


class CellValues(NamedTuple):
    """A value in each cell, or NaN, and its slopes over (cell, coefficient)."""

    factorial: Factorial
    values: Floats
    slopes: Floats

    @classmethod
    def unknown(cls, factorial: Factorial, estimate: Estimate) -> "CellValues":
        cells = len(factorial)
        return cls(factorial, np.full(cells, np.nan), np.zeros((cells, estimate.design.size)))


def of_parameter(
    estimate: Estimate, factorial: Factorial, quantities: Mapping[Any, Quantity]
) -> CellValues:
    """Return a parameter on its natural scale, from its row in each cell that has one."""
    cells = CellValues.unknown(factorial, estimate)
    for cell, quantity in quantities.items():
        cells.values[cell] = value = quantity.natural(quantity.contrast @ estimate.coefficients)
        cells.slopes[cell] = quantity.contrast * (value if quantity.parameter.positive else 1)
    return cells


def delta_grid(estimate: Estimate, cells: CellValues, level: float) -> ReferenceGrid:
    """Return the grid with the estimate's robust covariance."""
    return _grid(cells, lambda slopes: estimate.robust.wald(slopes, level))


def within_blocks(
    estimate: Estimate, cells: CellValues, level: float, blocks: Floats
) -> ReferenceGrid | None:
    """Return the grid adjusted for an experiment's blocks, or None if they cannot be taken out."""
    if not cells.slopes.any():
        return None
    basis = linalg.orth(cells.slopes.T).T
    if (whole := estimate.robust.within_blocks(basis, level, blocks)) is None:
        return None

    def variance(slopes: Floats) -> ContrastVariance:
        adjusted = estimate.robust.within_blocks(slopes, level, blocks)
        if adjusted is None:  # as for the mean of a treatment that is in no block with another
            return estimate.robust.wald(slopes, level)
        return adjusted._replace(shift=0 * adjusted.shift)

    return _grid(
        cells._replace(values=cells.values + cells.slopes @ basis.T @ whole.shift), variance
    )


def _grid(cells: CellValues, of_slopes: Variance) -> ReferenceGrid:
    scale = np.abs(cells.slopes).max(initial=0)

    def variance(rows: Floats) -> ContrastVariance:
        slopes = rows @ cells.slopes
        if np.abs(slopes).max() <= 1e-9 * scale:  # the model itself makes these cells equal
            return ContrastVariance.exact("", 0, np.nan, np.zeros((len(rows), len(rows))))
        return of_slopes(slopes)

    return ReferenceGrid.of_cells(cells.factorial, cells.values, variance)
