"""Plants as the replicates: a jackknife that leaves out all the increments of one plant at a time.

Leaving a plant out is one Newton step, with the plant's own curvature taken away (CR3). For the few
plants that move the estimates far, that step overshoots, and the fit is really done without them. A
few large plants carry most of the information, so the degrees of freedom come from the leverages.
The variance from the random effects of intervals is added as the model has it.
Blocks of ground are left out in the same way.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from fitgrowth.arrays import Floats
from fitgrowth.inference.mle.optimise import maximise
from fitgrowth.inference.mle.robust.scores import ClusterInformation
from fitgrowth.inference.mle.robust.variance import (
    ContrastVariance,
    Resampler,
    rao_scott,
    satterthwaite_df,
)
from fitgrowth.likelihood.matrices import (
    MOST_LEVERAGE,
    effective_number,
    mean_ratio,
    roots,
)

_MOST_REFITS, _MOST_WORK = 10, 1_000_000
_FAR = 0.35
"""A plant is refitted if it moves some coefficient by this many of the likelihood's errors,"""
_LEAST_SHARE = 0.03
"""and so gives at least this share of that coefficient's variance."""


class Jackknife:
    """The CR3 covariance over plants or blocks.

    `steps` has the n and df of shared_sd, if that is estimated. `of_bias` is the variance that
    its small-sample correction adds.
    """

    def __init__(self, scores: ClusterInformation, steps: tuple[float, float] | None) -> None:
        self.scores, covariance = scores, scores.covariance
        step_changes = scores.step_changes
        informative = scores.plants.score.any(axis=1) | (abs(step_changes).sum(axis=1) > 0)
        self.number = int(informative.sum())
        plants = scores.objective.likelihood.steps
        if scores.unit == "plant" and scores.units is not plants.plant:  # they are bundled
            self.number = len(np.unique(plants.plant[plants.measured]))
        self.of_steps = (step_changes.T @ step_changes).tocsr()
        self.steps_df, bias = (steps[1], steps[0] / steps[1]) if steps else (np.inf, 1.0)
        random = scores.objective.design.random
        self.rest = bias * covariance @ scores.of_shared @ covariance
        self.of_bias = self.rest * (1 - 1 / bias)
        self.rest += covariance[:, random] @ covariance[random]
        # No plant moves a flat term of the noise, so it keeps the likelihood's vast variance.
        self.rest += np.diag(covariance.diagonal() * ~scores.rows.any(axis=(0, 1)))

    @cached_property
    def changes(self) -> Floats:
        """For each plant, the common coefficients with it less those without it."""
        scores = self.scores
        _, plot, score, information = scores.plants
        response = scores.rows @ scores.covariance
        root = roots(response @ scores.rows.mT)[0][plot]
        leverage, turn = np.linalg.eigh(root.mT @ information @ root)
        turn = root @ turn
        moved = np.matvec(turn, np.vecmat(score, turn) / (1 - leverage.clip(None, MOST_LEVERAGE)))
        pulls = score + np.matvec(information, moved)
        changes = np.zeros((len(plot), len(scores.common)))
        for i in range(pulls.shape[1]):
            changes += pulls[:, i, None] * response[plot, i]

        self._refit_the_most_influential(changes)
        return changes

    def _refit_the_most_influential(self, changes: Floats) -> None:
        """Refit without the most influential plants, until two confirm Newton's step."""
        waiting = changes**2 * (changes**2 > _FAR**2 * np.diag(self.scores.covariance))
        sound = 0
        for _ in range(self._most_refits()):
            variance = np.sum(changes**2, axis=0) + 1e-300
            share = (waiting / variance).max(axis=1, initial=0)
            i = int(share.argmax())
            if share[i] < _LEAST_SHARE or sound == 2:
                return
            refitted = self._refitted(i, changes[i])
            error = np.abs(refitted**2 - changes[i] ** 2) / variance
            sound = sound + 1 if error.max() < _LEAST_SHARE else 0
            changes[i], waiting[i] = refitted, 0

    def _most_refits(self) -> int:
        """Return how many refits can be afforded.

        Some block always holds most of a rare species, and a whole forest refits slowly.
        """
        likelihood = self.scores.objective.likelihood
        work = (
            int(likelihood.counts.sum())
            * len(likelihood.parameters)
            * (self.scores.unit == "block")
        )
        return int(min(_MOST_REFITS, _MOST_WORK // max(work, 1)))

    def _refitted(self, i: int, change: Floats) -> Floats:
        objective, at = self.scores.objective, self.scores.coefficients
        likelihood = objective.likelihood.without(self.scores.units == self.scores.plants.number[i])
        if likelihood is None:
            return change
        objective = replace(objective, likelihood=likelihood)
        maximum = maximise(objective, objective(at), iterations=25, within=1e-4).point
        return (
            (at - maximum.coefficients)[self.scores.common] if maximum.value > -np.inf else change
        )

    @cached_property
    def sums(self) -> tuple[Floats, Floats]:
        """The sums of products of the changes: with themselves, and with those of the
        steps' terms.
        """
        return self.changes.T @ self.changes, self.scores.step_changes.T @ self.changes

    def variance(self, rows: Floats) -> ContrastVariance:
        common = rows @ self.scores.follow
        of_steps, step_model, step_df = self.of_step_terms(rows)
        model = common @ self.scores.covariance @ common.T + step_model
        jackknife, rest = (common @ part @ common.T for part in (self.sums[0], self.rest))
        cross = rows @ self.sums[1] @ common.T
        parts = [(jackknife, self.df(common, model)), (of_steps, step_df), (rest, self.steps_df)]
        df = satterthwaite_df([(mean_ratio(part, model), df) for part, df in parts])
        covariance = jackknife + cross + cross.T + of_steps + rest
        resampler = partial(self._resampler, rows, rest, model)
        return ContrastVariance(
            self.scores.unit,
            self.number,
            df,
            covariance,
            model,
            0 * rows[:, 0],
            False,
            resampler,
        )

    def of_step_terms(self, rows: Floats) -> tuple[Floats, Floats, float]:
        """Return what the steps' own parameters add: by the jackknife, by the model, and its df."""
        df = self.scores.step_df[rows.any(axis=0)]
        jackknife, model = (
            rows @ (m @ rows.T) for m in (self.of_steps, self.scores.step_covariance)
        )
        return jackknife, model, float(df[df > 0].mean()) if df.any() else np.inf

    def df(self, common: Floats, model: Floats) -> float:
        leverage = self._leverage(self._whitened(common, model)) / len(model)
        return float(effective_number(leverage)[0])

    def leverage_axes(self, rows: Floats, model: Floats) -> Floats:
        """Return combinations of rows that keep apart what few plants and what many determine.

        They are uncorrelated, with a variance of 1, under the likelihood's covariance `model`.
        """
        plants, directions = self.scores.plants, self._whitened(rows @ self.scores.follow, model)
        weighted = np.zeros((len(directions), *plants.information.shape[1:]))
        leverage = self._leverage(directions)
        np.add.at(weighted, plants.plot, leverage[:, None, None] * plants.information)
        concentration = np.sum(directions.mT @ weighted @ directions, axis=0)
        return np.linalg.eigh(concentration)[1].T @ roots(model)[1]

    def _whitened(self, common: Floats, model: Floats) -> Floats:
        """Return how each plot's parameters move with each of some whitened contrasts."""
        return self.scores.rows @ (self.scores.covariance @ (roots(model)[1] @ common).T)

    def _leverage(self, directions: Floats) -> Floats:
        plants = self.scores.plants
        products = (directions @ directions.mT)[plants.plot]
        return np.einsum("ijk,ijk->i", plants.information, products)

    def _resampler(self, rows: Floats, rest: Floats, model: Floats) -> Resampler:
        changes = self.changes @ (rows @ self.scores.follow).T
        changes += self.scores.step_changes @ rows.T
        changes = changes[changes.any(axis=1)]
        return partial(_resample, changes - changes.mean(axis=0), rest, self.steps_df, model)


def _resample(
    changes: Floats, rest: Floats, df: float, model: Floats, rng: np.random.Generator
) -> float:
    taken = changes[rng.integers(len(changes), size=len(changes))]
    difference = taken.sum(axis=0) + roots(rest)[0] @ rng.standard_normal(len(rest))
    taken = taken - taken.mean(axis=0)
    luck = rng.chisquare(df) / df if np.isfinite(df) else 1.0
    return rao_scott(difference, taken.T @ taken + luck * rest, model)[0]
