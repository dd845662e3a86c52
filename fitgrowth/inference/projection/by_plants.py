"""A projection from single plants, which are grown in many futures and counted in the cells."""

from itertools import takewhile
from typing import Any

import numpy as np
import scipy

from fitgrowth.arrays import Floats
from fitgrowth.forward.grid import Grid
from fitgrowth.inference.futures.forecaster import MOST_FAILED, Forecaster
from fitgrowth.inference.futures.plants import Futures, Report
from fitgrowth.inference.futures.start import Plot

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
) -> tuple[Grid, Floats, Floats]:
    """Return the grid, the numbers and three rates over (plot, 4, draw, time, cell), and the
    tallies over (plot, tally, draw, time).

    Any estimate is draw 0. A future that failed has NaN.
    """
    stands = [
        forecaster.futures(plot, when, central=central_repeats(plot), others=draws)
        for plot in forecaster.plots
    ]
    if bounds is None:
        low, high = np.transpose([_reach(futures) for futures in stands])
        bounds = low.min() / 3, high.max() * 3
    grid = Grid.between(bounds, cells, "log")
    solved, tallies = zip(*(_counted(grid, futures) for futures in stands), strict=True)
    return grid, np.array(solved), np.array(tallies)


def _reach(futures: Futures) -> tuple[float, float]:
    """Return the sizes that the plants of a few draws stay between, but for a rare one."""
    reports = futures.run(slice(-_TRIAL_DRAWS, None))
    sound, first = takewhile(lambda report: not report.failed.any(), reports), futures.plot.sizes
    low, high = np.quantile(np.concatenate([first, *(r.size.ravel() for r in sound)]), [1e-3, 1])
    return min(low, first.min()), max(high, first.max())


def _counted(grid: Grid, futures: Futures) -> tuple[Floats, Floats]:
    grid.place(futures.plot.sizes)  # raises if they lie beyond it
    schedule, length = futures.schedule, max(_AT_ONCE // len(futures.plot.sizes), 1)
    parts = [_expected(grid, futures)] if schedule.central else []
    for first in range(schedule.central, len(schedule.pace), length):
        reports = futures.run(slice(first, first + length), rates=True)
        parts.append(
            [(_in_cells(grid, r, r.alive), np.where(r.failed, np.nan, r.tallies)) for r in reports]
        )
    sums, tallies = (
        np.concatenate([np.stack([pair[i] for pair in part], axis=2) for part in parts], axis=1)
        for i in range(2)
    )
    return np.concatenate([sums[:1], sums[1:] / np.maximum(sums[0], 1e-300)]), tallies


def _expected(grid: Grid, futures: Futures) -> list[tuple[Floats, Floats]]:
    """Return for each time the sums in the cells and the tallies, as means over the estimate's."""
    blur = _BLUR * len(grid.centres) / np.log(grid.edges[-1] / grid.edges[0])
    reports, by_time = futures.run(slice(futures.schedule.central), rates=True), []
    for i, report in zip(futures.schedule.reports, reports, strict=True):
        sound = ~report.failed | (report.failed.mean() > MOST_FAILED)
        counts, tallies = (
            part[:, sound].mean(axis=1, keepdims=True)
            for part in (_in_cells(grid, report, report.expected), report.tallies)
        )
        by_time.append((scipy.ndimage.gaussian_filter1d(counts, blur) if i else counts, tallies))
    return by_time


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
