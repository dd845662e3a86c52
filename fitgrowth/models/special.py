"""Functions that must stay smooth where their textbook form is 0/0."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


def exprel(x: ArrayLike) -> Array:
    """Return (exp(x) - 1) / x, with exact derivatives through x = 0."""
    x = jnp.asarray(x)
    near = jnp.abs(x) < 1e-3
    safe = jnp.where(near, 1.0, x)
    series = 1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x / 120)))
    return jnp.where(near, series, jnp.expm1(safe) / safe)


def logrel(x: ArrayLike) -> Array:
    """Return log(1 + x) / x, with exact derivatives through x = 0."""
    x = jnp.asarray(x)
    near = jnp.abs(x) < 1e-3
    safe = jnp.where(near, 1.0, x)
    series = 1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x / 5)))
    return jnp.where(near, series, jnp.log1p(safe) / safe)
