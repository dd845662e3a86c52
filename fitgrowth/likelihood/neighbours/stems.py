"""The plants of some steps as points on their plots' maps, in one k-d tree."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census.maps import outlines
from fitgrowth.census.maps.positions import PlotMap
from fitgrowth.census.steps import Steps

_STAND_INS, _SAMPLE, _APART = 6, 2000, 3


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

    @cached_property
    def from_the_edge(self) -> Floats:
        """Each plant's distance from its plot's outline, or NaN."""
        distances = np.full(len(self.step), np.nan)
        for _, step_rows in pd.Series(self.mapped).groupby(self.step[self.mapped]):
            distances[step_rows] = outlines.distances(
                self.maps[self.step[step_rows.iloc[0]]].outline, self.place[step_rows]
            )
        return distances

    def points(self, plants: Ints) -> Floats:
        """Return positions with the steps far apart on a third axis, so that one tree
        serves all.
        """
        return np.c_[self.place[plants], _APART * self.span * self.step[plants]]

    @cached_property
    def tree(self) -> Any:
        """The k-d tree of the mapped plants, and then of any founders."""
        first = [
            np.c_[each.founders, np.full(len(each.founders), _APART * self.span * k)]
            for k, each in enumerate(self.maps if self.founders else ())
        ]
        return scipy.spatial.KDTree(np.vstack([self.points(self.mapped), *first]))

    def pairs(self, cutoff: float) -> float:
        """Return about how many pairs lie within a cut-off, from a sample."""
        some = self.mapped[:: len(self.mapped) // _SAMPLE + 1]
        counts = self.tree.query_ball_point(
            self.points(some), min(cutoff, self.span), return_length=True
        )
        return float(counts.mean() * len(self.mapped))

    @cached_property
    def stand_ins(self) -> tuple[Ints, Ints]:
        """Plants, and for each one whose place it takes: its own, or a few of about its size."""
        plants, places = [self.mapped], [self.mapped]
        lacking = np.setdiff1d(np.arange(len(self.step)), self.mapped)
        for k in np.unique(self.step[lacking]):
            in_step, others = (rows[self.step[rows] == k] for rows in (lacking, self.mapped))
            others = others[np.argsort(self.size[others], kind="stable")]
            count = min(_STAND_INS, len(others))
            first = np.searchsorted(self.size[others], self.size[in_step]) - count // 2
            plants.append(np.repeat(in_step, count))
            places.append(
                others[first.clip(0, len(others) - count)[:, None] + np.arange(count)].ravel()
            )
        return np.concatenate(plants), np.concatenate(places)
