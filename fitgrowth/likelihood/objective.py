"""The log-likelihood as a function of a design's coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from fitgrowth.arrays import Floats, Ints
from fitgrowth.likelihood.design import Design, link
from fitgrowth.likelihood.information import FLAT, Information
from fitgrowth.likelihood.observation_model import ObservationModel, Scores, StepInformation
from fitgrowth.likelihood.random_effects import LogDeterminant, given_step_terms
from fitgrowth.likelihood.unit_scores import UnitScores
from fitgrowth.likelihood.within_plot import WithinPlotCoefficient
from fitgrowth.models.noise import SHARED_SD, is_sd

_WALL = 1e3
"""The curvature of the soft wall at a search limit, on the link scale."""
_NEAR_ZERO = 0.02
_WORTH_ESCAPING = 1e-4
_NUDGE = 1e-5


class ByStep(NamedTuple):
    """Each step's value and derivatives in its link values, without the random effects' prior."""

    value: Floats
    loglik: float
    gradient: Floats
    information: Floats
    beyond: Floats
    better: dict[str, float]
    """For an sd that is far too near 0, a coefficient to try."""
    of_plots: Any = None


class Point(NamedTuple):
    """The objective at some coefficients. `value` includes the walls; `loglik` does not."""

    coefficients: Floats
    value: float
    gradient: Floats
    information: Information
    loglik: float
    at_limit: list[str]
    by_step: ByStep
    escape: Floats | None = None
    """Coefficients worth a try, where this is so near a saddle that the gradient hides the way."""


@dataclass(frozen=True, eq=False)
class Objective:
    """A likelihood under a design, with soft walls that keep a search within `limits`."""

    likelihood: ObservationModel
    design: Design
    limits: Mapping[str, tuple[float, float]]
    """On the link scale."""
    log_determinant: LogDeterminant | None = None
    """What integrates out the design's random effects, if it has any."""

    @property
    def shared(self) -> bool:
        return SHARED_SD in self.design.parameters and self.design.held.get(SHARED_SD.name) != 0

    def is_sd(self, name: str) -> bool:
        """Return whether a parameter's sign does not matter, so that its values end at 0."""
        return is_sd(self.design.terms[name].parameter)

    def folded(self, coefficients: Floats) -> Floats:
        """Return the same point or points with no sd below 0."""
        folded, sds = np.array(coefficients), list(self.design.sd_places)
        folded[..., sds] = np.abs(folded[..., sds])
        return folded

    def at_usual(self, coefficients: Floats) -> Floats:
        """Return the coefficients with every sd at a usual value."""
        moved = np.array(coefficients)
        moved[list(self.design.sd_places)] = [term.usual for term in self.design.sd_places.values()]
        return moved

    def other_peaks(self, coefficients: Floats, rows: Floats | None = None) -> list[Floats]:
        """Return starts for a higher peak in each sd that is near 0 and free of `rows`."""
        usual, places = self.at_usual(coefficients), np.arange(len(coefficients))
        return [
            np.where(places == i, usual, coefficients)
            for i in self.design.sd_places
            if abs(coefficients[i]) < _NEAR_ZERO and (rows is None or not rows[:, i].any())
        ]

    def widened(self) -> "Objective":
        """Return the objective with its walls twice as far apart, to see if a result rests on them.

        Those of a distance stay. Past the plot, it would stand for something other than neighbours.
        """
        limits = {n: (1.5 * a - 0.5 * b, 1.5 * b - 0.5 * a) for n, (a, b) in self.limits.items()}
        return replace(
            self, limits=limits | {n: self.limits[n] for n in self.likelihood.horizons()}
        )

    def gain_beyond_walls(self, point: Point) -> float:
        """Return the most that `widened` can raise a maximum by, if the likelihood is concave.

        That is the force on the walls, times the distance that they move.
        """
        (low, high, wall), beyond = self._walls, np.abs(point.by_step.beyond)
        return float(np.sum(wall * beyond * np.where(beyond, high - low, 0) / 2))

    def scores(self, coefficients: Floats) -> Scores:
        return self.likelihood.scores(self.design.step_params(coefficients))

    def step_information(self, coefficients: Floats) -> StepInformation:
        step_params, slope = self.design.natural(self.design.linked(coefficients))
        information = self.likelihood.scores(step_params).information
        return information.on_scale(self.design.columns, slope)

    def _slope(self, step_params: Floats) -> Floats:
        logged = [term.parameter.positive for term in self.design.terms.values()]
        return np.where(logged, step_params[:, self.design.columns], 1.0)

    def linked_gradient(self, step_params: Floats, gradient: Floats) -> Floats:
        return gradient[:, self.design.columns] * self._slope(step_params)

    def of_steps(self, step_params: Floats) -> tuple[Floats, Floats]:
        """Return each step's score and information on the link scale, with u integrated out."""
        scores = self.likelihood.scores(step_params)
        parts = scores.information.on_scale(self.design.columns, self._slope(step_params))
        whole = parts.marginal(self.likelihood.shared_sd(step_params) ** 2)
        return self.linked_gradient(step_params, scores.gradient), whole

    def by_plot(self, step_params: Floats, chosen: list[int]) -> tuple[Floats, Floats, Any]:
        """Return each plot's score and information on the link scale, for the chosen terms.

        What the steps' own parameters can take up is left out. The third array says whether
        anything is left, which for a plot of one plant there may not be.
        """
        gradient, whole = self.of_steps(step_params)
        by_step = (*given_step_terms(self.design, gradient, whole), np.einsum("kii->ki", whole))
        score, information, most = (self.likelihood.steps.by_plot(a)[:, chosen] for a in by_step)
        information = information[:, :, chosen]
        return score, information, np.einsum("pii->pi", information) > 1e-9 * most

    def unit_scores(
        self, step_params: Floats, common: list[int], per_step: list[int], units: Ints
    ) -> Any:
        """Return the `UnitScores` of clusters of plants, for these places among the terms."""
        return UnitScores(self.design, self.likelihood, step_params, common, per_step, units)

    def __call__(self, coefficients: Floats) -> Point:
        design, z = self.design, coefficients[self.design.random]
        with np.errstate(all="ignore"):
            by_step = self._by_step(design.linked(coefficients))
            gradient, information = design.gather(by_step.gradient), self._information(by_step)
        if not (abs(by_step.loglik) < 1e100 and information.largest() < 1e150):
            information = self._gathered(np.zeros(by_step.information.shape))
            return Point(coefficients, -np.inf, 0 * coefficients, information, -np.inf, [], by_step)
        gradient[design.random] -= z
        at_limit = list(compress(design.terms, by_step.beyond.any(axis=0).ravel()))
        escape = self._escape(coefficients, by_step)
        value, loglik = float(by_step.value.sum() - z @ z / 2), float(by_step.loglik - z @ z / 2)
        return Point(coefficients, value, gradient, information, loglik, at_limit, by_step, escape)

    def _escape(self, coefficients: Floats, by_step: ByStep) -> Floats | None:
        """Return coefficients with a better value for any sd or rate that is stuck near 0."""
        design = self.design
        better = {design.slices[name].start: value for name, value in by_step.better.items()}
        for i, name in self._logged_per_step.items():
            slope, curvature = by_step.gradient[:, i], by_step.information[:, i, i]
            flat = (slope > 0) & (curvature > 0) & (curvature < FLAT)
            for k in np.flatnonzero(flat & (slope**2 > 2 * _WORTH_ESCAPING * curvature)):
                term = design.terms[name]
                place = design.slices[name].start + term.index[k, 0]
                rise = np.log1p(slope[k] / curvature[k])  # Newton's step on the natural scale
                better[place] = coefficients[place] + rise / term.weights[k, 0]
        if not better:
            return None
        escape = coefficients.copy()
        escape[list(better)] = list(better.values())
        return escape

    def informed(self, point: Point) -> Point:
        """Return a point with its own information, where a search makes do with that nearby."""
        return point

    def short_of_walls(self, coefficients: Floats, move: Floats) -> Floats:
        """Return a move cut off where it runs into a wall of the model.

        From outside, none is felt.
        """
        if not self.likelihood.own_variance:
            return move
        design, cut = self.design, move.copy()
        share = self.likelihood.largest_step(
            design.step_params(coefficients), design.step_params(coefficients + move)
        )
        if share is not None and design.per_step.size:
            cut[design.per_step] *= share[:, None]
        elif share is not None:
            cut *= share.min()
        return cut

    def shortfalls(self, point: Point, other: Point) -> Floats:
        """Return for each step how much less it gains at `other` than `point` promises."""
        move, here = self.design.linked(other.coefficients - point.coefficients), point.by_step
        promised = np.vecdot(move, here.gradient - np.matvec(here.information, move) / 2)
        return np.nan_to_num(promised - (other.by_step.value - here.value), nan=np.inf)

    def curvature(self, point: Point) -> Information:
        """Return the observed information, which differs from the expected if the fit is poor.

        Steps are independent, so one evaluation gives a parameter's differences in all of them.
        """
        linked = self.design.linked(point.coefficients)
        with np.errstate(all="ignore"):
            here, moves = (
                point.by_step,
                _NUDGE * np.eye(linked.shape[1])[:, None] * self._units,
            )
            near = [self._by_step(linked + move) for move in moves]
            if not all(np.isfinite(there.loglik) for there in near):
                return point.information
            # The change in the information itself is taken out, as it would swamp a flat direction.
            columns = [
                (here.gradient - there.gradient) / (_NUDGE * self._units[:, [i]])
                + (here.information - there.information)[:, i] / 2
                for i, there in enumerate(near)
            ]
            observed = np.stack(columns, axis=1)
            gathered = self._gathered((observed + observed.mT) / 2)
        return gathered if gathered.largest() < 1e150 else point.information

    def _information(self, by_step: ByStep) -> Information:
        return self._gathered(by_step.information)

    def _of_steps(self, parts: StepInformation, sd: float) -> Floats:
        return parts.marginal(sd**2) if sd else parts.given_effect

    def _wall_curvature(self, beyond: Floats) -> Floats:
        return self._walls[2] * (beyond != 0)

    def _gathered(self, by_step: Floats) -> Information:
        information, random = self.design.gather_matrix(by_step), range(self.design.effects.size)
        if random:
            information.border[random, random] += 1
        return information

    @cached_property
    def _logged_per_step(self) -> dict[int, str]:
        """The names of the positive parameters of each step, by their places among the terms."""
        parameters = [term.parameter for term in self.design.terms.values()]
        return {i: p.name for i, p in enumerate(parameters) if p.per_step and p.positive}

    @cached_property
    def _units(self) -> Floats:
        """For each step, how far each link value moves when a coefficient does by 1."""
        return np.transpose([np.abs(t.weights).max(axis=1) for t in self.design.terms.values()])

    @cached_property
    def _walls(self) -> tuple[Floats, Floats, Floats]:
        """The lower and upper limits, and each step's share of the curvature beyond them."""
        terms = self.design.terms
        low, high = np.reshape([self.limits[name] for name in terms], (-1, 2)).T
        units = np.square([term.unit for term in terms.values()])
        return low, high, _WALL / len(self.likelihood.steps) / units

    def _by_step(self, linked: Floats, scores: Scores | None = None) -> ByStep:
        design, likelihood = self.design, self.likelihood
        step_params, slope = design.natural(linked)
        scores = scores or likelihood.scores(step_params)
        loglik, gradient, parts = scores.loglik, scores.gradient, scores.information
        penalty = np.zeros(len(linked))
        if (floor := likelihood.wall(step_params)) is not None:
            gradient, penalty = gradient + floor.gradient, floor.value
            parts = parts._replace(given_effect=parts.given_effect + floor.information)
        parts, sd = parts.on_scale(design.columns, slope), likelihood.shared_sd(step_params)
        gradient = gradient[:, design.columns] * slope
        information = self._of_steps(parts, sd)
        # A step that does not grow sends the log of its rate to -inf. The expected information
        # vanishes on the way, but the true curvature is as large as the slope.
        for i in self._logged_per_step:
            information[:, i, i] = np.maximum(information[:, i, i], -gradient[:, i])

        by_variance, better = scores.by_variance, {}
        if self.log_determinant is not None:
            share, by_linked, by_its_variance = self.log_determinant(linked, sd**2)
            loglik, gradient = loglik + share / len(linked), gradient + by_linked
            by_variance = by_variance + by_its_variance / len(linked)
        if SHARED_SD.name in design.terms:
            i, total = list(design.terms).index(SHARED_SD.name), by_variance.sum()
            gradient[:, i] = 2 * sd * by_variance
            information[:, i, i] = 2 * (sd * parts.effect / (1 + sd**2 * parts.effect)) ** 2
            information[0, i, i] += 2 * max(-total, 0.0)
            if (wanted := 2 * total / (parts.effect @ parts.effect)) > 10 * sd**2:
                better[SHARED_SD.name] = np.sqrt(wanted)

        low, high, wall = self._walls
        beyond = linked - linked.clip(low, high)
        if beyond.any():
            np.einsum("kii->ki", information)[:] += self._wall_curvature(beyond)
            gradient, penalty = (
                gradient - wall * beyond,
                penalty - np.sum(wall * beyond**2, axis=1) / 2,
            )
        return ByStep(loglik + penalty, float(loglik.sum()), gradient, information, beyond, better)


def search_limits(likelihood: ObservationModel) -> dict[str, tuple[float, float]]:
    """Return limits on the link scale: the model's, else the parameter's, else wide ones."""
    given = likelihood.limits()
    limits: dict[str, tuple[float, float]] = {}
    for parameter in likelihood.parameters:
        if isinstance(parameter, WithinPlotCoefficient):
            low, high = limits[parameter.of.name]
            limits[parameter.name] = (low - high) / 2, (high - low) / 2
            continue
        start, reach = parameter.start, 100 * max(1.0, abs(parameter.start))
        wide = (start / 1e9, start * 1e9) if parameter.positive else (start - reach, start + reach)
        low, high = given.get(parameter.name) or parameter.limits or wide
        limits[parameter.name] = (link(parameter, low), link(parameter, high))
    return limits
