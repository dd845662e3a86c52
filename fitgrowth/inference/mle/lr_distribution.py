"""The distribution that a likelihood ratio is referred to.

With shared noise, the time course is informed by the steps and not by the plants, and the
chi-squared reference is too lenient. In a linear model with n observations and nu residual
degrees of freedom, the exact law of the ratio for q constraints is

    LR = n log(1 + b q F / n)        F ~ F(q, nu),  b = n / nu.

Here a share phi of an estimate's variance comes from shared_sd and the rest from sigma. Each has
its own n and nu, and they are pooled as in Satterthwaite's approximation.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from fitgrowth.arrays import Floats
from fitgrowth.likelihood.information import Inverse
from fitgrowth.likelihood.objective import Objective, Point

_NUDGE = 0.01
_LEAST_DF = 0.5


class Reference(NamedTuple):
    """The law above. With n infinite it is chi-squared."""

    df: int
    n: float = np.inf
    nu: float = np.inf
    bias: float = 1.0

    @property
    def name(self) -> str:
        if np.isinf(self.n):
            return "chi-squared reference"
        return f"small-sample F reference ({self.nu:,.{int(self.nu < 100)}f} denominator df)"

    def cut(self, level: float) -> float:
        """Return the likelihood ratio that a true hypothesis stays below with
        probability `level`.
        """
        if np.isinf(self.n):
            return float(special.chdtri(self.df, 1 - level))
        quantile = special.fdtri(self.df, self.nu, level)
        return float(self.n * np.log1p(self.bias * self.df * quantile / self.n))

    def wald_cut(self, level: float) -> float:
        """Return the matching cut for a squared distance in standard errors."""
        cut = self.cut(level)
        return cut if np.isinf(self.n) else float(self.n * np.expm1(cut / self.n))

    def p_value(self, statistic: float) -> float:
        if np.isinf(self.n):
            return float(special.chdtrc(self.df, statistic))
        ratio = self.n * np.expm1(min(statistic / self.n, 600)) / (self.bias * self.df)
        return float(special.fdtrc(self.df, self.nu, ratio))


class References:
    """The reference for any linear hypothesis about the coefficients of one fit."""

    def __init__(self, objective: Objective, best: Point, *, small_sample: bool) -> None:
        self._objective, self._best, self._small_sample = objective, best, small_sample
        self._design = objective.design
        self._parts = objective.step_information(best.coefficients)
        self._variance = (
            objective.likelihood.shared_sd(self._design.step_params(best.coefficients)) ** 2
        )
        self._estimated = "shared_sd" in self._design.terms

    @cached_property
    def covariance(self) -> Inverse:
        return self._best.information.inverse()

    @cached_property
    def _nudged(self) -> Inverse:
        """The covariance if the shared variance were a little larger."""
        marginal = self._parts.marginal
        change = marginal(self._variance * (1 + _NUDGE)) - marginal(self._variance)
        return self._best.information.plus(self._design.gather_matrix(change)).inverse()

    def of_shared_effects(self) -> Floats:
        """Return the part of the coefficients' covariance that is in proportion to shared_sd^2."""
        identity = np.eye(self._design.size)
        return (self._nudged.times(identity) - self.covariance.times(identity)) / _NUDGE

    @cached_property
    def _steps(self) -> tuple[Floats, Floats]:
        """For each step, the share of its effect that is seen, and its leverage on the curve."""
        curvature = np.maximum(self._parts.effect, 1e-300)
        seen = self._variance * curvature / (1 + self._variance * curvature)
        slopes = self._design.gather_each(self._parts.with_effect / curvature[:, None])
        covariance = self.covariance.times(np.eye(self._design.size))
        spread = np.asarray(slopes.multiply(slopes @ covariance).sum(axis=1))
        return seen, np.clip(spread / (self._variance + 1 / curvature), 0, 1)

    @cached_property
    def of_steps(self) -> tuple[float, float] | None:
        """n and nu for shared_sd, if it is estimated and above 0."""
        if not self._estimated:
            return None
        seen, leverage = self._steps
        if not (n := float(seen @ seen)):
            return None
        return n, n * max(float(seen**2 @ (1 - leverage)) / n, _LEAST_DF / len(seen))

    def of(self, rows: Floats) -> Reference:
        df = len(rows)
        if not self._small_sample:
            return Reference(df)
        share, sources = 0.0, []
        if self._variance > 0:
            pair = (self.covariance, self._nudged)
            before, after = (np.linalg.slogdet(matrix.between(rows))[1] for matrix in pair)
            share = float(np.clip((after - before) / (df * np.log1p(_NUDGE)), 0, 1))
        if share > 1e-6 and self.of_steps:
            sources.append((share, *self.of_steps))
        if "sigma" in self._design.terms or self._objective.likelihood.own_variance:
            sources.append((1 - share, *self._residuals))
        if not sum(part for part, _, _ in sources):
            return Reference(df)
        return Reference(
            df,
            n=1 / sum(part**2 / n for part, n, _ in sources),
            nu=max(1 / sum(part**2 / nu for part, _, nu in sources), _LEAST_DF),
            bias=1 + sum(part * (n / nu - 1) for part, n, nu in sources),
        )

    @cached_property
    def _residuals(self) -> tuple[float, float]:
        likelihood = self._objective.likelihood
        terms = self._design.terms.values()
        used = sum(term.size for term in terms if term.parameter in likelihood.of_model)
        n = float(likelihood.counts.sum())
        return n, max(n - used, _LEAST_DF)

    def cuts(self, name: str, contrast: Floats, level: float) -> tuple[float, float]:
        """Return the likelihood ratios at the lower and the upper end of an interval."""
        cut = self.of(contrast[None]).cut(level)
        if name != "shared_sd":
            return cut, cut
        # The curve uses up steps, so the estimate is too small: n v' / v is chi-squared on nu.
        leverage = self._steps[1]
        n, nu = len(leverage), max(float(np.sum(1 - leverage)), _LEAST_DF)
        ratio = special.chdtri(nu, [(1 - level) / 2, (1 + level) / 2]) / n
        ratio[0] = max(ratio[0], 1.1)
        lower, upper = n * (ratio - 1 - np.log(ratio))
        return float(lower), float(upper)
