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
from numpy.polynomial import legendre
from numpy.polynomial.polynomial import polyvander

from fitgrowth.arrays import Floats
from fitgrowth.census.steps import Steps
from fitgrowth.likelihood.departures import Departure, of_plants
from fitgrowth.likelihood.step_likelihood import Increments, Scores, StepLikelihood
from fitgrowth.models.base import Parameter
from fitgrowth.models.mortality import Mortality


class Survival(StepLikelihood):
    """Whether each plant lived through each step."""

    model: Mortality

    def __init__(
        self, steps: Steps, model: Mortality, departures: Sequence[Departure] = ()
    ) -> None:
        super().__init__(steps, model, (), departures)
        at_risk = ~np.isnan(steps.died)
        self._traits = steps.traits[at_risk] if departures else np.empty((at_risk.sum(), 0))
        self.counts = steps.total(at_risk.astype(float)).astype(int)
        self._step, self._died = steps.step[at_risk], steps.died[at_risk] == 1
        self._crowded = steps.crowding[at_risk] - 1 if model.crowding else 0.0
        points, weights = legendre.leggauss(4 if model.rates == "instantaneous" else 1)
        growth = _expected_growth(steps) * (model.rates == "instantaneous")
        self._size = (steps.size[:, None] * np.exp(growth[:, None] * (points + 1) / 2))[at_risk]
        self._time = steps.duration[at_risk, None] * weights / 2

    def _hazards(self, local: Floats) -> Floats:
        """For each plant, that of each part of its path."""
        values = of_plants(self.named(local[self._step]), self.departures, self._traits)
        a, b = values["a_m"] + values.get("crowding_m", 0) * self._crowded, values["b_m"]
        return self._time * np.exp(np.clip(a[:, None] + b[:, None] * self._size, -600, 50))

    def redrawn(self, local: Floats, rng: np.random.Generator) -> "Survival":
        other = copy.copy(self)
        other._died = rng.exponential(size=len(self._died)) < self._hazards(local).sum(axis=1)
        return other

    def without(self, plants: Any) -> "Survival":
        died = np.where(plants, np.nan, self.steps.died)
        return self.on(replace(self.steps, died=died))

    def on(self, steps: Steps) -> "Survival":
        return Survival(steps, self.model, self.departures)

    def _each(self, local: Floats) -> tuple[Floats, Floats, Floats]:
        """Each plant's log-likelihood, its gradient and its information."""
        parts = self._hazards(local)
        hazard = parts.sum(axis=1)
        slopes = np.column_stack([np.ones(len(parts)), (parts * self._size).sum(axis=1) / hazard])
        slopes = np.c_[slopes, self._crowded] if self.model.crowding else slopes
        owners = self.columns([departure.of for departure in self.departures])
        slopes = np.c_[slopes, slopes[:, owners] * self._traits]
        # The derivative in log hazard of a death's log-likelihood.
        pull = hazard * np.exp(-hazard) / -np.expm1(-hazard)
        loglik = np.where(self._died, np.log(-np.expm1(-hazard)), -hazard)
        score = np.where(self._died, pull, -hazard)
        # The observed information: the expected one vanishes for a death that was not expected.
        weight = np.where(self._died, pull * (hazard + pull - 1), hazard).clip(0)
        products = slopes[:, :, None] * slopes[:, None, :]
        return loglik, score[:, None] * slopes, weight[:, None, None] * products

    def increments(
        self, local: Floats, scores: Scores, chosen: Sequence[Parameter]
    ) -> Iterator[Increments]:
        _, gradient, information = self._each(local)
        at, columns = np.flatnonzero(~np.isnan(self.steps.died)), self.columns(chosen)
        yield Increments(at, gradient[:, columns], information[:, columns][:, :, columns])

    def scores(self, local: Floats) -> Scores:
        def total(values: Floats) -> Floats:
            columns = values.reshape(len(values), -1).T if len(values) else np.zeros((0, 0))
            found = np.zeros((len(local), *values.shape[1:]))
            for i, column in enumerate(columns):
                found.reshape(len(local), -1)[:, i] = np.bincount(self._step, column, len(local))
            return found

        loglik, gradient, fisher = map(total, self._each(local))
        return Scores.without_effect(loglik, gradient, fisher, np.zeros(len(local)))


def _expected_growth(steps: Steps) -> Floats:
    """Each plant's log growth over its step, from a quadratic in log size through the survivors."""
    growth = np.zeros(len(steps.size))
    for k in np.flatnonzero(steps.residuals):
        own = slice(steps.offsets[k], steps.offsets[k + 1])
        start, seen = np.log(steps.size[own]), steps.measured[own]
        rate = (np.log(steps.end[own]) - start) / steps.duration[own]
        within = start.clip(start[seen].min(), start[seen].max()) - start[seen].mean()
        powers = polyvander(within, min(2, int(seen.sum()) // 5))
        growth[own] = powers @ np.linalg.lstsq(powers[seen], rate[seen])[0] * steps.duration[own]
    return growth
