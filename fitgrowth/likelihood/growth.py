"""The likelihood of growth: the fast solver, and the exact solver that checks it."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from fitgrowth.arrays import Floats
from fitgrowth.census.steps import Steps
from fitgrowth.likelihood import floors, increments, model_checks, packing
from fitgrowth.likelihood.flow import Flow, first_flow
from fitgrowth.likelihood.forecast import Forecast
from fitgrowth.likelihood.frozen import Frozen
from fitgrowth.likelihood.observation_model import (
    Accuracy,
    Increments,
    ObservationModel,
    Scores,
    Wall,
)
from fitgrowth.likelihood.within_plot import WithinPlotCoefficient, owner
from fitgrowth.models.base import Parameter
from fitgrowth.models.dynamics import dynamics
from fitgrowth.models.growth import GrowthModel
from fitgrowth.models.noise import BOXCOX, NOISE, SHARED_SD, with_noise
from fitgrowth.models.values import in_rows
from fitgrowth.runtime import double_precision

_AGREEMENT = 0.002
"""How far the fast log-likelihood may lie from that of the exact solver."""
_CUT_OFF = 0.02
"""The same for the neighbours left out, up to 1,000 increments. It then grows as chance does."""
_CACHED = 8
MOST_FUSED = 2
"""The most batches that are traced into a sampler's function. Each is compiled once more."""


