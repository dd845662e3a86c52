"""A growth model as it is now, as the key of what is compiled for it."""

import copy
import secrets
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jax import Array

from fitgrowth.compiling import fingerprints
from fitgrowth.compiling.kept import UsersCode
from fitgrowth.errors import FitError
from fitgrowth.likelihood import model_checks, trial
from fitgrowth.likelihood.departures import Departure
from fitgrowth.models.growth import DiffusionModel, GrowthModel
from fitgrowth.models.noise import NOISE
from fitgrowth.models.spatial import GROWING
from fitgrowth.models.stand import Stand
from fitgrowth.models.values import by_name
from fitgrowth.runtime import double_precision


class Frozen(UsersCode):
    """Equal to another when its rates compute the same, whatever its name or its settings.

    So a patched method, and a global or a closure with a new value, each make another model.
    """

    def __init__(self, model: GrowthModel, departures: Sequence[Departure] = ()) -> None:
        self.model, self.departures = copy.copy(model), tuple(departures)
        self.signature = trial.signature(self.model)
        self._computation = _computation(self.model)
        self.fingerprint = self._computation or secrets.token_hex()
        for departure in departures:
            place = (*model.parameters, *NOISE).index(departure.of)
            self.fingerprint += f" {place}{'*' if departure.of.positive else '+'}"
        if self.signature.gives:
            names = [parameter.name for parameter in model.parameters]
            self.fingerprint += f" {[*map(names.index, self.signature.reads)]}"

    @cached_property
    def alone(self) -> bool:
        """Whether each plant grows through a step whatever the others do in it."""
        return not model_checks.needs_stand(self.model)

    def check_unchanged(self) -> None:
        if _computation(self.model) != self._computation:
            raise FitError(
                f"The rates of {self.model!r} have changed since this result was made, as when "
                "they read a variable that has a new value. Restore it, or fit again."
            )


@double_precision
def _computation(model: GrowthModel) -> str | None:
    def rates(size: Array, values: Array, stand: Stand) -> list[Array]:
        own = by_name(model.parameters, values)
        params = trial.with_surroundings(model, own, size)
        near = [params[name] for name in sorted(params.keys() - own.keys() - {GROWING})]
        spread = [model.diffusion(size, params)] if isinstance(model, DiffusionModel) else []
        return [model.rate(size, params, stand), *spread, *near]

    def with_slopes(size: Array, values: Array, stand: Stand) -> Any:
        """A rate may bring its own rule for its derivatives."""
        return jax.jvp(lambda x, at: rates(x, at, stand), (size, values), (size, values))

    size, values = np.arange(1.0, 4), np.ones(len(model.parameters))
    found = fingerprints.of_computation(with_slopes, size, values, Stand.of_plants(size, 3, 3, 1))
    continuous = isinstance(model, DiffusionModel) and model.continuous
    return found and fingerprints.digest(found, continuous, len(values))
