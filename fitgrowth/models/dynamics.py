"""The differential equations that a growth model's rates define, and the end size that they give.

A solver sees only a `Dynamics`, and so never asks whether its model has a variance of its own.
The state has a row of log sizes. A diffusion adds a row of variances over squared means.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from fitgrowth.arrays import Floats
from fitgrowth.census.steps import Steps
from fitgrowth.models.base import Model, Params
from fitgrowth.models.growth import DiffusionModel, GrowthModel
from fitgrowth.models.noise import boxcox
from fitgrowth.models.stand import Stand

Field = Callable[[Array], Array]
"""The derivative of a state, as a function of that state."""


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Growth by dv/dt = rate, with noise of scale sigma at the end of each step.

    Attributes:
        own_variance: Whether the model gives the variance of an end size, in place of sigma.
        continuous: Whether the rates follow a plant's size through a step.
    """

    model: Any
    own_variance = False
    continuous = True

    def rates(self, size: Array, params: Params, stand: Stand) -> list[Array]:
        """Return everything that the model computes from a size."""
        return [self.model.rate(size, params, stand)]

    def floors(self, steps: Steps) -> Floats | None:
        """Return the conditions that keep a variance above 0, as `DiffusionModel.floors` does."""
        return None

    def first_state(self, log_size: Array) -> Array:
        """Return the state at the start of a step."""
        return jnp.stack([log_size])

    def field(self, params: Params, start: Array, duration: Array, stand: Stand) -> Field:
        """Return the change in the state per `duration`, for plants with log sizes `start`."""

        def change(state: Array) -> Array:
            size = jnp.exp(state[0])
            return (duration * self.model.rate(size, params, stand) / size)[None]

        return change

    def end_size(self, noise: Params, log_duration: Array, state: Array) -> tuple[Array, Array]:
        """Return the logs of the median end size p, and of the sd of B(y) over p^boxcox."""
        log_sd = jnp.log(noise["sigma"]) + noise["interval_power"] * log_duration
        return state[0], log_sd - noise["boxcox"] * state[0]


class Diffusion(Dynamics):
    """The moment equations of a diffusion, closed as for a normal distribution."""

    own_variance = True

    def rates(self, size: Array, params: Params, stand: Stand) -> list[Array]:
        return [self.model.rate(size, params, stand), self.model.diffusion(size, params)]

    def floors(self, steps: Steps) -> Floats:
        return self.model.floors(steps)

    def first_state(self, log_size: Array) -> Array:
        return jnp.stack([log_size, 0 * log_size])

    def field(self, params: Params, start: Array, duration: Array, stand: Stand) -> Field:
        def change(state: Array) -> Array:
            size = jnp.exp(state[0])
            drift, spread = self._moments(params, start, stand, size, state[1] * size**2)
            relative = drift / size
            return duration * jnp.stack([relative, spread / size**2 - 2 * state[1] * relative])

        return change

    def _moments(
        self, params: Params, start: Array, stand: Stand, mean: Array, variance: Array
    ) -> tuple[Array, Array]:
        """Return the rates of change of the mean and of the variance."""
        g, g1, g2 = _with_derivatives(lambda x: self.model.rate(x, params, stand), mean)
        d, _, d2 = _with_derivatives(
            lambda x: jnp.maximum(self.model.diffusion(x, params), 0), mean
        )
        return g + g2 * variance / 2, d + (2 * g1 + d2 / 2) * variance

    def end_size(self, noise: Params, log_duration: Array, state: Array) -> tuple[Array, Array]:
        # From a mean and variance. This is exact for a normal and for a log-normal distribution.
        exponent, spread = noise["boxcox"], jnp.log1p(state[1])
        return state[0] - (1 - exponent) * spread / 2, jnp.log(boxcox(spread, exponent)) / 2


class IntervalDiffusion(Diffusion):
    """A diffusion whose rates stay at those of the size that a plant started the step with."""

    continuous = False

    def _moments(
        self, params: Params, start: Array, stand: Stand, mean: Array, variance: Array
    ) -> tuple[Array, Array]:
        growth, diffusion = self.rates(jnp.exp(start), params, stand)
        return growth, diffusion

    def end_size(self, noise: Params, log_duration: Array, state: Array) -> tuple[Array, Array]:
        return state[0], jnp.log(state[1]) / 2


def dynamics(model: Model) -> Dynamics:
    """Return the equations of a model."""
    if not isinstance(model, DiffusionModel):
        return Dynamics(model)
    return Diffusion(model) if model.continuous else IntervalDiffusion(model)


def _with_derivatives(function: Field, x: Array) -> tuple[Array, Array, Array]:
    """Return an elementwise function's value, and its first and second derivatives."""
    ones = jnp.ones_like(x)
    (value, slope), (_, bend) = jax.jvp(lambda at: jax.jvp(function, (at,), (ones,)), (x,), (ones,))
    return value, slope, bend


class _WithTwins(Stand):
    """Each plant has a twin of no weight, which grows beside it and changes nothing."""

    def above(self, values: Array | float = 1.0) -> Array:
        return jnp.tile(super().above(values)[: len(self.weight) // 2], 2)


def with_responses(model: GrowthModel, params: Params, duration: Array, stand: Stand) -> Field:
    """Return `Dynamics.field` with two more rows, for a plant whose stand keeps its course.

    They are the log of the derivative of its log size in that at the start, and the derivative of
    its log size in a factor on its own rate.
    """
    twice = jax.tree.map(lambda v: jnp.concatenate([v, v]) if jnp.ndim(v) else v, params)
    both = jax.tree.map(lambda v: jnp.tile(v, 2) if jnp.ndim(v) else v, stand)
    twins = _WithTwins(*both._replace(weight=jnp.concatenate([stand.weight, 0 * stand.weight])))

    def change(state: Array) -> Array:
        size = jnp.exp(state[0])

        def relative(twin_size: Array) -> Array:
            return (
                model.rate(jnp.concatenate([size, twin_size]), twice, twins)[len(twin_size) :]
                / twin_size
            )

        rate, slope = jax.jvp(relative, (size,), (size,))
        return duration * jnp.stack([rate, slope, slope * state[2] + rate])

    return change
