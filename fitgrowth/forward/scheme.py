"""One time step of df/dt = (1/2) d2(D f)/dx2 - d(G f)/dx - M f, in finite volumes.

The three terms take turns (Strang splitting). Each conserves plants and keeps every cell
non-negative, however long the step, and the whole is of second order:

- Deaths are exact.
- Growth traces each cell's edges back along G, and takes the plants that lay between them from a
  parabola in each cell.
- Diffusion is the modified Patankar form of Heun's method: two tridiagonal solves.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from fitgrowth.forward.grid import Grid
from fitgrowth.models.special import exprel


class Rates(NamedTuple):
    """G, D and M at the grid's points, and the plants that enter at its lower end."""

    growth: Any
    diffusion: Any
    mortality: Any
    recruitment: Any = None

    def over(self, time: Any) -> "Rates":
        return jax.tree.map(lambda rate: rate * time, self)


class State(NamedTuple):
    """The plants in each cell, and those that have left by the lower and by the upper end."""

    numbers: Any
    lost: Any


def advance(grid: Grid, absorbing: Array, state: State, amounts: Rates) -> State:
    """Advance the numbers by one time step.

    `amounts` are the rates at the middle of the step, times its length.
    """
    survival = jnp.exp(-amounts.mortality[1::2] / 2)
    velocity = amounts.growth / grid.stretch / 2
    origins = _origins(velocity)
    early, late = _recruits(amounts, origins, velocity[0])
    numbers, before = _grow(state.numbers * survival, origins, absorbing)
    numbers, during = _diffuse(grid, numbers + early, amounts.diffusion[1::2], absorbing)
    numbers, after = _grow(numbers, origins, absorbing)
    return State((numbers + late) * survival, state.lost + before + during + after)


def advance_coupled(
    grid: Grid, absorbing: Array, state: State, amounts: Callable[[Array], Rates]
) -> State:
    """Advance by one time step, with rates at the numbers predicted for its middle."""

    def stage(latest: State, share: Array) -> tuple[State, None]:
        return advance(grid, absorbing, state, amounts(latest.numbers).over(share)), None

    return jax.lax.scan(stage, state, jnp.array([0.5, 1.0]))[0]  # a loop is compiled only once


