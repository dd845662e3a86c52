"""A model's `surroundings` for every plant, with their derivatives in its own parameters."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fitgrowth.arrays import Floats
from fitgrowth.compiling.kept import kept
from fitgrowth.likelihood.frozen import Frozen
from fitgrowth.likelihood.neighbours.pairs import FOUNDER, GROUP_SHIFT, KIN, PRESENT, Chunk, Pairs
from fitgrowth.likelihood.packing import padded_width
from fitgrowth.models.base import Params
from fitgrowth.models.spatial import GROWING, Neighbours
from fitgrowth.runtime import double_precision, on_cores

_DRAWS = 16
_FEWEST_PLANTS = 2**12


class Linear(NamedTuple):
    """The surroundings of a step's plants, over (plant, 1 + parameter that is read, name).

    The first of those is the value, and the rest are its derivatives.
    """

    terms: Any
    growing: Any = None


def with_surroundings(frozen: Frozen, near: Linear | None, own: Params) -> Params:
    """The plants' `own` values must be those that `near` was found at. They carry the tangents."""
    if near is None:
        return own
    found = near.terms[:, 0]
    for i, name in enumerate(frozen.signature.reads, 1):
        found += near.terms[:, i] * jnp.expand_dims(
            change(own[name], jax.lax.stop_gradient(own[name])), -1
        )
    return {**own, **dict(zip(frozen.signature.gives, found.T, strict=True)), GROWING: near.growing}


def change(value: Array, before: Array) -> Array:
    """An infinite reach does not change."""
    return jnp.where(jnp.isinf(before), 0.0, value - before)


def _of_plant(
    frozen: Frozen,
    log_size: Array,
    weight: Array | None,
    radii: Array,
    row: Chunk,
    stocking: Array,
    *values: Array,
) -> Array:
    model: Any = frozen.model
    present = 1.0 * (row.flags & PRESENT)
    near = Neighbours(
        distance=row.distance,
        log_size=log_size[row.index],
        kin=row.flags & KIN > 0,
        stocking=stocking,
        weight=present if weight is None else present * weight[row.index],
        group=row.flags >> GROUP_SHIFT,
        founder=row.flags & FOUNDER > 0,
        founders=row.founders,
        radii=radii,
        rings=row.rings,
        plot_area=row.area,
    )
    params = dict(zip(frozen.signature.reads, values, strict=True))
    found = model.surroundings(jnp.exp(log_size[row.plant]), params, near)
    return jnp.stack([found[name] for name in frozen.signature.gives])


@kept(static=1)
def _linear(frozen: Frozen, own: Array, log_size: Array, radii: Array, chunk: Chunk) -> Array:
    """`own` has each plant's stocking, and then its values."""

    def of_plant(row: Chunk, own: Array) -> Array:
        found = partial(_of_plant, frozen, log_size, None, radii, row)

        def slope(i: int) -> Array:  # one at a time, so that XLA sees which terms are 0
            return jax.jvp(lambda x: found(*own[:i], x, *own[i + 1 :]), (own[i],), (jnp.ones(()),))[
                1
            ]

        return jnp.stack([found(*own), *map(slope, range(1, len(own)))])

    return jax.vmap(of_plant)(chunk, own)


@kept(static=1, seldom=True)
def _drawn(
    frozen: Frozen, own: Array, log_size: Array, weight: Array, radii: Array, chunk: Chunk
) -> Array:
    """The values alone, for several stands on one map."""

    def of_stand(stand: tuple[Array, Array, Array]) -> Array:
        found = partial(_of_plant, frozen, *stand[1:], radii)
        return jax.vmap(lambda row, values: found(row, *values))(chunk, stand[0])

    return jax.lax.map(of_stand, (own, log_size, weight))


def _padded(values: Floats) -> Floats:
    """Along the last axis, so that censuses of like size share what is compiled."""
    lacking = int(padded_width(max(values.shape[-1], _FEWEST_PLANTS), 8)) - values.shape[-1]
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, lacking)])


@double_precision
def linear(frozen: Frozen, pairs: Pairs, values: Mapping[str, Any]) -> Floats:
    """The `terms` of `Linear` for all plants, from a value for each or one for all."""
    stems = pairs.stems
    total = np.bincount(stems.step[stems.mapped], stems.size[stems.mapped], len(stems.maps))
    columns = (total / stems.areas)[stems.step], *(values[name] for name in frozen.signature.reads)
    own, log_size = (
        np.column_stack(np.broadcast_arrays(*columns)),
        jax.device_put(_padded(np.log(stems.size))),
    )

    def of_chunk(pair: tuple[Any, Chunk]) -> Array:
        return _linear(frozen, own[pair[0]], log_size, pairs.radii, pair[1])

    found = np.concatenate(on_cores(of_chunk, list(zip(pairs.plants, pairs.chunks, strict=True))))
    return (pairs.mean @ found.reshape(len(found), -1)).reshape(-1, *found.shape[1:])


@double_precision
def drawn(
    frozen: Frozen, pairs: Pairs, values: Mapping[str, Any], size: Floats, weight: Floats
) -> dict[str, Floats]:
    """For the plants of one step, with all arrays over (draw, plant)."""
    stems = pairs.stems
    stocking = (size * weight)[:, stems.mapped].sum(axis=1, keepdims=True) / stems.areas[0]
    columns = [
        np.broadcast_to(part, size.shape)
        for part in (stocking, *(values[n] for n in frozen.signature.reads))
    ]
    length, parts = min(_DRAWS, len(size)), list(zip(pairs.plants, pairs.chunks, strict=True))

    def batch(first: int) -> Floats:
        at = np.minimum(first + np.arange(length), len(size) - 1)
        own = np.stack([column[at] for column in columns], axis=-1)
        stands = jax.device_put((_padded(np.log(size[at])), _padded(weight[at])))
        found = np.hstack(
            [_drawn(frozen, own[:, plants], *stands, pairs.radii, chunk) for plants, chunk in parts]
        )
        return np.array([pairs.mean @ each for each in found])

    found = np.concatenate(on_cores(batch, range(0, len(size), length)))[: len(size)]
    return dict(zip(frozen.signature.gives, np.moveaxis(found, 2, 0), strict=True))
