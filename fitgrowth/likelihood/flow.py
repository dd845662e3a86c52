"""One step of growth: the model's rates integrated by adaptive diffrax, in log size."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from fitgrowth.models.base import Params
from fitgrowth.models.growth import DiffusionModel, GrowthModel
from fitgrowth.models.stand import Stand

TOLERANCE = 1e-7
"""The least error in log size that the fast path is asked for."""
EXACT_TOLERANCE = 1e-10

Field = Callable[[Array], Array]


def first_state(model: GrowthModel, log_size: Array) -> Array:
    """A row of log sizes, and for a diffusion a second row: the variance over the squared mean."""
    rows = [log_size, 0 * log_size] if isinstance(model, DiffusionModel) else [log_size]
    return jnp.stack(rows)


def field(model: GrowthModel, params: Params, start: Array, duration: Array, stand: Stand) -> Field:
    """The change in the state per `duration`, for plants that left from the log sizes `start`."""

    def growth(size: Array) -> Array:
        return model.rate(size, params, stand)

    def change(state: Array) -> Array:
        size = jnp.exp(state[0])
        if not isinstance(model, DiffusionModel):
            return (duration * growth(size) / size)[None]
        variance = state[1] * size**2
        if model.continuous:
            # The moment equations of the diffusion, closed as for a normal distribution.
            g, g1, g2 = _with_derivatives(growth, size)
            d, _, d2 = _with_derivatives(lambda x: jnp.maximum(model.diffusion(x, params), 0), size)
            drift, spread = g + g2 * variance / 2, d + (2 * g1 + d2 / 2) * variance
        else:
            drift, spread = growth(jnp.exp(start)), model.diffusion(jnp.exp(start), params)
        return duration * jnp.stack([drift / size, spread / size**2 - 2 * state[1] * drift / size])

    return change


class _WithTwins(Stand):
    """Each plant has a twin of no weight, which grows beside it and changes nothing."""

    def above(self, values: Array | float = 1.0) -> Array:
        return jnp.tile(super().above(values)[: len(self.weight) // 2], 2)


def with_responses(model: GrowthModel, params: Params, duration: Array, stand: Stand) -> Field:
    """As `field`, with two more rows, for a plant that does not change its stand's course.

    They are the log of the derivative of its log size in that at the start, and the derivative of
    its log size in a factor on its own rate.
    """
    twice = jax.tree.map(lambda v: jnp.concatenate([v, v]) if jnp.ndim(v) else v, params)
    both = jax.tree.map(lambda v: jnp.tile(v, 2) if jnp.ndim(v) else v, stand)
    twins = _WithTwins(*both._replace(weight=jnp.concatenate([stand.weight, 0 * stand.weight])))

    def change(state: Array) -> Array:
        size = jnp.exp(state[0])

        def relative(own: Array) -> Array:
            return model.rate(jnp.concatenate([size, own]), twice, twins)[len(own) :] / own

        rate, slope = jax.jvp(relative, (size,), (size,))
        return duration * jnp.stack([rate, slope, slope * state[2] + rate])

    return change


def _with_derivatives(function: Field, x: Array) -> tuple[Array, Array, Array]:
    ones = jnp.ones_like(x)
    (value, slope), (_, bend) = jax.jvp(lambda at: jax.jvp(function, (at,), (ones,)), (x,), (ones,))
    return value, slope, bend


def integrate(change: Field, state: Array, *, first: float = 0.25, smooth: bool = False) -> Array:
    """The state at time 1, or NaN where it cannot be reached.

    `first` is the first step to try. A `smooth` rate gets a solver of higher order.
    """
    import diffrax  # not needed once the function is compiled and kept

    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda time, y, args: change(y)),
        diffrax.Dopri8() if smooth else diffrax.Tsit5(),
        t0=0.0,
        t1=1.0,
        dt0=first,
        y0=state,
        stepsize_controller=diffrax.PIDController(
            rtol=0.0, atol=EXACT_TOLERANCE, norm=lambda error: jnp.max(jnp.abs(error))
        ),
        # No derivative is taken, and this adjoint is the cheapest to compile.
        adjoint=diffrax.ForwardMode(),
        max_steps=2000 if smooth else 5000,
        throw=False,
    )
    return jnp.where(solution.result == diffrax.RESULTS.successful, solution.ys[0], jnp.nan)
