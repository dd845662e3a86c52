"""What happens to a stand in a stretch of time. Each is a `Process` of the simulator."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from fitgrowth.arrays import Floats
from fitgrowth.forward.grower import Grower, Grown, Values
from fitgrowth.forward.stand import Process, StandState, Stretch
from fitgrowth.likelihood.neighbours.pairs import Pairs
from fitgrowth.models.mortality import Mortality
from fitgrowth.models.noise import with_noise


def fade_vigour(stand: StandState, stretch: Stretch, rng: Any) -> StandState:
    """Move each plant's vigour on to the middle of the step. One that had none gets a new one."""
    if not np.any(sd := stretch.noise.get("vigour_sd", 0)):
        return stand
    lag = stretch.middle - stand.vigour_time
    with np.errstate(invalid="ignore"):
        lasting = np.where(np.isinf(lag), 0.0, np.exp(-lag / stretch.noise["vigour_time"]))
    fresh = sd * np.sqrt(1 - lasting**2) * rng.standard_normal(stand.vigour.shape)
    return stand._replace(vigour=lasting * stand.vigour + fresh, vigour_time=stretch.middle)


class Growth:
    """Growth by a model, with its noise.

    Args:
        pairs_of: Gives the pairs of neighbours at the start of a step, or None without a map.
        copies: The number of columns that stand for each real plant, and share its weight.
    """

    def __init__(
        self,
        grower: Grower,
        pairs_of: Callable[[StandState, Values], Pairs | None],
        copies: int = 1,
    ) -> None:
        self._grower, self._pairs_of, self._copies = grower, pairs_of, copies
        self._pairs: Pairs | None = None

    def __call__(self, stand: StandState, stretch: Stretch, rng: Any) -> StandState:
        if stand.step != stretch.step:
            stand = self._with_surroundings(stand, stretch)._replace(step=stretch.step)
        if not stretch.length:
            return stand
        grown = self.expected(stand, stretch)
        size = _with_noise(stretch.noise, grown, rng)
        return stand._replace(start=stand.size, median=grown.median, size=size)

    def _with_surroundings(self, stand: StandState, stretch: Stretch) -> StandState:
        values = stand._replace(surroundings={}).params(stretch)
        self._pairs = self._pairs_of(stand, values)
        if self._pairs is None:
            return stand
        arrays = self._as_draws((values, stand.size, stand.survival), stand.size.shape)
        near = self._grower.surroundings(self._pairs, *arrays)
        return stand._replace(
            surroundings={n: v.reshape(stand.size.shape) for n, v in near.items()}
        )

    def expected(self, stand: StandState, stretch: Stretch) -> Grown:
        """Return the median and the relative sd of each size at the end of a stretch."""
        values, size = stand.params(stretch), stand.size
        options = {
            "vigour": stand.vigour,
            "pace": stand.of_its_plants(stretch.pace),
            "growth_cv": stretch.noise.get("growth_cv", 0.0),
            "weight": stand.survival if self._pairs else stand.survival / self._copies,
            "share": stretch.length / stretch.duration,
        }
        if self._pairs:
            values, apart, options = self._as_draws((values, size, options), size.shape)
            grown = self._grower(values, apart, stretch.duration, pairs=self._pairs, **options)
            return Grown(*(part.reshape(size.shape) for part in grown))
        if stretch.size_range is None:
            return self._grower(values, size, stretch.duration, **options)
        # As in the forward equation: a larger plant gains what the largest does, and a smaller
        # one grows in the same proportion as the smallest.
        within, most = size.clip(*stretch.size_range), stretch.size_range[1]
        median, cv = self._grower(values, within, stretch.duration, **options)
        end = np.where(size > most, size + median - most, median * size / within)
        return Grown(end, cv * np.minimum(median / end, 1))

    def _as_draws(self, arrays: Any, shape: tuple[int, ...]) -> Any:
        """Return arrays with each set of copies as a draw, since on a map it is a
        separate stand.
        """

        def apart(values: Any) -> Any:
            if np.shape(values) == shape:
                return values.reshape(shape[0] * self._copies, -1)
            return np.repeat(values, self._copies, axis=0) if np.ndim(values) else values

        return jax.tree.map(apart, arrays)


Hazard = Callable[[StandState, Stretch], Floats]
"""Gives each plant's mean rate of death in the stretch that it has just grown through."""


def hazard_of(mortality: Mortality) -> Hazard:
    """Return the hazard of a model's own mortality."""
    return lambda stand, stretch: mortality.mean_hazard(
        stand.params(stretch), stand.start, stand.median
    )


def expected_deaths(hazard: Hazard) -> Process:
    """Return the process in which each plant's chance of being alive falls, and none is removed."""

    def die(stand: StandState, stretch: Stretch, rng: Any) -> StandState:
        if not stretch.length:
            return stand
        return stand._replace(
            survival=stand.survival * np.exp(-stretch.length * hazard(stand, stretch))
        )

    return die


def random_deaths(hazard: Hazard) -> Process:
    """Return the process in which plants die at random and are removed. It takes a single draw."""

    def die(stand: StandState, stretch: Stretch, rng: Any) -> StandState:
        chance = -np.expm1(-np.ravel(hazard(stand, stretch)) * stretch.length)
        return stand.only(rng.random(len(stand.plant)) >= chance)

    return die


def measure(stand: StandState, stretch: Stretch, rng: Any) -> StandState:
    """Record each size as a census would, with any error of measurement."""
    return (
        stand._replace(measured=measured(stretch.noise, stand.size, rng))
        if stretch.length
        else stand
    )


def measured(noise: Values, size: Floats, rng: Any) -> Floats:
    """Return sizes with errors of measurement, if the noise has any."""
    if not np.any(noise.get("error_sd", 0)):
        return size
    return _with_noise(noise, Grown(size, error_cv(noise, size)), rng)


def error_cv(noise: Values, size: Floats) -> Floats:
    """Return the sd of the error of measurement, relative to the size."""
    return noise.get("error_sd", 0) * size ** (noise.get("error_power", 0.5) - 1)


def _with_noise(noise: Values, grown: Grown, rng: Any) -> Floats:
    return with_noise(*grown, noise["boxcox"], rng, noise.get("tail_df", np.inf))
