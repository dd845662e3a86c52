"""The compiled log-likelihood of a step, with its gradient and Fisher information.

The argument `local` holds one step's parameter values on the natural scale: the model's, then
those of `NOISE`. Groups, formulas and fixed values are applied outside, so one compiled function
serves a fit and all its profiles and tests.

With G(u) the log-likelihood given the step's shared effect u, s = dG/du, A the Gauss-Newton
curvature in u, and v = shared_sd^2, the Laplace approximation is

    G(u) - u^2 / (2 v) - log(1 + v A) / 2      at the u for which u = v s.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from fitgrowth.compiling.kept import kept
from fitgrowth.likelihood import flow, residuals
from fitgrowth.likelihood.frozen import Frozen
from fitgrowth.likelihood.packing import Packed
from fitgrowth.likelihood.residuals import Terms
from fitgrowth.likelihood.step_likelihood import Scores, StepInformation
from fitgrowth.models.base import Params
from fitgrowth.models.growth import GrowthModel
from fitgrowth.models.noise import NOISE, SHARED_SD, end_size
from fitgrowth.models.values import by_name

_NEAR = 0.4
"""The largest move in u that is solved from the last end state. Going far back is unstable."""


class Values(NamedTuple):
    """For each step; the last two, as in `end_size`, for each of its nodes or plants."""

    loglik: Any
    effect: Any
    log_end: Any
    log_cv: Any


class Slopes(NamedTuple):
    """The last two of `Values` over (step, 2, node), and their derivatives along one more axis."""

    logs: Any
    jacobian: Any


@kept(static=2)
def scores(frozen: Frozen, shared: bool, local: Array, packed: Packed) -> Scores:
    """The log-likelihood of each step of a batch, with derivatives."""
    return _each_step(partial(_scores, frozen.model, shared), local, packed)


@kept(static=2)
def values(frozen: Frozen, tolerance: float, local: Array, effect: Array, packed: Packed) -> Values:
    """The log-likelihood of each step of a batch, and its predictions.

    `effect` is a first guess at u, or NaN. Where shared_sd is 0, u is held at it.
    """
    return _each_step(partial(_values, frozen.model, tolerance), local, effect, packed)


@kept(static=2)
def slopes(frozen: Frozen, tolerance: float, local: Array, effect: Array, packed: Packed) -> Slopes:
    """The predictions for a batch given u, with derivatives in the parameters and then in u."""
    return _each_step(partial(_slopes, frozen.model, tolerance), local, effect, packed)


def _each_step(function: Callable[..., Any], *batch: Any) -> Any:
    if len(batch[0]) > 1:
        return jax.vmap(function)(*batch)
    # A mapped loop copies its whole state at each turn, which one large step is spared.
    return jax.tree.map(lambda leaf: leaf[None], function(*jax.tree.map(lambda b: b[0], batch)))


def _split(model: GrowthModel, local: Array) -> tuple[Array, Params]:
    """The model's own values, and those of the noise by name."""
    size = len(model.parameters)
    return local[:size], by_name(NOISE, local[size:])


def _field(model: GrowthModel, step: Packed, theta: Array, effect: Array) -> flow.Field:
    return flow.field(
        model,
        by_name(model.parameters, theta),
        step.start,
        jnp.exp(step.duration + effect),
        step.stand,
    )


def _laplace(terms: Terms, effect: Array, variance: Array) -> Array:
    penalty = effect**2 / jnp.where(variance > 0, variance, 1.0)
    return terms.loglik - (penalty + jnp.log1p(variance * terms.curvature)) / 2


class _Search(NamedTuple):
    effect: Array
    proposal: Array
    low: Array
    high: Array
    solves: Array
    terms: Terms
    state: Array


def _first_guess(model: GrowthModel, theta: Array, step: Packed) -> Array:
    """0, unless the model grows much faster than the plants did.

    It may then have levelled off within the step, and on that plateau u = 0 is a false mode.
    """
    growth = jnp.maximum(step.growth, 1e-3)
    size = jnp.exp(step.start)
    halfway = _field(model, step, theta, jnp.zeros(()))(
        flow.first_state(model, step.start + growth / 2)
    )[0]
    guess = jnp.log(growth * step.stand.total(size) / step.stand.total(size * halfway))
    return jnp.where(guess < -0.4, jnp.maximum(guess, -5.0), 0.0)


