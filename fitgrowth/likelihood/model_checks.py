"""Checks on a model, above all a user's own, before anything is computed with it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fitgrowth.errors import FitError
from fitgrowth.likelihood import trial
from fitgrowth.models.growth import GrowthModel
from fitgrowth.models.mortality import Mortality
from fitgrowth.models.noise import NOISE
from fitgrowth.models.spatial import spatial_terms
from fitgrowth.models.stand import NeedsRanksError, Stand
from fitgrowth.models.values import by_name

_RESERVED = ["group", *(parameter.name for parameter in (*NOISE, *Mortality().parameters))]


def check_kind(model: object) -> None:
    if isinstance(model, type) and issubclass(model, GrowthModel):
        raise FitError(f"Pass an instance of the model: {model.__name__}(), with the brackets.")
    if not isinstance(model, GrowthModel):
        raise FitError(f"{model!r} is not a growth model. Pass one, such as fitgrowth.Richards().")
    if model.mortality and model.mortality.crowding and not spatial_terms(model).uses_map:
        raise FitError(
            f"{type(model).__name__} has no crowding for deaths to depend on. Use Neighbourhood(), "
            "or leave out crowding=True."
        )


def check_model(model: GrowthModel) -> None:
    """Refuse a model that would give wrong numbers when a few nodes stand for its plants."""
    check_kind(model)
    names = [parameter.name for parameter in model.parameters]
    deaths = model.mortality.parameters if model.mortality else ()
    taken = [*_RESERVED, *names, *(parameter.name for parameter in deaths)]
    for name in names:
        if taken.count(name) > 1:
            raise FitError(f"The name {name!r} is taken. Rename this parameter of {model!r}.")
    uses_map = spatial_terms(model).uses_map
    methods = ["rate", "surroundings"] if uses_map else ["rate"]
    if all(getattr(model, name).__module__.startswith("fitgrowth.") for name in methods):
        return
    where = f"{model!r}.{' or '.join(methods)}"

    rates = jax.jit(lambda size, stand: _trial_rates(model, size, stand))
    size = np.array([0.2, 0.5, 0.9])
    try:
        if uses_map:
            trial.signature(model)
            trial.check_sums(spatial_terms(model))
        plain, padded = (rates(size[:n], Stand.of_plants(size[:2], n, 3, 1)) for n in (2, 3))
    except KeyError as error:
        raise FitError(f"{where} reads {error}. Add it to the parameters.") from error
    except jax.errors.JAXTypeError as error:
        raise FitError(
            f"JAX cannot trace {where}. Write it with jax.numpy for numpy and math, and "
            "jnp.where for if."
        ) from error
    if plain.shape != (2,):
        raise FitError(f"{model!r}.rate must return one rate for each size.")
    if not np.allclose(plain, padded[:2], rtol=1e-9, atol=0, equal_nan=True):
        raise FitError(
            f"{model!r}.rate sums, counts or compares the sizes directly, but a size may stand for "
            "many plants or none. Use stand.total(size), stand.mean(size), stand.above(size) and "
            "stand.number."
        )


def needs_ranks(model: GrowthModel) -> bool:
    try:
        jax.eval_shape(lambda size: _trial_rates(model, size, Stand(size, 3.0, 1.0)), np.ones(2))
    except NeedsRanksError:
        return True
    return False


def needs_stand(model: GrowthModel) -> bool:
    """Return whether a plant's rate depends on the other plants."""
    try:
        jax.eval_shape(lambda size: _trial_rates(model, size, None), np.ones(2))
    except Exception:  # whatever a user's model does with a stand that is None
        return True
    return False


def _trial_rates(model: GrowthModel, size: Array, stand: Any) -> Array:
    values = jnp.array([parameter.start * 1.1 + 0.05 for parameter in model.parameters])
    params = trial.with_surroundings(model, by_name(model.parameters, values), size)
    return model.rate(size, params, stand)
