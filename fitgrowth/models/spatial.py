"""What every spatial model is: a sum over each plant's neighbours, and a rate that reads it."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self, cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from fitgrowth.census.maps import outlines
from fitgrowth.census.steps import Steps
from fitgrowth.models.base import Hypothesis, Parameter, Params
from fitgrowth.models.growth import GrowthModel

CROWDING = "Z"
"""The one of a model's surroundings that the stem map shows, and that deaths may depend on."""
GROWING = "growing neighbours"
"""Where `rate` finds them in its `params`, if the model `follows_neighbours`."""


class Neighbours(NamedTuple):
    """The other plants near one plant, at the start of a step, as `surroundings` sees them.

    The arrays have an entry for each, and some that only fill them up. So a sum must go through
    `total`, never through `jnp.sum` or `len`.

    Attributes:
        distance: In the unit of the map. It is 0 for a stem at the same place.
        log_size: The log of its `size`.
        kin: Whether it is of the plant's own species.
        stocking: One number: the total size of the plot's plants, for each unit of its area.
    """

    distance: Any
    log_size: Any
    kin: Any
    stocking: Any
    weight: Any
    group: Any
    founder: Any
    founders: Any
    radii: Any
    rings: Any
    plot_area: Any

    @property
    def size(self) -> Array:
        return jnp.exp(self.log_size)

    def total(self, values: Array | float) -> Array:
        """Return the sum of `values` over the neighbours."""
        return jnp.sum(jnp.where(self.weight > 0, self.weight * values, 0.0))

    def area(self, kernel: Callable[[Array], Array]) -> Array:
        """Return the integral of a smooth function of distance over the ground within the outline.

        A sum that is divided by it is corrected for the plot's edge.
        """
        return jnp.sum(self.rings * kernel(self.radii))


class Growing(NamedTuple):
    """Each plant's neighbours over (plant, neighbour), the plant itself among them.

    `index` is among the step's sizes.
    """

    index: Any
    distance: Any
    weight: Any


class SpatialModel(GrowthModel):
    """A growth model in which it matters where the plants stand.

    A subclass needs `parameters`, `surroundings`, `radius` and `rate`.

    Attributes:
        species: The column that tells which neighbours are kin.
        rounds_well: True if `surroundings` is safe in single precision. It only saves time.
    """

    species: str | None = None
    rounds_well = False

    @abstractmethod
    def surroundings(self, size: Array, params: Params, near: Neighbours) -> Mapping[str, Array]:
        """Return some numbers about one plant, by name. `rate` finds them among its `params`.

        They are held through the step. The one named `"Z"` is its crowding, which should be about 1
        for an average plant.
        """

    @abstractmethod
    def radius(self, params: Mapping[str, Any]) -> Any:
        """Return the distance beyond which neighbours hardly count.

        It only saves time, and is checked.
        """

    @property
    def uses_map(self) -> bool:
        return True

    @property
    def follows_neighbours(self) -> bool:
        """Whether `rate` sums over them as they grow, and `surroundings` over the first plants."""
        return False

    @property
    def no_neighbours(self) -> Hypothesis | None:
        """The value at which it is `without_map`, and the other spatial parameters vanish."""
        return None

    def without_map(self) -> GrowthModel | None:
        return None

    @property
    def spatial_parameters(self) -> list[Parameter]:
        """The parameters that it has beyond its form `without_map`."""
        plain = self.without_map()
        return [p for p in self.parameters if plain and p not in plain.parameters]

    def trials(self, steps: Steps) -> Sequence[Mapping[str, float]]:
        """Return values of the vanishing parameters, at each of which a test looks for an effect of
        Z.
        """
        return ()

    def horizons(self, steps: Steps) -> Mapping[str, float]:
        """Return the largest value of each distance parameter that plots this wide can show."""
        return {}

    @property
    def matrix_species(self) -> Sequence[str]:
        """The groups that `Neighbours.group` counts."""
        return ()

    def among(self, plants: Mapping[str, int]) -> Self:
        """Return its form for a census with so many plants of each species, commonest first."""
        return self

    @property
    def by_species(self) -> Mapping[str, str]:
        """Parameters with a value for each common species (`"pace"`) or group (`"matrix"`)."""
        return {}


class _NoMap:
    """What `spatial_terms` gives for a model in which it does not matter where plants stand."""

    uses_map = follows_neighbours = False
    species = no_neighbours = None
    spatial_parameters = ()
    by_species: Mapping[str, str] = {}

    def without_map(self) -> None:
        return None

    def horizons(self, steps: Steps) -> Mapping[str, float]:
        return {}


def spatial_terms(model: object) -> SpatialModel:
    """Return a spatial model itself, and for any other an object whose spatial terms are empty."""
    if isinstance(model, SpatialModel) and model.uses_map:
        return model
    return cast(SpatialModel, _NoMap())


def vanished(model: Any, fixed: Mapping[str, float], steps: Steps) -> dict[str, float]:
    """Return the spatial parameters, at their starts, if a `fixed` value leaves them no effect."""
    model = spatial_terms(model)
    if (absent := model.no_neighbours) is None or fixed.get(absent.name) != absent.value:
        return {}
    start = model.starts(steps)[0]
    return {p.name: start.get(p.name, p.start) for p in model.spatial_parameters}


def areas(steps: Steps) -> Any:
    """Return the area within the outline of each step's plot."""
    of_plots = {name: outlines.area(plot_map.outline) for name, plot_map in steps.maps.items()}
    return steps.frame["plot"].map(of_plots).to_numpy(dtype=float)


def spacing(steps: Steps) -> float:
    """Return the side of the square that the median plant has to itself."""
    return float(np.nanmedian(np.sqrt(areas(steps) / np.diff(steps.offsets))[steps.step]))
