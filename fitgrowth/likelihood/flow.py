"""How a likelihood finds end sizes: on every plant, on a few nodes, or with neighbours.

A `Flow` holds a model and a census's steps at one accuracy, and never changes. Where that accuracy
does not do, `finer` or `wider` gives another.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census.steps import Steps
from fitgrowth.compiling.cache import Kernel, prepare
from fitgrowth.likelihood import kernel, model_checks, packing
from fitgrowth.likelihood.frozen import Frozen
from fitgrowth.likelihood.kernel import TIGHTEST_TOLERANCE
from fitgrowth.likelihood.neighbours.surroundings import Surroundings
from fitgrowth.likelihood.observation_model import Accuracy, Scores
from fitgrowth.models.base import Parameter
from fitgrowth.models.dynamics import dynamics
from fitgrowth.models.spatial import spatial_terms
from fitgrowth.runtime import double_precision, on_cores
from fitgrowth.threads import cores, in_background

_NODE_COUNTS = (16, 32, 64, None)
_MOST_NODES = 512
_TOLERANCE_OF_ONE = 1e-5
"""The first tolerance for a step of one plant. It shrinks as the error of their mean does."""

Filler = Callable[[Any, Ints], Any]
"""Adds to some packed steps, given with their numbers, whatever else a solve needs."""


class EndSizes(NamedTuple):
    """Each step's log-likelihood and shared effect, and each plant's median and relative sd."""

    loglik: Floats
    effect: Floats
    median: Floats
    cv: Floats


@dataclass(frozen=True, eq=False)
class Flow:
    """The end sizes of a model's steps, with every plant solved for.

    Attributes:
        tolerance: The error in log size that the fast solver may make.
        smooth: Whether the rate has no kink and no ranks, so that nodes can follow it.
    """

    frozen: Frozen
    steps: Steps
    tolerance: float
    smooth: bool

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the packed steps, which a worker makes for itself."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def accuracy(self) -> Accuracy:
        return Accuracy(self.tolerance)

    @property
    def counts(self) -> Ints:
        """The number of residuals that are solved for in each step."""
        return self.steps.residuals

    @property
    def traceable(self) -> bool:
        """Whether a solve needs nothing from outside JAX."""
        return True

    def at(self, accuracy: Accuracy) -> "Flow":
        """Return this flow at another accuracy."""
        settings = self.frozen, self.steps, accuracy.tolerance, self.smooth
        return Flow(*settings) if accuracy.nodes is None else NodeFlow(*settings, accuracy.nodes)

    def on(self, steps: Steps) -> "Flow":
        """Return the flow of other steps, at the same accuracy."""
        return replace(self, steps=steps)

    def finer(self) -> "Flow | None":
        """Return the flow at the next accuracy, or None if this is the best."""
        if self.tolerance > TIGHTEST_TOLERANCE:
            return replace(self, tolerance=TIGHTEST_TOLERANCE)
        return None

    def wider(self, step_params: Floats) -> "Flow | None":
        """Return a flow with more neighbours to compare with, or None if there is no need."""
        return None

    def note_wide_enough(self, step_params: Floats) -> None:
        """Remember that a `wider` flow changed nothing here, to save that check nearby."""

    def rough(self) -> "Flow | None":
        """Return a far cheaper flow for a first search, or None if there is none.

        It is on nodes, which round off any kinks, or where there can be none on a sample of plants.
        """
        steps, nodes = self.steps, _NODE_COUNTS[0]
        sampled = model_checks.needs_ranks(self.frozen.model) or not _worthwhile(steps, nodes)
        solved = packing.sample_size(steps) if sampled else nodes
        if len(steps.size) <= 2 * solved * len(steps):
            return None
        if sampled:
            return _SampledFlow(self.frozen, steps, self.tolerance, self.smooth)
        return self.at(Accuracy(self.tolerance, nodes))

    def filler(self, step_params: Floats) -> Filler:
        return lambda packed, _: packed

    def surroundings(self, step_params: Floats) -> dict[str, Floats]:
        """Return what a spatial model finds about each plant, by name."""
        return {}

    def at_the_edge(self, step_params: Floats) -> Any:
        """Return which plants have neighbours that matter beyond the outline, or None."""
        return None

    @cached_property
    def batches(self) -> list[packing.Batch]:
        """The steps as the fast solver takes them."""
        return self._packed(self.accuracy.nodes, seldom=False)

    @cached_property
    def _exact_batches(self) -> list[packing.Batch]:
        return self._packed(None, seldom=True)

    @double_precision
    def _packed(self, nodes: int | None, *, seldom: bool) -> list[packing.Batch]:
        own_variance = dynamics(self.frozen.model).own_variance
        with jax.ensure_compile_time_eval():  # they outlast any trace that asks for them
            return packing.pack(self.steps, nodes, own_variance=own_variance, seldom=seldom)

    def prepare(self, width: int) -> None:
        """Start to load or compile the exact solver, for step parameters with so many columns."""
        if cores() > 1 and "_exact_batches" not in vars(self):
            packed, k, _ = self._exact_batches[0]
            ones = np.ones((len(self.steps), width))
            arguments = self.frozen, self.smooth, ones[k], ones[k, 0], self.filler(ones)(packed, k)
            in_background(double_precision(prepare), kernel.full, *arguments)

    def scores(self, step_params: Floats) -> Scores:
        """Return each step's log-likelihood and its derivatives, by the fast solver."""
        results = self._run(self.fast_kernel, self.batches, step_params, None)
        return _in_order(self.batches, [result.scores for result in results])

    def traced(self, step_params: Any) -> tuple[Any, Any]:
        """Return each step's log-likelihood and gradient, for values that JAX is tracing.

        The batches of one shape go through one loop, and so are compiled once.
        """

        def solve(batch: tuple[Any, Any]) -> tuple[Any, Any]:
            index, packed = batch
            return self.fast_kernel(step_params[index], np.nan * index, packed).scores[:2]

        loglik, gradient = jnp.zeros(len(step_params)), jnp.zeros_like(step_params)
        for alike in packing.by_shape(self.batches):
            index, packed = jax.tree.map(
                lambda *leaves: np.stack(leaves), *((b.steps, b.packed) for b in alike)
            )
            real = np.nonzero(np.arange(index.shape[1]) < np.c_[[b.real for b in alike]])
            values, slopes = jax.lax.map(solve, (index, packed))
            loglik = loglik.at[index[real]].set(values[real])
            gradient = gradient.at[index[real]].set(slopes[real])
        return loglik, gradient

    def end_sizes(self, step_params: Floats, effect: Floats | None, *, exact: bool) -> EndSizes:
        """Solve for every plant's end size. `effect` is a first guess at the shared effects."""
        if exact:
            batches, solve = self._exact_batches, partial(kernel.full, self.frozen, self.smooth)
            results = self._run(solve, batches, step_params, effect)
        else:
            batches = self.batches
            solved = self._run(self.fast_kernel, batches, step_params, effect)
            results = [kernel.Checked(s.scores.loglik, s.scores.effect, s.logs) for s in solved]
        loglik, effect = _in_order(batches, [result[:2] for result in results])
        logs = (Flow if exact else type(self))._for_each_plant(self, batches, results)
        return EndSizes(loglik, np.asarray(effect), *np.exp(logs))

    @property
    def fast_kernel(self) -> Kernel:
        return partial(kernel.fast, self.frozen, self.tolerance)

    @double_precision
    def _run(
        self, solve: Kernel, batches: list[packing.Batch], step_params: Floats, effect: Any
    ) -> list[Any]:
        guess = np.full(len(step_params), np.nan) if effect is None else effect
        fill = self.filler(step_params)
        return on_cores(
            lambda b: solve(step_params[b.steps], guess[b.steps], fill(b.packed, b.steps)), batches
        )

    def _for_each_plant(self, batches: list[packing.Batch], results: list[Any]) -> Floats:
        """Return the log median and log relative sd of each plant, from those that were solved."""
        logs = np.empty((2, len(self.steps.size)))
        for (_, index, count), result in zip(batches, results, strict=True):
            for k, solved in zip(index[:count], np.asarray(result.logs), strict=False):
                first, end = self.steps.offsets[k : k + 2]
                logs[:, first:end] = solved[:, : end - first]
        return logs


