"""The likelihood of growth with vigour, errors of measurement or heavy tails."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from fitgrowth.arrays import Floats
from fitgrowth.census.steps import Steps
from fitgrowth.likelihood import kernel
from fitgrowth.likelihood.forecast import Forecast
from fitgrowth.likelihood.growth import MOST_FUSED, GrowthLikelihood
from fitgrowth.likelihood.observation_model import Scores, StepInformation
from fitgrowth.likelihood.plantwise import kernels, layout
from fitgrowth.likelihood.plantwise.kalman import State
from fitgrowth.likelihood.plantwise.layout import Placed
from fitgrowth.likelihood.runge_kutta import Reached
from fitgrowth.likelihood.within_plot import WithinPlotCoefficient
from fitgrowth.models import individual
from fitgrowth.models.growth import GrowthModel
from fitgrowth.models.individual import ERROR_SD, INDIVIDUAL, TAIL_DF, VIGOUR_TIME
from fitgrowth.models.noise import BOXCOX, INTERVAL_POWER, SHARED_SD, SIGMA, standard_noise
from fitgrowth.runtime import double_precision, on_cores

_BOXCOX_LIMITS = (-1.0, 2.0)
"""As sigma nears 0, little holds the exponent, and it would run off."""


class OfPlot(NamedTuple):
    """The information about a plot's raw values, in the directions of
    `KalmanLikelihood.directions`.
    """

    joint: Floats
    marginal: Floats
    """With u integrated out, and so without its directions."""
    rows: Reached


class KalmanLikelihood(GrowthLikelihood):
    """A plot is its least independent part: a step's log-likelihood is given those before it.

    Attributes:
        shared: Whether there may be shared effects.
        tied, per_step: The columns of `step_params` that have one value in a plot, and one in each
            step.
    """

    ties_steps = True
    may_be_flat = INTERVAL_POWER.name, VIGOUR_TIME.name, TAIL_DF.name
    may_be_open = SIGMA.name, *may_be_flat

    def __init__(
        self,
        steps: Steps,
        model: GrowthModel,
        within_plot: Sequence[WithinPlotCoefficient] = (),
        *,
        shared: bool,
        error_power: float = 0.5,
        **cutoff: Any,
    ) -> None:
        individual.check_takes_them(model)
        super().__init__(steps, model, within_plot, **cutoff)
        self.parameters += INDIVIDUAL
        self.shared, self._error_power = bool(shared), error_power
        self._offset: Any = None
        self._placed: dict[int | None, list[Placed]] = {}
        per_step = np.array([parameter.per_step for parameter in self.parameters])
        self.per_step, self.tied = np.flatnonzero(per_step), np.flatnonzero(~per_step)

    def simpler(self) -> GrowthLikelihood:
        return GrowthLikelihood(self.steps, self.frozen.model, self.within_plot, flow=self.flow)

    def limits(self) -> Mapping[str, tuple[float, float]]:
        shortest, error = self.steps.frame["duration"].min(), 1e3 * self.scales()[ERROR_SD.name]
        return {
            **super().limits(),
            BOXCOX.name: _BOXCOX_LIMITS,
            VIGOUR_TIME.name: (shortest / 2, 1e3 * individual.span(self.steps)),
            ERROR_SD.name: (-error, error),
        }

    def scales(self) -> Mapping[str, Any]:
        unit = individual.error_unit(self.steps, self._error_power)
        return {**super().scales(), ERROR_SD.name: unit}

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_placed": {}}

    def plots(self, *, exact: bool = False) -> list[Placed]:
        """Return the plots as the filter takes them: on the flow's nodes, or on every plant."""
        nodes = None if exact else self.accuracy.nodes
        if nodes not in self._placed:
            with jax.ensure_compile_time_eval():  # they outlast any trace that asks for them
                self._placed[nodes] = double_precision(layout.place)(self.steps, nodes)
        return self._placed[nodes]

    def _filled(self, plots: list[Placed], step_params: Floats) -> list[Placed]:
        """Return the plots with any surroundings, which only a solve needs."""
        fill = self.flow.filler(step_params)
        return [p._replace(plot=p.plot._replace(nodes=fill(p.plot.nodes, p.steps))) for p in plots]

    def prepare(self) -> None:
        """Do nothing, since the simpler search before this one keeps the cores busy."""

    @property
    def fuses(self) -> bool:
        return self.flow.traceable and len(self.plots()) <= MOST_FUSED

    def rough(self) -> None:
        return None

    def directions(self, steps: int) -> Floats:
        """Return a plot's directions: tied columns, each step's own, and then any u of a step."""
        width = len(self.parameters) + 1
        eye, each = np.eye(width), np.eye(steps)[:, None, :, None]
        tied = np.repeat(eye[self.tied, None], steps, axis=1)
        per_step, effects = (each * eye[at, None] for at in (self.per_step, [-1] * self.shared))
        return np.concatenate(
            [tied, *(part.reshape(-1, steps, width) for part in (per_step, effects))]
        )

    def _marginal(self, raw: Any, guess: Any, placed: Placed) -> kernels.Marginal:
        values = raw[placed.steps], guess[placed.steps]
        return kernels.marginal(self.frozen, self.shared, self.flow.tolerance, *values, placed.plot)

    def _joined(self, results: Sequence[Any], xp: Any = np) -> Any:
        pairs = zip(self.plots(), results, strict=True)
        return xp.concatenate([xp.asarray(result)[: placed.length] for placed, result in pairs])

    def _natural(self, step_params: Any, marginals: Sequence[Any], xp: Any = np) -> tuple[Any, Any]:
        """Return the log-likelihood of each step, and its gradient."""
        loglik, gradient, by_variance = (
            self._joined([f[i] for f in marginals], xp) for i in range(3)
        )
        is_shared_sd = np.arange(len(self.parameters)) == self.parameters.index(SHARED_SD)
        by_sd = 2 * xp.where(is_shared_sd, step_params, 0.0) * by_variance[:, None]
        return loglik, xp.where(is_shared_sd, by_sd, gradient * kernels.to_raw(step_params, xp)[1])

    def _guess(self, step_params: Floats) -> Floats:
        """Return a first guess at the shared effects' offsets.

        It changes only where the information is found, so a sampler's draws can be repeated.
        """
        known = self._offset is not None and len(self._offset) == len(step_params)
        return (
            self._offset
            if known and self.shared_sd(step_params)
            else np.full(len(step_params), np.nan)
        )

    @double_precision
    def _each_plot(self, step_params: Floats) -> list[kernels.Marginal]:
        raw, guess = kernels.to_raw(step_params)[0], self._guess(step_params)
        return on_cores(
            lambda placed: self._marginal(raw, guess, placed),
            self._filled(self.plots(), step_params),
        )

    def slopes(self, step_params: Floats) -> tuple[Floats, Floats]:
        return self._natural(step_params, self._each_plot(step_params))

    def traced(self, step_params: Any) -> tuple[Any, Any]:
        if not self.flow.traceable:
            return super().traced(step_params)
        raw, guess = kernels.to_raw(step_params, jnp)[0], jnp.full(len(step_params), np.nan)
        if self._offset is not None:
            guess = jnp.where(
                step_params[0, self.parameters.index(SHARED_SD)] == 0, guess, self._offset
            )
        return self._natural(
            step_params, [self._marginal(raw, guess, p) for p in self.plots()], jnp
        )

    def uninformed(
        self, step_params: Floats, marginals: list[kernels.Marginal] | None = None
    ) -> Scores:
        """Return the scores without the information, which costs ten times as much."""
        marginals = marginals or self._each_plot(step_params)
        raw_gradient, by_variance, effect = (
            self._joined([f[i] for f in marginals]) for i in (1, 2, 3)
        )
        none: Any = None
        return Scores(
            *self._natural(step_params, marginals),
            none,
            none,
            effect,
            by_variance,
            none,
            raw_gradient,
        )

    @double_precision
    def solved(self, step_params: Floats) -> Scores:
        raw, marginals = kernels.to_raw(step_params)[0], self._each_plot(step_params)

        def inform(pair: tuple[Placed, kernels.Marginal]) -> kernels.PlotInformation:
            placed, directions = pair[0], self.directions(len(pair[0].steps))
            values = raw[placed.steps], pair[1].rows, directions
            return kernels.information(self.frozen, *values, placed.plot)

        information = on_cores(inform, list(zip(self.plots(), marginals, strict=True)))
        scores = self.uninformed(step_params, marginals)
        if self.shared_sd(step_params) and np.isfinite(scores.loglik).all():
            self._offset = self._joined([each.offset for each in marginals])
        columns = np.r_[
            kernel.theta(self.frozen, np.arange(step_params.shape[1]), np), step_params.shape[1]
        ]
        joint = np.zeros((len(step_params), step_params.shape[1] + 1, step_params.shape[1] + 1))
        joint[:, columns[:, None], columns] = self._joined([each.of_steps for each in information])
        of_plots = [
            self._of_plot(raw[placed.steps[0]], placed, each, solved.rows)
            for placed, each, solved in zip(self.plots(), information, marginals, strict=True)
        ]
        return scores._replace(
            information=StepInformation.from_joint(self._guide(np.nan_to_num(joint), of_plots)),
            squares=self._joined([each.squares for each in information]),
            of_plots=of_plots,
        )

    def _guide(self, joint: Floats, of_plots: list[OfPlot]) -> Floats:
        """Return each step's information, raised for later steps as that about its pace is."""
        if not (self.shared or len(self.per_step) == 1):
            return joint
        column, lengths = (
            -1 if self.shared else self.per_step[0],
            [len(p.steps) for p in self.plots()],
        )
        whole = self._joined(
            [np.diag(p.joint)[-n:] for p, n in zip(of_plots, lengths, strict=True)]
        )
        return joint * (whole / (joint[:, column, column] + 1e-300)).clip(1, 1e6)[:, None, None]

    def _of_plot(
        self, raw: Floats, placed: Placed, information: kernels.PlotInformation, rows: Reached
    ) -> OfPlot:
        joint, tail, last = np.nan_to_num(information.information), raw[-1], len(self.tied) - 1
        cross = 2 * np.nan_to_num(information.widening) / ((1 + tail) * (1 + 3 * tail))
        joint[last] += cross
        joint[:, last] += cross
        joint[last, last] += self.counts[placed.steps[: placed.length]].sum() * _of_tail(tail)
        kept = len(joint) - self.shared * len(placed.steps)
        variance, cross = raw[self.parameters.index(SHARED_SD)] ** 2, joint[kept:, :kept]
        marginal = joint[:kept, :kept]
        if self.shared and variance > 0:
            precision = np.eye(len(cross)) / variance + joint[kept:, kept:]
            marginal = marginal - cross.T @ np.linalg.lstsq(precision, cross)[0]
        return OfPlot(joint, marginal, rows)

    @double_precision
    def _forecast(
        self,
        step_params: Floats,
        effect: Floats | None,
        *,
        exact: bool,
        draws: Floats | None = None,
    ) -> Forecast:
        raw, size = kernels.to_raw(step_params)[0], len(self.steps.size)
        guess = self._guess(step_params) if effect is None else effect
        loglik, effects, parts = (
            np.empty(len(step_params)),
            np.empty(len(step_params)),
            np.empty((8, size)),
        )
        for placed in self._filled(self.plots(exact=exact), step_params):
            values, plot, drawn = raw[placed.steps], placed.plot, None
            if exact:
                u = np.nan_to_num(guess[placed.steps])
                ends = kernels.full(self.frozen, self.flow.smooth, values, u, plot.nodes)
            else:
                marginal = self._marginal(raw, guess, placed)
                u, ends = marginal.effect, Reached(*(rows[:, 0] for rows in marginal.rows))
            if draws is not None:
                drawn = np.zeros(plot.cells.seen.shape)
                drawn[placed.at] = draws[placed.flat]
            each, log_end, out = kernels.filtered(self.frozen, values, u, ends, drawn, plot)
            plot_steps = placed.steps[: placed.length]
            loglik[plot_steps], effects[plot_steps] = (
                np.asarray(part)[: len(plot_steps)] for part in (each, u)
            )
            for row, cells in enumerate((log_end, out.expected, out.variance, *out.state)):
                parts[row, placed.flat] = np.asarray(cells)[placed.at]
        exponent, (log_end, expected, variance) = self._exponent(step_params), parts[:3]
        with np.errstate(all="ignore"):
            shrink = np.maximum(1 + exponent * expected, 1e-3)
            ratio = special.inv_boxcox((shrink - 1) / exponent if exponent else expected, exponent)
            median, cv = np.exp(log_end) * ratio, np.sqrt(variance) / shrink
        loglik = np.where(np.isfinite(loglik), loglik, -np.inf)
        tail_df = float(step_params[0, self.parameters.index(TAIL_DF)])
        return Forecast(loglik, effects, median, cv, exponent, tail_df, State(*parts[3:]))

    def partway(self, step_params: Floats, whole: Forecast, share: float) -> Forecast:
        """Return the forecast after a share of each step.

        What is known of a plant must come from whole steps, so its own part is shared out.
        """
        simpler, values = self.simpler(), step_params[:, : -len(INDIVIDUAL)]
        part, end = (simpler.partway(values, whole, each).median for each in (share, 1.0))
        return whole._replace(median=part * (whole.median / end) ** share)

    def replicate(self, step_params: Floats, rng: np.random.Generator) -> Floats:
        effect, held = (
            self.shared_sd(step_params) * rng.standard_normal(len(step_params)),
            self._given(step_params),
        )
        with np.errstate(all="ignore"):
            first = self.given(step_params, effect)
            draws = standard_noise(first.cv, first.exponent, rng, first.tail_df)
            forecast = self._forecast(held, effect, exact=False, draws=draws)
            # A draw that was within bounds for the observed history may not be for its own.
            change = forecast.cv * draws
            change /= np.maximum(-forecast.exponent * change / 0.99, 1)
            return (forecast.median * special.inv_boxcox(change, forecast.exponent))[
                self.steps.measured
            ]


def _of_tail(tail: float) -> float:
    """Return one innovation's information about the reciprocal of its degrees of freedom."""
    if tail < 0.02:
        return 3.5 - 13 * tail
    df = 1 / tail
    curvature = (special.polygamma(1, df / 2) - special.polygamma(1, (df + 1) / 2)) / 4
    return float(df**4 * (curvature - (df + 5) / (2 * df * (df + 1) * (df + 3))))
