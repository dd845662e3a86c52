"""The one simulator of single plants: a stand, and the processes that change it.

`simulate`, `power`, `predict` and `project` differ only in their processes and in the stretches of
time that they give it. Arrays are over (draw, plant).
"""

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np

from fitgrowth.arrays import Floats, Ints
from fitgrowth.forward.carried import CarriedDeaths, CarriedGrowth, ResidualGrowth
from fitgrowth.forward.grower import Values


class Stretch(NamedTuple):
    """A stretch of time that lies within one step. One of no length only sets the stand up.

    Attributes:
        values: Those of the parameters. An array has a column for each of the first plants, or one.
        noise: Those of them that belong to the noise.
        pace: The factor on the model's rate.
        start, length: The time at which it starts, and its own length.
        step, middle, duration: The number of its step, and that step's middle and length.
        size_range: The sizes beyond which the model's rates are held as at the edge, if any.
        growth, residuals, deaths: Whatever replaces the model's pace, noise and hazard.
    """

    values: Values
    noise: Values
    pace: Any
    start: float
    length: float
    step: int
    middle: float
    duration: float
    size_range: tuple[float, float] | None = None
    growth: CarriedGrowth | None = None
    residuals: ResidualGrowth | None = None
    deaths: CarriedDeaths | None = None


class StandState(NamedTuple):
    """The plants of a plot at one time.

    Attributes:
        plant: The place of each column among the first plants.
        size, measured: The true sizes, and those that a census would record.
        survival: The chance that each plant is alive.
        vigour, vigour_time: Each plant's vigour, and the time at which it was last known. Under a
            `ResidualGrowth`, it is the lasting state of that.
        fate: A plant is dead once its `survival` has fallen to this. It then no longer competes,
            but grows on, so that its size is that which it has if it lives.
        surroundings: What a spatial model found about each plant when `step` began.
        start, median: The sizes when the last stretch began, and at its end but for the noise.
    """

    plant: Ints
    size: Floats
    measured: Floats
    survival: Floats
    vigour: Floats
    vigour_time: Any
    fate: Any = 0.0
    surroundings: Mapping[str, Floats] = MappingProxyType({})
    step: int | None = None
    start: Any = None
    median: Any = None

    @classmethod
    def planted(cls, size: Floats, measured: Floats, vigour: Floats, vigour_time: Any) -> Self:
        """Return a stand whose plants are all alive."""
        return cls(
            np.arange(size.shape[1]), size, measured, np.ones(size.shape), vigour, vigour_time
        )

    @property
    def weight(self) -> Floats:
        """1 for a plant that is alive, and 0 for any other."""
        return 1.0 * (self.survival > self.fate)

    def only(self, plants: Any) -> Self:
        """Return the stand with only some of its plants."""
        columns: Any = {
            name: values[:, plants]
            for name, values in self._asdict().items()
            if isinstance(values, np.ndarray) and values.ndim == 2
        }
        surroundings = {name: values[:, plants] for name, values in self.surroundings.items()}
        return self._replace(**columns, plant=self.plant[plants], surroundings=surroundings)

    def of_its_plants(self, values: Any) -> Any:
        """Return the columns of an array that belong to the plants which the stand still has."""
        if np.ndim(values) < 2 or values.shape[1] in (1, len(self.plant)):
            return values
        return values[:, self.plant]

    def params(self, stretch: Stretch) -> dict[str, Any]:
        """Return all the values that the plants grow and die by."""
        values = {name: self.of_its_plants(value) for name, value in stretch.values.items()}
        return {**values, **self.surroundings}


Process = Callable[[StandState, Stretch, Any], StandState]
"""Takes a stand through a stretch of time, with a generator of random numbers."""


def through(
    stand: StandState, stretch: Stretch, processes: Sequence[Process], rng: Any
) -> StandState:
    """Return the stand at the end of a stretch."""
    for process in processes:
        stand = process(stand, stretch, rng)
    return stand