@dataclass(frozen=True, eq=False)
class NodeFlow(Flow):
    """The end sizes of a smooth model, interpolated from Chebyshev nodes in log size."""

    nodes: int

    @property
    def accuracy(self) -> Accuracy:
        return Accuracy(self.tolerance, self.nodes)

    def finer(self) -> Flow:
        if tighter := super().finer():
            return tighter
        nodes = _worthwhile(self.steps, _NODE_COUNTS[_NODE_COUNTS.index(self.nodes) + 1])
        if nodes is not None and nodes >= np.diff(self.steps.offsets).max():
            nodes = None
        return self.at(Accuracy(self.tolerance, nodes))

    def rough(self) -> None:
        return None

    @cached_property
    def _interpolation(self) -> Floats:
        return packing.interpolation(self.steps, self.nodes)

    def _for_each_plant(self, batches: list[packing.Batch], results: list[Any]) -> Floats:
        # A model's own variance stays smooth where it dips towards 0, and its log does not.
        own_variance = dynamics(self.frozen.model).own_variance
        logs = _in_order(batches, [result.logs for result in results]).swapaxes(0, 1).copy()
        logs[1] = np.exp(2 * logs[1]) if own_variance else logs[1]
        logs = np.einsum("ij,aij->ai", self._interpolation, logs[:, self.steps.step])
        logs[1] = np.log(logs[1]) / 2 if own_variance else logs[1]
        return logs


