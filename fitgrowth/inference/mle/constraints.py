"""Linear constraints on the coefficients, and Newton steps that keep them."""

from collections.abc import Callable

import numpy as np

from fitgrowth.arrays import Floats
from fitgrowth.likelihood.information import FLAT, Information

_RIGID = 1e40


class Constraints:
    """Linear constraints under which `rows @ coefficients` stay as they are.

    A row with one entry holds that one, at no cost.
    """

    def __init__(self, size: int, rows: Floats | None = None) -> None:
        rows = np.empty((0, size)) if rows is None else rows
        single = np.count_nonzero(rows, axis=1) == 1
        self._free = ~rows[single].any(axis=0)
        self._rows = rows[~single] * self._free
        if len(self._rows):
            self._rows = np.linalg.qr(self._rows.T)[0].T

    def across(self, move: Floats) -> "Constraints":
        """Return these constraints, with no more change along an allowed `move`."""
        other = Constraints(len(move))
        other._free, other._rows = self._free, np.vstack([self._rows, move / np.linalg.norm(move)])
        return other

    def allowed(self, move: Floats) -> Floats:
        """Return the part of a move that keeps the constraints."""
        move = move * self._free
        return move - (self._rows @ move) @ self._rows if len(self._rows) else move

    def newton(
        self, information: Information, ridge: Floats | float = FLAT
    ) -> Callable[[Floats], Floats]:
        """Return the function from a gradient to the best allowed Newton step."""
        inverse = information.inverse(np.where(self._free, ridge, _RIGID))
        if not len(self._rows):
            return lambda gradient: inverse.times(gradient * self._free) * self._free
        pulled = inverse.times(self._rows.T)
        forces = np.linalg.solve(self._rows @ pulled, self._rows)

        def move(gradient: Floats) -> Floats:
            unbound = inverse.times(self.allowed(gradient))
            return self.allowed(unbound - pulled @ (forces @ unbound))

        return move
