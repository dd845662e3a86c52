"""What a likelihood expects of each plant's end size."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fitgrowth.arrays import Floats


class Forecast(NamedTuple):
    """Each step's `loglik` and `effect`, and the distribution of each plant's end size.

    With p the `median` and y the end size, B(y / p) is Student's t about 0 with the scale `cv`.
    Where plants are followed through their steps, that is given their earlier increments, and
    `state` is what is known of each after this one.
    """

    loglik: Floats
    effect: Floats
    median: Floats
    cv: Floats
    exponent: float
    tail_df: float = np.inf
    state: Any = None

    def standardised(self, end: Floats) -> Floats:
        return special.boxcox(end / self.median, self.exponent) / self.cv

    def residuals(self, end: Floats) -> Floats:
        """Return the residuals of some end sizes, as normal scores."""
        z = self.standardised(end)
        if np.isinf(self.tail_df):
            return z
        return -np.sign(z) * special.ndtri(special.stdtr(self.tail_df, -np.abs(z)))

    def band(self, level: float) -> tuple[Floats, Floats]:
        reach = special.stdtrit(min(self.tail_df, 1e9), (1 + level) / 2) * self.cv
        lower, upper = self.median * special.inv_boxcox([-reach, reach], self.exponent)
        return np.nan_to_num(lower), np.where(np.isnan(upper) & (reach > 0), np.inf, upper)

    def log_density(self, end: Floats) -> Floats:
        """Return the log density of each end size, given the effect of its step."""
        jacobian = self.exponent * np.log(end / self.median) - np.log(end * self.cv)
        z, df = self.standardised(end), self.tail_df
        if np.isinf(df):
            return jacobian - (z**2 + np.log(2 * np.pi)) / 2
        constant = -special.betaln(df / 2, 0.5) - np.log(df) / 2
        return jacobian + constant - (df + 1) / 2 * np.log1p(z**2 / df)
