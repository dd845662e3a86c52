"""The pairs of plants within a cut-off, in chunks of a few shapes.

A tile is a few plants that stand together, and one list of all that are near any of them. Distances
are taken afresh from that list, so nothing is kept for each pair. The more neighbours a plant has,
the larger its tile can be before much of the list is wasted on it.
"""

from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import scipy
from scipy import sparse

from fitgrowth.arrays import Floats, Ints
from fitgrowth.likelihood.neighbours import ground
from fitgrowth.likelihood.neighbours.stems import Stems
from fitgrowth.likelihood.packing import padded_width
from fitgrowth.models.spatial import Growing
from fitgrowth.runtime import double_precision
from fitgrowth.threads import cores

_AT_ONCE = 2**16
"""Pairs. More would not stay in the processor's cache."""
_MANY = 128 * _AT_ONCE


class Lists(NamedTuple):
    """The neighbours of each tile, over (round, tile, neighbour).

    `offset` has x and y first, and is from the tile's middle.
    `plant` is -1 for the place of a first plant, and -2 for an entry that only fills up.
    """

    plant: Any
    offset: Any
    species: Any
    group: Any


class Members(NamedTuple):
    """The plants of each tile, over (round, tile, member).

    A `plant` is at the place of `stand_in`, mostly itself.
    """

    plant: Any
    stand_in: Any
    offset: Any
    species: Any
    rings: Any
    area: Any
    founders: Any


class Chunk(NamedTuple):
    lists: Lists
    members: Members


class _Tiles(NamedTuple):
    rows: Ints
    """Over (tile, member), among the `stand_ins`. A tile is filled up with repeats."""
    middle: Floats
    radius: Floats
    width: Ints


