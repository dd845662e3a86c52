"""A step's end state and its derivatives, as the shared effect u moves.

u only changes for how long the plants grow, so a small move goes on from the last end.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from fitgrowth.likelihood import runge_kutta, shared_effect
from fitgrowth.likelihood.runge_kutta import Reached
from fitgrowth.models.equations import Equations

_BY_SERIES = 2e-3
"""A move in u that is smaller takes no solve: the error of two terms is a sixth of its cube."""
_FIRST_GROWTH = 0.6
"""The log growth that the solver first tries to cover in one solver step."""


class Path(NamedTuple):
    """The last u that was solved for. Rows are the state, then its derivatives in theta and u."""

    effect: Array
    rows: Reached
    solver_steps_left: Array

    def at(self, effect: Array) -> Reached:
        """Return the state and its slope in u, at a u that is near."""
        move, (state, slope) = effect - self.effect, self.rows
        slope = jnp.exp(self.effect) * slope
        bend = (jnp.arange(len(slope)) == 0)[:, None, None] * slope[-1]
        return Reached(state + move * (slope + move * bend / 2), slope + move * bend)


class Solver(NamedTuple):
    """The fast solver of one step.

    `equations` gives the step's equations for values of theta. `growth` is roughly the step's.
    """

    equations: Callable[[Array], Equations]
    theta: Array
    growth: Array
    tolerance: float

    def _with_derivatives(self, rows: Array) -> Array:
        size = len(self.theta)

        def moved(change: Array, state: Array) -> Array:
            field = self.equations(self.theta + change[:size]).field or jnp.ones_like
            return (1 + change[size]) * field(state)

        if rows[0].size == 1:  # one reverse pass then gives every derivative
            slope, back = jax.vjp(moved, jnp.zeros(size + 1), rows[0])
            by_change, by_state = back(jnp.ones_like(slope))
            return jnp.concatenate([slope[None], by_change[:, None, None] + by_state * rows[1:]])

        def along(change: Array, row: Array) -> tuple[Array, Array]:
            return jax.jvp(moved, (jnp.zeros(size + 1), rows[0]), (change, row))

        slope, others = jax.vmap(along, out_axes=(None, 0))(jnp.eye(size + 1), rows[1:])
        return jnp.concatenate([slope[None], others])

    def origin(self) -> Path:
        """Return the path before any growth."""
        state = self.equations(self.theta).first
        rows = jnp.pad(state[None], [(0, len(self.theta) + 1), (0, 0), (0, 0)])
        start = Reached(rows, self._with_derivatives(rows))
        return Path(jnp.zeros(()) - jnp.inf, start, jnp.int32(3 * runge_kutta.MOST_SOLVER_STEPS))

    def reach(self, origin: Path, path: Path, u: Array) -> Path:
        """Return the path taken on to u."""
        if self.equations(self.theta).field is None:
            slope = origin.rows.slope
            return path._replace(effect=u, rows=Reached(jnp.exp(u) * slope, slope))
        move = jnp.where(jnp.isfinite(path.rows.state[0]).all(), jnp.abs(u - path.effect), jnp.inf)
        near, goal = move < shared_effect.NEAR, jnp.where(move < _BY_SERIES, path.effect, u)
        span = jnp.where(near, jnp.exp(goal) * -jnp.expm1(path.effect - goal), jnp.exp(goal))
        rows, solver_steps = runge_kutta.advance(
            self._with_derivatives,
            jax.tree.map(partial(jnp.where, near), path.rows, origin.rows),
            span,
            first=_FIRST_GROWTH / (jnp.abs(self.growth) * jnp.where(near, move, 1.0) + 1e-3),
            tolerance=self.tolerance,
            most=path.solver_steps_left,
        )
        return Path(goal, rows, path.solver_steps_left - solver_steps)

    def plants(self, path: Path, u: Array) -> Reached:
        """Return the plants' state and its slope in u, at a u that is near the path's."""
        state, slope = path.at(u)
        return self._of_plants(self.theta, state[0], slope[0])

    def plant_rows(self, path: Path, u: Array) -> Reached:
        """Return `plants` as a first row, followed by its derivatives in theta and in u."""
        state, slope = path.at(u)
        size = len(self.theta)

        def along(*change: Array) -> tuple[Reached, Reached]:
            return jax.jvp(self._of_plants, (self.theta, state[0], slope[0]), change)

        changes = jnp.eye(size + 1, size), state[1:], slope[1:]
        first, rest = jax.vmap(along, out_axes=(None, 0))(*changes)
        return jax.tree.map(lambda row, rows: jnp.concatenate([row[None], rows]), first, rest)

    def _of_plants(self, theta: Array, state: Array, slope: Array) -> Reached:
        return Reached(*jax.jvp(self.equations(theta).plants, (state,), (slope,)))
