"""The likelihood of a census: the fast path, and the full system that checks it."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from fitgrowth.census.census import Census
from fitgrowth.census.steps import Floats, Steps, make_steps
from fitgrowth.likelihood import flow, kernel, packing
from fitgrowth.likelihood.kernel import Scores
from fitgrowth.likelihood.noise import NOISE
from fitgrowth.likelihood.values import per_step_values
from fitgrowth.models.base import GrowthModel
from fitgrowth.runtime import double_precision

_LADDER = (16, 32, 64, None)
AGREEMENT = 0.002
"""How far the fast log-likelihood may lie from that of the full system."""


class Exact(NamedTuple):
    """The full system: `loglik` and `effect` for each step, the rest for each plant in it."""

    loglik: Floats
    effect: Floats
    predicted: Floats
    residual: Floats


class Likelihood:
    """A model on steps. Its methods take `local`: for each step, a row of parameter values."""

    @double_precision
    def __init__(self, steps: Steps, model: GrowthModel) -> None:
        flow.check_model(model, reserved=[parameter.name for parameter in NOISE])
        model.check(steps)
        self.steps, self.model = steps, model
        self.parameters = (*model.parameters, *NOISE)
        self.frozen = flow.Frozen(model)
        self.nodes: int | None = _LADDER[0]
        self._packed: dict[int | None, list[packing.Batch]] = {}

    @cached_property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @double_precision
    def batches(self, nodes: int | None) -> list[packing.Batch]:
        if nodes not in self._packed:
            self._packed[nodes] = packing.pack(self.steps, nodes)
        return self._packed[nodes]

    @double_precision
    def scores(self, local: Floats, *, shared: bool) -> Scores:
        """The fast path. A step whose solve fails has -inf, and a gradient of 0."""
        batches = self.batches(self.nodes)
        results = [
            kernel.scores(self.frozen, shared, local[batch.steps], batch.packed)
            for batch in batches
        ]
        if len(batches) == 1:
            return Scores(*(np.asarray(part)[: len(local)] for part in results[0]))
        order = np.argsort(np.concatenate([batch.steps[: batch.real] for batch in batches]))
        return jax.tree.map(
            lambda *parts: np.concatenate(
                [np.asarray(p)[: b.real] for p, b in zip(parts, batches, strict=True)]
            )[order],
            *results,
        )

    @double_precision
    def exact(self, local: Floats, effect: Floats | None = None) -> Exact:
        """Adaptive diffrax on every plant, at a tight tolerance."""
        steps = self.steps
        guess = np.full(len(steps), np.nan) if effect is None else effect
        out = Exact(*np.empty((2, len(steps))), *np.empty((2, len(steps.size))))
        for packed, index, count in self.batches(None):
            found = kernel.values(
                self.frozen, flow.EXACT_TOLERANCE, local[index], guess[index], packed
            )
            loglik, effects, log_end, residual = (np.asarray(part)[:count] for part in found)
            index = index[:count]
            out.loglik[index], out.effect[index] = loglik, effects
            real = np.arange(log_end.shape[1]) < np.diff(steps.offsets)[index, None]
            plants = (steps.offsets[index, None] + np.arange(log_end.shape[1]))[real]
            out.predicted[plants], out.residual[plants] = np.exp(log_end[real]), residual[real]
        out.residual[~steps.measured] = np.nan
        return out

    def agrees(self, local: Floats, *, shared: bool) -> bool:
        """Whether the fast path gives the log-likelihood of the full system at `local`."""
        fast = self.scores(local, shared=shared)
        if not np.isfinite(fast.loglik).all():
            return False
        error = fast.loglik - self.exact(local, fast.effect).loglik
        allowed = max(AGREEMENT, 1e-8 * np.abs(fast.loglik).sum())
        return bool(max(abs(error.sum()), np.linalg.norm(error)) <= allowed)

    def refine(self) -> bool:
        """Move to more nodes, and at last to every plant. False if there is nothing finer."""
        if self.nodes is None:
            return False
        self._packed.pop(self.nodes, None)
        self.nodes = _LADDER[_LADDER.index(self.nodes) + 1]
        if self.nodes is not None and self.nodes >= np.diff(self.steps.offsets).max():
            self.nodes = None
        return True


def loglik(census: Census, model: GrowthModel, params: Mapping[str, Any]) -> float:
    """The log-likelihood of a census, with all constants and the Box-Cox Jacobian.

    It comes from the full system of all plants, and is -inf where the model cannot be solved.

    Args:
        census: From `read_census` or `simulate`.
        model: A growth model.
        params: The model's parameters, `boxcox` and `sigma`. `shared_sd` and `interval_power`
            are 0 when absent. A value may also be a sequence with one entry for each step.
    """
    likelihood = Likelihood(make_steps(census), model)
    local = per_step_values(
        likelihood.parameters,
        params,
        len(likelihood.steps),
        defaults={"shared_sd": 0.0, "interval_power": 0.0},
    )
    return float(likelihood.exact(local).loglik.sum())
