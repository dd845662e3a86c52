"""One step of growth: the model's rates integrated by adaptive diffrax, in log size."""

import copy
import pickle
from collections.abc import Callable

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fitgrowth.errors import FitError
from fitgrowth.models.base import GrowthModel, Params
from fitgrowth.models.stand import Stand

TOLERANCE = 1e-7
"""The error allowed in log size on the fast path."""
EXACT_TOLERANCE = 1e-10


class Frozen:
    """A model as a key of JAX's cache: equal to another when its class and settings are."""

    def __init__(self, model: GrowthModel) -> None:
        self.model = copy.copy(model)
        try:
            settings: object = pickle.dumps(sorted(vars(model).items()))
        except (pickle.PicklingError, AttributeError, TypeError):
            settings = object()
        self._key = (type(model), settings)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frozen) and self._key == other._key


def log_rate(
    model: GrowthModel, params: Params, duration: Array, stand: Stand
) -> Callable[[Array], Array]:
    """The change in log size per `duration`, as a function of log size."""

    def field(log_size: Array) -> Array:
        size = jnp.exp(log_size)
        return duration * model.rate(size, params, stand) / size

    return field


def integrate(field: Callable[[Array], Array], state: Array, tolerance: float) -> Array:
    """The state at time 1, or NaN where it cannot be reached."""
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda time, y, args: field(y)),
        diffrax.Tsit5(),
        t0=0.0,
        t1=1.0,
        dt0=0.25,
        y0=state,
        stepsize_controller=diffrax.PIDController(
            rtol=0.0, atol=tolerance, norm=lambda error: jnp.max(jnp.abs(error))
        ),
        # Parameters are few, so forward mode is the cheapest to compile and to run.
        adjoint=diffrax.ForwardMode(),
        max_steps=300 if tolerance >= TOLERANCE else 5000,
        throw=False,
    )
    return jnp.where(solution.result == diffrax.RESULTS.successful, solution.ys[0], jnp.nan)


def check_model(model: GrowthModel, reserved: list[str]) -> None:
    """Refuse a model that would give wrong numbers when a few nodes stand for its plants."""
    if isinstance(model, type) and issubclass(model, GrowthModel):
        raise FitError(f"Pass an instance of the model: {model.__name__}(), with the brackets.")
    if not isinstance(model, GrowthModel):
        raise FitError(f"{model!r} is not a growth model. Pass one, such as fitgrowth.Richards().")
    names = [parameter.name for parameter in model.parameters]
    for name in names:
        if names.count(name) > 1 or name in reserved:
            raise FitError(f"The name {name!r} is taken. Rename this parameter of {model!r}.")

    def rates(size: Array, weight: Array) -> Array:
        params = {p.name: jnp.asarray(p.start * 1.1 + 0.05) for p in model.parameters}
        return model.rate(size, params, Stand(weight, jnp.asarray(3.0), jnp.asarray(1.0)))

    if type(model).rate.__module__.startswith("fitgrowth."):
        return
    try:
        both = jax.jit(rates)
        plain = np.asarray(both(jnp.array([0.2, 0.5]), jnp.array([2.0, 1.0])))
        padded = np.asarray(both(jnp.array([0.2, 0.5, 0.9]), jnp.array([2.0, 1.0, 0.0])))
    except KeyError as error:
        raise FitError(f"{model!r}.rate reads {error}. Add it to the parameters.") from error
    except jax.errors.JAXTypeError as error:
        raise FitError(
            f"JAX cannot trace {model!r}.rate. Write it with jax.numpy for numpy and math, and "
            "jnp.where for if."
        ) from error
    if plain.shape != (2,):
        raise FitError(f"{model!r}.rate must return one rate for each size.")
    if not np.allclose(plain, padded[:2], rtol=1e-9, atol=0, equal_nan=True):
        raise FitError(
            f"{model!r}.rate sums, counts or compares the sizes directly, but a size may stand for "
            "many plants or none. Use stand.total(size), stand.mean(size) and stand.number."
        )
