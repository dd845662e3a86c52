"""How much some estimates would vary between replicates, and the t or F test that follows."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fitgrowth.arrays import Floats
from fitgrowth.errors import counted
from fitgrowth.inference.mle.replicates.matrices import mean_ratio, roots

Resampler = Callable[[np.random.Generator], float]
"""Gives the F ratio of one resample of the replicates, in which the hypothesis holds."""


class Spread(NamedTuple):
    """Of the estimates of some linear functions of the coefficients.

    Attributes:
        unit: `"plant"`, `"block"`, `"step"` or `"plot"`.
        number: How many of them there are.
        df: The degrees of freedom of `covariance`.
        covariance: Of the estimates.
        model: The same, if the likelihood's own assumptions held.
        shift: How far the mean of the replicates lies from the maximum of the likelihood.
        full_rank: Whether `covariance` is known well enough in all directions to be inverted.
        resampler: Makes what a bootstrap draws from.
    """

    unit: str
    number: int
    df: float
    covariance: Floats
    model: Floats
    shift: Floats
    full_rank: bool
    resampler: Callable[[], Resampler]

    @property
    def error(self) -> float:
        """The standard error of a single estimate."""
        return float(np.sqrt(max(self.covariance[0, 0], 0.0)))

    @property
    def design_effect(self) -> float:
        """How many times the variance exceeds the likelihood's, on average."""
        return mean_ratio(self.covariance, self.model)

    def interval(self, estimate: float, cut: float) -> tuple[float, float]:
        """The values of a single quantity whose F ratio is below `cut`."""
        middle, half = estimate + float(self.shift[0]), self.error * np.sqrt(cut)
        return middle - half, middle + half

    def widen(self, bounds: Iterable[Any], estimate: float, cut: float) -> tuple[float, float]:
        """The likelihood's own bounds, moved out as far as it takes to hold `interval`."""
        (lower, upper), (low, high) = bounds, self.interval(estimate, cut)
        return min(lower, low), max(upper, high)

    def cut(self, level: float) -> float:
        return float(special.fdtri(1, self.df, level))

    def ratio(self, departure: Floats) -> tuple[float, float]:
        """The F ratio of the estimates' departure from a hypothesis, and its numerator df."""
        metric = self.covariance if self.full_rank else self.model
        return f_ratio(departure + self.shift, self.covariance, metric)

    def describe(self, ratio: float, df: float) -> str:
        degrees = f"{round(df, 1):g} and {round(self.df, 1):g}"
        return f"F = {ratio:.2f} on {degrees} df, against {counted(self.number, self.unit)}"


def f_ratio(departure: Floats, covariance: Floats, metric: Floats) -> tuple[float, float]:
    """Rao and Scott's second-order correction, which is Wald's test if the two matrices agree."""
    inverse = roots(metric)[1]
    relative = inverse @ covariance @ inverse.T
    total = max(float(np.trace(relative)), 1e-150)
    return float(np.sum((inverse @ departure) ** 2)) / total, max(
        total**2 / (np.sum(relative**2) + 1e-300), 1.0
    )


def pooled_df(parts: list[tuple[float, float]]) -> float:
    """Satterthwaite's degrees of freedom for a sum of variances, each given with its own."""
    parts = [(variance, df) for variance, df in parts if variance > 0]
    total = sum(variance for variance, _ in parts)
    return 1 / max(sum((variance / total) ** 2 / df for variance, df in parts), 1e-9)


def normal_theory(df: float, numerator: int) -> Resampler:
    """For replicates that are too few to resample: new ones are drawn from a normal law."""
    return partial(_f_draw, numerator, df)


def _f_draw(numerator: int, df: float, rng: np.random.Generator) -> float:
    return float(rng.f(numerator, df))
