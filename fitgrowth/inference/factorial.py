"""The treatments of an experiment as crossed factors, and the contrasts that belong to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations, product
from math import prod

import numpy as np
import pandas as pd
from scipy import linalg

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census.table.cells import natural_order
from fitgrowth.errors import FitError, counted, listing, unknown

_MOST_CELLS = 2000


@dataclass(frozen=True, eq=False)
class Factorial:
    """Every combination of the levels of some factors. Each combination is a cell."""

    levels: dict[str, list[str]]

    @classmethod
    def of(cls, labels: pd.DataFrame) -> "Factorial":
        """Return the factorial of a table that has a column of labels for each factor."""
        levels = {str(name): _in_order(column.unique()) for name, column in labels.items()}
        if (cells := prod(map(len, levels.values()))) > _MOST_CELLS:
            raise FitError(
                f"The levels of {listing(levels)} make {counted(cells, 'combination')}, and at "
                f"most {_MOST_CELLS:,} can be compared. Each distinct value is a level, so group a "
                "measurement into classes, or name fewer columns."
            )
        return cls(levels)

    @property
    def factors(self) -> list[str]:
        return list(self.levels)

    @cached_property
    def cells(self) -> pd.DataFrame:
        """A row for each cell. The last factor changes fastest."""
        return pd.DataFrame(list(product(*self.levels.values())), columns=self.factors)

    def __len__(self) -> int:
        return len(self.cells)

    def cell_of(self, labels: pd.DataFrame) -> Ints:
        """Return the number of the cell of each row of labels."""
        number = np.zeros(len(labels), dtype=int)
        for name, levels in self.levels.items():
            number = number * len(levels) + pd.Index(levels).get_indexer(pd.Index(labels[name]))
        return number

    def margin(self, factors: Sequence[str]) -> tuple["Factorial", Floats]:
        """Return the factorial of some factors, and the rows that average over all the others."""
        for name in factors:
            if name not in self.levels:
                raise FitError(unknown("factor", name, self.levels))
        margin = Factorial({name: self.levels[name] for name in factors})
        rows = np.eye(len(margin))[margin.cell_of(self.cells)].T
        return margin, rows / rows.sum(axis=1, keepdims=True)

    @cached_property
    def terms(self) -> dict[str, tuple[str, ...]]:
        """The factors of each main effect and interaction, by its name: A, B and A:B."""
        orders = range(1, len(self.levels) + 1)
        return {":".join(term): term for k in orders for term in combinations(self.levels, k)}

    def term_rows(self, term: str) -> Floats:
        """Return orthonormal contrasts of the cells that are all 0 if a term has no effect.

        The levels of other factors weigh equally, which makes it a test of type III.
        """
        named = [name for name, factors in self.terms.items() if _names(term, name, factors)]
        if not named:
            raise FitError(unknown("term", term, self.terms))
        parts = []
        for name, levels in self.levels.items():
            mean = np.full((1, len(levels)), len(levels) ** -0.5)
            parts.append(linalg.null_space(mean).T if name in self.terms[named[0]] else mean)
        return reduce(np.kron, parts)


def estimable_part(rows: Floats, inestimable: Floats) -> Floats:
    """Return the combinations of orthonormal rows that no `inestimable` direction changes."""
    turn, sizes, _ = np.linalg.svd(rows @ inestimable)
    return turn[:, np.sum(sizes > 1e-7) :].T @ rows


def _names(text: str, name: str, factors: Sequence[str]) -> bool:
    """Return whether a user's text names a term, in any order of its factors."""
    return text == name or sorted(map(str.strip, str(text).split(":"))) == sorted(factors)


def _in_order(levels: Sequence[str]) -> list[str]:
    try:
        return sorted(levels, key=lambda level: (float(level), level))
    except ValueError:
        return sorted(levels, key=natural_order)
