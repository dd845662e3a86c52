"""The information about a design's coefficients, in work and memory that are linear in the steps.

A step's own coefficients meet those of no other step, so they form a diagonal of blocks, with the
common coefficients as its border. The blocks are eliminated, and the whole is never built.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from fitgrowth.arrays import Floats, Ints

FLAT = 1e-3
"""Information that is added in every direction, so that a flat one has a large, finite variance."""
WIDEST_ERROR = 2.0
"""A standard error of a log or an exponent, above which the curvature says nothing of a bound."""
_ROUNDING = 1e-11
"""The share of its diagonal that is added too. It outweighs the error in a huge information."""


class Information(NamedTuple):
    """A bordered block-diagonal information matrix.

    `per_step` has the places of each step's own coefficients, and `common` those of the rest.
    """

    common: Ints
    per_step: Ints
    border: Floats
    cross: Floats
    blocks: Floats

    @classmethod
    def from_dense(cls, whole: Floats) -> "Information":
        size, per_step = len(whole), np.empty((0, 0), dtype=int)
        return cls(np.arange(size), per_step, whole, np.empty((0, 0, size)), np.empty((0, 0, 0)))

    @property
    def size(self) -> int:
        return self.common.size + self.per_step.size

    def plus(self, other: "Information", times: float = 1) -> "Information":
        if self.per_step.shape != other.per_step.shape:
            return Information.from_dense(self.dense() + times * other.dense())
        return self._replace(
            border=self.border + times * other.border,
            cross=self.cross + times * other.cross,
            blocks=self.blocks + times * other.blocks,
        )

    def largest(self) -> float:
        return float(np.abs(self.border).max(initial=0) + np.abs(self.blocks).max(initial=0))

    def quadratic(self, move: Floats) -> float:
        """Return the quadratic form move' I move."""
        common, per_step = move[self.common], move[self.per_step]
        total = common @ self.border @ common
        if per_step.size:
            total += np.sum(per_step * (2 * self.cross @ common + np.matvec(self.blocks, per_step)))
        return float(total)

    def dense(self) -> Floats:
        """Return the whole matrix, for the few uses that need it."""
        whole = np.zeros((self.size, self.size))
        whole[np.ix_(self.common, self.common)] = self.border
        whole[self.per_step[:, :, None], self.common] = self.cross
        whole[self.common, self.per_step[:, :, None]] = self.cross
        whole[self.per_step[:, :, None], self.per_step[:, None, :]] = self.blocks
        return whole

    def definite(self) -> "Information":
        """Return the matrix with each negative curvature reversed, so Newton's step
        leads uphill.
        """
        if not self.per_step.size:
            return self._replace(border=_turned_over(self.border))
        blocks = _turned_over(self.blocks)
        shares = np.linalg.solve(
            _with_ridge(blocks, np.full(self.per_step.shape, FLAT)), self.cross
        )
        through = np.tensordot(self.cross, shares, axes=([0, 1], [0, 1]))
        return self._replace(blocks=blocks, border=_turned_over(self.border - through) + through)

    def inverse(self, ridge: Floats | float = FLAT) -> "Inverse":
        """Return the inverse, after adding `ridge` to the diagonal."""
        return Inverse(self, ridge + np.zeros(self.size))


class Inverse:
    """The inverse of an `Information`, factored so that it can multiply."""

    def __init__(self, information: Information, ridge: Floats) -> None:
        self._common, self._per_step, border, cross, blocks = information
        border = _with_ridge(border, ridge[self._common])
        if self._per_step.size:
            self._blocks = np.linalg.inv(_with_ridge(blocks, ridge[self._per_step]))
            self._shares = (self._blocks @ cross).reshape(self._per_step.size, -1)
            border -= cross.reshape(self._shares.shape).T @ self._shares
        self._root: Floats
        self._root, failed = lapack.dpotrf(border) if len(border) else (border, 0)
        if failed:
            self._root = lapack.dpotrf(_with_ridge(_turned_over(border), ridge[self._common]))[0]

    def _of_border(self, right: Floats) -> Floats:
        return lapack.dpotrs(self._root, right)[0] if right.size else right

    def times(self, right: Floats) -> Floats:
        """Return the product of the inverse with a vector or a matrix."""
        if not self._per_step.size:
            return self._of_border(right)
        columns, per_step = right.reshape(len(right), -1), self._per_step.ravel()
        product = np.empty(columns.shape)
        common = self._of_border(columns[self._common] - self._shares.T @ columns[per_step])
        product[self._common] = common
        product[per_step] = (self._blocks @ columns[self._per_step]).reshape(
            len(per_step), -1
        ) - self._shares @ common
        return product.reshape(right.shape)

    def between(self, rows: Floats) -> Floats:
        """Return the covariance of `rows @ coefficients`."""
        return rows @ self.times(rows.T)

    def diagonal(self) -> Floats:
        border = self._of_border(np.eye(self._common.size))
        diagonal = np.empty(self._common.size + self._per_step.size)
        diagonal[self._common] = np.diag(border)
        if self._per_step.size:
            through = np.vecdot(self._shares @ border, self._shares)
            diagonal[self._per_step.ravel()] = np.einsum("kii->ki", self._blocks).ravel() + through
        return diagonal


def _with_ridge(matrices: Floats, ridge: Floats) -> Floats:
    ridged = matrices.copy()
    diagonal = np.einsum("...ii->...i", ridged)
    diagonal += ridge + _ROUNDING * np.abs(diagonal)
    return ridged


def _turned_over(matrices: Floats) -> Floats:
    size = np.sqrt(np.abs(np.einsum("...ii->...i", matrices)) + FLAT)[..., None]
    values, vectors = np.linalg.eigh(matrices / size / size.mT)
    vectors = size * vectors
    return vectors * np.abs(values)[..., None, :] @ vectors.mT
