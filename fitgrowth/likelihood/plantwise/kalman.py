"""The Kalman filter on each plant's vigour b and the error m of its last size.

`models/individual.py` has the equation. Here it is divided by p^boxcox, which frees it of units.
With heavy tails each innovation is Student's t, and the update of b is weighted by
(df + 1) / (df + z^2), so that one wild increment does not pass for vigour.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from fitgrowth.likelihood.plantwise.layout import Cells
from fitgrowth.models.noise import boxcox


class State(NamedTuple):
    """What is known of a plant: the means of b and m, their variances and their covariance."""

    vigour: Any
    error: Any
    of_vigour: Any
    of_error: Any
    of_both: Any


class Equation(NamedTuple):
    """Arrays over (step, plant).

    Attributes:
        h, j: As in the equation.
        persistence: The share of vigour that lasts from the step before.
        carried: What takes the last step's m to this step's scale, or 0 if it is not the same m.
        first_error, error, independent: The variances of a new m at the start, of m at the end, and
            of e.
        draw: A standardised innovation to take in place of the residual's, or None.
    """

    residual: Any
    h: Any
    j: Any
    seen: Any
    persistence: Any
    carried: Any
    first_error: Any
    error: Any
    independent: Any
    vigour: Any
    tail: Any
    draw: Any = None


class Filtered(NamedTuple):
    """The residual that was expected, its variance, the gains in b and m, and the state after."""

    expected: Any
    variance: Any
    z: Any
    gains: Any
    state: State


def equation(cells: Cells, lag: Array, noise: Mapping[str, Any], ends: Array) -> Equation:
    """Return the terms of the state-space model.

    `ends` are log p, log dlog p / dlog y and dlog p / db. `noise` is on the raw scale.
    """
    log_end, log_j, h = ends
    exponent, power = noise["boxcox"], 2 * noise["error_power"] - 2
    log_sd = jnp.log(noise["sigma"]) + noise["interval_power"] * cells.duration - exponent * log_end
    last_end = jnp.roll(log_end, 1, axis=0)
    return Equation(
        residual=cells.seen * boxcox(cells.seen * (cells.end - log_end), exponent),
        h=h,
        j=jnp.exp(log_j),
        seen=cells.seen,
        persistence=jnp.exp(-lag[:, None] * noise["vigour_time"]),
        carried=cells.follows * jnp.exp(cells.follows * exponent * (last_end - cells.start)),
        first_error=(1 - cells.follows) * noise["error_sd"] * jnp.exp(power * cells.start),
        error=noise["error_sd"] * jnp.exp(power * log_end),
        independent=jnp.exp(2 * cells.present * log_sd) + noise["growth_cv"] * h**2,
        vigour=noise["vigour_sd"],
        tail=noise["tail_df"],
    )


def run(whole: Equation) -> Filtered:
    def advance(last: State, now: Equation) -> tuple[State, Filtered]:
        b, m = now.persistence * last.vigour, now.carried * last.error
        of_b = now.vigour + now.persistence**2 * (last.of_vigour - now.vigour)
        of_m = now.first_error + now.carried**2 * last.of_error
        of_both = now.persistence * now.carried * last.of_both
        expected, with_b = now.h * b - now.j * m, now.h * of_b - now.j * of_both
        variance = (
            now.h * with_b - now.j * (now.h * of_both - now.j * of_m) + now.error + now.independent
        )
        precision = jax.lax.rsqrt(variance)
        innovation = now.residual - expected if now.draw is None else now.draw / precision
        z = now.seen * innovation * precision
        to_b, to_m = (now.seen * part * precision**2 for part in (with_b, now.error))
        weight = (1 + now.tail) / (1 + now.tail * z**2)
        state = State(
            vigour=b + weight * to_b * innovation,
            error=to_m * innovation,
            of_vigour=of_b - to_b * with_b,
            of_error=now.error * (1 - to_m),
            of_both=-to_b * now.error,
        )
        return state, Filtered(expected, variance, z, (to_b, to_m), state)

    zero = jnp.zeros(whole.h.shape[1])
    return jax.lax.scan(advance, State(zero, zero, zero + whole.vigour[0], zero, zero), whole)[1]


def spread(cells: Cells, exponent: Array, log_end: Array, filtered: Filtered) -> Array:
    """Return the log sd of each end size, which has the Box-Cox Jacobian in it."""
    return cells.seen * (
        jnp.log(filtered.variance) / 2 + cells.end - exponent * (cells.end - log_end)
    )


def log_density(z: Array, tail: Array) -> Array:
    """Return the log density of Student's t on 1 / `tail` df, smooth through the normal."""
    thin = tail < 0.01
    df, x = 1 / jnp.where(thin, 1.0, tail), tail * z**2
    constant = jnp.where(
        thin,
        -jnp.log(2 * jnp.pi) / 2 - tail / 4 + tail**3 / 24 - tail**5 / 20,
        gammaln((df + 1) / 2) - gammaln(df / 2) - jnp.log(df * jnp.pi) / 2,
    )
    safe = jnp.where(x < 1e-5, 1.0, x)
    ratio = jnp.where(x < 1e-5, 1 - x / 2 + x**2 / 3, jnp.log1p(safe) / safe)
    return constant - (1 + tail) * z**2 * ratio / 2


def curvature(whole: Equation, filtered: Filtered, pace: Array, by_h: Array) -> Array:
    """Return the Gauss-Newton curvature in the steps' shared effects.

    `pace` and `by_h` are slopes in them.
    """

    def advance(last: tuple[Array, Array], now: Any) -> tuple[tuple[Array, Array], Array]:
        step, (to_b, to_m), direct, is_own = now
        b, m = step.persistence * last[0], step.carried * last[1]
        change = is_own[:, None] * direct - (step.h * b - step.j * m)
        return (b + to_b * change, to_m * change), change

    rows = whole, filtered.gains, pace, jnp.eye(len(pace))
    changes = jax.lax.scan(advance, (0 * pace, 0 * pace), rows)[1]
    tail = whole.tail
    weight = whole.seen * (1 + tail) / (1 + 3 * tail) / filtered.variance
    whitened = jnp.moveaxis(changes * jnp.sqrt(weight + 1e-300)[:, None], 1, 0)
    whitened = whitened.reshape(len(pace), -1)
    # A step that is longer is also more variable, which tells of its effect too.
    widening = jnp.sum(2 * whole.seen * (by_h / filtered.variance) ** 2 / (1 + 3 * tail), axis=1)
    return whitened @ whitened.T + jnp.diag(widening)
