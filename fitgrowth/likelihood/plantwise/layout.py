"""A plot as arrays over (step, plant), so that each plant can be followed through its steps."""

from typing import Any, NamedTuple

import jax
import numpy as np

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census.steps import Steps
from fitgrowth.likelihood import packing

_CHUNK = 2048
"""Plants that are filtered together. Memory then does not grow with the derivatives."""
_LITTLE = 2**14
"""Plots of up to this many padded increments all share one shape."""


class Cells(NamedTuple):
    """Arrays over (chunk, step, plant). Sizes and durations are logs, and 0 where there is none.

    Attributes:
        present: 1 where the plant is in the step.
        seen: 1 where it gives a residual.
        follows: 1 where the step before gave one too, so that the two share a measurement.
        source: Its row of the basis over the nodes, or its place among the plants that are solved.
    """

    start: Any
    end: Any
    duration: Any
    present: Any
    seen: Any
    follows: Any
    source: Any
    design_rows: Any


class Plot(NamedTuple):
    """A plot's nodes and cells.

    `lag` is the time from the middle of the step before, and `real` is 0 for padding.
    """

    nodes: packing.Nodes
    cells: Cells
    lag: Any
    real: Any


class Placed(NamedTuple):
    """A plot, and where its parts belong.

    Attributes:
        steps: Those of its rows, of which the first `length` are real.
        plants: The number of each plant, in the order of the columns.
        flat: Its part of the steps' flat arrays.
        at: The chunk, step and column of each of those.
    """

    plot: Plot
    steps: Ints
    length: int
    plants: Ints
    flat: slice
    at: tuple[Ints, Ints, Ints]


def place(steps: Steps, nodes: int | None) -> list[Placed]:
    """Return every plot, on `nodes` nodes a kind of plant, or on every plant if that is None."""
    ends = np.r_[steps.first_steps, len(steps)]
    first = np.unique(steps.plant, return_index=True)[1]
    widths = _rounded_up(np.bincount(steps.plot[steps.step[first]]))
    lengths = np.diff(ends)
    # A shape costs seconds to compile, so plots are padded to the largest that is at all near.
    small = np.maximum(widths.max() / widths, 1) * lengths.max() / lengths
    kind = np.floor(np.log(small) / np.log(4)) * (widths.max() * lengths.max() > _LITTLE / 4)
    return [
        _placed(
            steps,
            np.arange(ends[i], ends[i + 1]),
            int(lengths[kind == kind[i]].max()),
            int(widths[kind == kind[i]].max()),
            nodes,
        )
        for i in range(len(lengths))
    ]


def _rounded_up(plants: Ints) -> Ints:
    """Round numbers of plants up to an eighth of a power of two, or to whole chunks."""
    unit = np.clip(packing.padded_width(plants) // 16, 16, None)
    unit = np.where(plants > _CHUNK, _CHUNK, unit)
    return -(-plants // unit) * unit


def _placed(steps: Steps, plot_steps: Ints, length: int, width: int, nodes: int | None) -> Placed:
    flat = slice(steps.offsets[plot_steps[0]], steps.offsets[plot_steps[-1] + 1])
    plants, column = np.unique(steps.plant[flat], return_inverse=True)
    step, across = steps.step[flat], min(width, _CHUNK)
    at = column // across, step - plot_steps[0], column % across

    def cells(values: Any) -> Floats:
        placed = np.zeros((width // across, length, across, *values.shape[1:]), values.dtype)
        placed[at] = values
        return placed

    frame, seen = steps.frame.iloc[plot_steps], cells(steps.measured[flat].astype(float))
    start, end = frame["start"].to_numpy(), frame["end"].to_numpy()
    touches, lag = np.zeros((2, length))
    touches[1 : len(plot_steps)], lag[1 : len(plot_steps)] = (
        start[1:] == end[:-1],
        np.diff(start + end) / 2,
    )
    solved, bases = zip(
        *(packing.to_solve(steps, k, nodes, width) for k in plot_steps), strict=True
    )
    if nodes is None:
        source = cells(np.arange(flat.start, flat.stop) - steps.offsets[step])
    else:
        source = cells(np.vstack(bases))
    rows = np.minimum(np.arange(length), len(plot_steps) - 1)
    plot = Plot(
        jax.tree.map(lambda *leaves: np.stack(leaves), *(solved[i] for i in rows)),
        Cells(
            start=cells(np.log(steps.size[flat])),
            end=cells(np.nan_to_num(np.log(steps.end[flat]))),
            duration=cells(np.log(steps.duration[flat])),
            present=cells(np.ones(len(step))),
            seen=seen,
            follows=np.roll(seen, 1, axis=1) * touches[:, None],
            source=source,
            design_rows=None if steps.design_rows is None else cells(steps.design_rows[flat]),
        ),
        lag,
        (np.arange(length) < len(plot_steps)).astype(float),
    )
    return Placed(jax.device_put(plot), plot_steps[rows], len(plot_steps), plants, flat, at)