class _SampledFlow(Flow):
    """A sample of each step's plants, which compete for those that are left out too."""

    @cached_property
    def _sample(self) -> tuple[list[packing.Batch], Ints]:
        own_variance = dynamics(self.frozen.model).own_variance
        return double_precision(packing.sampled)(self.steps, own_variance)

    @cached_property
    def batches(self) -> list[packing.Batch]:
        return self._sample[0]

    @property
    def counts(self) -> Ints:
        return self._sample[1]


@dataclass(frozen=True, eq=False)
class NeighbourFlow(Flow):
    """The end sizes of a spatial model, whose sums over neighbours come before each solve."""

    near: Surroundings

    @property
    def accuracy(self) -> Accuracy:
        return Accuracy(self.tolerance, None, self.near.pairs.cutoff)

    @property
    def traceable(self) -> bool:
        return False

    def at(self, accuracy: Accuracy) -> Flow:
        near = self.near
        if accuracy.cutoff not in (None, near.pairs.cutoff):
            near = near.cut_at(accuracy.cutoff or 0.0)
        return replace(self, tolerance=accuracy.tolerance, near=near)

    def on(self, steps: Steps) -> Flow:
        return replace(self, steps=steps, near=self.near.on(steps))

    def wider(self, step_params: Floats) -> Flow | None:
        near = self.near.wider(step_params)
        return None if near is None else replace(self, near=near)

    def note_wide_enough(self, step_params: Floats) -> None:
        self.near.passed(step_params)

    def rough(self) -> None:
        return None

    def filler(self, step_params: Floats) -> Filler:
        return self.near.filler(step_params)

    def surroundings(self, step_params: Floats) -> dict[str, Floats]:
        return self.near.named(self.near.terms(step_params))

    def at_the_edge(self, step_params: Floats) -> Any:
        return self.near.at_the_edge(step_params)


def first_flow(
    frozen: Frozen,
    steps: Steps,
    parameters: Sequence[Parameter],
    held: Mapping[str, Any],
    checked: bool,
) -> Flow:
    """Return the cheapest flow that may do for a model.

    `held` values set a spatial model's cut-off, which is ample unless it will be `checked`.
    """
    model = frozen.model
    smooth = model.smooth and not model_checks.needs_ranks(model)
    tolerance = max(_TOLERANCE_OF_ONE / float(np.sqrt(steps.residuals.max())), TIGHTEST_TOLERANCE)
    if spatial_terms(model).uses_map:
        near = Surroundings.at_first(steps, frozen, parameters, held, not checked)
        return NeighbourFlow(frozen, steps, tolerance, smooth, near)
    # A variance bends more sharply than a mean does.
    nodes = _NODE_COUNTS[1 if dynamics(model).own_variance else 0] if smooth else None
    return Flow(frozen, steps, tolerance, smooth).at(Accuracy(tolerance, _worthwhile(steps, nodes)))


def _worthwhile(steps: Steps, nodes: int | None) -> int | None:
    """Return `nodes`, or None if so many are needed that it is cheaper to solve every plant."""
    if nodes is None:
        return None
    plants = packing.padded_width(np.diff(steps.offsets).max()) if steps.kinds > 1 else np.inf
    return nodes if packing.node_count(steps, nodes) <= min(plants, _MOST_NODES) else None


def _in_order(batches: list[packing.Batch], results: list[Any]) -> Any:
    """Return what each batch gave, as arrays over the steps."""
    order = np.argsort(np.concatenate([batch.steps[: batch.real] for batch in batches]))

    def joined(*parts: Any) -> Floats:
        if len(parts) == 1:
            return np.asarray(parts[0])[order]
        real = [np.asarray(part)[: batch.real] for part, batch in zip(parts, batches, strict=True)]
        return np.concatenate(real)[order]

    return jax.tree.map(joined, *results)