class GrowthLikelihood(ObservationModel):
    """The likelihood of the end sizes under a growth model."""

    @double_precision
    def __init__(
        self,
        steps: Steps,
        model: GrowthModel,
        within_plot: Sequence[WithinPlotCoefficient] = (),
        *,
        held: Mapping[str, Any] | None = None,
        checked: bool = True,
        flow: Flow | None = None,
    ) -> None:
        """Set up the likelihood. Without a `flow`, `held` and `checked` go to `first_flow`."""
        model_checks.check_model(model)
        model.check(steps)
        super().__init__(steps, model, NOISE, within_plot)
        self.counts, self.frozen = steps.residuals, Frozen(model, within_plot)
        self.own_variance = dynamics(model).own_variance
        self.flow = flow or first_flow(self.frozen, steps, self.parameters, held or {}, checked)
        self._recent: dict[bytes, Scores] = {}
        self._last_exact: tuple[Floats, Forecast] | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the cached results, which a copy or a worker must find for itself."""
        return vars(self) | {"_recent": {}, "_last_exact": None}

    @property
    def accuracy(self) -> Accuracy:
        return self.flow.accuracy

    def at(self, accuracy: Accuracy) -> Self:
        return self if accuracy == self.accuracy else self._with_flow(self.flow.at(accuracy))

    def _with_flow(self, flow: Flow) -> Self:
        other = copy.copy(self)
        other.flow, other.steps, other.counts = flow, flow.steps, flow.counts
        return other

    def surroundings(self, step_params: Floats) -> dict[str, Floats]:
        """Return what a spatial model finds about each plant, by name."""
        return self.flow.surroundings(step_params)

    @cached_property
    def _floors(self) -> Floats | None:
        conditions = dynamics(self.model).floors(self.steps)
        if conditions is None or not self.within_plot:
            return conditions
        owners = self.columns([coefficient.of for coefficient in self.within_plot])
        return floors.of_kinds(conditions, self.steps, owners, len(self.parameters))

    def wall(self, step_params: Floats) -> Wall | None:
        return None if self._floors is None else floors.wall(self._floors, step_params)

    def largest_step(self, step_params: Floats, other: Floats) -> Floats | None:
        return (
            None if self._floors is None else floors.largest_step(self._floors, step_params, other)
        )

    def scores(self, step_params: Floats) -> Scores:
        """Return the scores by the fast solver.

        A step whose solve fails has -inf, and a gradient of 0.
        The last few are kept, since all that follows a search asks again at its maximum.
        """
        key, recent = step_params.tobytes(), self._recent
        scores = recent.get(key) or self.solved(step_params)
        others = [item for item in recent.items() if item[0] != key]
        self._recent = dict([*others[-_CACHED:], (key, scores)])
        return scores

    def prepare(self) -> None:
        self.flow.prepare(len(self.parameters))

    def solved(self, step_params: Floats) -> Scores:
        return self.flow.scores(step_params)

    def traced(self, step_params: Any) -> tuple[Any, Any]:
        """Return the log-likelihood and gradient in JAX itself, as a callback could deadlock."""
        if not self.flow.traceable:
            return super().traced(step_params)
        return self.flow.traced(step_params)

    @property
    def fuses(self) -> bool:
        few = len(packing.by_shape(self.flow.batches)) <= MOST_FUSED
        return self._floors is None and self.flow.traceable and few

    def rough(self) -> Self | None:
        flow = self.flow.rough()
        return None if flow is None else self._with_flow(flow)

    def increments(
        self, step_params: Floats, scores: Scores, chosen: Sequence[Parameter]
    ) -> Iterator[Increments]:
        # For a plant that grows alone, a within-plot coefficient acts as its parameter does,
        # times its design row.
        owners = [owner(p) if self.frozen.alone and owner(p) in chosen else p for p in chosen]
        taken = list(dict.fromkeys(owners))
        columns, is_boxcox = self.columns(taken), np.array([float(p == BOXCOX) for p in taken])
        held, exponent = self._given(step_params), self._exponent(step_params)
        for batch in self.flow.batches:
            ends = increments.node_derivatives(
                self.frozen, batch, self.flow.filler, held, scores, columns
            )
            for derivatives in increments.of_plants(
                self.steps, self.accuracy.nodes, ends, exponent, is_boxcox
            ):
                if len(taken) < len(chosen):
                    design_rows = np.c_[
                        self.steps.design_rows[derivatives.at], np.ones(len(derivatives.at))
                    ]
                    which = [-1 if p in taken else self.within_plot.index(p) for p in chosen]
                    derivatives = derivatives._replace(
                        columns=np.array([*map(taken.index, owners)]), factors=design_rows[:, which]
                    )
                yield derivatives

    def _given(self, step_params: Floats) -> Floats:
        return in_rows(self.parameters, self.named(step_params) | {SHARED_SD.name: 0.0})

    def shared_sd(self, step_params: Floats) -> float:
        return step_params[0, self.parameters.index(SHARED_SD)]

    def _exponent(self, step_params: Floats) -> float:
        return float(step_params[0, self.parameters.index(BOXCOX)])

    def exact(self, step_params: Floats, effect: Floats | None = None) -> Forecast:
        """Return the forecast by the exact solver, on every plant.

        `effect` is a first guess at u.
        """
        if (last := self._last_exact) and np.array_equal(last[0], step_params):
            return last[
                1
            ]  # at the maximum, the check of the fast solver and the residuals both ask
        if effect is None and self.shared_sd(step_params):
            # From the fast solver's mode, one solve finds its own.
            fast = self.scores(step_params)
            effect = np.where(np.isfinite(fast.loglik), fast.effect, np.nan)
        forecast = self._forecast(step_params, effect, exact=True)
        self._last_exact = step_params.copy(), forecast
        return forecast

    def forecast(self, step_params: Floats) -> Forecast:
        """Return the forecast by the fast solver."""
        return self._forecast(step_params, None, exact=False)

    def given(self, step_params: Floats, effect: Floats, *, exact: bool = False) -> Forecast:
        """Return the forecast with each step's u held at `effect`."""
        return self._forecast(self._given(step_params), effect, exact=exact)

    def partway(self, step_params: Floats, whole: Forecast, share: float) -> Forecast:
        """Return the forecast after a share of each step, taken as a slower whole step."""
        return self.given(step_params, whole.effect + np.log(share), exact=True)

    def _forecast(self, step_params: Floats, effect: Floats | None, *, exact: bool) -> Forecast:
        ends = self.flow.end_sizes(step_params, effect, exact=exact)
        return Forecast(*ends, self._exponent(step_params))

    def replicate(self, step_params: Floats, rng: np.random.Generator) -> Floats:
        """Draw new end sizes of the measured plants, with new random effects of the intervals.

        NaN if a solve fails.
        """
        measured = self.steps.measured
        effect = self.shared_sd(step_params) * rng.standard_normal(len(step_params))
        with np.errstate(all="ignore"):
            forecast = self.given(step_params, effect)
            return with_noise(
                forecast.median[measured], forecast.cv[measured], forecast.exponent, rng
            )

    def redrawn(self, step_params: Floats, rng: np.random.Generator) -> "GrowthLikelihood | None":
        end = self.steps.end.copy()
        end[self.steps.measured] = drawn = self.replicate(step_params, rng)
        return (
            self.on(replace(self.steps, end=end))
            if np.all((drawn > 0) & (drawn < np.inf))
            else None
        )

    def without(self, plants: Any) -> "GrowthLikelihood":
        end = np.where(plants, np.nan, self.steps.end)
        other = self.on(replace(self.steps, end=end))
        other._floors = self._floors
        return other

    def on(self, steps: Steps) -> Self:
        other = self._with_flow(self.flow.on(steps))
        vars(other).pop("_floors", None)
        return other

    def refined(self, step_params: Floats, *, slack: float = 1) -> Self | None:
        fast = self.scores(step_params)
        if np.isfinite(fast.loglik).all():
            if flow := self.flow.wider(step_params):
                wider = self._with_flow(flow)
                change = wider.slopes(step_params)[0].sum() - fast.loglik.sum()
                if not abs(change) <= slack * _CUT_OFF * max(
                    1.0, np.sqrt(self.counts.sum() / 1000)
                ):
                    return wider
                self.flow.note_wide_enough(step_params)
            error = fast.loglik - self.exact(step_params, fast.effect).loglik
            allowed = slack * max(_AGREEMENT, 1e-8 * np.abs(fast.loglik).sum())
            if max(abs(error.sum()), np.linalg.norm(error)) <= allowed:
                return self
        finer = self.flow.finer()
        return None if finer is None else self._with_flow(finer)

    def at_the_edge(self, step_params: Floats) -> Any:
        return self.flow.at_the_edge(step_params)
