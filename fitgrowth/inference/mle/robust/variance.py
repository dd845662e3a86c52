"""The robust covariance of some contrasts, and the t interval or F test that follows from it."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fitgrowth.arrays import Floats
from fitgrowth.errors import counted
from fitgrowth.likelihood.matrices import at_least, mean_ratio, roots

_MOST_DF = 1e9
"""SciPy's F distribution takes no infinite df."""
Resampler = Callable[[np.random.Generator], float]
"""Gives the F ratio of one resample of the clusters, in which the hypothesis holds."""


class ContrastVariance(NamedTuple):
    """The cluster-robust covariance of some linear functions of the coefficients.

    Attributes:
        unit: What it is clustered by: `"plant"`, `"block"`, `"step"` or `"plot"`.
        number: The number of clusters.
        df: The degrees of freedom of `covariance`.
        model: The covariance if the likelihood's own assumptions held.
        shift: How far the mean of the clusters lies from the maximum of the likelihood.
        full_rank: Whether `covariance` is known well enough in all directions to be inverted.
        resampler: Makes what a bootstrap draws from, or is None if there is no such method.
    """

    unit: str
    number: int
    df: float
    covariance: Floats
    model: Floats
    shift: Floats
    full_rank: bool = False
    resampler: Callable[[], Resampler] | None = None

    @classmethod
    def exact(cls, unit: str, number: int, df: float, covariance: Floats) -> "ContrastVariance":
        """Return a covariance that is tested as it stands, by Wald's F."""
        return cls(unit, number, df, covariance, covariance, np.zeros(len(covariance)), True)

    @property
    def error(self) -> float:
        """The standard error of a single contrast."""
        return float(np.sqrt(max(self.covariance[0, 0], 0.0)))

    @property
    def design_effect(self) -> float:
        """The mean ratio of the robust variance to the likelihood's."""
        return mean_ratio(self.covariance, self.model)

    def cut(self, level: float) -> float:
        """Return the F ratio at the ends of an interval."""
        return float(special.fdtri(1, min(self.df, _MOST_DF), level))

    def widen(self, bounds: Iterable[Any], estimate: float, cut: float) -> tuple[float, float]:
        """Return the likelihood's bounds, moved out to hold all values with an F below `cut`."""
        (lower, upper), middle = bounds, estimate + float(self.shift[0])
        half = self.error * np.sqrt(cut)
        return min(lower, middle - half), max(upper, middle + half)

    def about_the_estimate(self, level: float) -> "ContrastVariance":
        """Return the covariance with no `shift`, which is added to it as a mean squared error.

        No more is added than makes an interval about the estimate hold the shifted one.
        """
        if not self.shift.any():
            return self
        distance = np.linalg.norm(roots(self.covariance)[1] @ self.shift)
        t = np.sqrt(self.cut(level))
        added = min(1 / t**2 + 2 / (t * distance), 1.0) * np.outer(self.shift, self.shift)
        return self._replace(covariance=self.covariance + added, shift=0 * self.shift)

    def f_test(self, difference: Floats) -> "FTest":
        """Return the test of the estimates' difference from their values under a hypothesis."""
        metric = self.covariance if self.full_rank else self.model
        return FTest(self, *rao_scott(difference + self.shift, self.covariance, metric))


class JointCovariance(NamedTuple):
    """The covariance of many contrasts at once, by the likelihood and under each clustering.

    Attributes:
        axes: Combinations of the contrasts that whiten the likelihood's covariance.
        robust: For each clustering, its covariance and its df along each of those axes.
    """

    model: Floats
    axes: Floats
    robust: list[tuple[Floats, Floats]]

    def at_quantile(self, probability: float) -> Floats:
        """Return the most cautious covariance, with each axis's divided by chi-squared over df.

        A normal with this covariance, at a uniform `probability`, has Student's tails.
        """
        widest, from_axes = self.model, np.linalg.inv(self.axes)
        for covariance, df in self.robust:
            capped = np.minimum(df, _MOST_DF)
            chi2_over_df = special.chdtri(capped, probability) / capped
            scale = from_axes / np.sqrt(chi2_over_df) @ self.axes
            widest = at_least(scale @ covariance @ scale.T, widest)
        return widest


class FTest(NamedTuple):
    """A cluster-robust F test.

    Attributes:
        df: That of the numerator.
        share: The chance under the hypothesis that the ratio is above 0. On a boundary it is below
            1.
    """

    variance: ContrastVariance
    ratio: float
    df: float
    share: float = 1.0

    @property
    def p_value(self) -> float:
        residual_df = min(self.variance.df, _MOST_DF)
        return float(self.share * special.fdtrc(self.df, residual_df, self.ratio))

    @property
    def description(self) -> str:
        unit, number, df = self.variance[:3]
        degrees = f"{round(self.df, 1):g} and {round(df, 1):g}"
        return f"F = {self.ratio:.2f} on {degrees} df, against {counted(number, unit)}"


def rao_scott(difference: Floats, covariance: Floats, metric: Floats) -> tuple[float, float]:
    """Return the F ratio and its numerator df, by Rao and Scott's second-order correction.

    It is Wald's test if the two matrices agree.
    """
    inverse = roots(metric)[1]
    relative = inverse @ covariance @ inverse.T
    total = max(float(np.trace(relative)), 1e-150)
    df = max(total**2 / (np.sum(relative**2) + 1e-300), 1.0)
    return float(np.sum((inverse @ difference) ** 2)) / total, df


def satterthwaite_df(parts: list[tuple[Any, Any]]) -> Any:
    """Return the degrees of freedom of a sum of variances, each given with its own."""
    variances = [np.maximum(variance, 0) for variance, _ in parts]
    total = sum(variances) + 1e-300
    shares = (
        (v / total) ** 2 / np.maximum(df, 1e-9) for v, (_, df) in zip(variances, parts, strict=True)
    )
    return 1 / np.maximum(sum(shares), 1e-9)
