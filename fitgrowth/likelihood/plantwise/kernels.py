"""The compiled functions of one plot whose plants are followed through their steps.

They work on `raw` values, in which each sd of `INDIVIDUAL` is a variance, and vigour_time and
tail_df are their reciprocals. The likelihood is smooth through 0 in all of those.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fitgrowth.compiling.cache import cached_jit
from fitgrowth.likelihood import kernel, shared_effect
from fitgrowth.likelihood.exact_solver import integrate
from fitgrowth.likelihood.frozen import Frozen
from fitgrowth.likelihood.packing import Nodes
from fitgrowth.likelihood.path import Path, Solver
from fitgrowth.likelihood.plantwise import joint_effects, kalman
from fitgrowth.likelihood.plantwise.layout import Cells, Plot
from fitgrowth.likelihood.runge_kutta import Reached
from fitgrowth.likelihood.within_plot import of_plants
from fitgrowth.models.base import Params
from fitgrowth.models.equations import Equations, of_every_plant
from fitgrowth.models.individual import INDIVIDUAL
from fitgrowth.models.noise import NOISE, SHARED_SD
from fitgrowth.models.stand import Stand
from fitgrowth.models.values import by_name


def to_raw(step_params: Any, xp: Any = np) -> tuple[Any, Any]:
    """Return the raw values, and their derivatives in the natural ones."""
    plain = [False] * (step_params.shape[-1] - len(INDIVIDUAL))
    sds = np.array(plain + [term.is_sd for term in INDIVIDUAL])
    inverted = np.array(plain + [term.absent == np.inf for term in INDIVIDUAL])
    sd, inverse = xp.where(sds, step_params, 0.0), 1 / xp.where(inverted, step_params, 1.0)
    raw = xp.where(sds, sd**2, xp.where(inverted, inverse, step_params))
    return raw, xp.where(sds, 2 * sd, xp.where(inverted, -(inverse**2), 1.0))


class Marginal(NamedTuple):
    """Each step's marginal log-likelihood and its derivatives.

    `rows` are its end state and slope in u, with their derivatives.
    `offset` is how far its `effect` lies from the one that roughly matches its total growth.
    """

    loglik: Any
    gradient: Any
    by_variance: Any
    effect: Any
    offset: Any
    rows: Reached


def _noise(frozen: Frozen, raw: Array, cells: Cells) -> dict[str, Array]:
    parameters = (*frozen.model.parameters, *NOISE, *frozen.within_plot, *INDIVIDUAL)
    return of_plants(by_name(parameters, raw[:, None]), frozen.within_plot, cells.design_rows, jnp)


def _variance(frozen: Frozen, raw: Array) -> Array:
    return raw[0, len(frozen.model.parameters) + NOISE.index(SHARED_SD)] ** 2


def _of_cells(cells: Cells, values: Array) -> Array:
    """Take values from (step, row, node) to (row, step, plant)."""
    if cells.source.ndim == 3:
        return jnp.einsum("knm,krm->rkn", cells.source, values)
    return cells.present * jnp.take_along_axis(values, cells.source[:, None], 2).swapaxes(0, 1)


def _chunks(function: Callable[..., Any], *arrays: Any) -> Any:
    """Map a function over the chunks, recomputing each for a gradient to save memory."""
    if len(jax.tree.leaves(arrays)[0]) == 1:
        result = function(*jax.tree.map(lambda leaf: leaf[0], arrays))
        return jax.tree.map(lambda leaf: leaf[None], result)
    return jax.lax.map(jax.checkpoint(lambda chunk: function(*chunk)), arrays)


def _terms(frozen: Frozen, plot: Plot, raw: Array, ends: Reached) -> tuple[Array, Array]:
    """Return each step's log-likelihood given u, and the curvature in u."""

    def of_chunk(cells: Cells) -> tuple[Array, Array]:
        noise, state = _noise(frozen, raw, cells), _of_cells(cells, ends.state)
        innovations = kalman.run(whole := kalman.equation(cells, plot.lag, noise, state))
        spread = kalman.spread(cells, noise["boxcox"], state[0], innovations)
        loglik = jnp.sum(
            cells.seen * kalman.log_density(innovations.z, whole.tail) - spread, axis=1
        )
        pace, by_h = _of_cells(cells, ends.slope[:, ::2])
        return loglik, kalman.curvature(
            whole, innovations, pace, noise["growth_cv"] * whole.h * by_h
        )

    loglik, curvature = _chunks(of_chunk, plot.cells)
    return loglik.sum(axis=0), curvature.sum(axis=0)


