"""The objective of a likelihood that ties together the steps of a plot.

Steps' own coefficients then meet each other, so the information is dense. It is also dear, and
so is found anew only after a long move.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fitgrowth.arrays import Floats, Ints
from fitgrowth.likelihood.information import Information
from fitgrowth.likelihood.objective import ByStep, Objective, Point
from fitgrowth.likelihood.observation_model import Scores, StepInformation
from fitgrowth.likelihood.plantwise.kernels import to_raw
from fitgrowth.likelihood.plantwise.layout import Placed
from fitgrowth.likelihood.plantwise.likelihood import KalmanLikelihood
from fitgrowth.likelihood.plantwise.unit_scores import KalmanUnitScores
from fitgrowth.models.individual import INDIVIDUAL

MOST_OWN = 2000
_MOST_OBSERVED = 60
"""The observed curvature takes an evaluation for each coefficient."""
_NUDGE = 0.02
"""In standard errors."""
_NEAR, _NEAR_EACH, _FARTHEST = 100.0, 0.04, 1.5
"""One information serves for a squared distance of so many standard errors, or so many for each
increment, as long as no coefficient has moved by more than the last."""
_MOST_ANCHORS = 8


class _Anchor(NamedTuple):
    """A point whose information is known. That in `of_plots` is in the measure of `_near`.

    `observed` holds what the observed curvature adds to it, if that has been found.
    """

    linked: Floats
    scores: Scores
    slopes: Floats
    of_plots: list[Floats]
    observed: list[Information]


@dataclass(frozen=True, eq=False)
class KalmanObjective(Objective):
    likelihood: KalmanLikelihood

    def dimensions(self, placed: Placed) -> tuple[Ints, Ints, Ints]:
        """Return the place, step and term of each of a plot's free directions."""
        likelihood, term = self.likelihood, np.full(len(self.likelihood.parameters), -1)
        term[self.design.columns] = np.arange(len(self.design.columns))
        steps, per_step = placed.steps[: placed.length], likelihood.per_step
        columns = np.r_[likelihood.tied, np.tile(per_step, len(steps))]
        step = np.r_[np.full(len(likelihood.tied), steps[0]), np.repeat(steps, len(per_step))]
        free = np.flatnonzero(term[columns] >= 0)
        return free, step[free], term[columns[free]]

    def raw_slopes(self, step_params: Floats) -> Floats:
        """Return the derivative of each free raw value in its link value."""
        logged = [term.parameter.positive for term in self.design.terms.values()]
        columns = self.design.columns
        return np.where(logged, step_params[:, columns], 1.0) * to_raw(step_params)[1][:, columns]

    @cached_property
    def _dimensions(self) -> list[tuple[Ints, Ints, Ints]]:
        return list(map(self.dimensions, self.likelihood.plots()))

    @cached_property
    def _maps(self) -> list[tuple[Ints, Floats]]:
        """For each plot, the coefficients that it touches, and how its directions follow them."""
        return [self.design.touching(step, term) for _, step, term in self._dimensions]

    def _of_plots(self, slopes: Floats, scores: Scores) -> Iterator[Floats]:
        for (free, step, term), of_plot in zip(self._dimensions, scores.of_plots, strict=True):
            slope = slopes[step, term]
            yield of_plot.marginal[free[:, None], free] * np.outer(slope, slope)

    @cached_property
    def _anchors(self) -> list[_Anchor]:
        return []

    @cached_property
    def _is_sd(self) -> list[bool]:
        """Which terms are the sds of `INDIVIDUAL`."""
        return [t.parameter in INDIVIDUAL and self.is_sd(n) for n, t in self.design.terms.items()]

    def _anchor(self, linked: Floats) -> _Anchor:
        step_params = self.design.natural(linked)[0]
        scores, slopes = self.likelihood.scores(step_params), self.raw_slopes(step_params)
        of_plots = list(self._of_plots(np.where(self._is_sd, 1, slopes), scores))
        fresh = _Anchor(linked, scores, slopes, of_plots, [])
        if np.isfinite(scores.loglik).all():
            maxima = [anchor for anchor in self._anchors[:-_MOST_ANCHORS] if anchor.observed]
            self._anchors[:] = [*maxima[-1:], *self._anchors[-_MOST_ANCHORS:], fresh]
        return fresh

    def _near(self, linked: Floats) -> _Anchor | None:
        """Return the nearest point whose information is known, if it will do for this one.

        Distance is on the link scale, but in the squares of sds.
        """
        best: _Anchor | None = None
        least: Any = max(_NEAR, _NEAR_EACH * self.likelihood.counts.sum())
        for anchor in self._anchors:
            move = linked - anchor.linked
            if np.abs(move / self._units).max(initial=0) < _FARTHEST:
                move = np.where(self._is_sd, move * (linked + anchor.linked), move)
                moves = (move[step, term] for _, step, term in self._dimensions)
                distance = sum(m @ of @ m for m, of in zip(moves, anchor.of_plots, strict=True))
                best, least = (anchor, distance) if distance <= least else (best, least)
        return best

    def informed(self, point: Point) -> Point:
        """Return the point with its observed curvature, from which profiles need few iterations."""
        anchor = self._anchor(self.design.linked(point.coefficients))
        point = self(point.coefficients)
        anchor.observed[:] = [self.curvature(point).definite().plus(point.information, -1)]
        return self(point.coefficients)

    def _of_steps(self, parts: StepInformation, sd: float) -> Floats:
        return np.zeros(parts.given_effect.shape)

    def _by_step(self, linked: Floats, scores: Scores | None = None) -> ByStep:
        step_params, anchor = self.design.natural(linked)[0], self._near(linked)
        if anchor is None:
            scores = (anchor := self._anchor(linked)).scores
        else:
            known = {name: getattr(anchor.scores, name) for name in ("information", "of_plots")}
            scores = self.likelihood.uninformed(step_params)._replace(**known)
        by_step = super()._by_step(linked, scores)
        better = dict(by_step.better)
        for i, (name, term) in enumerate(self.design.terms.items()):
            if self._is_sd[i]:
                column = self.design.columns[i]
                rise, at = (
                    scores.raw_gradient[:, column].sum(),
                    np.sum(self.likelihood.tied < column),
                )
                by_step.information[0, i, i] += 2 * max(-rise, 0.0)
                wanted = rise / (sum(plot.marginal[at, at] for plot in scores.of_plots) + 1e-300)
                if wanted > 10 * linked[0, i] ** 2:
                    better[name] = np.sqrt(wanted) / term.unit
        # What an sd tells changes fast near 0, unlike what its square does.
        slopes = np.where(self._is_sd, self.raw_slopes(step_params), anchor.slopes)
        return by_step._replace(
            better=better, of_plots=(list(self._of_plots(slopes, scores)), anchor.observed)
        )

    def _information(self, by_step: ByStep) -> Information:
        whole = self._gathered(by_step.information).dense()
        matrices, observed = by_step.of_plots
        for (places, rows), matrix in zip(self._maps, matrices, strict=True):
            whole[places[:, None], places] += rows.T @ matrix @ rows
        expected = Information.from_dense(whole)
        sound = observed and expected.largest() < 1e150
        return expected.plus(*observed).definite() if sound else expected

    def by_plot(self, step_params: Floats, chosen: list[int]) -> tuple[Floats, Floats, Any]:
        scores, size = self.likelihood.scores(step_params), len(self.design.terms)
        gradient = self.linked_gradient(step_params, scores.gradient)
        score, most = np.zeros((2, len(self._dimensions), size))
        information, totals = (
            np.zeros((*score.shape, size)),
            self.likelihood.steps.by_plot(gradient),
        )
        per_step = np.array([term.parameter.per_step for term in self.design.terms.values()])
        for p, matrix in enumerate(self._of_plots(self.raw_slopes(step_params), scores)):
            _, step, term = self._dimensions[p]
            of_step = per_step[term]
            share = matrix[~of_step][:, of_step] @ np.linalg.pinv(
                matrix[of_step][:, of_step], hermitian=True
            )
            tied = term[~of_step]
            score[p, tied] = totals[p, tied] - share @ gradient[step[of_step], term[of_step]]
            information[p, tied[:, None], tied] = (matrix[~of_step] - share @ matrix[of_step])[
                :, ~of_step
            ]
            most[p, tied] = np.diag(matrix)[~of_step]
        information = information[:, chosen][:, :, chosen]
        informed = np.einsum("pii->pi", information) > 1e-9 * most[:, chosen]
        return score[:, chosen], information, informed

    def unit_scores(
        self, step_params: Floats, common: list[int], per_step: list[int], units: Ints
    ) -> Any:
        return KalmanUnitScores(self, step_params, common, per_step, units)

    def gradient_at(self, linked: Floats) -> Floats | None:
        """Return the log-likelihood's gradient in each step's link values, or None on failure."""
        step_params = self.design.natural(linked)[0]
        loglik, gradient = self.likelihood.slopes(step_params)
        return self.linked_gradient(step_params, gradient) if np.isfinite(loglik).all() else None

    def curvature(self, point: Point) -> Information:
        design, fisher = self.design, point.information
        if design.size > _MOST_OBSERVED or self.log_determinant is not None:
            return fisher
        whole = fisher.definite().dense()
        root = np.linalg.cholesky(whole + np.diag(1 + 1e-9 * np.diag(whole)))
        moves = _NUDGE * np.linalg.inv(root)
        with np.errstate(all="ignore"):
            near: Any = [
                self.gradient_at(design.linked(point.coefficients + m)) for m in (0, *moves)
            ]
        if any(there is None for there in near):
            return fisher
        observed = root @ np.array([design.gather(near[0] - there) for there in near[1:]]) / _NUDGE
        beyond = self._wall_curvature(point.by_step.beyond)
        observed += self._gathered(beyond[:, :, None] * np.eye(beyond.shape[1])).dense()
        symmetric = Information.from_dense((observed + observed.T) / 2)
        return symmetric if symmetric.largest() < 1e150 else fisher
