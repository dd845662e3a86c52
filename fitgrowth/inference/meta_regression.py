"""Random-effects meta-regression, with Paule and Mandel's variance and Knapp and
Hartung's errors.
"""

from typing import NamedTuple

import numpy as np
import scipy

from fitgrowth.arrays import Floats


class MetaRegression(NamedTuple):
    """A regression of the estimates of several units, such as plots, on a design.

    Attributes:
        within: The sampling variance of each estimate.
        df: The residual degrees of freedom.
    """

    design: Floats
    estimates: Floats
    within: Floats
    df: float

    def weighted(self, between: float) -> tuple[Floats, Floats, Floats]:
        """Return the coefficients, their unscaled covariance and the standardised residuals."""
        weight = (self.within + between) ** -0.5
        solver = np.linalg.pinv(self.design * weight[:, None])
        coefficients = solver @ (self.estimates * weight)
        residuals = (self.estimates - self.design @ coefficients) * weight
        return coefficients, solver @ solver.T, residuals

    def paule_mandel(self) -> float:
        """Return the variance between units at which the residual chi-squared equals its df."""

        def excess(variance: float) -> float:
            return float(np.sum(self.weighted(variance)[2] ** 2)) - self.df

        if self.df < 1 or excess(0.0) <= 0:
            return 0.0
        most = 2 * float(self.estimates @ self.estimates) / self.df
        least = 1e-4 * self.within.min()
        return scipy.optimize.brentq(excess, 0.0, most, xtol=least, rtol=1e-4, maxiter=2000)

    def knapp_hartung(self, rows: Floats, least_scale: float = 0.0) -> tuple[Floats, Floats]:
        """Return `rows @ coefficients`, and their covariance scaled by the residual mean square."""
        coefficients, covariance, residuals = self.weighted(self.paule_mandel())
        scale = max(float(residuals @ residuals) / self.df, least_scale)
        return rows @ coefficients, scale * rows @ covariance @ rows.T
