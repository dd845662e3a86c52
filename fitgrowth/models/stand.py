"""What a plant can know of the plot that it grows in."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class Stand(NamedTuple):
    """The plot, as a model's `rate` sees it.

    The sizes that `rate` receives may be a few nodes that each stand for many plants, so a sum
    over the plot must go through `total` or `mean`, never through `jnp.sum` or `len`.

    Attributes:
        weight: The number of plants that each size stands for.
        first_number: The number of plants alive at the plot's first census.
        area: The plot's area, or 1 if it is not known.
    """

    weight: Array
    first_number: Array
    area: Array

    @property
    def number(self) -> Array:
        """The number of plants that compete now."""
        return jnp.sum(self.weight)

    def total(self, values: Array) -> Array:
        """The sum over the plot's plants of a function of size."""
        return jnp.sum(self.weight * values)

    def mean(self, values: Array) -> Array:
        """The mean over the plot's plants of a function of size."""
        return self.total(values) / self.number