def _near(frozen: Frozen, at: Array, rows: Reached, values: Array) -> Reached:
    """Return the ends for `values` near those that they were solved `at`. The last column is u."""
    change = values - at
    theta, du = kernel.theta(frozen, change)[:, :, None, None], change[:, -1, None, None]
    state, slope = (part[:, 0] + jnp.sum(theta * part[:, 1:-1], axis=1) for part in rows)
    bend = rows.slope[:, -1]
    return Reached(state + du * (slope + du * bend / 2), slope + du * bend)


def _growing(frozen: Frozen, nodes: Nodes, theta: Array) -> tuple[Params, Array, Array, Stand]:
    """Return the parameters, log sizes, durations and stand that a step's equations take."""
    return kernel.params(frozen, nodes, theta), nodes.start, jnp.exp(nodes.duration), nodes.stand


@cached_jit(static=2)
def marginal(
    frozen: Frozen, shared: bool, tolerance: float, raw: Array, guess: Array, plot: Plot
) -> Marginal:
    """Return a plot's log-likelihood, with u integrated out if it is `shared`.

    Where shared_sd is 0, u is held at `guess`.
    Otherwise that is a guess at the `offset`, or NaN.
    """
    theta = kernel.theta(frozen, raw)

    def in_each_step(method: Callable[..., Any], *arguments: Any) -> Any:
        def of_step(nodes: Nodes, values: Array, *rest: Any) -> Any:
            def equations(at: Array) -> Equations:
                return frozen.equations(*_growing(frozen, nodes, at), responses=True)

            return method(Solver(equations, values, nodes.growth, tolerance), *rest)

        return jax.vmap(of_step)(plot.nodes, theta, *arguments)

    origin = in_each_step(Solver.origin)

    def terms(effect: Array, rows: Reached, values: Array) -> tuple[Array, Array]:
        ends = _near(frozen, jnp.c_[raw, effect], rows, values)
        return _terms(frozen, plot, values[:, :-1], ends)

    def reach(path: Path, u: Array) -> tuple[Path, Callable[[Array], tuple[Array, Array]]]:
        path = in_each_step(Solver.reach, origin, path, u)
        state, slope = in_each_step(Solver.plants, path, u)

        def given(effect: Array) -> tuple[Array, Array]:
            moved = state + (effect - u)[:, None, None] * slope
            return _terms(frozen, plot, raw, Reached(moved, slope))

        return path, given

    if shared:
        variance = _variance(frozen, raw)
        matching = jax.vmap(partial(kernel.matching, frozen))(raw, plot.nodes)
        first = matching + guess
        first = jnp.where(jnp.isfinite(first), first, shared_effect.first_guess(matching, variance))
        first = jnp.where(variance > 0, plot.real * first, jnp.nan_to_num(guess))
        mode = joint_effects.find(reach, origin, variance, first)
        u, rows = mode.effect, in_each_step(Solver.plant_rows, mode.path, mode.effect)
        loglik, gradient, by_variance = joint_effects.corrected(
            partial(terms, u, rows), jnp.c_[raw, u], mode, variance
        )
        loglik, u = jnp.where(mode.value > -jnp.inf, loglik, jnp.nan), u + mode.move
    else:
        u = matching = jnp.nan_to_num(guess)
        path = in_each_step(Solver.reach, origin, origin, u)
        rows, by_variance = in_each_step(Solver.plant_rows, path, u), 0 * u
        loglik, back = jax.vjp(lambda values: terms(u, rows, jnp.c_[values, u])[0], raw)
        gradient = back(jnp.ones(len(u)))[0]
    sound = jnp.isfinite(loglik.sum() + gradient.sum() + by_variance.sum())
    gradient, by_variance = (jnp.where(sound, part, 0.0) for part in (gradient, by_variance))
    return Marginal(
        jnp.where(sound, loglik, -jnp.inf), gradient, by_variance, u, u - matching, rows
    )


class PlotInformation(NamedTuple):
    """Fisher's information in some directions, but for that of the tails.

    Attributes:
        widening: The derivative in each of the summed log sds.
        of_steps: About theta and u from each step alone, as if all else about a plant were known.
        squares: For each step, the sum of its squared innovations.
    """

    information: Any
    widening: Any
    of_steps: Any
    squares: Any


