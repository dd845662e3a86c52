"""Each kind of plant in each step as one cell, and where its parameters are in the vector."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats, Ints
from fitgrowth.inference.bayes.density import Density
from fitgrowth.inference.bayes.pymc_graph import AT_REFERENCE_SIZE

_MOST_KINDS = 32
"""With more, as from a continuous covariate, all the plants of a step are one cell."""


class Linear(NamedTuple):
    """A parameter's link value over (step, cell) is `rows @ x[places]`, but for random effects."""

    places: Ints
    rows: Floats


class Cells:
    """Arrays over (step, cell).

    Attributes:
        number: The plants in each cell, which may be 0.
        start, end: Their mean size.
        design_rows: Their mean design row, along one more axis.
    """

    def __init__(self, density: Density) -> None:
        self._density, self._submodel = density, density.graph.specification.growth
        steps = self._submodel.likelihood.steps
        kind = steps.kind if steps.kinds <= _MOST_KINDS else 0 * steps.kind
        self.number = np.zeros((len(steps), kind.max() + 1))
        np.add.at(self.number, (steps.step, kind), 1)

        def means(values: Any) -> Floats:
            table = np.tile(values.mean(axis=0), (*self.number.shape, 1))
            known = pd.DataFrame(values).groupby([steps.step, kind]).mean()
            table[self.number > 0] = known.to_numpy()
            return table

        sizes = np.c_[steps.size, np.where(steps.measured, steps.end, steps.size)]
        self.start, self.end = np.moveaxis(means(sizes), -1, 0)
        self.design_rows = None if steps.design_rows is None else means(steps.design_rows)

    def linear(self, name: str) -> Linear | None:
        """Return a parameter's place in the vector, or None if it is not on the link scale."""
        density, term = self._density, self._submodel.design.terms.get(name)
        if term is None:
            return None
        parts: list[tuple[Any, Any]] = []
        if term.regression is None or term.parameter.per_step:
            variable = name if name in density.slices else name + AT_REFERENCE_SIZE
            places = density.places(variable, logged=term.parameter.positive)
            parts.append((places, np.eye(term.size)[term.index]))
        if term.regression is not None:
            rows = [] if term.parameter.per_step else [term.weights[:, None]]
            if term.within_plot:
                own = [c.of == term.parameter for c in self._submodel.likelihood.within_plot]
                rows.append(self.design_rows[..., own] * term.unit)  # type: ignore[index]
            parts.append((density.places(f"{name}_basis", logged=False), self._joined(rows)))
        if any(places is None for places, _ in parts):
            return None
        return Linear(np.hstack([p for p, _ in parts]), self._joined([rows for _, rows in parts]))

    def _joined(self, arrays: list[Floats]) -> Floats:
        shape = self.number.shape
        return np.concatenate([np.broadcast_to(a, (*shape, a.shape[-1])) for a in arrays], axis=-1)
