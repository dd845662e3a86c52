"""The fast solver: Dormand and Prince's adaptive 5(4) pair, in two plain loops.

diffrax checks it on every plant, but is too slow to trace and to call for the search itself. Here
the rate is compiled once, not once a stage, and a solve can go on from where the last one ended.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

MOST_SOLVER_STEPS = 300
_SHORTEST = 1e-9
"""As a share of the span. A solution that asks for less is running off to infinity."""


class Reached(NamedTuple):
    """Row 0 of each is the solution, whose error is controlled. The others are its derivatives."""

    state: Array
    slope: Array


def advance(
    field: Callable[[Array], Array],
    start: Reached,
    span: Array,
    *,
    first: Array,
    tolerance: float,
    most: Array,
) -> tuple[Reached, Array]:
    """Return the state after a `span` of either sign, or NaN on failure.

    `first` is the share of it to try.
    It takes at `most` so many solver steps, and also gives the number that it took.
    """
    from scipy.integrate import RK45  # not needed once the function is compiled and kept

    # The last stage is the slope at the end, and so the first of the next step.
    stages = RK45.n_stages + 1
    weights = np.zeros((stages, stages))
    weights[:-1, : RK45.A.shape[1]], weights[-1, :-1] = RK45.A, RK45.B

    def mix(row: Array, slopes: Array) -> Array:
        return sum((row[i] * slopes[i] for i in range(1, len(row))), row[0] * slopes[0])

    def attempt(carry: tuple[Array, Array, Array, Reached]) -> tuple[Array, Array, Array, Reached]:
        attempts, left, share, here = carry
        share = jnp.where(1.05 * share > left, left, share)
        length = share * span

        def stage(i: Array, so_far: tuple[Array, Array]) -> tuple[Array, Array]:
            state = here.state + length * mix(jnp.asarray(weights[:, :-1])[i], so_far[1])
            return state, jax.lax.dynamic_update_index_in_dim(so_far[1], field(state), i, 0)

        slopes = jnp.pad(here.slope[None], [(0, stages - 1)] + [(0, 0)] * here.slope.ndim)
        state, slopes = jax.lax.fori_loop(1, stages, stage, (here.state, slopes))
        error = jnp.abs(length * mix(RK45.E, slopes[:, 0])) / tolerance
        error = jnp.where(jnp.isnan(error), jnp.inf, error).max()
        good = error <= 1
        here = Reached(jnp.where(good, state, here.state), jnp.where(good, slopes[-1], slopes[0]))
        return attempts + 1, left - good * share, share * jnp.clip(0.9 * error**-0.2, 0.2, 8), here

    def unfinished(carry: tuple[Array, Array, Array, Reached]) -> Array:
        attempts, left, share, _ = carry
        return (left > 0) & (attempts < jnp.minimum(most, MOST_SOLVER_STEPS)) & (share > _SHORTEST)

    carry = jnp.int32(0), jnp.where(span == 0, 0.0, 1.0), first, start
    attempts, left, _, end = jax.lax.while_loop(unfinished, attempt, carry)
    return end._replace(state=jnp.where(left > 0, jnp.nan, end.state)), attempts
