"""A step's residuals, and its log-likelihood given the shared effect, from the end state."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from fitgrowth.likelihood.packing import Packed
from fitgrowth.models.base import Params
from fitgrowth.models.dynamics import dynamics
from fitgrowth.models.growth import GrowthModel
from fitgrowth.models.noise import boxcox


class Terms(NamedTuple):
    """G(u), its derivative and Gauss-Newton curvature in u, and what they are made of.

    `spread` is the log sd of each residual. If sigma gives it, it is only the coefficients of
    1, log duration, log y - pivot and any design rows.
    """

    loglik: Array
    score: Array
    curvature: Array
    residual: Array
    spread: Array


def terms(model: GrowthModel, step: Packed, noise: Params, state: Array, slope: Array) -> Terms:
    """Return a step's terms at an end state. `slope` is the derivative of `state` in u."""
    parts = _with_sigma if len(state) == 1 else partial(_with_own_variance, model)
    (residual, spread), (change, widening) = jax.jvp(
        lambda at: parts(step, noise, at), (state,), (slope,)
    )
    weights = step.sums if len(state) == 1 else step.left
    loglik = -residual @ residual / 2 - weights @ spread - step.sums[0] * jnp.log(2 * jnp.pi) / 2
    score = -residual @ change - weights @ widening
    return Terms(loglik, score, change @ change + widening @ widening, residual, spread)


def information(step: Packed, own_variance: bool, derivatives: Terms) -> Array:
    """Return a step's Fisher information.

    Half of that from the sd is already in the derivatives of the standardised residuals.
    """
    residual, spread = derivatives.residual, derivatives.spread
    return residual.T @ residual + spread.T @ (spread if own_variance else step.products @ spread)


def _with_sigma(step: Packed, noise: Params, state: Array) -> tuple[Array, Array]:
    """Return standardised residuals, or on nodes a short vector with the same sum of squares."""
    exponent, sigma, power = noise["boxcox"], noise["sigma"], noise["interval_power"]

    def scaled(log_size: Array, log_duration: Array) -> Array:
        scale = jnp.exp(exponent * step.pivot - power * log_duration) / sigma
        return boxcox(log_size - step.pivot, exponent) * scale

    level, of_traits = noise["log_sigma"][0] + (1 - exponent) * step.pivot, noise["log_sigma"][1:]
    spread = jnp.append(jnp.array([level, power, 1 - exponent]), of_traits)
    observed, predicted = scaled(step.end, step.end_duration), scaled(state[0], step.duration)
    if step.right is None:
        return step.left * (observed - predicted), spread
    return step.right @ observed - step.left @ predicted, spread


def _with_own_variance(
    model: GrowthModel, step: Packed, noise: Params, state: Array
) -> tuple[Array, Array]:
    exponent = noise["boxcox"]
    log_end, log_cv = dynamics(model).end_size(noise, step.duration, state)
    if step.basis is not None:
        # The variance, unlike its log, stays smooth where D dips towards 0.
        log_end, log_cv = step.basis @ log_end, jnp.log(step.basis @ jnp.exp(2 * log_cv)) / 2
    residual = boxcox(step.end - log_end, exponent) * jnp.exp(-log_cv)
    spread = log_cv + exponent * log_end + (1 - exponent) * step.end
    return step.left * residual, step.left * spread
