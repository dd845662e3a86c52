"""The linear model of a value for each experimental unit: additive blocks, crossed treatments.

| The units' errors                   | Covariance                         | df              |
|-------------------------------------|------------------------------------|-----------------|
| Independent, of one variance        | Ordinary least squares             | The residual df |
| With a random effect of whole plots | REML, Kenward and Roger's adjusted | Satterthwaite's |
| Each with a variance of its own     | From those variances               | Welch's         |
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from fitgrowth.arrays import Floats, Ints
from fitgrowth.inference.effects.grid import ReferenceGrid, Variance
from fitgrowth.inference.factorial import Factorial
from fitgrowth.inference.mle.robust.variance import ContrastVariance
from fitgrowth.likelihood.matrices import inverse_of

_NEGLIGIBLE = 1e-11
_ROUNDING = 1e-24
"""Residuals whose squares are less than this share of the values' own are taken as 0."""


class Layout:
    """The design matrix of some units, in a basis of full rank.

    Attributes:
        matrix: A row for each unit. Its columns are orthonormal.
        to_cells: From the coefficients to each cell's mean, over blocks that weigh equally.
    """

    def __init__(self, factorial: Factorial, treatments: pd.DataFrame, blocks: pd.DataFrame):
        self.factorial, self.cell = factorial, factorial.cell_of(treatments)
        columns, averaged = [np.eye(len(factorial))[self.cell]], [np.eye(len(factorial))]
        for _, labels in blocks.items():
            codes, levels = pd.factorize(labels)
            columns.append(np.eye(len(levels))[codes])
            averaged.append(np.full((len(factorial), len(levels)), 1 / len(levels)))
        full, to_cells = np.hstack(columns), np.hstack(averaged)
        sizes, turn = np.linalg.eigh(full.T @ full)
        seen = sizes > _NEGLIGIBLE * sizes.max()
        basis = turn[:, seen] / np.sqrt(sizes[seen])
        self.matrix, self.to_cells = full @ basis, to_cells @ basis
        self._inestimable = to_cells @ turn[:, ~seen]

    @property
    def residual_df(self) -> int:
        return len(self.matrix) - self.matrix.shape[1]

    def between(self, whole_plot: Ints) -> Floats:
        """Return the directions of the coefficients that do not change within any whole plot."""
        within = self.matrix - _means(self.matrix, whole_plot)[whole_plot]
        sizes, turn = np.linalg.eigh(within.T @ within)
        return turn[:, sizes <= _NEGLIGIBLE]

    def strata_df(self, whole_plot: Ints) -> tuple[int, int]:
        """Return the residual df between whole plots, and within them."""
        df = int(whole_plot.max()) + 1 - self.between(whole_plot).shape[1]
        return df, self.residual_df - df

    def grid(self, coefficients: Floats, variance: Variance) -> ReferenceGrid:
        estimates = self.to_cells @ coefficients
        return ReferenceGrid(self.factorial, estimates, self._inestimable, variance)


def ordinary(layout: Layout, values: Floats, unit: str) -> ReferenceGrid:
    """Return the grid by ordinary least squares."""
    coefficients, df = layout.matrix.T @ values, layout.residual_df
    residuals = values - layout.matrix @ coefficients
    mean_square = float(residuals @ residuals) / df
    if mean_square < _ROUNDING * np.mean(values**2):
        mean_square = 0.0

    def variance(rows: Floats) -> ContrastVariance:
        root = rows @ layout.to_cells
        return ContrastVariance.exact(unit, len(values), df, mean_square * root @ root.T)

    return layout.grid(coefficients, variance)


class UnitVariances(NamedTuple):
    """The sampling variance of each unit's value, its df, and what it was estimated from."""

    variance: Floats
    df: Floats
    unit: str
    number: int


def welch(layout: Layout, values: Floats, own: UnitVariances) -> ReferenceGrid:
    """Return the grid of values that have their own variances.

    The test of several contrasts is Johansen's (1980), which for one factor is Welch's ANOVA.
    """

    def variance(rows: Floats) -> ContrastVariance:
        shares = rows @ layout.to_cells @ layout.matrix.T * np.sqrt(own.variance)
        covariance, q = shares @ shares.T, len(rows)
        leverage = np.vecdot(shares.T @ np.linalg.pinv(covariance, hermitian=True), shares.T)
        spread = max(float(np.sum(leverage**2 / own.df)), 1e-12)
        correction = 1 + 2 * spread * (q - 1) / (q * (q + 2))
        df = q * (q + 2) / (3 * spread)
        return ContrastVariance.exact(own.unit, own.number, df, correction * covariance)

    return layout.grid(layout.matrix.T @ values, variance)