class Pairs:
    """The pairs of plants within a cut-off. `fine` takes the edge correction to the last digits."""

    def __init__(self, stems: Stems, cutoff: float, *, fine: bool = False) -> None:
        self.stems, self.cutoff, self.fine = stems, min(cutoff, stems.span), fine
        self.radii = ground.radii(self.cutoff, fine)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the cached pairs, which a worker finds for itself."""
        return {name: vars(self)[name] for name in ("stems", "cutoff", "fine", "radii")}

    @cached_property
    def number(self) -> float:
        return self.stems.pairs(self.cutoff)

    @property
    def rounds(self) -> int:
        """How many lots of pairs a chunk has."""
        return 1 if self.number < 8 * _AT_ONCE else 4 if self.number < _MANY else 16

    @cached_property
    def _tiles(self) -> _Tiles:
        stems, at = self.stems, self.stems.stand_ins[1]
        each = self.number / len(stems.mapped)
        members = 2 if each < 128 else 8 if each < 1024 else 32
        by_step = pd.Series(at).groupby(stems.step[at]).indices.values()
        rows = np.vstack(
            [step_rows[_tiled(stems.place[at[step_rows]], members)] for step_rows in by_step]
        )
        points = stems.points(at)[rows]
        middle = (points.min(axis=1) + points.max(axis=1)) / 2
        radius = self.cutoff + 1.001 * np.linalg.norm(points - middle[:, None], axis=2).max(axis=1)
        counts = stems.tree.query_ball_point(middle, radius, return_length=True, workers=cores())
        unit = np.clip(padded_width(counts) // 4 * (1 + (counts < 512)), 32, None)
        return _Tiles(rows, middle, radius, -(-counts // unit) * unit)

    @cached_property
    def _chunked(self) -> list[Ints]:
        """The tiles of each chunk, over (round, tile), the widest first. The last has repeats."""
        tiles = self._tiles
        pieces: list[Ints] = []
        order, members = np.argsort(-tiles.width, kind="stable"), tiles.rows.shape[1]
        rounds, most = self.rounds, int(padded_width(len(order), 4))
        while len(order):
            length = rounds * min(max(_AT_ONCE // (members * tiles.width[order[0]]), 1), most)
            pieces.append(order[np.minimum(np.arange(length), len(order) - 1)].reshape(rounds, -1))
            order = order[length:]
        return pieces

    @cached_property
    def plants(self) -> list[Ints]:
        """The plants that are the members of each chunk."""
        return [self.stems.stand_ins[0][self._tiles.rows[tiles]] for tiles in self._chunked]

    @cached_property
    def mean(self) -> sparse.csr_array:
        """The matrix that takes the members of all the chunks to each plant's mean."""
        plant = self.stems.stand_ins[0]
        rows = np.concatenate([self._tiles.rows[tiles].ravel() for tiles in self._chunked])
        where = plant, np.unique(rows, return_index=True)[1]
        return sparse.csr_array(
            (1 / np.bincount(plant)[plant], where), (len(self.stems.step), len(rows))
        )

    def chunks(self, single: bool) -> list[Chunk]:
        """Return the chunks, whose offsets take most of a fit's memory unless they are `single`."""
        if (chunks := self._chunks.get(single)) is None:
            chunks = self._chunks[single] = self._listed(np.float32 if single else float)
        return chunks

    def free_memory(self) -> None:
        """Drop the chunks if they are large. They are listed again should they be needed."""
        if self.number >= _MANY:
            self._chunks.clear()

    @cached_property
    def _chunks(self) -> dict[bool, list[Chunk]]:
        return {}

    @double_precision
    def _listed(self, kind: Any) -> list[Chunk]:
        stems, (rings, which), tree = self.stems, self._rings(), self.stems.tree
        founders = np.array([max(len(each.founders), 1.0) for each in stems.maps], dtype=float)
        species = np.zeros((len(stems.step), 2)) if stems.species is None else stems.species
        species, pieces = species.astype(np.int16 if species.max() < 2**15 else np.int32), []
        listed = np.r_[stems.mapped, np.full(tree.n - len(stems.mapped), -1), -2].astype(np.int32)
        for tiles, plant in zip(self._chunked, self.plants, strict=True):
            rows, middle, radius, width = _Tiles._make(part[tiles] for part in self._tiles)
            hit = tree.query(
                middle, width.max(), distance_upper_bound=radius.max(), workers=cores()
            )[1]
            offset = (tree.data[np.minimum(hit, tree.n - 1)] - middle[:, :, None])[..., :2]
            offset = offset.swapaxes(2, 3).astype(kind)
            lists = Lists(listed[hit], offset, *np.moveaxis(species[listed[hit].clip(0)], 3, 0))
            at, k = stems.stand_ins[1][rows], stems.step[plant]
            offset = stems.place[at] - middle[:, :, None, :2]
            members = (
                plant,
                at.astype(np.int32),
                offset,
                species[plant, 0],
                rings[which[at]],
                stems.areas[k],
                founders[k],
            )
            pieces.append(jax.device_put(Chunk(lists, Members(*members))))
        return pieces

    def _rings(self) -> tuple[Floats, Ints]:
        """The edge correction's weights for each distinct place, and the row of each plant."""
        stems, which = self.stems, np.zeros(len(self.stems.step), dtype=int)
        plot = pd.factorize(np.array([*map(id, stems.maps)]))[0]
        weights: list[Floats] = []
        for rows in (
            pd.Series(stems.mapped).groupby(plot[stems.step[stems.mapped]]).indices.values()
        ):
            mapped = stems.mapped[rows]
            places, inverse = np.unique(stems.place[mapped], axis=0, return_inverse=True)
            which[mapped] = inverse.ravel() + sum(map(len, weights))
            outline = stems.maps[stems.step[mapped[0]]].outline
            weights.append(ground.rings(outline, places, self.cutoff, self.fine))
        return np.vstack(weights), which

    @cached_property
    def growing(self) -> Growing:
        """Every plant's neighbours, with each `index` counted from the first plant of its step."""
        stems = self.stems
        tree = scipy.spatial.KDTree(points := stems.points(stems.mapped))
        most = tree.query_ball_point(points, self.cutoff, return_length=True).max()
        distance, hit = tree.query(
            points, int(padded_width(most)), distance_upper_bound=self.cutoff
        )
        first = np.searchsorted(stems.step, stems.step[stems.mapped])[:, None]
        index = np.where(hit < tree.n, stems.mapped[np.minimum(hit, tree.n - 1)] - first, 0)
        by_step_pairs = []
        for part in index.astype(np.int32), np.minimum(distance, self.cutoff), 1.0 * (hit < tree.n):
            by_step_pairs.append(np.zeros((len(stems.step), hit.shape[1]), part.dtype))
            by_step_pairs[-1][stems.mapped] = part
        return Growing(*by_step_pairs)


def _tiled(places: Floats, members: int) -> Ints:
    """Return the rows of each near-square tile, in strips from left to right."""
    tiles, (across, up) = -(-len(places) // members), np.ptp(places, axis=0) + 1e-300
    in_a_strip = members * int(np.clip(np.sqrt(tiles * min(up / across, tiles)), 1, tiles))
    strip = np.argsort(np.argsort(places[:, 0], kind="stable")) // in_a_strip
    order = np.lexsort((places[:, 1] * (-1) ** strip, strip))
    return order[np.minimum(np.arange(tiles * members), len(places) - 1)].reshape(tiles, members)
