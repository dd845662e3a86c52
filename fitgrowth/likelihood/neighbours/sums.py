"""A model's `surroundings` for every plant, with their derivatives in its own parameters."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fitgrowth.arrays import Floats
from fitgrowth.compiling.cache import cached_jit
from fitgrowth.likelihood.frozen import Frozen
from fitgrowth.likelihood.neighbours.pairs import Chunk, Lists, Members, Pairs
from fitgrowth.likelihood.packing import padded_width
from fitgrowth.models.base import Params
from fitgrowth.models.spatial import GROWING, Neighbours, spatial_terms
from fitgrowth.runtime import double_precision, on_cores

_DRAWS = 16
_FEWEST_PLANTS = 2**12
_MOST_IN_DOUBLE = 50_000


class _Stand(NamedTuple):
    """Each member's stocking and parameter `values`, and the sizes and weights of all plants."""

    values: Any
    log_size: Any
    weight: Any


class Linear(NamedTuple):
    """The surroundings of a step's plants, over (plant, 1 + parameter that is read, name).

    The first of those is the value, and the rest are its derivatives.
    """

    terms: Any
    growing: Any = None


def with_surroundings(frozen: Frozen, near: Linear | None, plant_params: Params) -> Params:
    """Return the plants' values with their surroundings.

    `plant_params` must be those that `near` was found at. They carry the tangents.
    """
    if near is None:
        return plant_params
    values = near.terms[:, 0]
    for i, name in enumerate(frozen.signature.reads, 1):
        values += near.terms[:, i] * jnp.expand_dims(
            change(plant_params[name], jax.lax.stop_gradient(plant_params[name])), -1
        )
    return {
        **plant_params,
        **dict(zip(frozen.signature.gives, values.T, strict=True)),
        GROWING: near.growing,
    }


def change(value: Array, before: Array) -> Array:
    """Return the change in a value, which is 0 for an infinite reach."""
    return jnp.where(jnp.isinf(before), 0.0, value - before)


def _each(
    frozen: Frozen, slopes: bool, kind: Any, stand: _Stand, reach: tuple[Any, Any], chunk: Chunk
) -> Array:
    """Return the surroundings over (round, tile, member, 1 + slopes, name).

    Pairs are worked in floats of that `kind`.
    """
    model, (reads, gives), (cutoff, radii) = spatial_terms(frozen.model), frozen.signature, reach

    def of_tile(lists: Lists, members: Members, plant_values: Array) -> Array:
        log_size, (x, y) = stand.log_size[lists.plant].astype(kind), lists.offset
        weight = jnp.where(
            lists.plant >= 0, 1.0 if stand.weight is None else stand.weight[lists.plant], 0.0
        )

        def of_plant(member: Members, plant_values: Array) -> Array:
            at, plant_values = member.offset.astype(kind), plant_values.astype(kind)
            distance = jnp.sqrt((x - at[0]) ** 2 + (y - at[1]) ** 2)
            within = distance < cutoff.astype(kind)
            near = Neighbours(
                distance=distance,
                log_size=log_size,
                kin=lists.species == member.species,
                stocking=plant_values[0],
                weight=jnp.where(within & (lists.plant != member.stand_in), weight.astype(kind), 0),
                group=lists.group,
                founder=within & (lists.plant == -1),
                founders=member.founders,
                radii=radii,
                rings=member.rings,
                plot_area=member.area,
            )
            size, values = (
                jnp.exp(stand.log_size[member.plant]).astype(kind),
                list(plant_values[1:]),
            )

            def surroundings(*values: Array) -> Array:
                named = model.surroundings(size, dict(zip(reads, values, strict=True)), near)
                return jnp.stack([named[name] for name in gives])

            def slope(i: int) -> Array:  # one at a time, so that XLA sees which terms are 0
                moved = jax.jvp(
                    lambda v: surroundings(*values[:i], v, *values[i + 1 :]),
                    (values[i],),
                    (jnp.ones((), kind),),
                )
                return moved[1]

            return jnp.stack([surroundings(*values), *map(slope, range(len(reads) * slopes))])

        return jax.vmap(of_plant)(members, plant_values)

    return jax.lax.map(lambda parts: jax.vmap(of_tile)(*parts), (*chunk, stand.values))


