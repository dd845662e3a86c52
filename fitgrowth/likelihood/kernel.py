"""The two compiled functions of a growth model: the fast path, and the full system that checks it.

The argument `local` holds each step's parameter values on the natural scale: the model's, then
those of `NOISE`. Groups, formulas and fixed values are applied outside, so one compiled function
serves a fit and all its profiles and tests. `effect` is a first guess at each step's u, or NaN.
Where shared_sd is 0, u is held at it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from fitgrowth.compiling.kept import kept
from fitgrowth.likelihood import flow, residuals, runge_kutta, shared_effect
from fitgrowth.likelihood.frozen import Frozen
from fitgrowth.likelihood.packing import Packed
from fitgrowth.likelihood.residuals import Terms
from fitgrowth.likelihood.runge_kutta import Reached
from fitgrowth.likelihood.step_likelihood import Scores, StepInformation
from fitgrowth.models.base import Params
from fitgrowth.models.growth import GrowthModel
from fitgrowth.models.noise import NOISE, SHARED_SD, end_size
from fitgrowth.models.values import by_name

_BY_SERIES = 2e-3
"""A move in u that is smaller takes no solve: the error of two terms is a sixth of its cube."""
_BY_TANGENT = 5e-6
"""The same on the full system, where the error of one term must be below its tolerance."""
_FIRST_GROWTH = 0.6
"""The log growth that the solver first tries to cover in one stride."""


class Solved(NamedTuple):
    """`logs` are the two of `end_size` over (step, 2, node), given u.

    `slopes` are their derivatives in the parameters and then in u, along one more axis.
    """

    scores: Scores
    logs: Any
    slopes: Any


class Checked(NamedTuple):
    loglik: Any
    effect: Any
    logs: Any


@kept(static=1)
def fast(frozen: Frozen, tolerance: float, local: Array, effect: Array, packed: Packed) -> Solved:
    """A batch of steps, with derivatives. `tolerance` is the error allowed in log size."""
    return _each_step(partial(_fast, frozen.model, tolerance), local, effect, packed)


@kept(static=2, seldom=True)
def full(frozen: Frozen, smooth: bool, local: Array, effect: Array, packed: Packed) -> Checked:
    """The same by adaptive diffrax at a tight tolerance, with no derivatives."""
    return _each_step(partial(_full, frozen.model, smooth), local, effect, packed)


def _each_step(function: Callable[..., Any], *batch: Any) -> Any:
    if len(batch[0]) > 1:
        return jax.vmap(function)(*batch)
    # A mapped loop copies its whole state at each turn, which one large step is spared.
    return jax.tree.map(lambda leaf: leaf[None], function(*jax.tree.map(lambda b: b[0], batch)))


def _split(model: GrowthModel, local: Array) -> tuple[Array, Params]:
    """The model's own values, and those of the noise by name."""
    size = len(model.parameters)
    return local[:size], by_name(NOISE, local[size:])


def _field(model: GrowthModel, step: Packed, theta: Array) -> flow.Field:
    """The change in the state over a step with no shared effect. exp(u) is then a time."""
    params = by_name(model.parameters, theta)
    return flow.field(model, params, step.start, jnp.exp(step.duration), step.stand)


def _first_effect(model: GrowthModel, local: Array, guess: Array, step: Packed) -> Array:
    theta, noise = _split(model, local)
    own = shared_effect.first_guess(
        model, _field(model, step, theta), step, noise["shared_sd"] ** 2
    )
    return jnp.where(jnp.isnan(guess), jnp.where(noise["shared_sd"] == 0, 0.0, own), guess)


def _full(model: GrowthModel, smooth: bool, local: Array, guess: Array, step: Packed) -> Checked:
    theta, noise = _split(model, local)
    field, start = _field(model, step, theta), flow.first_state(model, step.start)

    def reach(path: Any, u: Array) -> tuple[Any, Terms]:
        last, state, slope, _ = path
        move = jnp.where(jnp.isfinite(state).all(), u - last, jnp.inf)

        def solved() -> tuple[Array, Array]:
            near = jnp.abs(move) < shared_effect.NEAR
            span = jnp.exp(u) - jnp.where(near, jnp.exp(last), 0.0)
            origin = jnp.where(near, state, start)
            end = flow.integrate(lambda y: span * field(y), origin, first=1.0, smooth=smooth)
            return end, jnp.exp(u) * field(end)

        along = partial(tuple, [state + move * slope, slope])
        state, slope = jax.lax.cond(jnp.abs(move) < _BY_TANGENT, along, solved)
        terms = residuals.terms(model, step, noise, state, slope)
        return (u, state, slope, shared_effect.laplace(terms, u, variance)), terms

    variance, zero = noise["shared_sd"] ** 2, jnp.zeros(())
    nowhere, first = (zero - jnp.inf, start, start, zero), _first_effect(model, local, guess, step)
    effect, state, _, loglik = shared_effect.find(reach, nowhere, variance, first).path
    logs = jnp.stack(end_size(model, noise, step.duration, state))
    return Checked(jnp.where(jnp.isfinite(loglik), loglik, -jnp.inf), effect, logs)