def _find_effect(
    model: GrowthModel, tolerance: float, local: Array, guess: Array, step: Packed, *, solve: bool
) -> _Search:
    """Solve u = v s(u) by secant steps, kept inside a bracket of the root.

    Where v is 0 there is nothing to find, and the state is solved for only if `solve` says so.
    """
    theta, noise = _split(model, local)
    variance = noise["shared_sd"] ** 2
    start = flow.first_state(model, step.start)

    def advance(last: _Search) -> _Search:
        u = last.proposal
        field = _field(model, step, theta, u)
        # u only changes for how long the plants grow, so a small move goes on from the last end.
        near = (last.solves > 0) & (jnp.abs(u - last.effect) < _NEAR)
        near &= jnp.isfinite(last.state).all()
        left = jnp.where(near, -jnp.expm1(last.effect - u), 1.0)
        origin = jnp.where(near, last.state, start)
        state = flow.integrate(lambda y: left * field(y), origin, tolerance, first=1.0)
        terms = residuals.terms(model, step, noise, state, field(state))
        excess = variance * terms.score - u
        # A solve fails when growth is too fast, so a failure puts the root below u.
        low, high = jnp.where(excess > 0, u, last.low), jnp.where(excess > 0, last.high, u)
        secant = (last.terms.score - terms.score) / (u - last.effect)
        trusted = (last.solves > 0) & (1 + variance * secant > 0.1)
        move = excess / (1 + variance * jnp.where(trusted, secant, terms.curvature))
        proposal = u + jnp.clip(jnp.where(jnp.isnan(move), -1.0, move), -1.0, 1.0)
        proposal = jnp.where((proposal >= low) & (proposal <= high), proposal, (low + high) / 2)
        hopeless = (variance == 0) | (jnp.isnan(move) & (last.solves >= 2) & (low == -jnp.inf))
        proposal = jnp.where(hopeless, u, proposal)
        return _Search(u, proposal, low, high, last.solves + 1, terms, state)

    def unfinished(state: _Search) -> Array:
        moving = jnp.abs(state.proposal - state.effect) > 1e-7
        return ((state.solves == 0) & ((variance > 0) | solve)) | (moving & (state.solves < 60))

    zero, rows = jnp.zeros(()), jnp.zeros(len(step.left))
    own_guess = jnp.where(variance > 0, _first_guess(model, theta, step), 0.0)
    first = jnp.where(jnp.isnan(guess), own_guess, guess)
    blank = Terms(zero, zero, zero, rows, jnp.zeros(3) if len(start) == 1 else rows)
    search = _Search(first, first, zero - jnp.inf, zero + jnp.inf, jnp.int32(0), blank, start)
    return jax.lax.while_loop(unfinished, advance, search)


def _values(
    model: GrowthModel, tolerance: float, local: Array, guess: Array, step: Packed
) -> Values:
    found = _find_effect(model, tolerance, local, guess, step, solve=True)
    noise = _split(model, local)[1]
    loglik = _laplace(found.terms, found.effect, noise["shared_sd"] ** 2)
    loglik = jnp.where(jnp.isfinite(loglik), loglik, -jnp.inf)
    return Values(loglik, found.effect, *end_size(model, noise, step.duration, found.state))


def _sensitivity(
    model: GrowthModel, tolerance: float, theta: Array, effect: Array, step: Packed
) -> tuple[Array, Array]:
    """The end state's derivatives in the model's parameters, and that state.

    Only those parameters go through the solver. For u the derivative is the end slope.
    """

    def grown(theta: Array) -> tuple[Array, Array]:
        start = flow.first_state(model, step.start)
        end = flow.integrate(_field(model, step, theta, effect), start, tolerance)
        return end, end

    return jax.jacfwd(grown, has_aux=True)(theta)


def _slopes(
    model: GrowthModel, tolerance: float, local: Array, effect: Array, step: Packed
) -> Slopes:
    theta = _split(model, local)[0]
    jacobian, state = _sensitivity(model, tolerance, theta, effect, step)
    end_slope = _field(model, step, theta, effect)(state)

    def near(change: Array) -> tuple[Array, Array]:
        own, noise = _split(model, local + change[: len(local)])
        moved = state + jacobian @ (own - theta) + change[len(local)] * end_slope
        logs = jnp.stack(end_size(model, noise, step.duration, moved))
        return logs, logs

    return Slopes(*jax.jacfwd(near, has_aux=True)(jnp.zeros(len(local) + 1))[::-1])


def _scores(model: GrowthModel, shared: bool, local: Array, step: Packed) -> Scores:
    theta, noise = _split(model, local)
    sd, effect = noise["shared_sd"] * shared, jnp.zeros(())
    if shared:
        effect = _find_effect(
            model, flow.TOLERANCE, local, effect + jnp.nan, step, solve=False
        ).proposal

    jacobian, state = _sensitivity(model, flow.TOLERANCE, theta, effect, step)
    u, variance = len(local), sd**2

    def near(change: Array) -> tuple[Terms, Terms]:
        own, noise = _split(model, local + change[:u])
        field = _field(model, step, own, effect)
        moved = state + jacobian @ (own - theta)
        moved = moved + change[u] * field(moved)
        terms = residuals.terms(model, step, noise, moved, jnp.exp(change[u]) * field(moved))
        return terms, terms

    d, terms = jax.jacfwd(near, has_aux=True)(jnp.zeros(u + 1))
    fisher = residuals.information(step, len(state) > 1, d)

    # The mode moves with the parameters, and the curvature A with it: differentiate u = v s.
    damping = jnp.maximum(1 - variance * d.score[u], 1e-3)
    shrink = 1 / (1 + variance * terms.curvature)
    mode_per_variance = (terms.score - effect * d.score[u]) / damping
    d_curvature = d.curvature + d.curvature[u] * variance * d.score / damping
    gradient = d.loglik + d.score * (variance * terms.score - effect) / damping
    gradient = gradient - variance * shrink * d_curvature / 2
    curvature_per_variance = d.curvature[u] * mode_per_variance / damping
    by_variance = (
        mode_per_variance**2 - shrink * (terms.curvature + variance * curvature_per_variance)
    ) / 2
    gradient = gradient[:u].at[len(theta) + NOISE.index(SHARED_SD)].set(2 * sd * by_variance)

    loglik = _laplace(terms, effect, variance)
    sound = jnp.isfinite(loglik) & jnp.isfinite(gradient).all() & jnp.isfinite(fisher).all()
    return Scores(
        jnp.where(sound, loglik, -jnp.inf),
        jnp.where(sound, gradient, 0.0),
        StepInformation.from_joint(jnp.where(sound, fisher, 0.0)),
        terms.residual @ terms.residual,
        effect,
        jnp.where(sound, by_variance, 0.0),
    )
