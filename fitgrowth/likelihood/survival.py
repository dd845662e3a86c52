"""The likelihood of the deaths, which is kept apart from that of growth.

A plant that died has no end size, and M is integrated along its path. That path comes from the
survivors of its step and from no growth model, so this part is the same under all of them,
unless it depends on crowding. That is taken as known.
"""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyvander

from fitgrowth.arrays import Floats
from fitgrowth.census.steps import Steps
from fitgrowth.likelihood.observation_model import Increments, ObservationModel, Scores
from fitgrowth.likelihood.within_plot import WithinPlotCoefficient, of_plants
from fitgrowth.models.base import Parameter
from fitgrowth.models.mortality import Mortality
from fitgrowth.models.spatial import CROWDING


class Survival(ObservationModel):
    """Whether each plant lived through each step."""

    model: Mortality

    def __init__(
        self, steps: Steps, model: Mortality, within_plot: Sequence[WithinPlotCoefficient] = ()
    ) -> None:
        super().__init__(steps, model, (), within_plot)
        at_risk = ~np.isnan(steps.died)
        self._design_rows = (
            steps.design_rows[at_risk] if within_plot else np.empty((at_risk.sum(), 0))
        )
        self.counts = steps.total(at_risk.astype(float)).astype(int)
        self._step, self._died = steps.step[at_risk], steps.died[at_risk] == 1
        self._crowding = steps.crowding[at_risk] if model.crowding else 1.0
        sizes, weights = model.path(steps.size[at_risk], _expected_growth(steps)[at_risk])
        self._size, self._time = sizes.T, steps.duration[at_risk, None] * weights

    def _hazards(self, step_params: Floats) -> Floats:
        """Return the integral of M over each part of each plant's path, kept above 0."""
        values = of_plants(self.named(step_params[self._step]), self.within_plot, self._design_rows)
        hazards = self.model.hazard(values | {CROWDING: self._crowding}, self._size.T)
        return self._time * np.maximum(hazards.T, 1e-260)

    def redrawn(self, step_params: Floats, rng: np.random.Generator) -> "Survival":
        other = copy.copy(self)
        other._died = rng.exponential(size=len(self._died)) < self._hazards(step_params).sum(axis=1)
        return other

    def without(self, plants: Any) -> "Survival":
        died = np.where(plants, np.nan, self.steps.died)
        return self.on(replace(self.steps, died=died))

    def on(self, steps: Steps) -> "Survival":
        return Survival(steps, self.model, self.within_plot)

    def _each(self, step_params: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each plant's log-likelihood, its gradient and its information."""
        parts = self._hazards(step_params)
        hazard = parts.sum(axis=1)
        slopes = np.column_stack([np.ones(len(parts)), (parts * self._size).sum(axis=1) / hazard])
        slopes = np.c_[slopes, self._crowding - 1] if self.model.crowding else slopes
        owners = self.columns([coefficient.of for coefficient in self.within_plot])
        slopes = np.c_[slopes, slopes[:, owners] * self._design_rows]
        # The derivative in log hazard of a death's log-likelihood.
        pull = hazard * np.exp(-hazard) / -np.expm1(-hazard)
        loglik = np.where(self._died, np.log(-np.expm1(-hazard)), -hazard)
        score = np.where(self._died, pull, -hazard)
        # The observed information: the expected one vanishes for a death that was not expected.
        weight = np.where(self._died, pull * (hazard + pull - 1), hazard).clip(0)
        products = slopes[:, :, None] * slopes[:, None, :]
        return loglik, score[:, None] * slopes, weight[:, None, None] * products

    def increments(
        self, step_params: Floats, scores: Scores, chosen: Sequence[Parameter]
    ) -> Iterator[Increments]:
        _, gradient, information = self._each(step_params)
        at, columns = np.flatnonzero(~np.isnan(self.steps.died)), self.columns(chosen)
        yield Increments(at, gradient[:, columns], information[:, columns][:, :, columns])

    def scores(self, step_params: Floats) -> Scores:
        def total(values: Floats) -> Floats:
            columns = values.reshape(len(values), -1).T if len(values) else np.zeros((0, 0))
            sums = np.zeros((len(step_params), *values.shape[1:]))
            for i, column in enumerate(columns):
                sums.reshape(len(step_params), -1)[:, i] = np.bincount(
                    self._step, column, len(step_params)
                )
            return sums

        loglik, gradient, fisher = map(total, self._each(step_params))
        return Scores.without_effect(loglik, gradient, fisher, np.zeros(len(step_params)))


def _expected_growth(steps: Steps) -> Floats:
    """Return each plant's log growth over its step, from a quadratic in log size through the
    survivors.
    """
    growth = np.zeros(len(steps.size))
    for k in np.flatnonzero(steps.residuals):
        rows = slice(steps.offsets[k], steps.offsets[k + 1])
        start, seen = np.log(steps.size[rows]), steps.measured[rows]
        rate = (np.log(steps.end[rows]) - start) / steps.duration[rows]
        within = start.clip(start[seen].min(), start[seen].max()) - start[seen].mean()
        powers = polyvander(within, min(2, int(seen.sum()) // 5))
        growth[rows] = powers @ np.linalg.lstsq(powers[seen], rate[seen])[0] * steps.duration[rows]
    return growth
