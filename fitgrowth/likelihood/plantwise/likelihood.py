"""The likelihood of growth with vigour, errors of measurement or heavy tails."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import special

from fitgrowth.arrays import Floats
from fitgrowth.census.steps import Steps
from fitgrowth.likelihood import kernel
from fitgrowth.likelihood.departures import Departure
from fitgrowth.likelihood.forecast import Forecast
from fitgrowth.likelihood.growth import Likelihood
from fitgrowth.likelihood.plantwise import kernels, layout
from fitgrowth.likelihood.plantwise.kalman import State
from fitgrowth.likelihood.plantwise.layout import Placed
from fitgrowth.likelihood.runge_kutta import Reached
from fitgrowth.likelihood.step_likelihood import Scores, StepInformation
from fitgrowth.models import individual
from fitgrowth.models.growth import GrowthModel
from fitgrowth.models.individual import ERROR_SD, INDIVIDUAL, TAIL_DF, VIGOUR_TIME
from fitgrowth.models.noise import BOXCOX, INTERVAL_POWER, SHARED_SD, SIGMA, standard_noise
from fitgrowth.runtime import double_precision, on_cores

_BOXCOX_LIMITS = (-1.0, 2.0)
"""As sigma nears 0, little holds the exponent, and it would run off."""


class OfPlot(NamedTuple):
    """The information about a plot's raw values, in the directions of `Plantwise.directions`."""

    joint: Floats
    marginal: Floats
    """With u integrated out, and so without its directions."""
    rows: Reached


