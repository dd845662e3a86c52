"""A projection from single plants, where plants of one size do not all grow alike.

The forward equation knows a plant by its size alone. With vigour, covariates or neighbours, many
copies of each plant are grown in its place, and counted in the cells.
"""

from typing import Any

import numpy as np
from scipy import ndimage, special

from fitgrowth.arrays import Floats
from fitgrowth.forward.grid import Grid
from fitgrowth.inference.futures.plants import Futures, Report
from fitgrowth.inference.futures.schedule import Plot
from fitgrowth.inference.specification import Specification
from fitgrowth.likelihood.forecast import Forecast

_PARTICLES = 2048
_REPEATS = 32
"""Of the estimate, whose density is read more closely than the bands are."""
_AT_ONCE = 2**20
_BLUR = 0.01
"""The sd in log size by which the counts are smoothed."""


class _SameLuck:
    """A generator that gives every draw the same numbers, so that they differ by their values."""

    def __init__(self, seed: int) -> None:
        self._rng = np.random.default_rng(seed)

    def random(self, shape: tuple[int, ...]) -> Floats:
        return np.broadcast_to(self._rng.random(shape[-1]), shape)

    def standard_normal(self, shape: tuple[int, ...]) -> Floats:
        return np.broadcast_to(self._rng.standard_normal(shape[-1]), shape)

    def chisquare(self, df: Any, shape: tuple[int, ...]) -> Floats:
        distinct, which = np.unique(df, return_inverse=True)
        quantiles = special.chdtri(distinct[:, None], self._rng.random(shape[-1]))
        return np.broadcast_to(quantiles[which.ravel()], shape)


class ByPlants:
    def __init__(self, specification: Specification, plot: Plot, history: Forecast | None) -> None:
        self._plot, self._copies = plot, max(_PARTICLES // len(plot.sizes), 1)
        self.futures = Futures(specification, plot, history, self._copies)

    def reach(self, seed: int) -> tuple[float, float]:
        """Return the sizes that a few draws stay between, but for a rare plant."""
        reports = self.futures.run(slice(8), np.random.default_rng(seed))
        sizes = np.concatenate([report.size.ravel() for report in reports])
        low, high = np.quantile(np.r_[sizes[np.isfinite(sizes)], self._plot.sizes], [1e-3, 1])
        return min(low, self._plot.sizes.min()), high

    def run(self, grid: Grid, has_estimate: bool, seed: int) -> Floats:
        """Return the numbers and the three rates, over (4, draw, time, cell)."""
        grid.place(self._plot.sizes)  # raises if they lie beyond it
        draws, particles = (
            len(self._plot.schedule.stretches.speed),
            self._copies * len(self._plot.sizes),
        )
        length, parts = max(_AT_ONCE // particles, 1), []
        if has_estimate:
            repeats = np.zeros(np.clip(_REPEATS * _PARTICLES // particles, 1, _REPEATS), dtype=int)
            counted = self._counted(grid, repeats, np.random.default_rng(seed))
            parts.append(counted.mean(axis=1, keepdims=True))
        for first in range(has_estimate, draws, length):
            parts.append(self._counted(grid, slice(first, first + length), _SameLuck(seed)))
        sums = np.concatenate(parts, axis=1)
        return np.concatenate([sums[:1], sums[1:] / np.maximum(sums[0], 1e-300)])

    def _counted(self, grid: Grid, chosen: Any, rng: Any) -> Floats:
        blur = _BLUR * len(grid.centres) / np.log(grid.edges[-1] / grid.edges[0])
        schedule, by_time = self._plot.schedule, []
        for i, report in zip(
            schedule.reports, self.futures.run(chosen, rng, rates=True), strict=True
        ):
            counts = _in_cells(grid, report) / self._copies
            by_time.append(ndimage.gaussian_filter1d(counts, blur) if i else counts)
        return np.stack(by_time, axis=2)


def _in_cells(grid: Grid, report: Report) -> Floats:
    """Return the plants in each cell, shared as in `Grid.place`, and their summed rates."""
    cells, draws = len(grid.centres), len(report.size)
    place = np.interp(np.nan_to_num(report.size), grid.centres, np.arange(cells))
    below = np.minimum(place.astype(int), cells - 2)
    at, share = (below + cells * np.arange(draws)[:, None]).ravel(), (place - below).ravel()
    weights = (report.survival * values for values in (report.size * 0 + 1, *report.rates))
    sums = [
        np.bincount(at, weight * (1 - share), draws * cells)
        + np.bincount(at + 1, weight * share, draws * cells)
        for weight in map(np.ravel, weights)
    ]
    return np.reshape(sums, (4, draws, cells))