@cached_jit(static=2)
def _linear(frozen: Frozen, single: bool, stand: _Stand, reach: Any, chunk: Chunk) -> Array:
    return _each(frozen, True, jnp.float32 if single else float, stand, reach, chunk)


@cached_jit(static=2)
def _drawn(frozen: Frozen, single: bool, stands: _Stand, reach: Any, chunk: Chunk) -> Array:
    """Return the values alone, for several stands on one map."""
    kind = jnp.float32 if single else float
    return jax.lax.map(lambda stand: _each(frozen, False, kind, stand, reach, chunk), stands)


def _options(frozen: Frozen, pairs: Pairs) -> tuple[bool, Any]:
    """Return whether to use single precision, and the cut-off with its radii.

    Many pairs are worked in single precision, whose errors average out, if the model allows.
    """
    single = getattr(frozen.model, "rounds_well", False) and pairs.number > _MOST_IN_DOUBLE
    return bool(single and not pairs.fine), (np.float64(pairs.cutoff), pairs.radii)


def _padded(values: Floats) -> Floats:
    """Pad the last axis, so that censuses of like size share what is compiled."""
    width = int(padded_width(max(values.shape[-1], _FEWEST_PLANTS), 8))
    padded = np.empty((*values.shape[:-1], width))
    padded[...], padded[..., : values.shape[-1]] = values[..., :1], values
    return padded


@double_precision
def linear(frozen: Frozen, pairs: Pairs, values: Mapping[str, Any]) -> Floats:
    """Return the `terms` of `Linear` for all plants, from a value for each or one for all."""
    stems, (single, reach) = pairs.stems, _options(frozen, pairs)
    total = np.bincount(stems.step[stems.mapped], stems.size[stems.mapped], len(stems.maps))
    columns = (total / stems.areas)[stems.step], *(values[name] for name in frozen.signature.reads)
    plant_values = np.column_stack(np.broadcast_arrays(*columns))
    log_size = jax.device_put(_padded(np.log(stems.size)))

    def of_chunk(pair: tuple[Any, Chunk]) -> Array:
        return _linear(
            frozen, single, _Stand(plant_values[pair[0]], log_size, None), reach, pair[1]
        )

    parts = list(zip(pairs.plants, pairs.chunks(single), strict=True))
    # Handing a few small chunks to threads would take longer than they do.
    sums = on_cores(of_chunk, parts) if pairs.rounds > 1 else list(map(of_chunk, parts))
    shape = sums[0].shape[-2:]
    rows = np.concatenate([np.asarray(part).reshape(-1, shape[0] * shape[1]) for part in sums])
    return (pairs.mean @ rows).reshape(-1, *shape)


@double_precision
def drawn(
    frozen: Frozen, pairs: Pairs, values: Mapping[str, Any], size: Floats, weight: Floats
) -> dict[str, Floats]:
    """Return the surroundings of one step's plants, with all arrays over (draw, plant)."""
    stems, (single, reach), (reads, gives) = pairs.stems, _options(frozen, pairs), frozen.signature
    stocking = (size * weight)[:, stems.mapped].sum(axis=1, keepdims=True) / stems.areas[0]
    columns = [
        np.broadcast_to(part, size.shape) for part in (stocking, *(values[name] for name in reads))
    ]
    length = min(_DRAWS, len(size))
    parts = list(zip(pairs.plants, pairs.chunks(single), strict=True))

    def batch(first: int) -> Floats:
        at = np.minimum(first + np.arange(length), len(size) - 1)
        plant_values = np.stack([column[at] for column in columns], axis=-1)
        stands = jax.device_put((_padded(np.log(size[at])), _padded(weight[at])))
        sums = [
            _drawn(frozen, single, _Stand(plant_values[:, plants], *stands), reach, chunk)
            for plants, chunk in parts
        ]
        rows = np.hstack([np.asarray(part).reshape(length, -1, len(gives)) for part in sums])
        return np.array([pairs.mean @ each for each in rows])

    sums = np.concatenate(on_cores(batch, range(0, len(size), length)))[: len(size)]
    return dict(zip(gives, np.moveaxis(sums, 2, 0), strict=True))
