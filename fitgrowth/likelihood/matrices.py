"""Information matrices that may be nearly singular, and leverages."""

import numpy as np

from fitgrowth.arrays import Floats, Ints

MOST_LEVERAGE = 0.95
"""Beyond it, leaving a unit out would leave next to nothing, and one Newton step would run off."""
LEAST_SHARE = 0.05
"""The observed curvature is kept above this share of the expected, so that it has an inverse."""


def roots(matrix: Floats) -> tuple[Floats, Floats]:
    """Return R with R R' = `matrix`, and its inverse, for matrices definite but for rounding."""
    size = np.sqrt(np.abs(np.diagonal(matrix, axis1=-2, axis2=-1)) + 1e-300)[..., None]
    values, vectors = np.linalg.eigh(matrix / size / size.mT)
    values = np.sqrt(values.clip(1e-13))[..., None, :]
    return size * vectors * values, (vectors / values / size).mT


def at_least(matrix: Floats, floor: Floats) -> Floats:
    """Return `matrix`, raised to `floor` in each direction in which it is less."""
    root, inverse = roots(floor)
    values, vectors = np.linalg.eigh(inverse @ matrix @ inverse.mT)
    vectors = root @ vectors
    return vectors * values.clip(1)[..., None, :] @ vectors.mT


def inverse_of(matrix: Floats) -> Floats:
    inverse = roots(matrix)[1]
    return inverse.mT @ inverse


def effective_number(leverage: Floats, unit: Ints | None = None) -> Floats:
    """Return the degrees of freedom of a jackknife, in each `unit` if it is given."""
    leverage = leverage.clip(0, MOST_LEVERAGE)
    weight = leverage / (1 - leverage)
    unit = np.zeros(len(weight), dtype=int) if unit is None else unit
    return (np.bincount(unit, weight) ** 2 / (np.bincount(unit, weight**2) + 1e-300)).clip(1)


def mean_ratio(matrix: Floats, to: Floats) -> float:
    """Return the mean eigenvalue of one matrix relative to another."""
    inverse = roots(to)[1]
    return float(np.sum(inverse @ matrix * inverse)) / len(matrix)
