"""A projection from single plants, which are grown in many futures and counted in the cells."""

from itertools import takewhile
from typing import Any

import numpy as np
from scipy import ndimage

from fitgrowth.arrays import Floats
from fitgrowth.forward.grid import Grid
from fitgrowth.inference.futures.forecaster import MOST_FAILED, Forecaster
from fitgrowth.inference.futures.plants import Futures, Report
from fitgrowth.inference.futures.schedule import Plot

_CENTRAL_PLANTS, _MOST_REPEATS = 2**16, 1000
"""The estimate is repeated until so many plants have been grown, to average out their luck."""
_AT_ONCE = 2**20
_TRIAL_DRAWS = 16
_BLUR = 0.01
"""The sd in log size by which the estimate's counts are smoothed."""


def central_repeats(plot: Plot) -> int:
    """Return how many futures at the estimate give a plot's point forecast."""
    return int(np.clip(_CENTRAL_PLANTS // len(plot.sizes), 1, _MOST_REPEATS))


def solve(
    forecaster: Forecaster, when: Floats, draws: int, cells: int, bounds: Any
) -> tuple[Grid, Floats]:
    """Return the grid, and the numbers and three rates over (plot, 4, draw, time, cell).

    Any estimate is draw 0. A future that failed has NaN.
    """
    stands = [
        forecaster.futures(plot, when, central=central_repeats(plot), others=draws)
        for plot in forecaster.plots
    ]
    if bounds is None:
        low, high = np.transpose([_reach(futures, forecaster.rng) for futures in stands])
        bounds = low.min() / 3, high.max() * 3
    grid = Grid.between(bounds, cells, "log")
    return grid, np.array([_counted(grid, futures, forecaster.rng) for futures in stands])


def _reach(futures: Futures, rng: Any) -> tuple[float, float]:
    """Return the sizes that the plants of a few draws stay between, but for a rare one."""
    reports = futures.run(slice(-_TRIAL_DRAWS, None), rng)
    sound, first = takewhile(lambda report: not report.failed.any(), reports), futures.plot.sizes
    low, high = np.quantile(np.concatenate([first, *(r.size.ravel() for r in sound)]), [1e-3, 1])
    return min(low, first.min()), max(high, first.max())


def _counted(grid: Grid, futures: Futures, rng: Any) -> Floats:
    grid.place(futures.plot.sizes)  # raises if they lie beyond it
    schedule, length, parts = futures.schedule, max(_AT_ONCE // len(futures.plot.sizes), 1), []
    if schedule.central:
        blur = _BLUR * len(grid.centres) / np.log(grid.edges[-1] / grid.edges[0])
        reports, by_time = futures.run(slice(schedule.central), rng, rates=True), []
        for i, report in zip(schedule.reports, reports, strict=True):
            sound = ~report.failed | (report.failed.mean() > MOST_FAILED)
            counts = _in_cells(grid, report, report.survival)[:, sound].mean(axis=1, keepdims=True)
            by_time.append(ndimage.gaussian_filter1d(counts, blur) if i else counts)
        parts.append(np.stack(by_time, axis=2))
    for first in range(schedule.central, len(schedule.pace), length):
        reports = futures.run(slice(first, first + length), rng, rates=True)
        parts.append(np.stack([_in_cells(grid, each, each.alive) for each in reports], axis=2))
    sums = np.concatenate(parts, axis=1)
    return np.concatenate([sums[:1], sums[1:] / np.maximum(sums[0], 1e-300)])


def _in_cells(grid: Grid, report: Report, weight: Floats) -> Floats:
    """Return the plants in each cell, shared as in `Grid.place`, and their summed rates."""
    cells, draws = len(grid.centres), len(report.size)
    place = np.interp(np.nan_to_num(report.size), grid.centres, np.arange(cells))
    below = np.minimum(place.astype(int), cells - 2)
    at, share = (below + cells * np.arange(draws)[:, None]).ravel(), (place - below).ravel()
    sums = [
        np.bincount(at, weighted * (1 - share), draws * cells)
        + np.bincount(at + 1, weighted * share, draws * cells)
        for weighted in (np.ravel(weight * values) for values in (1.0, *report.rates))
    ]
    return np.where(report.failed[:, None], np.nan, np.reshape(sums, (4, draws, cells)))
