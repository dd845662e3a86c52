"""A step's shared effect u: its likeliest value, and the likelihood with it integrated out.

With G(u) the log-likelihood given u, s = dG/du, A the Gauss-Newton curvature in u, and
v = shared_sd^2, the Laplace approximation is

    G(u) - u^2 / (2 v) - log(1 + v A) / 2      at the u for which u = v s.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from fitgrowth.likelihood.packing import Nodes, Packed
from fitgrowth.likelihood.residuals import Terms
from fitgrowth.models.dynamics import Field, dynamics
from fitgrowth.models.growth import GrowthModel

NEAR = 0.4
"""The largest move in u that is solved from the last end state. Going far back is unstable."""


class Mode(NamedTuple):
    """The likeliest u.

    `path` is what the solver has at `effect`. The rest is the state of the search.
    """

    effect: Array
    path: Any
    score: Array
    proposal: Array
    low: Array
    high: Array
    solves: Array


def matching(model: GrowthModel, field: Field, step: Packed | Nodes) -> Array:
    """Return the u at which the model, at its pace halfway, grows as much as the plants did."""
    growth, size = jnp.maximum(step.growth, 1e-3), jnp.exp(step.start)
    halfway = field(dynamics(model).first_state(step.start + growth / 2))[0]
    return jnp.log(growth * step.stand.total(size) / step.stand.total(size * halfway))


def first_guess(guess: Array, variance: Array) -> Array:
    """Return the u to search from, given the `matching` u.

    Where the model is much too fast it may level off within the step, and on that plateau u = 0
    is a false mode. Otherwise the guess only saves time, and is not trusted beyond the prior.
    """
    likely = guess**2 < 9 * variance
    return jnp.where((guess < -0.4) | likely, jnp.maximum(guess, -5.0), 0.0)


def find(
    reach: Callable[[Any, Array], tuple[Any, Terms]], path: Any, variance: Array, first: Array
) -> Mode:
    """Solve u = v s(u) by secant steps, kept inside a bracket of the root.

    `reach` takes a path on to a given u. Where v is 0, u is held at `first`.
    """

    def advance(last: Mode) -> Mode:
        u = last.proposal
        path, terms = reach(last.path, u)
        excess = variance * terms.score - u
        # A solve fails when growth is too fast, so a failure puts the root below u.
        low, high = jnp.where(excess > 0, u, last.low), jnp.where(excess > 0, last.high, u)
        secant = (last.score - terms.score) / (u - last.effect)
        trusted = (last.solves > 0) & (1 + variance * secant > 0.1)
        move = excess / (1 + variance * jnp.where(trusted, secant, terms.curvature))
        proposal = u + jnp.clip(jnp.where(jnp.isnan(move), -1.0, move), -1.0, 1.0)
        proposal = jnp.where((proposal >= low) & (proposal <= high), proposal, (low + high) / 2)
        hopeless = (variance == 0) | (jnp.isnan(move) & (last.solves >= 2) & (low == -jnp.inf))
        proposal = jnp.where(hopeless, u, proposal)
        return Mode(u, path, terms.score, proposal, low, high, last.solves + 1)

    def unfinished(mode: Mode) -> Array:
        moving = jnp.abs(mode.proposal - mode.effect) > 1e-7
        return (mode.solves == 0) | (moving & (mode.solves < 60))

    zero = jnp.zeros(())
    start = Mode(first, path, zero, first, zero - jnp.inf, zero + jnp.inf, jnp.int32(0))
    return jax.lax.while_loop(unfinished, advance, start)


def laplace(terms: Terms, effect: Array, variance: Array) -> Array:
    penalty = effect**2 / jnp.where(variance > 0, variance, 1.0)
    return terms.loglik - (penalty + jnp.log1p(variance * terms.curvature)) / 2


def derivatives(terms: Terms, d: Terms, effect: Array, variance: Array) -> tuple[Array, Array]:
    """Return the derivatives of `laplace` in the parameters and in v.

    `d` has those of `terms` in them and then u.
    The mode moves with the parameters, and the curvature A with it: differentiate u = v s.
    """
    score_by_u, curvature_by_u = d.score[-1], d.curvature[-1]
    damping = jnp.maximum(1 - variance * score_by_u, 1e-3)
    shrink = 1 / (1 + variance * terms.curvature)
    d_curvature = d.curvature + curvature_by_u * variance * d.score / damping
    gradient = d.loglik + d.score * (variance * terms.score - effect) / damping
    gradient = gradient - variance * shrink * d_curvature / 2

    mode_per_variance = (terms.score - effect * score_by_u) / damping
    curvature_per_variance = curvature_by_u * mode_per_variance / damping
    narrowing = shrink * (terms.curvature + variance * curvature_per_variance)
    return gradient[:-1], (mode_per_variance**2 - narrowing) / 2