def _origins(velocity: Array) -> Array:
    """Return where the plants that arrive at each edge come from, in cells, by Runge-Kutta."""

    def at(place: Array) -> Array:
        index = jnp.clip(2 * place, 0, len(velocity) - 1)
        below = jnp.minimum(index.astype(int), len(velocity) - 2)
        return velocity[below] + (index - below) * (velocity[below + 1] - velocity[below])

    edges = jnp.arange(len(velocity) // 2 + 1, dtype=velocity.dtype)
    first = velocity[::2]
    second = at(edges - first / 2)
    third = at(edges + first - 2 * second)
    return edges - (first + 4 * second + third) / 6


def _recruits(amounts: Rates, origins: Array, entry_speed: Array) -> tuple[Array, Array]:
    """Return the recruits of each half of the step, by cell.

    Their deaths are corrected for their age.
    """
    if amounts.recruitment is None:
        return jnp.zeros(()), jnp.zeros(())
    age = 1 - jnp.clip(-origins[1:-1] / jnp.maximum(entry_speed, 1e-12), 0, 1)
    age = _rising(jnp.concatenate([jnp.zeros(1), age, jnp.ones(1)]))
    hazard = jnp.minimum(amounts.mortality[0], 20) / 2
    early = amounts.recruitment / 2 * jnp.maximum(jnp.diff(age * exprel(-hazard * age)), 0)
    return early, early * jnp.exp(hazard)


def _edge_densities(numbers: Array) -> tuple[Array, Array]:
    """Return the ends of a parabola in each cell, which is flattened just enough never to be
    negative.
    """
    n = jnp.pad(numbers, 2, mode="reflect", reflect_type="odd")
    edge = (7 * (n[1:-2] + n[2:-1]) - n[:-3] - n[3:]) / 12
    left, right = edge[:-1], edge[1:]
    slope, bend = 6 * numbers - 4 * left - 2 * right, 3 * (left + right) - 6 * numbers
    dips = (slope < 0) & (slope + 2 * bend > _tiny(numbers))
    lowest = jnp.where(
        dips, left - slope**2 / (4 * jnp.where(dips, bend, 1)), jnp.minimum(left, right)
    )
    kept = jnp.where(lowest < 0, numbers / (numbers + jnp.abs(lowest) + _tiny(numbers)), 1)
    return numbers + kept * (left - numbers), numbers + kept * (right - numbers)


def _tiny(numbers: Array) -> Any:
    """Return a number near 0 that is safe to divide by, also in a gradient."""
    return jnp.finfo(numbers.dtype).tiny ** 0.25


def _grow(numbers: Array, origins: Array, absorbing: Array) -> tuple[Array, Array]:
    cells = len(numbers)
    left, right = _edge_densities(numbers)
    ends = jnp.where(absorbing, origins[jnp.array([0, -1])], jnp.array([0, cells]))
    inside = jnp.concatenate([ends[:1], origins[1:-1], ends[1:]]).clip(0, cells)
    inside = _rising(inside)
    cell = jnp.minimum(inside.astype(int), cells - 1)
    s = inside - cell
    part = s * (
        s * (3 - 2 * s) * numbers[cell] + (1 - s) * ((1 - s) * left[cell] - s * right[cell])
    )
    # Whole cells are summed from the nearer end, so that a thin tail keeps its digits.
    from_below, from_above = jnp.cumsum(numbers) - numbers, jnp.cumsum(numbers[::-1])[::-1]
    low, high = cell[:-1], cell[1:]
    whole = jnp.where(
        from_below[high] < from_above[low],
        from_below[high] - from_below[low],
        from_above[low] - from_above[high],
    )
    moved = jnp.maximum(whole + jnp.diff(part), 0)
    lost = jnp.stack([from_below[cell[0]] + part[0], from_above[cell[-1]] - part[-1]])
    return moved, jnp.maximum(lost, 0) * absorbing


def _rising(values: Array) -> Array:
    """Return the origins in rising order.

    Paths never cross, but their approximations may where the step is too long.
    """
    return jax.lax.cummax(values)


def _diffuse(grid: Grid, numbers: Array, variance: Array, absorbing: Array) -> tuple[Array, Array]:
    # The share of a cell's plants that moves down, and up, in the step.
    gaps = jnp.diff(jnp.concatenate([grid.points[:1], grid.centres, grid.points[-1:]]))
    is_open = jnp.concatenate([absorbing[:1], jnp.ones(len(numbers) - 1), absorbing[1:]])
    down, up = (
        variance / (2 * grid.widths) * side
        for side in ((is_open / gaps)[:-1], (is_open / gaps)[1:])
    )

    def implicit(weight: Any) -> Array:
        below, above = jnp.pad(-(up * weight)[:-1], (1, 0)), jnp.pad(-(down * weight)[1:], (0, 1))
        middle = 1 + (down + up) * weight
        return _tridiagonal_solve(below, middle, above, numbers)

    trial = implicit(1.0)
    weight = (1 + (numbers + _tiny(numbers)) / (trial + _tiny(numbers))) / 2
    result = jnp.maximum(implicit(weight), 0)
    return result, jnp.stack([(down * weight * result)[0], (up * weight * result)[-1]])


def _tridiagonal_solve(below: Array, middle: Array, above: Array, right: Array) -> Array:
    """Solve a tridiagonal system, with the derivatives that JAX 0.4 lacks."""

    def times(x: Array) -> Array:
        return below * jnp.roll(x, 1) + middle * x + above * jnp.roll(x, -1)

    def solver(lower: Array, upper: Array) -> Callable[[Any, Array], Array]:
        return lambda _, b: jax.lax.linalg.tridiagonal_solve(lower, middle, upper, b[:, None])[:, 0]

    transposed = solver(jnp.roll(above, 1), jnp.roll(below, -1))
    return jax.lax.custom_linear_solve(times, right, solver(below, above), transposed)
