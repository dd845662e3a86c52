"""Draws widened to the fit's cluster-robust covariance, by the open-faced sandwich (Shaby 2014).

Each draw's distance from the centre is multiplied by a matrix, which adds to the draws' covariance
the excess of the fit's robust covariance over the likelihood's. The robust one has few degrees of
freedom, so for each draw it is divided by a chi-squared variate over those, which gives Student's
tails. It is never less than the likelihood's.

The priors keep their weight. Take the directions in which the likelihood has a variance of 1, the
priors a precision p, and neither a correlation. If the robust variance there is r, the posterior's
goes from 1 / (1 + p) to 1 / (1 / r + p), and its centre moves towards the prior's to match. So a
value that rests on its prior is not widened.

All this is done in straightened variables, so that the draws stay on the posterior's ridges and
within the priors' bounds. Values with a random effect of plots, and sds, are left as they are.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fitgrowth.arrays import Floats, Ints
from fitgrowth.inference.bayes.density import Density
from fitgrowth.inference.bayes.straighten import Straightening
from fitgrowth.inference.mle.estimate import Estimate
from fitgrowth.inference.submodel import Submodel
from fitgrowth.likelihood.matrices import roots
from fitgrowth.likelihood.within_plot import owner

_QUANTILES = 64
"""The draws are dealt among so many quantiles of the chi-squared distribution."""
_NUDGE = 1e-5


def widened(
    straight: Floats,
    straightening: Straightening,
    estimates: Sequence[Estimate],
    at_maximum: Floats,
    rng: np.random.Generator,
) -> Floats | None:
    """Return straightened draws over (draw, entry), with the spread that the fit's replicates give.

    `at_maximum` is the straightened vector at the fit's estimates. None is returned if there is
    nothing to widen.
    """
    if all(estimate.replicate == "increment" for estimate in estimates):
        return None
    density, adjusted = straightening.density, straight.copy()
    x, slopes = _linearised(straightening, centre := np.median(straight, axis=0))
    prior = slopes.T @ density.prior_precision(x) @ slopes
    prior_gradient = density.prior_slope(x) @ slopes
    at_maximum = np.where(np.isfinite(at_maximum), at_maximum, centre)
    # The fit's covariances are of its coefficients at its maximum, which may be far along a ridge.
    x, slopes = _linearised(straightening, at_maximum)
    of_coefficients = density.coefficient_slopes(x)
    submodels = density.graph.specification.submodels
    for submodel, estimate, rows in zip(submodels, estimates, of_coefficients, strict=True):
        entries, free = _entries(density, submodel)
        if estimate.replicate == "increment" or not free.any():
            continue
        names = [name for name in submodel.design.terms if name not in density.graph.sds]
        sampled, fitted = (
            np.r_[tuple(design.slices[name] for name in names)]
            for design in (submodel.design, estimate.design)
        )
        to_straight = np.linalg.inv((rows @ slopes)[np.ix_(sampled, entries)])[free]
        joint = estimate.robust.joint(estimate.design.in_place(fitted, to_straight))
        at, quantile = entries[free], rng.permutation(len(straight)) % _QUANTILES
        of_prior = prior[np.ix_(at, at)], prior_gradient[at], (centre - at_maximum)[at]
        sandwich = _Sandwich(straight[:, at], joint.model, *of_prior)
        for i in np.unique(quantile):
            robust = joint.at_quantile((i + 0.5) / (quantile.max() + 1))
            chosen = np.ix_(quantile == i, at)
            adjusted[chosen] = sandwich.applied(straight[chosen], robust)
    return None if np.array_equal(adjusted, straight) else adjusted


class _Sandwich:
    """Draws, with the likelihood's covariance and the log prior's curvature and gradient.

    `offset` is how far the draws' centre lies from the maximum of the likelihood.
    """

    def __init__(
        self, draws: Floats, model: Floats, prior: Floats, prior_gradient: Floats, offset: Floats
    ) -> None:
        root, inverse = roots(model)
        # Singular values keep the small precisions accurate beside those of a flat likelihood.
        _, sizes, rotation = np.linalg.svd(roots(prior)[0].T @ root)
        self._precision, self._axes, self._to_axes = sizes**2, root @ rotation.T, rotation @ inverse
        # For a normal posterior these two are equal. Whatever else moves either is not the prior.
        self._prior_shift = _minmod(prior_gradient @ self._axes, self._to_axes @ offset)
        self._centre, deviations = np.median(draws, axis=0), draws - draws.mean(axis=0)
        # The normal approximation counts as one more draw, so that a few draws have an inverse.
        normal = self._axes / (1 + self._precision) @ self._axes.T
        self._root, self._inverse = roots((deviations.T @ deviations + normal) / len(draws))

    def applied(self, draws: Floats, robust: Floats) -> Floats:
        """Return draws moved and stretched as if the likelihood's covariance were `robust`.

        Along an axis, the variance gains 1 / (1 / r + p) - 1 / (1 + p), which is the excess r - 1
        over (1 + p)(1 + r p). The stretch is the symmetric root that adds this to the draws' own.
        """
        excess = self._to_axes @ robust @ self._to_axes.T - np.eye(len(robust))
        r, p = 1 + excess.diagonal().clip(0), self._precision
        axes = self._inverse @ self._axes / np.sqrt((1 + p) * (1 + r * p))
        added, vectors = np.linalg.eigh(axes @ excess @ axes.T)
        stretch = self._root @ (vectors * np.sqrt(1 + added.clip(0))) @ vectors.T @ self._inverse
        shift = self._axes @ (self._prior_shift * (r - 1) / (1 + r * p))
        return self._centre + shift + (draws - self._centre) @ stretch.T


def _minmod(first: Floats, second: Floats) -> Floats:
    """Return whichever is nearer to 0, or 0 where their signs differ."""
    return np.median([first, second, np.zeros_like(first)], axis=0)


def _linearised(straightening: Straightening, straight: Floats) -> tuple[Floats, Floats]:
    """Return PyMC's vector, and its derivatives in the straightened variables."""
    moves = _NUDGE * straightening.units
    x, *moved = map(straightening.vector, [straight, *(straight + np.diag(moves))])
    return x, (moved - x).T / moves


def _entries(density: Density, submodel: Submodel) -> tuple[Ints, Any]:
    """Return the entries behind a submodel's coefficients but its sds, and which may be widened."""
    entries, free = [], []
    for name, term in submodel.design.terms.items():
        if name in density.graph.sds or owner(term.parameter) is not term.parameter:
            continue
        of_term = density.entries_of(name)
        entries += list(of_term)
        free += list((np.arange(len(of_term)) >= term.size) | (name not in density.graph.offsets))
    return np.array(entries, dtype=int), np.array(free, dtype=bool)
