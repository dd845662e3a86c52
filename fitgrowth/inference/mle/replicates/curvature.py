"""What each plant and each plot tells of a design's coefficients, at the maximum."""

from typing import Any

import numpy as np
from scipy import sparse

from fitgrowth.arrays import Floats
from fitgrowth.inference.mle.replicates.elimination import Elimination
from fitgrowth.inference.mle.replicates.matrices import LEAST_SHARE, at_least, inverse_of
from fitgrowth.inference.mle.replicates.tied import TiedElimination
from fitgrowth.inference.mle.replicates.units import units_of
from fitgrowth.likelihood.information import FLAT
from fitgrowth.likelihood.objective import Objective
from fitgrowth.models.noise import SHARED_SD


class Curvature:
    """Scores and information about the common parameters: those that tie the steps together.

    Attributes:
        names: Those parameters.
        common: The places of their coefficients in the design, after any random effects'.
        rows: From those coefficients to the link values, over (plot, parameter, coefficient).
        score, observed, expected: Of each plot.
        informed: Whether a plot tells anything of a parameter.
        plants: The same of each plant, or of each block of ground if that is the `unit`.
        units: Which of those each plant of the steps is in.
        covariance: Of the common coefficients, by the observed curvature.
        of_shared: The part of their information that the steps' shared effects limit.
        follow: How every coefficient of the design moves with the common ones.
        own_changes: What each plant adds to the steps' own coefficients, beyond that.
        own_covariance: Of those coefficients, given the common ones.
        own_df: For each of them, the effective number of plants in its step.
    """

    def __init__(self, objective: Objective, coefficients: Floats, unit: str = "plant") -> None:
        self.objective, self.coefficients = objective, coefficients
        design, steps = objective.design, objective.likelihood.steps
        names, local = list(design.terms), design.local(coefficients)
        own = [i for i, name in enumerate(names) if design.terms[name].parameter.per_step]
        common = [i for i, name in enumerate(names) if i not in own and name != SHARED_SD.name]
        self.names = [names[i] for i in common]
        self.common = np.r_[design.random, *(design.slices[name] for name in self.names)]
        self.rows = np.zeros((len(steps.first_steps), len(common), len(self.common)))
        for i, name in enumerate(self.names):
            self.rows[:, i] = design.rows(name, steps.first_steps)[:, self.common].toarray()
        self.score, self.expected, self.informed = objective.by_plot(local, common)

        kind: Any = TiedElimination if objective.likelihood.ties_steps else Elimination
        self.unit, self.units = unit, units_of(steps, unit, len(common))
        found = kind(objective, local, common, own, self.units)
        self.plants, self.observed = found.plants, steps.by_plot(found.information)
        prior = np.diag(np.where(self.common < design.effects.size, 1.0, FLAT))
        floor = LEAST_SHARE * self._gather(self.expected) + prior
        self.covariance = inverse_of(at_least(self._gather(self.observed) + prior, floor))
        effect = found.shares[:, len(own) :]
        self.of_shared = self._gather(steps.by_plot(effect.mT @ effect)) / (found.variance or 1)

        places = np.zeros((len(steps), len(own)), dtype=int)
        for i, position in enumerate(own):
            name = names[position]
            places[:, i] = design.slices[name].start + design.terms[name].index[:, 0]
        self.follow = np.zeros((design.size, len(self.common)))
        self.follow[self.common] = np.eye(len(self.common))
        self.follow[places] = -found.shares[:, : len(own)] @ self.rows[steps.plot]
        plant, step, pull = found.pulls
        where = np.repeat(plant, len(own)), places[step].ravel()
        shape = len(self.plants.number), design.size
        self.own_changes = sparse.csc_array((pull.ravel(), where), shape)
        where = np.repeat(places, len(own)), np.tile(places, len(own)).ravel()
        blocks = found.own_covariance[:, : len(own), : len(own)]
        self.own_covariance = sparse.csr_array((blocks.ravel(), where), (design.size, design.size))
        self.own_df = np.zeros(design.size)
        self.own_df[places] = found.df[:, None]

    def _gather(self, matrices: Floats) -> Floats:
        """Each plot's matrix over the parameters, as one over the common coefficients."""
        return np.tensordot(self.rows, matrices @ self.rows, axes=([0, 1], [0, 1]))