class _Path(NamedTuple):
    """The last u that was solved for. Rows are the state, then its derivatives in theta and u."""

    effect: Array
    rows: Reached
    strides_left: Array

    def at(self, effect: Array) -> Reached:
        """The state and its slope in u, at a u that is near."""
        move, (state, slope) = effect - self.effect, self.rows
        slope = jnp.exp(self.effect) * slope
        bend = (jnp.arange(len(slope)) == 0)[:, None, None] * slope[-1]
        return Reached(state + move * (slope + move * bend / 2), slope + move * bend)


def _fast(model: GrowthModel, tolerance: float, local: Array, guess: Array, step: Packed) -> Solved:
    theta, noise = _split(model, local)
    size, sd = len(theta), noise["shared_sd"]

    def with_derivatives(rows: Array) -> Array:
        def moved(change: Array, state: Array) -> Array:
            return (1 + change[size]) * _field(model, step, theta + change[:size])(state)

        def along(change: Array, row: Array) -> tuple[Array, Array]:
            return jax.jvp(moved, (jnp.zeros(size + 1), rows[0]), (change, row))

        slope, others = jax.vmap(along, out_axes=(None, 0))(jnp.eye(size + 1), rows[1:])
        return jnp.concatenate([slope[None], others])

    rows = jnp.pad(flow.first_state(model, step.start)[None], [(0, size + 1), (0, 0), (0, 0)])
    start = Reached(rows, with_derivatives(rows))

    def reach(path: _Path, u: Array) -> tuple[_Path, Terms]:
        # u only changes for how long the plants grow, so a small move goes on from the last end.
        move = jnp.where(jnp.isfinite(path.rows.state[0]).all(), jnp.abs(u - path.effect), jnp.inf)
        near, goal = move < shared_effect.NEAR, jnp.where(move < _BY_SERIES, path.effect, u)
        span = jnp.where(near, jnp.exp(goal) * -jnp.expm1(path.effect - goal), jnp.exp(goal))
        rows, strides = runge_kutta.advance(
            with_derivatives,
            jax.tree.map(partial(jnp.where, near), path.rows, start),
            span,
            first=_FIRST_GROWTH / (jnp.abs(step.growth) * jnp.where(near, move, 1.0) + 1e-3),
            tolerance=tolerance,
            most=path.strides_left,
        )
        state, slope = (path := _Path(goal, rows, path.strides_left - strides)).at(u)
        return path, residuals.terms(model, step, noise, state[0], slope[0])

    nowhere = _Path(jnp.zeros(()) - jnp.inf, start, jnp.int32(3 * runge_kutta.MOST_STRIDES))
    mode = shared_effect.find(reach, nowhere, sd**2, _first_effect(model, local, guess, step))
    state, slope = mode.path.at(mode.proposal)

    def near(change: Array) -> Any:
        own, noise = _split(model, local + change[: len(local)])
        moves = jnp.append(own - theta, change[len(local)])[:, None, None]
        moved, pace = (rows[0] + jnp.sum(moves * rows[1:], axis=0) for rows in (state, slope))
        logs = jnp.stack(end_size(model, noise, step.duration, moved))
        return [(residuals.terms(model, step, noise, moved, pace), logs)] * 2

    (d, slopes), (terms, logs) = jax.jacfwd(near, has_aux=True)(jnp.zeros(len(local) + 1))
    information = residuals.information(step, state.shape[1] > 1, d)
    gradient, by_variance = shared_effect.derivatives(terms, d, mode.proposal, sd**2)
    is_sd = jnp.arange(len(local)) == size + NOISE.index(SHARED_SD)
    gradient = jnp.where(is_sd, 2 * sd * by_variance, gradient)

    loglik = shared_effect.laplace(terms, mode.proposal, sd**2)
    sound = jnp.isfinite(loglik + gradient.sum() + information.sum())
    scores = Scores(
        jnp.where(sound, loglik, -jnp.inf),
        jnp.where(sound, gradient, 0.0),
        StepInformation.from_joint(jnp.where(sound, information, 0.0)),
        jnp.sum(terms.residual**2),
        mode.proposal,
        jnp.where(sound, by_variance, 0.0),
    )
    return Solved(scores, logs, slopes)
