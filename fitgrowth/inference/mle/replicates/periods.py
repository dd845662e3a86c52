"""Steps as the replicates of what describes steps, such as time or weather.

As with plots, a step with much information must not outweigh the others, where steps differ by more
than chance. So each is first given a random effect on the parameter. Plots that were measured over
the same period share its weather, so their steps count as one. Each period is then left out in turn
by one Newton step (CR3), with degrees of freedom from the leverages.
"""

from functools import partial

import numpy as np
from scipy import sparse

from fitgrowth.arrays import Floats
from fitgrowth.inference.drift import variance_between
from fitgrowth.inference.mle.replicates.curvature import Curvature
from fitgrowth.inference.mle.replicates.matrices import MOST_LEVERAGE, at_least, mean_ratio, roots
from fitgrowth.inference.mle.replicates.spread import Spread, normal_theory, pooled_df
from fitgrowth.likelihood.information import FLAT
from fitgrowth.likelihood.random_effects import given_own


class Periods:
    def __init__(self, curvature: Curvature) -> None:
        self._curvature, objective = curvature, curvature.objective
        self._design = design = objective.design
        score, information = given_own(
            design, *objective.of_steps(design.local(curvature.coefficients))
        )
        self._unweighted = design.gather_matrix(information).dense()
        for i, term in enumerate(design.terms.values()):
            if term.regression and term.regression.of_steps and not term.parameter.per_step:
                own, df = information[:, i, i], len(score) - term.size - term.departures
                variance = variance_between(score[:, i], own, df)
                share = information[:, i] * (variance / (1 + variance * own))[:, None]
                score = score - share * score[:, [i]]
                information = information - share[:, :, None] * information[:, None, i]
        prior = np.where(np.arange(design.size) < design.effects.size, 1.0, FLAT)
        self._unweighted += np.diag(prior)
        self._information = information
        self._covariance = design.gather_matrix(information).inverse(prior)
        self._gradient = design.gather(score)
        self._gradient[design.random] -= curvature.coefficients[design.random]
        move = design.linked(self._covariance.times(self._gradient))
        self._score = score - np.matvec(information, move)
        period = objective.likelihood.steps.period
        self._sum = sparse.csr_array((np.ones(len(period)), (period, np.arange(len(period)))))

    def spread(self, rows: Floats) -> Spread | None:
        """None if the coefficients leave no period to spare."""
        curvature, design = self._curvature, self._design
        common = rows @ curvature.follow
        model = common @ curvature.covariance @ common.T
        root, inverse = roots(model)
        wanted, rest = design.in_place(curvature.common, inverse @ common), 0 * model
        if curvature.objective.likelihood.ties_steps:
            # What lasts in a plant is common to its steps, which cannot judge it. So it is added.
            alone = wanted @ np.linalg.solve(self._unweighted, wanted.T)
            rest = root @ (at_least(np.eye(len(rows)), alone) - alone) @ root.T
        else:  # the observed curvature sets the scale, and the steps' information only the weights
            plain = design.in_place(curvature.common, inverse @ common @ curvature.covariance)
            wanted = plain @ self._unweighted
        directions = self._covariance.times(wanted.T).T
        pulls, (information, used) = [], np.zeros((2, self._sum.shape[0])) + 1e-300
        for move in map(design.linked, directions):
            pulled = np.matvec(self._information, move)
            gathered = (self._sum @ design.gather_each(pulled)).toarray()
            pulls.append(self._sum @ np.vecdot(move, self._score))
            information += self._sum @ np.vecdot(move, pulled)
            used += np.vecdot(gathered, self._covariance.times(gathered.T).T)
        spare = np.where(used < MOST_LEVERAGE * information, 1 - used / information, 0.0)
        if spare.sum() < 0.9:
            return None
        df = max(information.sum() * (information @ spare) / (information @ information), 1.0)
        changes = np.transpose(pulls)[spare > 0] / spare[spare > 0, None] @ root.T
        covariance, shift = changes.T @ changes, root @ directions @ self._gradient
        covariance = covariance * (1 - 1 / len(spare))
        df = pooled_df([(mean_ratio(covariance, model), df), (mean_ratio(rest, model), np.inf)])
        resampler = partial(normal_theory, df, len(rows))
        return Spread("step", len(spare), df, covariance + rest, model, shift, False, resampler)
