"""What `UnitScores` gives, for a likelihood that ties together the steps of a plot.

A plot's own coefficients and shared effects are eliminated all at once. Each plant's score is that
of all its increments, and the plot's curvature is the observed one, by differences.
"""

from typing import Any

import numpy as np

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census.steps import Steps
from fitgrowth.likelihood.information import FLAT
from fitgrowth.likelihood.matrices import inverse_of, roots
from fitgrowth.likelihood.plantwise import kernels
from fitgrowth.likelihood.unit_scores import ClusterScores
from fitgrowth.runtime import double_precision

_NUDGE = 0.02
"""In standard errors."""


class KalmanUnitScores:
    """The attributes are those of `UnitScores`. A plot's information is in its first step."""

    @double_precision
    def __init__(
        self,
        objective: Any,
        step_params: Floats,
        common: list[int],
        per_step: list[int],
        left_out: Ints,
    ) -> None:
        design, likelihood = objective.design, objective.likelihood
        steps, sd, m, n = (
            likelihood.steps,
            likelihood.shared_sd(step_params),
            len(common),
            len(per_step),
        )
        self.variance = sd**2 * (abs(sd) > 1e-6)
        self.information = np.zeros((len(steps), m, m))
        self.shares = np.zeros((len(steps), n + bool(self.variance), m))
        self.step_covariance, self.df = np.zeros((len(steps), n, n)), steps.residuals.clip(1) * 1.0
        units = np.transpose([term.weights[:, 0] for term in design.terms.values()])
        scores, slopes = likelihood.scores(step_params), objective.raw_slopes(step_params)
        raw, pulls = kernels.to_raw(step_params)[0], []
        plants: list[ClusterScores] = []
        for p, (placed, of_plot) in enumerate(
            zip(likelihood.plots(), scores.of_plots, strict=True)
        ):
            # From the common link values, own coefficients and u, to the kernel's directions.
            free, step, term = objective.dimensions(placed)
            at = np.r_[
                [np.flatnonzero(term == i)[0] for i in common],
                np.flatnonzero(np.isin(term, per_step)),
            ]
            at, real = at.astype(int), placed.steps[: placed.length]
            effects = len(of_plot.marginal) + np.arange(len(real) * bool(self.variance))
            scale = slopes[step, term] * np.where(np.isin(term, per_step), units[step, term], 1)
            turn = np.eye(len(of_plot.joint))[:, np.r_[free[at], effects]]
            turn[:, : len(at)] *= scale[at]
            prior = np.r_[
                np.zeros(m), np.full(len(at) - m, FLAT), 0 * effects + 1 / (self.variance or 1)
            ]
            total = turn.T @ of_plot.joint @ turn + np.diag(prior)
            covariance = inverse_of(total[m:, m:]) if len(total) > m else np.empty((0, 0))
            shares, owned = covariance @ total[m:, :m], len(real) * n
            self.information[real[0]] = total[:m, :m] - total[:m, m:] @ shares
            self.shares[real, :n] = shares[:owned].reshape(len(real), n, m)
            self.shares[real, n:] = shares[owned:].reshape(len(real), -1, m)
            blocks = covariance[:owned, :owned].reshape(len(real), n, len(real), n)
            self.step_covariance[real] = np.einsum("kikj->kij", blocks)

            mixed, count = turn @ np.r_[np.eye(m), -shares], len(placed.plants)
            directions = likelihood.directions(len(placed.steps))
            each = kernels.each_plant(
                likelihood.frozen, raw[placed.steps], of_plot.rows, directions, mixed, placed.plot
            )
            score, information = (np.concatenate(np.nan_to_num(part))[:count] for part in each)
            number = sum(len(earlier.plot) for earlier in plants) + np.arange(count)
            plants.append(
                ClusterScores(placed.plants, np.full(count, p), score @ mixed, information)
            )
            pull = (score @ turn[:, m:] @ covariance[:, :owned]).reshape(count * len(real), n)
            pulls.append((np.repeat(number, len(real)), np.tile(real, count), pull))
        self.plants = ClusterScores(*map(np.concatenate, zip(*plants, strict=True)))
        self.pulls = [np.concatenate(part) for part in zip(*pulls, strict=True)]
        if left_out is not steps.plant:
            self._merge(steps, left_out)
        if m:
            self._observe(objective, step_params, common, per_step, units)

    def _merge(self, steps: Steps, left_out: Ints) -> None:
        """Sum the plants' scores into larger clusters."""
        unit = np.zeros(steps.plant.max() + 1, dtype=int)
        unit[steps.plant] = left_out
        number, first, which = np.unique(unit[self.plants.number], True, True)
        order = np.argsort(which, kind="stable")
        starts = np.searchsorted(which[order], np.arange(len(number)))
        sums = (np.add.reduceat(part[order], starts) for part in self.plants[2:])
        self.plants = ClusterScores(number, self.plants.plot[first], *sums)
        self.pulls[0] = which[self.pulls[0]]
        self.df = np.minimum(self.df, np.bincount(self.plants.plot)[steps.plot] - 1).clip(1)

    def _observe(
        self,
        objective: Any,
        step_params: Floats,
        common: list[int],
        per_step: list[int],
        units: Floats,
    ) -> None:
        """Put the observed curvature in place of the expected, unless a solve fails."""
        design, steps, m = objective.design, objective.likelihood.steps, len(common)
        moves = np.zeros((len(steps), len(design.terms), m))
        moves[:, common], moves[:, per_step] = np.eye(m), -self.shares[:, : len(per_step)]
        moves[:, per_step] *= units[:, per_step, None]
        ridge = np.diag(
            [design.terms[name].unit ** -2 for name in np.array([*design.terms])[common]]
        )
        root, inverse = roots(self.information.sum(axis=0) + ridge)
        linked, columns = design.to_linked(step_params), []
        for move in np.moveaxis(moves @ inverse.T * _NUDGE, 2, 0):
            below, above = (objective.gradient_at(linked + side * move) for side in (-1, 1))
            if below is None or above is None:
                return
            columns.append(steps.by_plot(np.vecmat(below - above, moves)) / (2 * _NUDGE))
        observed = np.stack(columns, axis=2) @ root.T
        self.information[steps.first_steps] = (observed + observed.mT) / 2
