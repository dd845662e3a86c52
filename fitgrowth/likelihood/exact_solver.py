"""The solver that checks all others: adaptive diffrax at a tight tolerance."""

import jax.numpy as jnp
from jax import Array

from fitgrowth.models.dynamics import Field

_TOLERANCE = 1e-10


def integrate(change: Field, state: Array, *, first: float = 0.25, smooth: bool = False) -> Array:
    """Return the state at time 1, or NaN where it cannot be reached.

    `first` is the first step to try. A `smooth` rate gets a solver of higher order.
    """
    import diffrax  # not needed once the function is compiled and cached

    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda time, y, args: change(y)),
        diffrax.Dopri8() if smooth else diffrax.Tsit5(),
        t0=0.0,
        t1=1.0,
        dt0=first,
        y0=state,
        stepsize_controller=diffrax.PIDController(
            rtol=0.0, atol=_TOLERANCE, norm=lambda error: jnp.max(jnp.abs(error))
        ),
        # No derivative is taken, and this adjoint is the cheapest to compile.
        adjoint=diffrax.ForwardMode(),
        max_steps=2000 if smooth else 5000,
        throw=False,
    )
    return jnp.where(solution.result == diffrax.RESULTS.successful, solution.ys[0], jnp.nan)
