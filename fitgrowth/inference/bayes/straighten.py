"""A change of variables that straightens the ridges and softens the walls of a posterior.

A final size must exceed what the plants have reached, and may be anything beyond; so its distance
from that edge is stretched. So is that of a variance from 0, at the smallest and the largest size.
`reweighting` and `shear` follow.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from fitgrowth.arrays import Floats, Ints
from fitgrowth.inference.bayes.cells import Cells
from fitgrowth.inference.bayes.density import Density
from fitgrowth.inference.bayes.priors import default_priors
from fitgrowth.inference.bayes.reweighting import reweighting, weigh
from fitgrowth.inference.bayes.shear import log_speed
from fitgrowth.likelihood.growth import GrowthLikelihood
from fitgrowth.models.dynamics import dynamics
from fitgrowth.runtime import double_precision

_KNEES = 0.03, 0.1
"""The least and the most distance from its edge within which a log is not stretched."""
_FAR = 3.0
"""Beyond this distance the stretching levels off, or the prior would end in a cliff."""
_KNEE_OF_FLOOR, _FAR_FROM_FLOOR = 0.3, 20.0
"""The same for a variance, in units of its floor."""


class Stretch(NamedTuple):
    """Entries of the vector whose combinations `rows @ x[places]` lie just above `edges`."""

    places: Ints
    rows: Floats
    edges: Any
    knee: float
    far: float

    def distance(self, straight: Any, xp: Any = jnp) -> Any:
        """Return the distance above the edges: exponential above them, and linear below."""
        return self.far * xp.arcsinh(self.knee * (xp.expm1(straight) + straight) / (2 * self.far))


class PlotWalls(NamedTuple):
    """The edge of each plot's own value, `rows @ x[places] + exp(x[sd]) * x[z]`."""

    places: Ints
    rows: Floats
    sd: int
    z: Ints
    edges: Floats
    knee: float

    def softened(self, x: Array) -> tuple[Array, Array]:
        """Return the vector with each z pressed together below its edge, and the log Jacobian."""
        sd = jnp.exp(x[self.sd])
        depth = (self.edges - self.rows @ x[self.places] - sd * x[self.z]) / self.knee
        share = 1 - self.knee / jnp.hypot(self.knee, sd)
        pushed = x.at[self.z].add(share * self.knee * jax.nn.softplus(depth) / sd)
        return pushed, jnp.log1p(-share * jax.nn.sigmoid(depth)).sum()


class Straightening:
    """The change of variables. `step_params` are those of growth at the maximum likelihood.

    Attributes:
        units: The size of a large change in each straightened variable.
    """

    @double_precision
    def __init__(self, density: Density, step_params: Floats) -> None:
        likelihood, cells = density.graph.specification.likelihood, Cells(density)
        self._stretches, self._walls = list(_floors(density, cells)), list[PlotWalls]()
        self._add_edges(density, cells, step_params)
        self.density, self.units = density, density.units.copy()
        for stretch in self._stretches:
            self.units[stretch.places] = 1
        self._reweighting = None
        if isinstance(likelihood, GrowthLikelihood):
            self._reweighting = reweighting(likelihood, step_params, cells)
        self._shift = log_speed(density, cells, step_params)
        self._bent = jax.jit(self.bend)

    def _add_edges(self, density: Density, cells: Cells, step_params: Floats) -> None:
        submodel, present = density.graph.specification.growth, cells.number > 0
        steps = submodel.likelihood.steps
        # An edge is as uncertain as the growth of one step is.
        growth = np.abs(np.log(steps.end / steps.size)[steps.measured])
        noise = (
            abs(submodel.likelihood.shared_sd(step_params)) * np.median(growth)
            if len(growth)
            else 0
        )
        knee = float(np.clip(noise, *_KNEES))
        for name, prior in default_priors(submodel).items():
            if prior.edge is None or (linear := cells.linear(name)) is None:
                continue
            edges = np.broadcast_to(prior.edge, len(steps))
            rows, which = np.unique(linear.rows[present].round(9), axis=0, return_inverse=True)
            if len(rows) == len(linear.places) == np.linalg.matrix_rank(rows):
                highest = pd.Series(edges[present.nonzero()[0]]).groupby(which.ravel()).max()
                self._stretches.append(Stretch(linear.places, rows, highest.to_numpy(), knee, _FAR))
            if name in density.graph.offsets:
                first = steps.first_steps
                plots = density.graph.plots.get_indexer(pd.Index(steps.frame["plot"].iloc[first]))
                z, sd = (
                    density.slices[f"{name}_z"].start + plots,
                    density.slices[f"{name}_sd"].start,
                )
                of_plots = linear.rows[first, present[first].argmax(axis=1)]
                self._walls.append(PlotWalls(linear.places, of_plots, sd, z, edges[first], knee))

    def bend(self, straight: Array) -> tuple[Array, Array]:
        """Return PyMC's vector, and the log Jacobian."""
        x, log_jacobian = straight, jnp.zeros(())
        for stretch in self._stretches:
            own = x[stretch.places]
            distance, slope = jax.jvp(stretch.distance, (own,), (jnp.ones_like(own),))
            x = x.at[stretch.places].set(np.linalg.inv(stretch.rows) @ (stretch.edges + distance))
            log_jacobian += jnp.log(slope).sum()
        for walls in self._walls:
            x, softening = walls.softened(x)
            log_jacobian += softening
        if self._reweighting is not None:
            x, weighing = weigh(self._reweighting, x)
            log_jacobian += weighing
        return (x if self._shift is None else x - self._shift(x)), log_jacobian

    @double_precision
    def vector(self, straight: Floats) -> Floats:
        """Return PyMC's vector."""
        return np.asarray(self._bent(straight)[0])

    @double_precision
    def straighten(self, vectors: list[Floats]) -> list[Floats]:
        """Return starts for the search for the mode: roughly the reverse of `bend`."""
        shift, grid = (
            jax.jit(self._shift) if self._shift else np.zeros_like,
            np.linspace(-9, 12, 999),
        )
        starts = [x + np.asarray(shift(x)) for x in vectors]
        for x in starts:
            for stretch in self._stretches:
                distance = stretch.rows @ x[stretch.places] - stretch.edges
                x[stretch.places] = np.interp(distance, stretch.distance(grid, np), grid)
        return starts


def _floors(density: Density, cells: Cells) -> Iterator[Stretch]:
    """Yield the stretch of each set of a variance's coefficients."""
    submodel = density.graph.specification.growth
    model, steps = submodel.likelihood.model, submodel.likelihood.steps
    if (floors := dynamics(model).floors(steps)) is None:
        return
    used = np.flatnonzero(floors.any(axis=(0, 1)))
    names = [model.parameters[i].name for i in used.tolist()]
    places = [each.places for each in map(cells.linear, names) if each]
    if len(places) < len(names) or any(submodel.design.terms[n].regression for n in names):
        return
    index = submodel.design.terms[names[0]].index[:, 0]
    for i in np.unique(index):
        rows = floors[index == i][:, :, used].reshape(-1, len(used))
        by_size = rows[np.argsort(rows[:, -1] / rows[:, 0])]
        chosen = np.linspace(0, len(rows) - 1, len(used)).round().astype(int)
        at = np.array([each[i] for each in places])
        yield Stretch(at, by_size[chosen], 1.0, _KNEE_OF_FLOOR, _FAR_FROM_FLOOR)
