"""Steps as fixed-shape arrays: every plant, or a few nodes that stand for them all.

A step is a smooth map from start size to end size, so B(p) is known for every plant from its
values b at Chebyshev nodes in log start size: B(p) = Phi b. In the same way B(y) = Psi z, from
nodes in log end size. With [Phi Psi] = Q [L R] factored once, the sum of squared residuals is
|R z - L b|^2. After that, nothing depends on the number of plants.
"""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.polynomial import chebyshev

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census.steps import Steps
from fitgrowth.models.stand import Stand

_MOST_STEPS = 128
"""Steps that are integrated together. Each waits for the slowest of its batch."""
_FEW_STEPS = 16
"""The same for an ordinary census, which has at most `_ORDINARY` steps."""
_ORDINARY = 256
_MOST_PLANTS = 2**12
"""Plants or nodes that are integrated together. More would not stay in the processor's cache."""
_SOLVED_A_STEP = 64
"""Steps with more nodes or plants to solve for go in shorter batches, and so wait less."""
_SMALL = 4096
_USUAL_WIDTH = 1024
"""The full system is solved seldom, so ordinary stands up to this size share what is compiled."""


class Packed(NamedTuple):
    """One step, or a batch of them along a first axis. Sizes and durations are logs."""

    start: Any
    duration: Any
    stand: Stand
    end: Any
    end_duration: Any
    pivot: Any
    """A typical log size. Transforming size / pivot loses no digits in any unit."""
    growth: Any
    """The log growth of the measured plants' total size."""
    sums: Any
    """Over the residuals, the sums of (1, log duration, log end size - pivot)."""
    products: Any
    """The sums of the products of those three."""
    left: Any
    """L, or for single plants 1 where there is a residual and 0 elsewhere."""
    right: Any
    """R, or None for single plants."""
    basis: Any = None
    """Phi, where nodes are integrated but each residual has a variance of its own."""


class Batch(NamedTuple):
    """Packed steps of one shape. `steps` is padded by repeats; the first `real` are not."""

    packed: Packed
    steps: Ints
    real: int


def pack(steps: Steps, nodes: int | None, *, own_variance: bool, seldom: bool) -> list[Batch]:
    """All steps, on `nodes` nodes each, or on every plant if that is None."""
    if nodes is not None and not own_variance:
        # Steps of one season take about as long to solve, so they wait least for each other.
        index = np.argsort(steps.frame["start"].to_numpy(), kind="stable")
        return _batches([_on_nodes(steps, k, nodes) for k in index.tolist()], index)
    plants = np.diff(steps.offsets)
    widths = _merged(padded_width(plants, 2 if nodes is None else 4))
    if seldom and len(steps) <= _ORDINARY:
        widths = np.maximum(widths, _USUAL_WIDTH)
    batches = []
    for width in np.unique(widths):
        index = np.flatnonzero(widths == width)
        batches += _batches([_on_plants(steps, k, width, nodes) for k in index.tolist()], index)
    return batches