class Plantwise(Likelihood):
    """A plot is its least independent part: a step's log-likelihood is given those before it.

    Attributes:
        shared: Whether there may be shared effects.
        tied, own: The columns of `local` that have one value in a plot, and one in each step.
    """

    ties_steps = True
    may_be_open = tuple(term.name for term in (SIGMA, INTERVAL_POWER, VIGOUR_TIME, TAIL_DF))

    def __init__(
        self,
        steps: Steps,
        model: GrowthModel,
        departures: Sequence[Departure] = (),
        *,
        shared: bool,
        error_power: float = 0.5,
        **cutoff: Any,
    ) -> None:
        individual.check_takes_them(model)
        super().__init__(steps, model, departures, **cutoff)
        self.parameters += INDIVIDUAL
        self.shared, self._error_power = bool(shared), error_power
        self._offset: Any = None
        per_step = np.array([parameter.per_step for parameter in self.parameters])
        self.own, self.tied = np.flatnonzero(per_step), np.flatnonzero(~per_step)

    def simpler(self) -> Likelihood:
        found = Likelihood(self.steps, self.frozen.model, self.departures)
        found.near = self.near
        return found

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

    def _pack(self, nodes: int | None, seldom: bool) -> list[Any]:
        return layout.place(self.steps, nodes)

    def plots(self) -> list[Placed]:
        return self.batches(self.nodes)

    def _filled(self, plots: list[Placed], local: Floats) -> list[Placed]:
        """With any surroundings, which only a solve needs."""
        fill = self._filler(local)
        return [p._replace(plot=p.plot._replace(nodes=fill(p.plot.nodes, p.steps))) for p in plots]

    def prepare(self) -> None:
        """The simpler search before this one keeps the cores busy."""

    def rough(self) -> None:
        return None

    def directions(self, steps: int) -> Floats:
        """For a plot: its tied columns, then each step's own, then each step's u if it has one."""
        width = len(self.parameters) + 1
        eye, each = np.eye(width), np.eye(steps)[:, None, :, None]
        tied = np.repeat(eye[self.tied, None], steps, axis=1)
        own, effects = (each * eye[at, None] for at in (self.own, [-1] * self.shared))
        return np.concatenate([tied, *(part.reshape(-1, steps, width) for part in (own, effects))])

    def _marginal(self, raw: Any, guess: Any, placed: Placed) -> kernels.Marginal:
        values = raw[placed.steps], guess[placed.steps]
        return kernels.marginal(self.frozen, self.shared, self.tolerance, *values, placed.plot)

    def _joined(self, results: Sequence[Any], xp: Any = np) -> Any:
        pairs = zip(self.plots(), results, strict=True)
        return xp.concatenate([xp.asarray(found)[: placed.length] for placed, found in pairs])

    def _natural(self, local: Any, found: Sequence[Any], xp: Any = np) -> tuple[Any, Any]:
        """The log-likelihood of each step, and its gradient."""
        loglik, gradient, by_variance = (self._joined([f[i] for f in found], xp) for i in range(3))
        is_sd = np.arange(len(self.parameters)) == self.parameters.index(SHARED_SD)
        by_sd = 2 * xp.where(is_sd, local, 0.0) * by_variance[:, None]
        return loglik, xp.where(is_sd, by_sd, gradient * kernels.to_raw(local, xp)[1])

    def _guess(self, local: Floats) -> Floats:
        """It changes only where the information is found, so a sampler's draws can be repeated."""
        known = self._offset is not None and len(self._offset) == len(local)
        return self._offset if known and self.shared_sd(local) else np.full(len(local), np.nan)

    @double_precision
    def _each_plot(self, local: Floats) -> list[kernels.Marginal]:
        raw, guess = kernels.to_raw(local)[0], self._guess(local)
        return on_cores(
            lambda placed: self._marginal(raw, guess, placed), self._filled(self.plots(), local)
        )

    def slopes(self, local: Floats) -> tuple[Floats, Floats]:
        return self._natural(local, self._each_plot(local))

    def traced(self, local: Any) -> tuple[Any, Any]:
        if self.near:
            return super().traced(local)
        raw, guess = kernels.to_raw(local, jnp)[0], jnp.full(len(local), np.nan)
        if self._offset is not None:
            guess = jnp.where(local[0, self.parameters.index(SHARED_SD)] == 0, guess, self._offset)
        return self._natural(local, [self._marginal(raw, guess, p) for p in self.plots()], jnp)

    def uninformed(self, local: Floats, found: list[kernels.Marginal] | None = None) -> Scores:
        """Without the information, which costs ten times as much."""
        found = found or self._each_plot(local)
        raw_gradient, by_variance, effect = (self._joined([f[i] for f in found]) for i in (1, 2, 3))
        none: Any = None
        return Scores(
            *self._natural(local, found), none, none, effect, by_variance, none, raw_gradient
        )

    @double_precision
    def solved(self, local: Floats) -> Scores:
        raw, found = kernels.to_raw(local)[0], self._each_plot(local)

        def inform(pair: tuple[Placed, kernels.Marginal]) -> kernels.Told:
            placed, directions = pair[0], self.directions(len(pair[0].steps))
            values = raw[placed.steps], pair[1].rows, directions
            return kernels.information(self.frozen, *values, placed.plot)

        told = on_cores(inform, list(zip(self.plots(), found, strict=True)))
        scores = self.uninformed(local, found)
        if self.shared_sd(local) and np.isfinite(scores.loglik).all():
            self._offset = self._joined([each.offset for each in found])
        columns = np.r_[kernel.theta(self.frozen, np.arange(local.shape[1]), np), local.shape[1]]
        joint = np.zeros((len(local), local.shape[1] + 1, local.shape[1] + 1))
        joint[:, columns[:, None], columns] = self._joined([each.of_steps for each in told])
        of_plots = [
            self._of_plot(raw[placed.steps[0]], placed, each, solved.rows)
            for placed, each, solved in zip(self.plots(), told, found, strict=True)
        ]
        return scores._replace(
            information=StepInformation.from_joint(self._guide(np.nan_to_num(joint), of_plots)),
            squares=self._joined([each.squares for each in told]),
            of_plots=of_plots,
        )

    def _guide(self, joint: Floats, of_plots: list[OfPlot]) -> Floats:
        """Each step's information, raised for what later steps tell, as that of its pace is."""
        if not (self.shared or len(self.own) == 1):
            return joint
        column, lengths = -1 if self.shared else self.own[0], [len(p.steps) for p in self.plots()]
        whole = self._joined(
            [np.diag(p.joint)[-n:] for p, n in zip(of_plots, lengths, strict=True)]
        )
        return joint * (whole / (joint[:, column, column] + 1e-300)).clip(1, 1e6)[:, None, None]

    def _of_plot(self, raw: Floats, placed: Placed, told: kernels.Told, rows: Reached) -> OfPlot:
        joint, tail, last = np.nan_to_num(told.information), raw[-1], len(self.tied) - 1
        cross = 2 * np.nan_to_num(told.widening) / ((1 + tail) * (1 + 3 * tail))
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
        self, local: Floats, effect: Floats | None, *, exact: bool, draws: Floats | None = None
    ) -> Forecast:
        raw, size = kernels.to_raw(local)[0], len(self.steps.size)
        guess = self._guess(local) if effect is None else effect
        loglik, effects, parts = np.empty(len(local)), np.empty(len(local)), np.empty((8, size))
        for placed in self._filled(self.batches(None) if exact else self.plots(), local):
            values, plot, drawn = raw[placed.steps], placed.plot, None
            if exact:
                u = np.nan_to_num(guess[placed.steps])
                ends = kernels.full(self.frozen, self._smooth, values, u, plot.nodes)
            else:
                found = self._marginal(raw, guess, placed)
                u, ends = found.effect, Reached(*(rows[:, 0] for rows in found.rows))
            if draws is not None:
                drawn = np.zeros(plot.cells.seen.shape)
                drawn[placed.at] = draws[placed.flat]
            each, log_end, out = kernels.filtered(self.frozen, values, u, ends, drawn, plot)
            own = placed.steps[: placed.length]
            loglik[own], effects[own] = (np.asarray(part)[: len(own)] for part in (each, u))
            for row, cells in enumerate((log_end, out.expected, out.variance, *out.state)):
                parts[row, placed.flat] = np.asarray(cells)[placed.at]
        exponent, (log_end, expected, variance) = self._exponent(local), parts[:3]
        with np.errstate(all="ignore"):
            shrink = np.maximum(1 + exponent * expected, 1e-3)
            ratio = special.inv_boxcox((shrink - 1) / exponent if exponent else expected, exponent)
            median, cv = np.exp(log_end) * ratio, np.sqrt(variance) / shrink
        loglik = np.where(np.isfinite(loglik), loglik, -np.inf)
        tail_df = float(local[0, self.parameters.index(TAIL_DF)])
        return Forecast(loglik, effects, median, cv, exponent, tail_df, State(*parts[3:]))

    def partway(self, local: Floats, whole: Forecast, share: float) -> Forecast:
        """What is known of a plant must come from whole steps, so its own part is shared out."""
        simpler, values = self.simpler(), local[:, : -len(INDIVIDUAL)]
        part, end = (simpler.partway(values, whole, each).median for each in (share, 1.0))
        return whole._replace(median=part * (whole.median / end) ** share)

    def replicate(self, local: Floats, rng: np.random.Generator) -> Floats:
        effect, held = self.shared_sd(local) * rng.standard_normal(len(local)), self._given(local)
        with np.errstate(all="ignore"):
            first = self.given(local, effect)
            draws = standard_noise(first.cv, first.exponent, rng, first.tail_df)
            found = self._forecast(held, effect, exact=False, draws=draws)
            # A draw that was within bounds for the observed history may not be for its own.
            change = found.cv * draws
            change /= np.maximum(-found.exponent * change / 0.99, 1)
            return (found.median * special.inv_boxcox(change, found.exponent))[self.steps.measured]


def _of_tail(tail: float) -> float:
    """What one innovation tells of the reciprocal of its degrees of freedom."""
    if tail < 0.02:
        return 3.5 - 13 * tail
    df = 1 / tail
    curvature = (special.polygamma(1, df / 2) - special.polygamma(1, (df + 1) / 2)) / 4
    return float(df**4 * (curvature - (df + 5) / (2 * df * (df + 1) * (df + 3))))
