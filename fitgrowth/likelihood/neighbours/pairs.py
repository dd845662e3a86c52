"""The pairs of plants within a cut-off, in chunks of a few shapes. A k-d tree finds them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import scipy
from scipy import sparse

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census.maps import outlines
from fitgrowth.census.maps.positions import PlotMap
from fitgrowth.census.steps import Steps
from fitgrowth.likelihood.neighbours import ground
from fitgrowth.likelihood.packing import padded_width
from fitgrowth.models.spatial import Growing
from fitgrowth.runtime import cores, double_precision

PRESENT, KIN, FOUNDER = 1, 2, 4
"""The bits of a pair's `flags`. The neighbour's group of species is above them."""
GROUP_SHIFT = 3
_CHUNK = 2**16
"""Pairs. More would not stay in the processor's cache."""
_STAND_INS = 6
_SAMPLE = 2000


@dataclass(frozen=True, eq=False)
class Stems:
    """The plants of some steps, in order of those, as in `Steps`. `maps` has one for each step.

    With `founders`, the places of a plot's first plants count as neighbours too, of no weight.
    """

    place: Floats
    step: Ints
    size: Floats
    species: Any
    maps: Sequence[PlotMap]
    founders: bool

    @classmethod
    def of(cls, steps: Steps, founders: bool) -> "Stems":
        maps = [steps.maps[name] for name in steps.frame["plot"]]
        return cls(steps.place, steps.step, steps.size, steps.species, maps, founders)

    @cached_property
    def mapped(self) -> Ints:
        return np.flatnonzero(~np.isnan(self.place[:, 0]))

    @cached_property
    def areas(self) -> Floats:
        return np.array([outlines.area(each.outline) for each in self.maps])

    @cached_property
    def span(self) -> float:
        """No two plants of a plot, and no two points of its ground, are further apart."""
        return 1.001 * max(
            float(scipy.spatial.distance.pdist(each.outline).max()) for each in self.maps
        )

    def points(self, plants: Ints) -> Floats:
        """With the steps so far apart, along a third axis, that one tree serves them all."""
        return np.c_[self.place[plants], 2 * self.span * self.step[plants]]

    @cached_property
    def tree(self) -> Any:
        first = [
            np.c_[each.founders, np.full(len(each.founders), 2 * self.span * k)]
            for k, each in enumerate(self.maps if self.founders else ())
        ]
        return scipy.spatial.KDTree(np.vstack([self.points(self.mapped), *first]))

    def pairs(self, cutoff: float) -> float:
        """About how many there are, from a sample."""
        some = self.mapped[:: len(self.mapped) // _SAMPLE + 1]
        found = self.tree.query_ball_point(
            self.points(some), min(cutoff, self.span), return_length=True
        )
        return float(found.mean() * len(self.mapped))

    @cached_property
    def stand_ins(self) -> tuple[Ints, Ints]:
        """Plants, and for each one whose place it takes: its own, or a few of about its size."""
        plants, places = [self.mapped], [self.mapped]
        lacking = np.setdiff1d(np.arange(len(self.step)), self.mapped)
        for k in np.unique(self.step[lacking]):
            own, others = (rows[self.step[rows] == k] for rows in (lacking, self.mapped))
            others = others[np.argsort(self.size[others], kind="stable")]
            count = min(_STAND_INS, len(others))
            first = np.searchsorted(self.size[others], self.size[own]) - count // 2
            plants.append(np.repeat(own, count))
            places.append(
                others[first.clip(0, len(others) - count)[:, None] + np.arange(count)].ravel()
            )
        return np.concatenate(plants), np.concatenate(places)


class Chunk(NamedTuple):
    """Arrays over (plant, neighbour), (plant, radius) for `rings`, or plants alone."""

    plant: Any
    index: Any
    distance: Any
    flags: Any
    rings: Any
    area: Any
    founders: Any


class Pairs:
    """`fine` takes the edge correction to the last digits."""

    def __init__(self, stems: Stems, cutoff: float, *, fine: bool = False) -> None:
        self.stems, self.cutoff, self._fine = stems, min(cutoff, stems.span), fine
        self.radii = ground.radii(self.cutoff, fine)

    def __getstate__(self) -> dict[str, Any]:
        """A worker finds them for itself."""
        return {name: vars(self)[name] for name in ("stems", "cutoff", "_fine", "radii")}

    @cached_property
    def _counts(self) -> Ints:
        points = self.stems.points(self.stems.stand_ins[1])
        return self.stems.tree.query_ball_point(
            points, self.cutoff, return_length=True, workers=cores()
        )

    @cached_property
    def rows(self) -> list[Ints]:
        """For each chunk, which of the `stand_ins` it has. The last is filled up with repeats."""
        order, found = np.argsort(-padded_width(self._counts), kind="stable"), []
        most = int(padded_width(len(order), 4))
        while len(order):
            length = min(max(_CHUNK // int(padded_width(self._counts[order[0]])), 4), most)
            found.append(order[np.minimum(np.arange(length), len(order) - 1)])
            order = order[length:]
        return found

    @cached_property
    def plants(self) -> list[Ints]:
        return [self.stems.stand_ins[0][rows] for rows in self.rows]

    @cached_property
    def mean(self) -> sparse.csr_array:
        """From the rows of all the chunks to each plant."""
        plant = self.stems.stand_ins[0]
        column = np.unique(np.concatenate(self.rows), return_index=True)[1]
        shape = len(self.stems.step), sum(map(len, self.rows))
        return sparse.csr_array((1 / np.bincount(plant)[plant], (plant, column)), shape)

    @cached_property
    @double_precision
    def chunks(self) -> list[Chunk]:
        stems, (rings, which) = self.stems, self._rings()
        founders = np.array([max(len(each.founders), 1.0) for each in stems.maps], dtype=float)
        species = np.zeros((len(stems.step), 2), int) if stems.species is None else stems.species
        found = []
        for rows, plant in zip(self.rows, self.plants, strict=True):
            at, k = stems.stand_ins[1][rows], stems.step[plant]
            distance, hit = self._nearest(stems.tree, at, int(padded_width(self._counts[rows[0]])))
            index = stems.mapped[np.minimum(hit, len(stems.mapped) - 1)]
            flags = PRESENT * ((hit < len(stems.mapped)) & (index != at[:, None]))
            flags += FOUNDER * ((hit >= len(stems.mapped)) & (hit < stems.tree.n))
            if stems.species is not None:
                flags += KIN * (species[index, 0] == species[plant, :1]) + (
                    species[index, 1] << GROUP_SHIFT
                )
            parts = index.astype(np.int32), distance, flags.astype(np.uint8), rings[which[at]]
            found.append(jax.device_put(Chunk(plant, *parts, stems.areas[k], founders[k])))
        return found

    def _nearest(self, tree: Any, plants: Ints, count: int) -> tuple[Floats, Ints]:
        """Where there are fewer, the index is `tree.n`."""
        options = {"distance_upper_bound": self.cutoff, "workers": cores()}
        distance, hit = tree.query(self.stems.points(plants), count, **options)
        return np.minimum(distance, self.cutoff), hit

    def _rings(self) -> tuple[Floats, Ints]:
        """Once for each place, with the row of each plant."""
        stems, found = self.stems, []
        which, plot = (
            np.zeros(len(stems.step), dtype=int),
            pd.factorize(np.array([*map(id, stems.maps)]))[0],
        )
        for own in pd.Series(stems.mapped).groupby(plot[stems.step[stems.mapped]]).agg(list):
            places, inverse = np.unique(stems.place[own], axis=0, return_inverse=True)
            which[own] = inverse.ravel() + sum(map(len, found))
            outline = stems.maps[stems.step[own[0]]].outline
            found.append(ground.rings(outline, places, self.cutoff, self._fine))
        return np.vstack(found), which

    @cached_property
    def growing(self) -> Growing:
        """For all plants, with each `index` counted from the first plant of its step."""
        stems = self.stems
        tree = scipy.spatial.KDTree(points := stems.points(stems.mapped))
        most = tree.query_ball_point(points, self.cutoff, return_length=True).max()
        distance, hit = self._nearest(tree, stems.mapped, int(padded_width(most)))
        first = np.searchsorted(stems.step, stems.step[stems.mapped])[:, None]
        index = np.where(hit < tree.n, stems.mapped[np.minimum(hit, tree.n - 1)] - first, 0)
        found = []
        for part in index.astype(np.int32), distance, (hit < tree.n).astype(float):
            found.append(np.zeros((len(stems.step), hit.shape[1]), part.dtype))
            found[-1][stems.mapped] = part
        return Growing(*found)
