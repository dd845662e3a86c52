"""Steps as fixed-shape arrays: every plant, or a few nodes that stand for them all.

A step is a smooth map from start size to end size, so B(p) is known for every plant from its
values b at Chebyshev nodes in log start size: B(p) = Phi b. In the same way B(y) = Psi z, from
nodes in log end size. With [Phi Psi] = Q [L R] factored once, the sum of squared residuals is
|R z - L b|^2. After that, nothing depends on the number of plants. Plants of another kind, such
as another species, have a map and nodes of their own.
"""

import functools
import math
import pickle
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.polynomial import chebyshev

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census.steps import Steps
from fitgrowth.likelihood.batch_maps import GROUP, GROUPS_A_CALL, LOOPS_ARE_FAST
from fitgrowth.models.stand import Stand
from fitgrowth.threads import cores

_MOST_STEPS = 128
"""The most steps that are solved in one call of a compiled function."""
_ORDINARY = 256
"""The most steps of an ordinary census, which goes in shorter batches."""
_MOST_PLANTS = 2**12
"""Plants or nodes that are integrated together. More would not stay in the processor's cache."""
_SOLVED_A_STEP = 64
"""Steps with more nodes or plants go in shorter batches, wherever padding has to be solved."""
_SMALL = 4096
_POT_WIDTH, _STAND_WIDTH = 128, 1024
"""The exact solver pads steps to the first width if no plot has more plants, and else to at least
the second. It runs seldom, so padding costs less than compiling it for each census."""


class Nodes(NamedTuple):
    """What it takes to grow a step's plants or nodes, as in `Packed`."""

    start: Any
    duration: Any
    stand: Stand
    growth: Any
    design_rows: Any
    reference_size: Any
    near: Any = None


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
    """Over the residuals, the sums of 1, log duration, log end size - pivot and any design rows."""
    products: Any
    """The sums of the products of those."""
    left: Any
    """L, or for single plants 1 where there is a residual and 0 elsewhere."""
    right: Any
    """R, or None for single plants."""
    basis: Any = None
    """Phi, where nodes are integrated but each residual has a variance of its own."""
    design_rows: Any = None
    reference_size: Any = None
    """The size at which the rate is given, or 0 if it is the paper's rate."""
    near: Any = None
    """Under a spatial model, the plants' surroundings at the values that are being tried."""
    is_real: Any = None
    """False for a repeat that only fills its batch."""


class Batch(NamedTuple):
    """Packed steps of one shape. `steps` is padded by repeats; the first `real` are not."""

    packed: Packed
    steps: Ints
    real: int


def pack(steps: Steps, nodes: int | None, *, own_variance: bool, seldom: bool) -> list[Batch]:
    """Pack all steps, on `nodes` nodes each, or on every plant if that is None."""
    if nodes is not None and not own_variance:
        # Steps of one season take about as long to solve, so side by side they wait least.
        index = np.argsort(steps.frame["start"].to_numpy(), kind="stable")
        return _batches([_step_on_nodes(steps, k, nodes) for k in index.tolist()], index, seldom)
    plants = np.diff(steps.offsets)
    widths = _merged(padded_width(plants, 2 if nodes is None else 4))
    if seldom and len(steps) <= _ORDINARY:
        widths = np.maximum(widths, _POT_WIDTH if plants.max() <= _POT_WIDTH else _STAND_WIDTH)
    batches = []
    for width in np.unique(widths):
        index = np.flatnonzero(widths == width)
        members = [_on_plants(_plants(steps, k), width, nodes) for k in index.tolist()]
        batches += _batches(members, index, seldom)
    return batches


def by_shape(batches: list[Batch]) -> list[list[Batch]]:
    """Return the batches in sets whose arrays have the same shapes."""
    sets: dict[Any, list[Batch]] = {}
    for batch in batches:
        sets.setdefault(tuple(map(np.shape, jax.tree.leaves(batch.packed))), []).append(batch)
    return list(sets.values())


