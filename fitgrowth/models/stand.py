"""What a plant can know of the plot that it grows in."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array


class NeedsRanksError(Exception):
    """The model asked who is larger than whom, which a few nodes cannot tell."""


class Stand(NamedTuple):
    """The plot, as a model's `rate` sees it.

    The sizes that `rate` receives may be a few nodes that each stand for many plants, so a sum
    over the plot must go through `total`, `mean` or `above`, never through `jnp.sum` or `len`.

    Attributes:
        weight: The number of plants that each size stands for.
        first_number: The number of plants alive at the plot's first census.
        area: The plot's area, or 1 if it is not known.
        ties: With sizes in rising order, where each one's run of equals begins and ends.
        own: How much of a size's `weight` is the plant itself.
    """

    weight: Any
    first_number: Any
    area: Any
    ties: Any = None
    own: Any = 0.0

    @classmethod
    def of_plants(cls, size: Any, width: int, first_number: float, area: float) -> "Stand":
        """Return a stand of single plants in rising order of `size`, padded to `width`."""
        padded = np.pad(size, (0, width - len(size)), mode="edge")
        ties = np.array([np.searchsorted(size, padded), np.searchsorted(size, padded, "right")])
        weight = (np.arange(width) < len(size)).astype(float)
        return cls(weight, np.float64(first_number), np.float64(area), ties, np.float64(1))

    @property
    def number(self) -> Array:
        """The number of plants that compete now."""
        return jnp.sum(self.weight)

    def total(self, values: Array) -> Array:
        """Return the sum over the plot's plants of a function of size."""
        return jnp.sum(self.weight * values)

    def mean(self, values: Array) -> Array:
        """Return the mean over the plot's plants of a function of size."""
        return self.total(values) / self.number

    def above(self, values: Array | float = 1.0) -> Array:
        """Return for each size the sum of `values` over the other plants that are larger.

        Ties count half, and plants keep the order that they had at the start of the step.
        """
        if self.ties is None:
            raise NeedsRanksError
        from_top = jnp.append(jnp.cumsum((self.weight * values)[::-1])[::-1], 0.0)
        own = jnp.minimum(self.own, self.weight)  # a plant of no weight has none to take away
        return (from_top[self.ties[0]] + from_top[self.ties[1]] - own * values) / 2
