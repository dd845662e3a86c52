"""The score and information of each step and plant, once all that belongs to one step alone is
eliminated.

That is a step's own parameters and its shared effect u. The curvature is the observed one. The
expected (Gauss-Newton) curvature will not do: where the model fits badly it can be far too large.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fitgrowth.arrays import Floats, Ints
from fitgrowth.likelihood.design import Design
from fitgrowth.likelihood.information import FLAT
from fitgrowth.likelihood.matrices import (
    LEAST_SHARE,
    MOST_LEVERAGE,
    at_least,
    effective_number,
    roots,
)
from fitgrowth.likelihood.observation_model import EFFECT, ObservationModel

_MOST_OF_SEVERAL = 0.5
"""The most leverage on a step with several parameters of its own. Where they give a variance, the
smallest plant can hold nearly all of the curvature, and yet its absence moves them little."""


class ClusterScores(NamedTuple):
    """Each cluster's number and plot, and its score and information about common parameters."""

    number: Ints
    plot: Ints
    score: Floats
    information: Floats


class UnitScores:
    """The scores of clusters of plants, with each step's own terms eliminated.

    `common` and `per_step` are places among the design's terms. Any u follows the latter.
    `units` has what is left out at a time. Here each is called a plant, as it mostly is one.

    Attributes:
        variance: Of u.
        information: Of each step, about the link values of the common parameters.
        shares: How far each step's own fall as those rise.
        step_covariance: Of each step's own, given those.
        df: The effective number of plants in each step.
        plants: What would be lost with each plant.
        pulls: For each increment its plant, its step, and what it adds to that step's own.
    """

    def __init__(
        self,
        design: Design,
        likelihood: ObservationModel,
        step_params: Floats,
        common: list[int],
        per_step: list[int],
        units: Ints,
    ) -> None:
        self._steps = steps = likelihood.steps
        sd, terms = likelihood.shared_sd(step_params), list(design.terms.values())
        self.variance = sd**2 * (abs(sd) > 1e-6)
        shared = [EFFECT] * bool(self.variance)
        chosen = [terms[i].parameter for i in common + per_step] + shared
        columns = likelihood.columns(chosen)
        m, width = len(common), len(columns)

        # The steps' own parameters are taken in the units of their coefficients.
        unit, slope = np.ones((2, len(steps), width))
        for i, position in enumerate(common + per_step):
            term = terms[position]
            unit[:, i] = term.weights[:, 0] if term.parameter.per_step else 1
            slope[:, i] = unit[:, i] * (
                step_params[:, columns[i]] if term.parameter.positive else 1
            )
        products = slope[:, :, None] * slope[:, None, :]

        scores = likelihood.scores(step_params)
        self._prior = np.zeros((len(steps), width, width))
        self._prior[:, m:, m:] = np.diag(
            [FLAT] * len(per_step) + [1 / self.variance for _ in shared]
        )
        if (wall := likelihood.wall(step_params)) is not None:
            joint = np.pad(wall.information, [(0, 0), (0, 1), (0, 1)])  # it is free of u
            self._prior += products * joint[:, columns][:, :, columns]
        expected = products * scores.information.joint()[:, columns][:, :, columns]
        self._floor = self._prior + LEAST_SHARE * expected

        number, first, self._plant = np.unique(units, return_index=True, return_inverse=True)
        blank = np.zeros((len(number), m)), np.zeros((len(number), m, m))
        self.plants = ClusterScores(number, steps.plot[steps.step[first]], *blank)
        self.information = np.zeros((len(steps), m, m))
        self.shares = np.zeros((len(steps), width - m, m))
        self.step_covariance = np.zeros((len(steps), width - m, width - m))
        self.df, pulls = np.ones(len(steps)), []
        for increments in likelihood.increments(step_params, scores, chosen):
            at, gradient, curvature = increments[:3]
            if increments.columns is not None or units is not steps.plant:
                _, first, cell = np.unique(
                    steps.step[at] * len(number) + self._plant[at], True, True
                )
                at, (gradient, curvature) = at[first], increments.summed(cell)
            step = steps.step[at]
            gradient, curvature = gradient * unit[step], curvature * unit[step, None]
            curvature *= unit[step, :, None]
            pull = self._add(at, np.nan_to_num(gradient), np.nan_to_num(curvature))
            pulls.append((self._plant[at], step, pull[:, : len(per_step)]))
        self.pulls = [np.concatenate(part) for part in zip(*pulls, strict=True)]

    def _add(self, at: Ints, gradient: Floats, curvature: Floats) -> Floats:
        """Add each increment to its step and its plant, and give its pull on the step's own."""
        m = self.information.shape[1]
        steps, first, k = np.unique(self._steps.step[at], return_index=True, return_inverse=True)
        total = np.add.reduceat(curvature, first) + self._prior[steps]
        inverse = roots(at_least(total[:, m:, m:], self._floor[steps, m:, m:]))[1]
        cross = inverse @ total[:, m:, :m]
        self.step_covariance[steps], self.shares[steps] = inverse.mT @ inverse, inverse.mT @ cross
        self.information[steps] = total[:, :m, :m] - cross.mT @ cross

        # The same without the increment, in units in which the step's own block is the identity.
        leverage, turn = np.linalg.eigh(inverse[k] @ curvature[:, m:, m:] @ inverse[k].mT)
        leverage = leverage.clip(
            None, MOST_LEVERAGE if leverage.shape[1] == 1 else _MOST_OF_SEVERAL
        )
        turn = turn.mT @ inverse[k] / np.sqrt(1 - leverage)[:, :, None]
        rest = turn @ (total[k, m:, :m] - curvature[:, m:, :m])
        pull = np.matvec(turn, gradient[:, m:])
        self.df[steps] = effective_number(leverage.max(axis=1, initial=0), k)

        plants, which = np.unique(self._plant[at], return_inverse=True)
        summed = sparse.csr_array((np.ones(len(at)), (which, np.arange(len(at)))))
        lost = curvature[:, :m, :m] - (cross.mT @ cross)[k] + rest.mT @ rest
        self.plants.score[plants] += summed @ (gradient[:, :m] - np.vecmat(pull, rest))
        self.plants.information[plants] += (summed @ lost.reshape(len(at), -1)).reshape(
            len(plants), m, m
        )
        return np.vecmat(pull, turn)
