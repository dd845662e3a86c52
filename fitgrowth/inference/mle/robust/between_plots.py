"""Plots as the replicates.

For one parameter, each plot's own estimate is one step of Fisher scoring from the maximum. They are
regressed on the parameter's design, as in a random-effects meta-regression: with Paule and Mandel's
variance between plots, and Knapp and Hartung's t. For plots of like size that is the analysis of
variance of the plots' estimates, with its degrees of freedom. Small plots count for less, but only
as far as chance within plots outweighs the differences between them.
"""

from functools import partial
from typing import Any

import numpy as np

from fitgrowth.arrays import Floats
from fitgrowth.inference.meta_regression import MetaRegression
from fitgrowth.inference.mle.robust.sandwich import Sandwich, cr2, sandwich
from fitgrowth.inference.mle.robust.scores import ClusterInformation
from fitgrowth.inference.mle.robust.variance import ContrastVariance, Resampler, rao_scott
from fitgrowth.likelihood.information import FLAT
from fitgrowth.likelihood.matrices import inverse_of, mean_ratio, roots
from fitgrowth.likelihood.random_effects import conditional

_LEAST_RESAMPLED = 8
"""With fewer residual df than this, a resample often has no spread at all."""
_BORROWED = 0.01
"""The weight of a plot's own group in its direction, which decides only outside the hypothesis."""


class BetweenPlots:
    """Covariances with plots as the clusters.

    `sds` are those of the random effects, which are integrated out of the information.
    """

    def __init__(self, scores: ClusterInformation, sds: Floats, effects: int) -> None:
        self.scores, self._effects = scores, effects
        self._rows = scores.rows[:, :, effects:]
        self._covariance = scores.covariance[effects:, effects:]
        self._observed, self._expected = (
            information - information @ conditional(sds, information)[0] @ information
            for information in (scores.observed, scores.expected)
        )
        total = np.tensordot(self._rows, self._expected @ self._rows, axes=([0, 1], [0, 1]))
        self._hat = self._rows @ inverse_of(total + FLAT * np.eye(len(total))) @ self._rows.mT

    def _response(self, common: Floats) -> tuple[Floats, Floats]:
        """Return how each plot's values follow the standardised estimates, and their model
        covariance.
        """
        common = common[:, self._effects :]
        model = common @ self._covariance @ common.T
        return self._rows @ (self._covariance @ (roots(model)[1] @ common).T), model

    def _leverage(self, directions: Floats) -> tuple[Floats, Floats]:
        """Return each plot's information along its directions, and the share that the
        fit uses up.
        """
        pulled = self._expected @ directions
        information = np.sum(directions * pulled, axis=(1, 2))
        fitted = np.sum(pulled * (self._hat @ pulled), axis=(1, 2))
        return information, fitted / information.clip(1e-300)

    def meta_regression(
        self, common: Floats, name: str, blocks: Floats | None = None
    ) -> ContrastVariance | None:
        """Return the covariance of rows over one parameter, or None with no residual df.

        `blocks` are further columns of the regression, with a row for each plot.
        """
        j = self.scores.names.index(name)
        response, model = self._response(common)
        # The other parameters follow as they do along the profile. A plot outside the hypothesis
        # still informs the variance, along the profile of its own group's value.
        along_group = np.matvec(self._rows, self._rows[:, j] @ self._covariance)
        direction = np.matvec(response, response[:, j]) + _BORROWED * along_group
        used = self.scores.informed[:, j] & (direction[:, j] > 0)
        direction = direction / np.where(used, direction[:, j], 1)[:, None]
        expected, leverage = (part[used] for part in self._leverage(direction[:, :, None]))
        columns = self._rows[:, j].any(axis=0)
        design, rows = self._rows[used, j][:, columns], common[:, self._effects :][:, columns]
        if not used.any() or _rank(np.r_[design, rows]) > _rank(design):
            return None
        # Where other parameters are estimated only by comparing plots, they use up plots too.
        df = min(used.sum() - _rank(design), np.sum(1 - leverage).round())
        if blocks is not None:
            rank, design = _rank(design), np.c_[design, blocks[used]]
            rows, df = np.pad(rows, [(0, 0), (0, blocks.shape[1])]), df - (_rank(design) - rank)
            if _rank(np.r_[design, rows]) > _rank(design):
                return None
        if df < 1:
            return None

        # One plot's observed curvature is erratic, so only their sum sets the scale.
        observed = np.vecdot(direction, np.matvec(self._observed, direction))[used]
        usual = max(observed.sum() / expected.sum(), 0.05)
        curvature = usual * expected
        estimates = np.vecdot(direction, self.scores.score)[used] / curvature
        regression = MetaRegression(design, estimates, 1 / (usual * curvature), float(df))
        shift, covariance = regression.knapp_hartung(rows)
        # Where other parameters share the plots' information, the regression alone has too much.
        covariance *= max(
            mean_ratio(model, usual * rows @ regression.weighted(0.0)[1] @ rows.T), 1.0
        )
        resampler = partial(_resampler, regression, rows)
        return ContrastVariance(
            "plot", int(used.sum()), float(df), covariance, model, shift, True, resampler
        )

    def sandwich(self, common: Floats) -> Sandwich:
        """Return the CR2 covariance of any contrasts of the common coefficients."""
        response, model = self._response(common)
        influence = np.vecmat(self.scores.score, response) @ roots(model)[0].T
        return sandwich(influence, *self._leverage(response), cr2)


def _rank(rows: Floats) -> int:
    return int(np.linalg.matrix_rank(rows / np.linalg.norm(rows, axis=1, keepdims=True), rtol=1e-9))


def _resampler(regression: MetaRegression, rows: Floats) -> Resampler:
    """Return a bootstrap of the plots' estimates: of their residuals, or if few a
    parametric one.
    """
    between, residuals = regression.paule_mandel(), None
    if regression.df >= _LEAST_RESAMPLED:
        residuals = regression.weighted(between)[2] * np.sqrt(
            len(regression.within) / regression.df
        )
    return partial(_resample, regression, rows, residuals, np.sqrt(regression.within + between))


def _resample(
    regression: MetaRegression, rows: Floats, residuals: Any, sds: Floats, rng: np.random.Generator
) -> float:
    if residuals is None:
        drawn = rng.standard_normal(len(sds))
    else:
        drawn = rng.choice(residuals - residuals.mean(), len(sds))
    difference, covariance = regression._replace(estimates=sds * drawn).knapp_hartung(rows)
    return rao_scott(difference, covariance, covariance)[0]