def sample_size(steps: Steps) -> int:
    """Return how many plants of each step are enough to show where the maxima lie."""
    return max(int(padded_width(_MOST_PLANTS / len(steps))) // 2, _SOLVED_A_STEP)


def sampled(steps: Steps, own_variance: bool) -> tuple[list[Batch], Ints]:
    """Pack plants at even ranks, which compete for the rest, and count their residuals."""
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
    """Return Phi for every step, one under another, with a row for each plant."""
    return np.vstack([step_basis(steps, k, nodes) for k in range(len(steps))])


def step_basis(steps: Steps, k: int, nodes: int) -> Floats:
    """Return Phi for step k."""
    return _grid(_plants(steps, k), nodes).basis


def to_solve(steps: Steps, k: int, nodes: int | None, width: int) -> tuple[Nodes, Any]:
    """Step k on nodes, with Phi, or if that is None on its plants, padded to `width`."""
    return _to_solve(_plants(steps, k), nodes, width)


def _to_solve(plants: "_Plants", nodes: int | None, width: int) -> tuple[Nodes, Any]:
    growth, reference = _common(plants)["growth"], plants.reference_size
    if nodes is not None:
        grid = _grid(plants, nodes)
        weight = grid.basis.sum(axis=0) if plants.weight is None else plants.weight @ grid.basis
        stand = Stand(weight, *plants.plot_constants)
        return Nodes(
            grid.size, grid.duration, stand, growth, grid.design_rows, reference
        ), grid.basis
    # Padding repeats a real plant with no weight, so that it can never be what fails.
    padded = plants.only(np.minimum(np.arange(width), len(plants.start) - 1))
    stand = Stand.of_plants(plants.start, width, *plants.plot_constants)
    if padded.weight is not None:
        stand = stand._replace(weight=stand.weight * padded.weight)
    return Nodes(padded.start, padded.duration, stand, growth, padded.design_rows, reference), None


def padded_width(plants: Any, ratio: int = 2) -> Any:
    """Return the next power of `ratio`, so that stands of like size share what is compiled."""
    return ratio ** np.ceil(np.log2(np.maximum(plants, 32)) / np.log2(ratio)).astype(int)


def _merged(widths: Ints) -> Ints:
    """Return the padded widths, with small classes merged into wider ones.

    Plots differ a hundredfold in size, so steps are padded only to their own class.
    """
    classes = np.unique(widths)
    for width, wider in zip(classes[:-1], classes[1:], strict=True):
        if np.sum(widths == width) * wider <= _SMALL:  # padding is cheaper than compiling
            widths[widths == width] = wider
    return widths


def _batches(members: list[Packed], index: Ints, seldom: bool) -> list[Batch]:
    """Return batches of one length, so that any number of steps shares what is compiled."""
    solved, residuals = len(members[0].start), len(members[0].left)
    most = _MOST_STEPS if len(members) > _ORDINARY else GROUP
    length = most if seldom and LOOPS_ARE_FAST else most * _SOLVED_A_STEP // solved
    length = max(min(most, _MOST_PLANTS // residuals, length), 1)
    if members[0].design_rows is not None:  # such shapes are seldom shared, so padding is in vain
        length = min(length, 1 << (len(members) - 1).bit_length())
    filled = length
    if length == GROUP and members[0].right is not None and members[0].design_rows is None:
        length *= GROUPS_A_CALL  # but each core gets a batch before any batch gets a second group
        filled *= min(GROUPS_A_CALL, math.ceil(len(members) / GROUP / cores()))
    batches = []
    for first in range(0, len(members), filled):
        count = min(filled, len(members) - first)
        taken = first + np.arange(length) % count
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *(members[i] for i in taken))
        stacked = stacked._replace(is_real=np.arange(length) < count)
        batches.append(Batch(jax.device_put(stacked), index[taken], count))
    return batches


class _Plants(NamedTuple):
    start: Floats
    duration: Floats
    end: Floats
    measured: Any
    kind: Ints
    design_rows: Any
    weight: Any
    timings: bool
    kinds: int
    plot_constants: tuple[Any, ...]
    reference_size: Any

    def only(self, chosen: Any) -> "_Plants":
        arrays = {k: part for k, part in self._asdict().items() if isinstance(part, np.ndarray)}
        return self._replace(**{name: part[chosen] for name, part in arrays.items()})


def _plants(steps: Steps, k: int) -> _Plants:
    rows = slice(steps.offsets[k], steps.offsets[k + 1])
    start, duration, end = np.log([steps.size[rows], steps.duration[rows], steps.end[rows]])
    design_rows, weight = (
        None if a is None else a[rows] for a in (steps.design_rows, steps.weight)
    )
    own = steps.frame.get("reference_size")
    reference = np.float64((steps.reference_size or 0.0) if own is None else own.iloc[k])
    of_plants = start, duration, end, steps.measured[rows], steps.kind[rows], design_rows, weight
    of_step = steps.own_durations, steps.kinds, tuple(steps.plot_constants[k]), reference
    return _Plants(*of_plants, *of_step)


def _common(plants: _Plants) -> dict[str, Any]:
    end = plants.end[plants.measured]
    pivot = end.mean() if len(end) else plants.start.mean()
    terms = np.column_stack([np.ones(len(end)), plants.duration[plants.measured], end - pivot])
    terms = (
        terms if plants.design_rows is None else np.c_[terms, plants.design_rows[plants.measured]]
    )
    before = np.exp(plants.start[plants.measured]).sum()
    return {
        "pivot": pivot,
        "growth": np.log(np.exp(end).sum() / before) if before else 0.0,
        "sums": terms.sum(axis=0),
        "products": terms.T @ terms,
    }


def _on_plants(plants: _Plants, width: int, nodes: int | None) -> Packed:
    solved, phi = _to_solve(plants, nodes, width)
    taken = np.minimum(np.arange(width), len(plants.start) - 1)
    return Packed(
        end=np.where(plants.measured, plants.end, plants.start)[taken],
        end_duration=plants.duration[taken],
        left=(plants.measured[taken] & (taken == np.arange(width))).astype(float),
        right=None,
        basis=None if phi is None else phi[taken],
        **_common(plants) | solved._asdict(),
    )


def _step_on_nodes(steps: Steps, k: int, nodes: int) -> Packed:
    """Pack a step, unless the same one was packed lately.

    A refit, in another form or without one plant, has most of its steps in common with the fit.
    """
    plants = _plants(steps, k)
    is_small = len(plants.start) <= _STAND_WIDTH and node_count(steps, nodes) <= _SOLVED_A_STEP
    if is_small and len(steps) <= _ORDINARY:
        return _cached_on_nodes(pickle.dumps(plants), nodes)
    return _on_nodes(plants, nodes)


@functools.lru_cache(2 * _ORDINARY)
def _cached_on_nodes(pickled_plants: bytes, nodes: int) -> Packed:
    return _on_nodes(pickle.loads(pickled_plants), nodes)


def _on_nodes(plants: _Plants, nodes: int) -> Packed:
    solved, phi = _to_solve(plants, nodes, 0)
    measured, size = plants.measured, len(solved.start)
    ends = plants._replace(start=plants.end).only(measured) if measured.any() else plants.only([0])
    grid, factor = _grid(ends, nodes), np.zeros((2 * size, 2 * size))
    if measured.any():
        triangle = _triangle(np.hstack([phi[measured], grid.basis]))
        factor[: len(triangle)] = triangle
    return Packed(
        end=grid.size,
        end_duration=grid.duration,
        left=factor[:, :size],
        right=factor[:, size:],
        **_common(plants) | solved._asdict(),
    )


def _triangle(tall: Floats) -> Any:
    """Return R of the QR factorisation, block by block.

    On a whole tall matrix BLAS uses threads for each column, which on a busy machine is slow.
    """
    width = tall.shape[1]
    rows = 8 * width
    while len(tall) > rows:
        blocks = np.pad(tall, [(0, -len(tall) % rows), (0, 0)]).reshape(-1, rows, width)
        tall = np.reshape(np.linalg.qr(blocks, mode="r"), (-1, width))
    return np.linalg.qr(tall, mode="r")


class _Grid(NamedTuple):
    size: Floats
    duration: Floats
    design_rows: Any
    basis: Floats


def node_count(steps: Steps, nodes: int) -> int:
    """Return the number of nodes in a step, with `nodes` in size for each kind of plant."""
    return steps.kinds * nodes * (_timings(nodes) if steps.own_durations else 1)


def _timings(nodes: int) -> int:
    return 2 + nodes // 8


def _grid(plants: _Plants, nodes: int) -> _Grid:
    """Return the nodes of each kind in turn.

    A kind that the step lacks has idle copies of another's.
    """
    blocks = []
    for kind in range(plants.kinds):
        of_kind = plants.kind == kind
        block = _of_one_kind(plants.only(of_kind if of_kind.any() else [0]), nodes)
        basis = np.zeros((len(of_kind), len(block.size)))
        basis[of_kind] = block.basis[: of_kind.sum()]
        blocks.append(block._replace(basis=basis.T))
    grid = jax.tree.map(lambda *parts: np.concatenate(parts), *blocks)
    return grid._replace(basis=grid.basis.T)


def _of_one_kind(plants: _Plants, nodes: int) -> _Grid:
    """Return nodes in size, and in duration too where each plant has its own."""
    (sizes, basis), durations = _basis(plants.start, nodes), plants.duration[:1]
    if plants.timings:
        durations, across = _basis(plants.duration, _timings(nodes))
        basis = (basis[:, :, None] * across[:, None, :]).reshape(len(basis), -1)
    design_rows = (
        None if plants.design_rows is None else np.tile(plants.design_rows[0], (basis.shape[1], 1))
    )
    return _Grid(np.repeat(sizes, len(durations)), np.tile(durations, nodes), design_rows, basis)


def _basis(values: Floats, count: int) -> tuple[Floats, Floats]:
    """Return nodes, and the matrix that takes a function's values at them to its values at
    `values`.
    """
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
