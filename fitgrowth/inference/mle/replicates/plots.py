"""Plots as the replicates.

For one parameter, each plot's own estimate is one Newton step from the maximum. Those estimates are
regressed on the parameter's design, as in a random-effects meta-regression: with Paule and Mandel's
variance between plots, and Knapp and Hartung's t. For plots of like size that is the analysis of
variance of the plots' estimates, with its degrees of freedom. Small plots count for less, but only
as far as chance within plots outweighs the differences between them.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from fitgrowth.arrays import Floats
from fitgrowth.inference.mle.replicates.curvature import Curvature
from fitgrowth.inference.mle.replicates.matrices import MOST_LEVERAGE, inverse_of, mean_ratio, roots
from fitgrowth.inference.mle.replicates.spread import Resampler, Spread, f_ratio, normal_theory
from fitgrowth.likelihood.information import FLAT
from fitgrowth.likelihood.random_effects import conditional

_LEAST_RESAMPLED = 8
"""With fewer spare plots than this, a resample often has no spread at all."""
_HALF_TRUSTED = 20
"""A plot with this many observations has its observed curvature taken halfway to the usual."""
_BORROWED = 0.01


class _Regression(NamedTuple):
    """The plots' own estimates, as departures from the maximum, and their variances within."""

    design: Floats
    estimates: Floats
    within: Floats
    df: float

    def at(self, between: float) -> tuple[Floats, Floats, Floats]:
        """The coefficients, their unscaled covariance, and the standardised residuals."""
        weight = (self.within + between) ** -0.5
        solver = np.linalg.pinv(self.design * weight[:, None])
        coefficients = solver @ (self.estimates * weight)
        return (
            coefficients,
            solver @ solver.T,
            (self.estimates - self.design @ coefficients) * weight,
        )

    def between(self) -> float:
        def excess(variance: float) -> float:
            return float(np.sum(self.at(variance)[2] ** 2)) - self.df

        if excess(0.0) <= 0:
            return 0.0
        most = 2 * float(self.estimates @ self.estimates) / self.df
        return scipy.optimize.brentq(excess, 0.0, most, xtol=1e-4 * self.within.min(), rtol=1e-4)

    def test(self, rows: Floats) -> tuple[Floats, Floats]:
        coefficients, covariance, residuals = self.at(self.between())
        return rows @ coefficients, residuals @ residuals / self.df * rows @ covariance @ rows.T


class Plots:
    """`sds` are those of the random effects, which are integrated out of the information."""

    def __init__(
        self, curvature: Curvature, sds: Floats, effects: int, observations: Floats
    ) -> None:
        self.curvature, self._effects, self._observations = curvature, effects, observations
        self._rows = curvature.rows[:, :, effects:]
        self._covariance = curvature.covariance[effects:, effects:]
        self._observed, self._expected = (
            information - information @ conditional(sds, information)[0] @ information
            for information in (curvature.observed, curvature.expected)
        )
        total = np.tensordot(self._rows, self._expected @ self._rows, axes=([0, 1], [0, 1]))
        self._own = self._rows @ inverse_of(total + FLAT * np.eye(len(total))) @ self._rows.mT

    def _response(self, common: Floats) -> tuple[Floats, Floats]:
        """How each plot's values follow the standardised estimates, and their model covariance."""
        common = common[:, self._effects :]
        model = common @ self._covariance @ common.T
        return self._rows @ (self._covariance @ (roots(model)[1] @ common).T), model

    def _leverage(self, directions: Floats) -> tuple[Floats, Floats]:
        """Each plot's information along its directions, and the share that the fit uses up."""
        pulled = self._expected @ directions
        information = np.sum(directions * pulled, axis=(1, 2))
        used = np.sum(pulled * (self._own @ pulled), axis=(1, 2))
        return information, used / information.clip(1e-300)

    def of_parameter(self, common: Floats, name: str) -> Spread | None:
        """For rows over one parameter's coefficients, or None if it leaves no plot to spare."""
        j = self.curvature.names.index(name)
        response, model = self._response(common)
        # The other parameters follow as they do along the profile. A plot outside the hypothesis
        # still tells the spread, along the profile of its own group's value.
        own = np.matvec(self._rows, self._rows[:, j] @ self._covariance)
        direction = np.matvec(response, response[:, j]) + _BORROWED * own
        kept = self.curvature.informed[:, j] & (direction[:, j] > 0)
        direction = direction / np.where(kept, direction[:, j], 1)[:, None]
        expected, leverage = (part[kept] for part in self._leverage(direction[:, :, None]))
        columns = self._rows[:, j].any(axis=0)
        design, rows = self._rows[kept, j][:, columns], common[:, self._effects :][:, columns]
        if not kept.any() or _rank(np.r_[design, rows]) > _rank(design):
            return None
        # Where other parameters are told only by comparing plots, they use up plots too.
        df = min(kept.sum() - _rank(design), np.sum(1 - leverage).round())
        if df < 1:
            return None

        observed = np.vecdot(direction, np.matvec(self._observed, direction))[kept]
        usual = max(observed.sum() / expected.sum(), 0.05)
        trust = (self._observations / (self._observations + _HALF_TRUSTED))[kept]
        curvature = expected * (1 + trust * (observed / expected / usual - 1)).clip(0.3, 3)
        curvature *= usual * expected.sum() / curvature.sum()
        estimates = np.vecdot(direction, self.curvature.score)[kept] / curvature
        regression = _Regression(design, estimates, 1 / (usual * curvature), float(df))
        shift, covariance = regression.test(rows)
        # Where other parameters share the plots' information, the regression alone has too much.
        covariance *= max(mean_ratio(model, usual * rows @ regression.at(0.0)[1] @ rows.T), 1.0)
        resampler = partial(_resampler, regression, rows)
        return Spread("plot", int(kept.sum()), float(df), covariance, model, shift, True, resampler)

    def sandwich(self, common: Floats) -> tuple[Floats, float]:
        """For any rows: the plots' scores, corrected for leverage (CR2), and their df."""
        response, model = self._response(common)
        information, leverage = self._leverage(response)
        spare = np.where(leverage < MOST_LEVERAGE, 1 - leverage, 0.0)
        pulls = np.vecmat(self.curvature.score, response)[spare > 0] @ roots(model)[0].T
        df = information.sum() * (information @ spare) / (information @ information + 1e-300)
        return pulls.T @ (pulls / spare[spare > 0, None]), float(df)


def _rank(rows: Floats) -> int:
    return int(np.linalg.matrix_rank(rows / np.linalg.norm(rows, axis=1, keepdims=True), rtol=1e-9))


def _resampler(regression: _Regression, rows: Floats) -> Resampler:
    if regression.df < _LEAST_RESAMPLED:
        return normal_theory(regression.df, len(rows))
    between = regression.between()
    residuals = regression.at(between)[2] * np.sqrt(len(regression.within) / regression.df)
    return partial(_resample, regression, rows, residuals, np.sqrt(regression.within + between))


def _resample(
    regression: _Regression, rows: Floats, residuals: Floats, sds: Floats, rng: np.random.Generator
) -> float:
    drawn = sds * rng.choice(residuals - residuals.mean(), len(sds))
    departure, covariance = regression._replace(estimates=drawn).test(rows)
    return f_ratio(departure, covariance, covariance)[0]
