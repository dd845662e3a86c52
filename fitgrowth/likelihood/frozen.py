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
from fitgrowth.compiling.cache import UsersCode
from fitgrowth.errors import FitError
from fitgrowth.likelihood import model_checks, trial
from fitgrowth.likelihood.within_plot import WithinPlotCoefficient
from fitgrowth.models.base import Params
from fitgrowth.models.dynamics import dynamics
from fitgrowth.models.equations import Equations, of_every_plant, separated
from fitgrowth.models.growth import GrowthModel
from fitgrowth.models.noise import NOISE
from fitgrowth.models.spatial import GROWING
from fitgrowth.models.stand import Stand
from fitgrowth.models.values import by_name
from fitgrowth.runtime import double_precision


class Frozen(UsersCode):
    """Equal to another when its rates compute the same, whatever its name or its settings.

    So a patched method, and a global or a closure with a new value, each make another model.
    """

    def __init__(
        self, model: GrowthModel, within_plot: Sequence[WithinPlotCoefficient] = ()
    ) -> None:
        self.model, self.within_plot = copy.copy(model), tuple(within_plot)
        self.signature = trial.signature(self.model)
        self._computation, self.separable = _computation(self.model)
        self.fingerprint = self._computation or secrets.token_hex()
        for coefficient in within_plot:
            place = (*model.parameters, *NOISE).index(coefficient.of)
            self.fingerprint += f" {place}{'*' if coefficient.of.positive else '+'}"
        if self.signature.gives:
            names = [parameter.name for parameter in model.parameters]
            self.fingerprint += f" {[*map(names.index, self.signature.reads)]}"

    @cached_property
    def alone(self) -> bool:
        """Whether each plant grows through a step whatever the others do in it."""
        return not model_checks.needs_stand(self.model)

    def equations(
        self, params: Params, start: Array, duration: Array, stand: Stand, responses: bool = False
    ) -> Equations:
        """Return the equations that the fast solver takes, for plants with log sizes `start`."""
        chosen = separated if self.separable else of_every_plant
        return chosen(self.model, params, start, duration, stand, responses)

    def check_unchanged(self) -> None:
        if _computation(self.model)[0] != self._computation:
            raise FitError(
                f"The rates of {self.model!r} have changed since this result was made, as when "
                "they read a variable that has a new value. Restore it, or fit again."
            )


@double_precision
def _computation(model: GrowthModel) -> tuple[str | None, bool]:
    """Return a digest of all that the model computes, and whether its `power_law` is to be used."""
    separable = model_checks.is_separable(model)

    def rates(size: Array, values: Array, stand: Stand) -> list[Array]:
        named = by_name(model.parameters, values)
        params = trial.with_surroundings(model, named, size)
        near = [params[name] for name in sorted(params.keys() - named.keys() - {GROWING})]
        law = model.power_law(size, params, stand) if separable else None
        return [*dynamics(model).rates(size, params, stand), *near, *(law or ())]

    def with_slopes(size: Array, values: Array, stand: Stand) -> Any:
        """A rate may bring its own rule for its derivatives."""
        return jax.jvp(lambda x, at: rates(x, at, stand), (size, values), (size, values))

    size, values = np.arange(1.0, 4), np.ones(len(model.parameters))
    digest = fingerprints.of_computation(with_slopes, size, values, Stand.of_plants(size, 3, 3, 1))
    unit = model.rate_unit()
    settings = type(dynamics(model)).__name__, len(values), unit and unit[:3]
    return digest and fingerprints.digest(digest, *settings), separable
