"""What a solver must integrate to grow some plants: each of them, only one, or none.

If dv/dt = pace * v^a, where the pace does not depend on a plant's own size, the equation separates:

    log v(t) = log v + log(1 + (1 - a) z) / (1 - a)        z = v^(a - 1) * integral of the pace

A constant pace then needs no solver. If all plants share a pace that changes with the stand, the
growth of one plant gives z, and so the growth of all the others. That pays only where the plants'
responses are wanted too. Sizes alone cost as much either way, since the pace needs them all, and
the single equation takes nearly twice as long to compile.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from fitgrowth.models.base import Params
from fitgrowth.models.dynamics import Field, dynamics, with_responses
from fitgrowth.models.growth import GrowthModel
from fitgrowth.models.special import exprel, logrel
from fitgrowth.models.stand import Stand


class Equations(NamedTuple):
    """A differential equation over one unit of time, and the plants' state at its solution.

    Attributes:
        first: The solver's state at the start.
        field: The derivative of that state. If it is None, the state is the time itself.
        plants: The map from the solver's state to the plants' state, as `Dynamics` defines it.
    """

    first: Array
    field: Field | None
    plants: Callable[[Array], Array] = lambda state: state


def of_every_plant(
    model: GrowthModel, params: Params, start: Array, duration: Array, stand: Stand, responses: bool
) -> Equations:
    """Return the equations of a model's `rate`, for plants with log sizes `start`.

    With `responses`, the plants' state has the two further rows of `with_responses`.
    """
    first = dynamics(model).first_state(start)
    if responses:
        field = with_responses(model, params, duration, stand)
        return Equations(jnp.pad(first, [(0, 2), (0, 0)]), field)
    return Equations(first, dynamics(model).field(params, start, duration, stand))


def separated(
    model: GrowthModel, params: Params, start: Array, duration: Array, stand: Stand, responses: bool
) -> Equations:
    """Return the cheapest equations for the state of `of_every_plant`, by `power_law`."""

    def plants(z: Array, exponent: Array) -> Array:
        shrinkage = (1 - exponent) * z
        growth = z * logrel(shrinkage)
        rows = [(exponent - 1) * growth, z / (1 + shrinkage)] if responses else []
        return jnp.stack([start + growth, *rows])

    if law := _constant_law(model, params):
        pace, exponent = law
        z = duration * pace * jnp.exp((exponent - 1) * start)
        return Equations(jnp.zeros((1, 1)), None, lambda time: plants(time[0] * z, exponent))

    pace, exponent = model.power_law(jnp.exp(start), params, stand)  # type: ignore[misc]
    if jnp.ndim(pace) or jnp.ndim(exponent) or not responses:
        return of_every_plant(model, params, start, duration, stand, responses)

    # The state is the log growth of the fastest plant, which has the largest error of all.
    log_speed = jnp.log(duration) + (exponent - 1) * start
    fastest = log_speed.max()
    relative_speed = jnp.exp(log_speed - fastest)

    def from_fastest(growth: Array) -> Array:
        z = growth[0, 0] * exprel((1 - exponent) * growth[0, 0])
        return plants(z * relative_speed, exponent)

    def field(growth: Array) -> Array:
        size = jnp.exp(from_fastest(growth)[0])
        pace, _ = model.power_law(size, params, stand)  # type: ignore[misc]
        return pace * jnp.exp(fastest + (exponent - 1) * growth)

    return Equations(jnp.zeros((1, 1)), field, from_fastest)


def _constant_law(model: GrowthModel, params: Params) -> tuple[Array, Array] | None:
    """Return the pace and the exponent if they read neither the sizes nor the stand."""
    try:
        return model.power_law(None, params, None)  # type: ignore[arg-type]
    except Exception:  # whatever a user's model does with a None
        return None