def split_plot(
    layout: Layout, values: Floats, whole_plot: Ints, units: tuple[str, str]
) -> ReferenceGrid:
    """Return the grid with a random intercept for each whole plot.

    `units` names the whole plots, and then the units within them.
    """
    residuals = values - layout.matrix @ (layout.matrix.T @ values)
    if residuals @ residuals <= _ROUNDING * (values @ values):
        return ordinary(layout, values, units[0])
    model, between_only = _RandomIntercepts(layout, values, whole_plot), layout.between(whole_plot)

    def variance(rows: Floats) -> ContrastVariance:
        contrasts = rows @ layout.to_cells
        unit, number = units[1], len(values)
        if np.abs(contrasts @ between_only).max(initial=0) > 1e-7 * np.abs(contrasts).max():
            unit, number = units[0], int(whole_plot.max()) + 1
        covariance = contrasts @ model.adjusted_covariance @ contrasts.T
        return ContrastVariance.exact(unit, number, model.df(contrasts), covariance)

    return layout.grid(model.coefficients, variance)


class _RandomIntercepts:
    """A linear model with a random intercept of each whole plot, by REML.

    The units are rotated into contrasts within whole plots, and each whole plot's scaled mean.
    Those rows are independent, with variances `loadings @ (within, between)`.
    """

    def __init__(self, layout: Layout, values: Floats, whole_plot: Ints) -> None:
        both, sizes = np.c_[layout.matrix, values], np.bincount(whole_plot)
        means = _means(both, whole_plot)
        within = np.linalg.qr(both - means[whole_plot], mode="r")
        # If the units of each whole plot all agree, the best ratio of variances would be infinite.
        residuals = values - layout.matrix @ (layout.matrix.T @ values)
        least = np.r_[np.zeros(layout.matrix.shape[1]), 3e-4 * np.linalg.norm(residuals)]
        within = np.vstack([within, least])
        rows = np.vstack([within, means * np.sqrt(sizes)[:, None]])
        self._x, self._y, self._df = rows[:, :-1], rows[:, -1], layout.residual_df
        self._loadings = np.c_[np.ones(len(rows)), np.r_[np.zeros(len(within)), sizes]]
        each_within = (len(values) - len(sizes)) / len(within)
        self._counts = np.r_[np.full(len(within), each_within), np.ones(len(sizes))]

        ratio = self._best_ratio()
        self.coefficients, squares, _ = self._weighted(ratio)
        self._variances = squares / self._df * (self._loadings @ [1, ratio])
        self._covariance = np.linalg.inv(self._crossed(1 / self._variances))

    def _crossed(self, weights: Floats) -> Floats:
        return self._x.T @ (self._x * weights[:, None])

    def _weighted(self, ratio: float) -> tuple[Floats, float, float]:
        """Return the coefficients, the sum of squares and REML's deviance, at a variance ratio."""
        weights = 1 / (self._loadings @ [1, ratio])
        information = self._crossed(weights)
        coefficients = np.linalg.solve(information, self._x.T @ (weights * self._y))
        squares = float(weights @ (self._y - self._x @ coefficients) ** 2)
        log_determinant = np.linalg.slogdet(information)[1] - np.log(weights).sum()
        return coefficients, squares, self._df * np.log(squares) + log_determinant

    def _best_ratio(self) -> float:
        """Return the variance between whole plots over that within them, which is at least 0."""

        def deviance(log_ratio: float) -> float:
            return self._weighted(np.exp(log_ratio))[2]

        best = min(np.arange(-20.0, 31), key=deviance)
        bounds, options = (best - 1, best + 1), {"xatol": 1e-8}
        return np.exp(scipy.optimize.minimize_scalar(deviance, bounds=bounds, options=options).x)

    @cached_property
    def _kenward_roger(self) -> tuple[Floats, Floats, Floats]:
        """Their matrices P and Q - P Phi P, and W, the covariance of the two variances."""
        phi, shares = self._covariance, (self._loadings / self._variances[:, None]).T
        p = np.array([self._crossed(share / self._variances) for share in shares])
        q = np.array([[self._crossed(i * j / self._variances) for j in shares] for i in shares])
        products = p[:, None] @ phi @ p[None]
        traces = np.trace(phi @ (products - 2 * q), axis1=2, axis2=3)
        return p, q - products, 2 * inverse_of(shares * self._counts @ shares.T + traces)

    @cached_property
    def adjusted_covariance(self) -> Floats:
        """That of the coefficients, allowing for the two variances having been estimated."""
        (_, differences, w), phi = self._kenward_roger, self._covariance
        return phi + 2 * phi @ np.tensordot(w, differences) @ phi

    def df(self, contrasts: Floats) -> float:
        """Return Satterthwaite's df, which in a balanced design are those of the stratum."""
        (p, _, w), pulled = self._kenward_roger, contrasts @ self._covariance
        slopes = np.linalg.solve(pulled @ contrasts.T, pulled @ p @ pulled.T)
        return float(2 * len(contrasts) / np.einsum("ij,iab,jba", w, slopes, slopes))


def _means(rows: Floats, group: Ints) -> Floats:
    return pd.DataFrame(rows).groupby(group).mean().to_numpy()