def _slopes(
    frozen: Frozen, raw: Array, rows: Reached, plot: Plot, directions: Array, cells: Cells
) -> tuple[Any, Any, Array]:
    """Return each increment's z, log sd and log density; their derivatives; and its variance."""
    at = jnp.c_[raw, jnp.zeros(len(raw))]

    def parts(values: Array) -> tuple[Any, Array]:
        noise = _noise(frozen, values[:, :-1], cells)
        state = _of_cells(cells, _near(frozen, at, rows, values).state)
        innovations = kalman.run(whole := kalman.equation(cells, plot.lag, noise, state))
        spread = kalman.spread(cells, noise["boxcox"], state[0], innovations)
        density = cells.seen * kalman.log_density(innovations.z, whole.tail) - spread
        return (innovations.z, spread, density), innovations.variance

    def along(direction: Array) -> Any:
        return jax.jvp(parts, (at,), (direction,), has_aux=True)

    return jax.vmap(along, out_axes=(None, 0, None))(directions)


def _roots(tail: Array, z: Array, by_z: Array, by_spread: Array) -> tuple[Array, Array]:
    """Return arrays whose squares sum to the information. z already has part of the sd's."""
    weight = (1 + tail) ** 2 / (1 + 3 * tail) / (1 + tail * z**2)
    return jnp.sqrt(weight) * by_z, jnp.sqrt(jnp.maximum(1 - tail, 0) / (1 + 3 * tail)) * by_spread


@cached_jit(static=1)
def information(
    frozen: Frozen, raw: Array, rows: Reached, directions: Array, plot: Plot
) -> PlotInformation:
    """Return a plot's Fisher information.

    `directions` are over (direction, step, raw value and then u).
    """
    tail = raw[0, -1]

    def of_chunk(cells: Cells) -> PlotInformation:
        (z, _, _), (by_z, by_spread, _), variance = _slopes(
            frozen, raw, rows, plot, directions, cells
        )
        roots = [root.reshape(len(directions), -1) for root in _roots(tail, z, by_z, by_spread)]
        weight = cells.seen * (1 + tail) / (1 + 3 * tail) / variance
        by_theta = _of_cells(cells, rows.state[:, 1:, 0])
        return PlotInformation(
            sum(root @ root.T for root in roots),
            by_spread.sum(axis=(1, 2)),
            jnp.einsum("ikn,jkn->kij", by_theta * weight, by_theta),
            jnp.sum(z**2, axis=1),
        )

    return jax.tree.map(lambda part: part.sum(axis=0), _chunks(of_chunk, plot.cells))


@cached_jit(static=1, seldom=True)
def each_plant(
    frozen: Frozen, raw: Array, rows: Reached, directions: Array, mixed: Array, plot: Plot
) -> tuple[Array, Array]:
    """Return each plant's score in the directions, and its information in the columns
    of `mixed`.
    """

    def of_chunk(cells: Cells) -> tuple[Array, Array]:
        (z, _, _), (*slopes, score), _ = _slopes(frozen, raw, rows, plot, directions, cells)
        roots = [jnp.tensordot(mixed.T, root, 1) for root in _roots(raw[0, -1], z, *slopes)]
        products = [jnp.einsum("ikn,jkn->nij", root, root) for root in roots]
        return score.sum(axis=1).T, products[0] + products[1]

    return _chunks(of_chunk, plot.cells)


@cached_jit(static=2, seldom=True)
def full(frozen: Frozen, smooth: bool, raw: Array, effect: Array, nodes: Nodes) -> Reached:
    """Return the ends by adaptive diffrax, at a tight tolerance."""

    def of_step(step: tuple[Array, Array, Nodes]) -> Reached:
        theta, u, step_nodes = step
        growing = _growing(frozen, step_nodes, theta)
        state, field, _ = of_every_plant(frozen.model, *growing, responses=True)
        assert field is not None
        end = integrate(lambda y: jnp.exp(u) * field(y), state, first=1.0, smooth=smooth)
        return Reached(end, jnp.exp(u) * field(end))

    return jax.lax.map(of_step, (kernel.theta(frozen, raw), effect, nodes))


@cached_jit(static=1, seldom=True)
def filtered(
    frozen: Frozen, raw: Array, effect: Array, ends: Reached, draws: Array | None, plot: Plot
) -> tuple[Array, Array, kalman.Filtered]:
    """Return each step's log-likelihood, and over the cells log p and what the filter finds."""

    def of_chunk(cells: Cells, draw: Array | None) -> tuple[Array, kalman.Filtered]:
        state = _of_cells(cells, ends.state)
        whole = kalman.equation(cells, plot.lag, _noise(frozen, raw, cells), state)
        return state[0], kalman.run(whole._replace(draw=draw))._replace(z=None, gains=None)

    loglik, curvature = _terms(frozen, plot, raw, ends)
    variance = _variance(frozen, raw)
    loglik = loglik - joint_effects.penalty(variance, effect)
    loglik = loglik.at[0].add(joint_effects.log_determinant(variance, curvature))
    return loglik, *_chunks(of_chunk, plot.cells, draws)  # type: ignore[return-value]
