"""Steps as the replicates of what describes steps, such as time or weather.

As with plots, a step with much information must not outweigh the others, where steps differ by more
than chance. So each is first given a random effect on the parameter. Plots that were measured over
the same period share its weather, so their steps count as one. Each period is then left out in turn
by one Newton step (CR3), with degrees of freedom from the leverages.
"""

import numpy as np
from scipy import sparse

from fitgrowth.arrays import Floats
from fitgrowth.inference.meta_regression import MetaRegression
from fitgrowth.inference.mle.robust.sandwich import cr3, sandwich
from fitgrowth.inference.mle.robust.scores import ClusterInformation
from fitgrowth.inference.mle.robust.variance import ContrastVariance, satterthwaite_df
from fitgrowth.likelihood.information import FLAT
from fitgrowth.likelihood.matrices import at_least, mean_ratio, roots
from fitgrowth.likelihood.random_effects import given_step_terms


class BetweenPeriods:
    def __init__(self, scores: ClusterInformation) -> None:
        self._scores, objective = scores, scores.objective
        self._design = design = objective.design
        score, information = given_step_terms(
            design, *objective.of_steps(design.step_params(scores.coefficients))
        )
        self._unweighted = design.gather_matrix(information).dense()
        for i, term in enumerate(design.terms.values()):
            if term.regression and term.regression.of_steps and not term.parameter.per_step:
                precision, df = information[:, i, i], len(score) - term.size - term.within_plot
                known = precision > 0
                estimates, within = score[known, i] / precision[known], 1 / precision[known]
                no_terms = np.empty((len(within), 0))
                variance = MetaRegression(no_terms, estimates, within, df).paule_mandel()
                share = information[:, i] * (variance / (1 + variance * precision))[:, None]
                score = score - share * score[:, [i]]
                information = information - share[:, :, None] * information[:, None, i]
        prior = np.where(np.arange(design.size) < design.effects.size, 1.0, FLAT)
        self._unweighted += np.diag(prior)
        self._information = information
        self._covariance = design.gather_matrix(information).inverse(prior)
        self._gradient = design.gather(score)
        self._gradient[design.random] -= scores.coefficients[design.random]
        move = design.linked(self._covariance.times(self._gradient))
        self._score = score - np.matvec(information, move)
        period = objective.likelihood.steps.period
        self._sum = sparse.csr_array((np.ones(len(period)), (period, np.arange(len(period)))))

    def variance(self, rows: Floats) -> ContrastVariance | None:
        """Return the covariance of some rows, or None if they leave no residual df
        between periods.
        """
        scores, design = self._scores, self._design
        common = rows @ scores.follow
        model = common @ scores.covariance @ common.T
        root, inverse = roots(model)
        wanted, rest = design.in_place(scores.common, inverse @ common), 0 * model
        if scores.objective.likelihood.ties_steps:
            # What lasts in a plant is common to its steps, so its variance is added.
            alone = wanted @ np.linalg.solve(self._unweighted, wanted.T)
            rest = root @ (at_least(np.eye(len(rows)), alone) - alone) @ root.T
        else:  # the observed curvature sets the scale, and the steps' information only the weights
            plain = design.in_place(scores.common, inverse @ common @ scores.covariance)
            wanted = plain @ self._unweighted
        directions = self._covariance.times(wanted.T).T
        pulls, (information, used) = [], np.zeros((2, self._sum.shape[0])) + 1e-300
        for move in map(design.linked, directions):
            pulled = np.matvec(self._information, move)
            gathered = (self._sum @ design.gather_each(pulled)).toarray()
            pulls.append(self._sum @ np.vecdot(move, self._score))
            information += self._sum @ np.vecdot(move, pulled)
            used += np.vecdot(gathered, self._covariance.times(gathered.T).T)
        influence, periods = np.transpose(pulls) @ root.T, len(information)
        jackknife, df, residual_df = sandwich(influence, information, used / information, cr3)
        if residual_df < 0.9:
            return None
        jackknife, shift = jackknife * (1 - 1 / periods), root @ directions @ self._gradient
        df = satterthwaite_df(
            [(mean_ratio(jackknife, model), max(df, 1.0)), (mean_ratio(rest, model), np.inf)]
        )
        return ContrastVariance("step", periods, df, jackknife + rest, model, shift)
