"""What a spatial model reads and gives, from a trial on a few made-up neighbours."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fitgrowth.errors import FitError, listing
from fitgrowth.models.base import Params
from fitgrowth.models.spatial import (
    CROWDING,
    GROWING,
    Growing,
    Neighbours,
    SpatialModel,
    spatial_terms,
)


class Signature(NamedTuple):
    """The parameters that `surroundings` reads, and the names of what it gives."""

    reads: tuple[str, ...] = ()
    gives: tuple[str, ...] = ()


class _Watched(dict[str, Any]):
    def __init__(self, values: Mapping[str, Any]) -> None:
        super().__init__(values)
        self.read: set[str] = set()

    def __getitem__(self, name: str) -> Any:
        self.read.add(name)
        return super().__getitem__(name)


def neighbours(count: int = 3) -> Neighbours:
    """Return two made-up neighbours, and padding up to `count`."""
    ramp = jnp.arange(count)
    return Neighbours(
        distance=0.7 + 0.4 * ramp,
        log_size=0.3 * ramp - 0.5,
        kin=ramp % 2 == 0,
        stocking=jnp.asarray(1.3),
        weight=1.0 * (ramp < 2),
        group=ramp % 3,
        founder=1.0 * (ramp < 1),
        founders=jnp.asarray(5.0),
        radii=jnp.array([0.6, 1.7]),
        rings=jnp.array([2.1, 3.4]),
        plot_area=jnp.asarray(9.0),
    )


def signature(model: Any) -> Signature:
    if not spatial_terms(model).uses_map:
        return Signature()
    params = _Watched({parameter.name: jnp.asarray(1.0) for parameter in model.parameters})
    shapes = jax.eval_shape(lambda: model.surroundings(jnp.asarray(1.0), params, neighbours()))
    if (
        not isinstance(shapes, Mapping)
        or CROWDING not in shapes
        or any(v.ndim for v in shapes.values())
    ):
        raise FitError(
            f"{model!r}.surroundings must give single numbers by name, one of them {CROWDING!r}. "
            "Sum over the neighbours with near.total."
        )
    if taken := shapes.keys() & params.keys():
        raise FitError(
            f"{model!r} has both a parameter and a surrounding {listing(taken)}. Rename one."
        )
    return Signature(tuple(name for name in params if name in params.read), tuple(sorted(shapes)))


def check_sums(model: SpatialModel) -> None:
    """Refuse a model that would count the entries which only fill up its arrays."""
    params = {p.name: jnp.asarray(p.start * 1.1 + 0.05) for p in model.parameters}
    plain, padded = (model.surroundings(jnp.asarray(0.8), params, neighbours(n)) for n in (2, 4))
    if not all(np.allclose(plain[name], padded[name], rtol=1e-5, equal_nan=True) for name in plain):
        raise FitError(
            f"{model!r}.surroundings sums, counts or compares the neighbours directly, but some "
            "entries only fill up the arrays. Use near.total."
        )


def with_surroundings(model: Any, params: Params, size: Array) -> Params:
    """Return all that `rate` may read."""
    if not spatial_terms(model).uses_map:
        return params
    named: dict[str, Any] = {
        **params,
        **jax.vmap(lambda plant_size: model.surroundings(plant_size, params, neighbours()))(size),
    }
    if model.follows_neighbours:
        ones = jnp.ones((len(size), 2))
        named[GROWING] = Growing(ones.astype(int), 0.9 * ones, ones)
    return named
