"""How competition fades with distance: K(d / reach). Each form is 1 at 0, where stems may meet."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from fitgrowth.census.steps import Steps
from fitgrowth.models import spatial
from fitgrowth.models.base import Parameter, Prior
from fitgrowth.models.spatial import SpatialModel


class Decay(NamedTuple):
    """A kernel, and the distances in reaches that hold half and 99% of its integral."""

    kernel: Callable[[Array], Array]
    half: float
    most: float


DECAYS = {
    "exponential": Decay(lambda x: jnp.exp(-x), 1.678, 7.4),
    "gaussian": Decay(lambda x: jnp.exp(-(x**2) / 2), 1.177, 3.3),
    "cauchy": Decay(lambda x: (1 + x**2) ** -2, 1.0, 10.0),
}


@dataclass(frozen=True)
class _Reach(Parameter):
    absent: float = np.inf


REACH = _Reach("reach", meaning="distance over which competition fades")


class DecayingModel(SpatialModel):
    """What the built-in spatial models share."""

    decay: Any
    rounds_well = True

    def kernel(self, distance: Array, reach: Any) -> Array:
        return DECAYS[self.decay].kernel(distance * (1 / reach))

    def radius(self, params: Mapping[str, Any]) -> Any:
        return DECAYS[self.decay].most * params["reach"]

    def usual_reach(self, steps: Steps) -> float:
        """Return the reach at which half of the competition comes from within one spacing."""
        return spatial.spacing(steps) / DECAYS[self.decay].half

    def horizons(self, steps: Steps) -> Mapping[str, float]:
        """Return the reach at which half of the competition comes from beyond half the plot."""
        return {
            "reach": float(np.sqrt(np.nanmax(spatial.areas(steps)))) / 2 / DECAYS[self.decay].half
        }

    def trials(self, steps: Steps) -> list[dict[str, float]]:
        return [{"reach": factor * self.usual_reach(steps)} for factor in (0.5, 1, 2, 8)]

    def reach_prior(self, steps: Steps) -> Prior:
        return Prior(np.log(self.usual_reach(steps)), 0.75)

    def read_reach(self, lower: float, upper: float) -> str:
        if not np.isfinite(upper):
            return "The plot does not show where competition ends."
        distances = (DECAYS[self.decay].half * max(bound, 0) for bound in (lower, upper))
        rounded = " to ".join(f"{float(f'{distance:.2g}'):g}" for distance in distances)
        return f"Among plants at random, half of the competition comes from within {rounded}."
