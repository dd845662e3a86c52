"""The likelihood of growth: the fast path, and the full system that checks it."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census.steps import Steps
from fitgrowth.compiling.kept import Kernel, prepare
from fitgrowth.likelihood import floors, flow, increments, kernel, model_checks, packing
from fitgrowth.likelihood.departures import Departure, owner
from fitgrowth.likelihood.forecast import Forecast
from fitgrowth.likelihood.frozen import Frozen
from fitgrowth.likelihood.neighbours.surroundings import Surroundings
from fitgrowth.likelihood.step_likelihood import Increments, Scores, StepLikelihood, Wall
from fitgrowth.models.base import Parameter
from fitgrowth.models.growth import DiffusionModel, GrowthModel
from fitgrowth.models.noise import BOXCOX, NOISE, SHARED_SD, with_noise
from fitgrowth.models.spatial import is_spatial
from fitgrowth.models.values import in_rows
from fitgrowth.runtime import cores, double_precision, in_background, on_cores

_LADDER = (16, 32, 64, None)
AGREEMENT = 0.002
"""How far the fast log-likelihood may lie from that of the full system."""
_CUT_OFF = 0.02
"""The same for the neighbours left out, up to 1,000 increments. It then grows as chance does."""
_TOLERANCE_OF_ONE = 1e-5
"""The first tolerance for a step of one plant. It shrinks as the error of their mean does."""
_MOST_NODES = 512
_KEPT = 8
_MOST_FUSED = 2
"""Batches. Each is compiled once more."""


class Likelihood(StepLikelihood):
    """The likelihood of the end sizes under a growth model."""

    @double_precision
    def __init__(
        self,
        steps: Steps,
        model: GrowthModel,
        departures: Sequence[Departure] = (),
        *,
        held: Mapping[str, Any] | None = None,
        checked: bool = True,
    ) -> None:
        """`held` values set a spatial model's cut-off, which is ample unless it is `checked`."""
        model_checks.check_model(model)
        model.check(steps)
        super().__init__(steps, model, NOISE, departures)
        self.counts = steps.residuals
        self.frozen = Frozen(model, departures)
        self.own_variance = isinstance(model, DiffusionModel)
        self._smooth = model.smooth and not model_checks.needs_ranks(model)
        self.nodes: int | None = None
        self.near: Surroundings | None = None
        self._wider: Surroundings | None = None
        if is_spatial(model):
            self.near = Surroundings.at_first(
                steps, self.frozen, self.parameters, held or {}, not checked
            )
        elif self._smooth:  # a variance bends more sharply than a mean does
            self.nodes = self._worthwhile(_LADDER[1 if self.own_variance else 0])
        self.tolerance = max(_TOLERANCE_OF_ONE / float(np.sqrt(self.counts.max())), flow.TOLERANCE)
        self._packed: dict[tuple[int | None, bool], list[Any]] = {}
        self._interpolation: dict[int, Floats] = {}
        self._recent: dict[Any, Scores] = {}
        self._last_exact: tuple[Floats, Forecast] | None = None

    def _worthwhile(self, nodes: int | None) -> int | None:
        """None where plants are of so many kinds that nodes would save nothing."""
        if nodes is None or self.steps.kinds == 1:
            return nodes
        most = min(packing.padded_width(np.diff(self.steps.offsets).max()), _MOST_NODES)
        return nodes if packing.node_count(self.steps, nodes) <= most else None

    def __getstate__(self) -> dict[str, Any]:
        """A copy, or a worker, packs the steps for itself."""
        return vars(self) | {
            "_packed": {},
            "_interpolation": {},
            "_recent": {},
            "_last_exact": None,
            "_wider": None,
        }

    def _filler(self, local: Floats) -> Callable[[Any, Ints], Any]:
        return self.near.filler(local) if self.near else lambda packed, _: packed

    def surroundings(self, local: Floats) -> dict[str, Floats]:
        """Those of a spatial model, for each plant."""
        return self.near.named(self.near.terms(local)) if self.near else {}

    @double_precision
    def batches(self, nodes: int | None, *, seldom: bool = False) -> list[Any]:
        if (nodes, seldom) not in self._packed:
            with jax.ensure_compile_time_eval():  # they outlast any trace that asks for them
                self._packed[nodes, seldom] = self._pack(nodes, seldom)
        return self._packed[nodes, seldom]

    def _pack(self, nodes: int | None, seldom: bool) -> list[Any]:
        return packing.pack(self.steps, nodes, own_variance=self.own_variance, seldom=seldom)

    @cached_property
    def _floors(self) -> Floats | None:
        if not isinstance(self.model, DiffusionModel):
            return None
        found = self.model.floors(self.steps)
        if not self.departures:
            return found
        owners = self.columns([departure.of for departure in self.departures])
        return floors.of_kinds(found, self.steps, owners, len(self.parameters))

    def wall(self, local: Floats) -> Wall | None:
        return None if self._floors is None else floors.wall(self._floors, local)

    def room(self, local: Floats, other: Floats) -> Floats | None:
        return None if self._floors is None else floors.room(self._floors, local, other)

    def scores(self, local: Floats) -> Scores:
        """The fast path. A step whose solve fails has -inf, and a gradient of 0.

        The last few are kept, since all that follows a search asks again at its maximum.
        """
        key, recent = (self.nodes, self.tolerance, local.tobytes()), self._recent
        found = recent.get(key) or self.solved(local)
        others = [item for item in recent.items() if item[0] != key]
        self._recent = dict([*others[-_KEPT:], (key, found)])
        return found

    @property
    def _fast(self) -> Kernel:
        return partial(kernel.fast, self.frozen, self.tolerance)

    def prepare(self) -> None:
        """Start to load or compile the full system, which the end of a search will ask for."""
        if cores() > 1 and (None, True) not in self._packed:
            packed, k, _ = self.batches(None, seldom=True)[0]
            local = np.full((len(self.steps), len(self.parameters)), 1.0)
            packed = self._filler(local)(packed, k)
            arguments = self.frozen, self._smooth, local[k], local[k, 0], packed
            in_background(double_precision(prepare), kernel.full, *arguments)

    def solved(self, local: Floats) -> Scores:
        batches = self.batches(self.nodes)
        results = self._run(self._fast, batches, local, None)
        return _in_order(batches, [result.scores for result in results])

    @double_precision
    def _run(
        self, solve: Kernel, batches: list[packing.Batch], local: Floats, effect: Floats | None
    ) -> list[Any]:
        guess = np.full(len(local), np.nan) if effect is None else effect
        fill = self._filler(local)
        return on_cores(
            lambda b: solve(local[b.steps], guess[b.steps], fill(b.packed, b.steps)), batches
        )

    def traced(self, local: Any) -> tuple[Any, Any]:
        """In JAX itself, since a call back to compiled code could wait for ever for its thread."""
        if self.near:
            return super().traced(local)
        loglik, gradient = jnp.zeros(len(local)), jnp.zeros_like(local)
        for packed, index, real in self.batches(self.nodes):
            found = self._fast(local[index], np.nan * index, packed).scores
            loglik = loglik.at[index[:real]].set(found.loglik[:real])
            gradient = gradient.at[index[:real]].set(found.gradient[:real])
        return loglik, gradient

    @property
    def fuses(self) -> bool:
        return (
            self._floors is None and not self.near and len(self.batches(self.nodes)) <= _MOST_FUSED
        )

    def rough(self) -> "Likelihood | None":
        """On nodes, which round off any kinks, or where there can be none on a sample of plants."""
        if self.nodes is not None or self.near:
            return None
        sampled = model_checks.needs_ranks(self.frozen.model) or not self._worthwhile(_LADDER[0])
        kept = packing.sample_size(self.steps) if sampled else _LADDER[0]
        if len(self.steps.size) <= 2 * kept * len(self.steps):
            return None
        other = self.on(self.steps)
        if sampled:
            batches, other.counts = double_precision(packing.sampled)(self.steps, self.own_variance)
            other._packed = {(None, False): batches}
        else:
            other.nodes = kept
        return other

    def increments(
        self, local: Floats, scores: Scores, chosen: Sequence[Parameter]
    ) -> Iterator[Increments]:
        # For a plant that grows alone, a departure acts as its parameter does, times the trait.
        owners = [owner(p) if self.frozen.alone and owner(p) in chosen else p for p in chosen]
        taken = list(dict.fromkeys(owners))
        columns, is_boxcox = self.columns(taken), np.array([float(p == BOXCOX) for p in taken])
        held, exponent = self._given(local), self._exponent(local)
        for batch in self.batches(self.nodes):
            ends = increments.node_derivatives(
                self.frozen, batch, self._filler, held, scores, columns
            )
            for found in increments.of_plants(self.steps, self.nodes, ends, exponent, is_boxcox):
                if len(taken) < len(chosen):
                    traits = np.c_[self.steps.traits[found.at], np.ones(len(found.at))]
                    which = [-1 if p in taken else self.departures.index(p) for p in chosen]
                    found = found._replace(
                        columns=np.array([*map(taken.index, owners)]), factors=traits[:, which]
                    )
                yield found

    def _given(self, local: Floats) -> Floats:
        return in_rows(self.parameters, self.named(local) | {SHARED_SD.name: 0.0})

    def shared_sd(self, local: Floats) -> float:
        return local[0, self.parameters.index(SHARED_SD)]

    def _exponent(self, local: Floats) -> float:
        return float(local[0, self.parameters.index(BOXCOX)])

    def exact(self, local: Floats, effect: Floats | None = None) -> Forecast:
        """Adaptive diffrax on every plant, at a tight tolerance. `effect` is a first guess at u."""
        if (last := self._last_exact) and np.array_equal(last[0], local):
            return last[1]  # at the maximum, the check of the fast path and the residuals both ask
        if effect is None and self.shared_sd(local):
            # From the fast path's mode, one solve finds its own.
            fast = self.scores(local)
            effect = np.where(np.isfinite(fast.loglik), fast.effect, np.nan)
        found = self._forecast(local, effect, exact=True)
        self._last_exact = local.copy(), found
        return found

    def forecast(self, local: Floats) -> Forecast:
        """The same on the fast path."""
        return self._forecast(local, None, exact=False)

    def given(self, local: Floats, effect: Floats, *, exact: bool = False) -> Forecast:
        """With each step's u held at `effect`."""
        return self._forecast(self._given(local), effect, exact=exact)

    def partway(self, local: Floats, whole: Forecast, share: float) -> Forecast:
        """After that share of each step, which is a slower whole one."""
        return self.given(local, whole.effect + np.log(share), exact=True)

    def _forecast(self, local: Floats, effect: Floats | None, *, exact: bool) -> Forecast:
        steps, nodes = self.steps, None if exact else self.nodes
        batches = self.batches(nodes, seldom=exact)
        if exact:
            results = self._run(
                partial(kernel.full, self.frozen, self._smooth), batches, local, effect
            )
        else:
            solved = self._run(self._fast, batches, local, effect)
            results = [kernel.Checked(s.scores.loglik, s.scores.effect, s.logs) for s in solved]
        loglik, effect = _in_order(batches, [result[:2] for result in results])
        if nodes is None:
            logs = np.empty((2, len(steps.size)))
            for (_, index, count), result in zip(batches, results, strict=True):
                for k, own in zip(index[:count], np.asarray(result.logs), strict=False):
                    first, end = steps.offsets[k : k + 2]
                    logs[:, first:end] = own[:, : end - first]
        else:
            if nodes not in self._interpolation:
                self._interpolation[nodes] = packing.interpolation(steps, nodes)
            logs = _in_order(batches, [result.logs for result in results]).swapaxes(0, 1).copy()
            logs[1] = np.exp(2 * logs[1]) if self.own_variance else logs[1]
            logs = np.einsum("ij,aij->ai", self._interpolation[nodes], logs[:, steps.step])
            logs[1] = np.log(logs[1]) / 2 if self.own_variance else logs[1]
        median, cv = np.exp(logs)
        return Forecast(loglik, np.asarray(effect), median, cv, self._exponent(local))

    def replicate(self, local: Floats, rng: np.random.Generator) -> Floats:
        """New end sizes of the measured plants, in new good and bad years. NaN if a solve fails."""
        measured = self.steps.measured
        effect = self.shared_sd(local) * rng.standard_normal(len(local))
        with np.errstate(all="ignore"):
            found = self.given(local, effect)
            return with_noise(found.median[measured], found.cv[measured], found.exponent, rng)

    def redrawn(self, local: Floats, rng: np.random.Generator) -> "Likelihood | None":
        end = self.steps.end.copy()
        end[self.steps.measured] = drawn = self.replicate(local, rng)
        return (
            self.on(replace(self.steps, end=end))
            if np.all((drawn > 0) & (drawn < np.inf))
            else None
        )

    def without(self, plants: Any) -> "Likelihood":
        end = np.where(plants, np.nan, self.steps.end)
        other = self.on(replace(self.steps, end=end))
        other._floors = self._floors
        return other

    def on(self, steps: Steps) -> "Likelihood":
        """Of other steps, on as many nodes. The model has been vetted already."""
        other = copy.copy(self)
        vars(other).pop("_floors", None)
        other.steps, other.counts = steps, steps.residuals
        other.near = self.near and self.near.on(steps)
        return other

    def agrees(self, local: Floats, *, slack: float = 1) -> bool:
        """Whether the fast path gives the log-likelihood of the full system at `local`."""
        fast = self.scores(local)
        if not np.isfinite(fast.loglik).all():
            return False
        if not self._reaches_far_enough(local, fast, slack):
            return False
        error = fast.loglik - self.exact(local, fast.effect).loglik
        allowed = slack * max(AGREEMENT, 1e-8 * np.abs(fast.loglik).sum())
        return bool(max(abs(error.sum()), np.linalg.norm(error)) <= allowed)

    def at_the_edge(self, local: Floats) -> Any:
        return self.near.at_the_edge(local) if self.near else None

    def _reaches_far_enough(self, local: Floats, fast: Scores, slack: float) -> bool:
        self._wider = None
        if self.near is None or (wider := self.near.wider(local)) is None:
            return True
        other = self.on(self.steps)
        other.near = wider
        allowed = slack * _CUT_OFF * max(1.0, np.sqrt(self.counts.sum() / 1000))
        if abs(other.slopes(local)[0].sum() - fast.loglik.sum()) <= allowed:
            self.near.passed(local)
            return True
        self._wider = wider
        return False

    def refine(self) -> bool:
        """Move to a wider cut-off, a tighter tolerance, more nodes, and at last every plant."""
        if self._wider:
            self.near, self._wider, self._recent, self._last_exact = self._wider, None, {}, None
            return True
        if self.tolerance > flow.TOLERANCE:
            self.tolerance = flow.TOLERANCE
            return True
        if self.nodes is None:
            return False
        self._packed.pop((self.nodes, False), None)
        self.nodes = self._worthwhile(_LADDER[_LADDER.index(self.nodes) + 1])
        if self.nodes is not None and self.nodes >= np.diff(self.steps.offsets).max():
            self.nodes = None
        return True


def _in_order(batches: list[packing.Batch], results: list[Any]) -> Any:
    """What each batch gave, as arrays over the steps."""
    order = np.argsort(np.concatenate([batch.steps[: batch.real] for batch in batches]))

    def joined(*parts: Any) -> Floats:
        if len(parts) == 1:
            return np.asarray(parts[0])[order]
        real = [np.asarray(part)[: batch.real] for part, batch in zip(parts, batches, strict=True)]
        return np.concatenate(real)[order]

    return jax.tree.map(joined, *results)