def sample_size(steps: Steps) -> int:
    """The plants of each step that are enough to tell where the maxima lie."""
    return max(int(padded_width(_MOST_PLANTS / len(steps))) // 2, _SOLVED_A_STEP)


def sampled(steps: Steps, own_variance: bool) -> tuple[list[Batch], Ints]:
    """Plants at even ranks, which compete for those left out too, and their number of residuals."""
    plants = np.diff(steps.offsets)
    weight = np.maximum(plants / sample_size(steps), 1)
    rank = np.arange(len(steps.step)) - steps.offsets[steps.step]
    few = steps.only(np.diff(np.floor([rank, rank + 1] / weight[steps.step] + 0.5), axis=0)[0] > 0)
    batches = []
    for batch in pack(few, None, own_variance=own_variance, seldom=False):
        stand = batch.packed.stand._replace(
            weight=batch.packed.stand.weight * weight[batch.steps, None]
        )
        batches.append(batch._replace(packed=batch.packed._replace(stand=stand)))
    return batches, few.residuals


def interpolation(steps: Steps, nodes: int) -> Floats:
    """Phi for every step, one under another: a row for each plant."""
    return np.vstack([step_basis(steps, k, nodes) for k in range(len(steps))])


def step_basis(steps: Steps, k: int, nodes: int) -> Floats:
    """Phi for step k."""
    return _start_nodes(_plants(steps, k), nodes)[2]


def padded_width(plants: Any, ratio: int = 2) -> Any:
    """The next power of `ratio`, so that stands of like size share what is compiled."""
    return ratio ** np.ceil(np.log2(np.maximum(plants, 32)) / np.log2(ratio)).astype(int)


def _merged(widths: Ints) -> Ints:
    """Plots differ a hundredfold in size, so steps are padded only to their own class."""
    classes = np.unique(widths)
    for width, wider in zip(classes[:-1], classes[1:], strict=True):
        if np.sum(widths == width) * wider <= _SMALL:  # padding is cheaper than compiling
            widths[widths == width] = wider
    return widths


def _batches(members: list[Packed], index: Ints) -> list[Batch]:
    """All of one length, so that any number of steps shares what is compiled."""
    solved, residuals = len(members[0].start), len(members[0].left)
    most = _MOST_STEPS if len(members) > _ORDINARY else _FEW_STEPS
    length = max(min(most, _MOST_PLANTS // residuals, most * _SOLVED_A_STEP // solved), 1)
    batches = []
    for first in range(0, len(members), length):
        count = min(length, len(members) - first)
        taken = first + np.arange(length) % count
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *(members[i] for i in taken))
        batches.append(Batch(jax.device_put(stacked), index[taken], count))
    return batches


class _Plants(NamedTuple):
    start: Floats
    duration: Floats
    end: Floats
    measured: Any
    timings: bool


def _plants(steps: Steps, k: int) -> _Plants:
    own = slice(steps.offsets[k], steps.offsets[k + 1])
    start, duration, end = np.log([steps.size[own], steps.duration[own], steps.end[own]])
    return _Plants(start, duration, end, steps.measured[own], steps.own_durations)


def _common(plants: _Plants) -> dict[str, Any]:
    end = plants.end[plants.measured]
    pivot = end.mean() if len(end) else plants.start.mean()
    terms = np.column_stack([np.ones(len(end)), plants.duration[plants.measured], end - pivot])
    before = np.exp(plants.start[plants.measured]).sum()
    return {
        "pivot": pivot,
        "growth": np.log(np.exp(end).sum() / before) if before else 0.0,
        "sums": terms.sum(axis=0),
        "products": terms.T @ terms,
    }


def _on_plants(steps: Steps, k: int, width: int, nodes: int | None) -> Packed:
    plants = _plants(steps, k)
    n = len(plants.start)
    # Padding repeats a real plant with no weight, so that it can never be what fails.
    taken, real = np.minimum(np.arange(width), n - 1), np.arange(width) < n
    packed = Packed(
        start=plants.start[taken],
        duration=plants.duration[taken],
        stand=Stand.of_plants(plants.start, width, *steps.plot_constants[k]),
        end=np.where(plants.measured, plants.end, plants.start)[taken],
        end_duration=plants.duration[taken],
        left=(plants.measured[taken] & real).astype(float),
        right=None,
        **_common(plants),
    )
    if nodes is None:
        return packed
    start, duration, phi = _start_nodes(plants, nodes)
    stand = Stand(phi.sum(axis=0), *steps.plot_constants[k])
    return packed._replace(start=start, duration=duration, stand=stand, basis=phi[taken])


def _on_nodes(steps: Steps, k: int, nodes: int) -> Packed:
    plants = _plants(steps, k)
    measured = plants.measured
    start, duration, phi = _start_nodes(plants, nodes)
    seen = plants.end[measured] if measured.any() else plants.start[:1]
    end, end_duration, psi = _grid(
        seen,
        plants.duration[measured] if measured.any() else plants.duration[:1],
        nodes,
        plants.timings,
    )
    size = len(start)
    factor = np.zeros((2 * size, 2 * size))
    if measured.any():
        triangle = _triangle(np.hstack([phi[measured], psi]))
        factor[: len(triangle)] = triangle
    return Packed(
        start=start,
        duration=duration,
        stand=Stand(phi.sum(axis=0), *steps.plot_constants[k]),
        end=end,
        end_duration=end_duration,
        left=factor[:, :size],
        right=factor[:, size:],
        **_common(plants),
    )


def _triangle(tall: Floats) -> Any:
    """R of the QR factorisation, block by block.

    On a whole tall matrix BLAS uses threads for each column, which on a busy machine is slow.
    """
    width = tall.shape[1]
    rows = 8 * width
    while len(tall) > rows:
        blocks = np.pad(tall, [(0, -len(tall) % rows), (0, 0)]).reshape(-1, rows, width)
        tall = np.reshape(np.linalg.qr(blocks, mode="r"), (-1, width))
    return np.linalg.qr(tall, mode="r")


def _start_nodes(plants: _Plants, nodes: int) -> tuple[Floats, Floats, Floats]:
    return _grid(plants.start, plants.duration, nodes, plants.timings)


def _grid(
    size: Floats, duration: Floats, nodes: int, timings: bool
) -> tuple[Floats, Floats, Floats]:
    """Nodes in size, and in duration too where each plant has its own, with their basis."""
    sizes, basis = _basis(size, nodes)
    if not timings:
        return sizes, np.full(nodes, duration[0]), basis
    durations, across = _basis(duration, 2 + nodes // 8)
    basis = (basis[:, :, None] * across[:, None, :]).reshape(len(size), -1)
    return np.repeat(sizes, len(durations)), np.tile(durations, nodes), basis


def _basis(values: Floats, count: int) -> tuple[Floats, Floats]:
    """Nodes, and the matrix that takes a function's values at them to its values at `values`."""
    if len(values) <= count:
        return values[np.minimum(np.arange(count), len(values) - 1)], np.eye(len(values), count)
    # The extreme nodes are the extreme plants: a node beyond the largest could blow up alone.
    points = chebyshev.chebpts2(count)
    middle, half = (values.max() + values.min()) / 2, np.ptp(values) / 2
    at_values = chebyshev.chebvander((values - middle) / (half or 1), count - 1)
    return middle + half * points, at_values @ _to_coefficients(count)


@functools.cache
def _to_coefficients(count: int) -> Any:
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(count), count - 1))
