"""The sandwich estimator for few clusters, with Bell and McCaffrey's small-sample adjustments."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fitgrowth.arrays import Floats
from fitgrowth.likelihood.matrices import MOST_LEVERAGE

Adjustment = Callable[[Floats], Floats]
"""From one less each cluster's leverage, to the factor on its squared influence."""


def cr2(residual_share: Floats) -> Floats:
    """Return the adjustment that is unbiased if the working model holds."""
    return 1 / residual_share


def cr3(residual_share: Floats) -> Floats:
    """Return the adjustment that is the jackknife, to one Newton step."""
    return 1 / residual_share**2


class Sandwich(NamedTuple):
    """A covariance, its Satterthwaite df, and the number of clusters less their leverages."""

    covariance: Floats
    df: float
    residual_df: float


def sandwich(
    influence: Floats, information: Floats, leverage: Floats, adjustment: Adjustment
) -> Sandwich:
    """Return the covariance of some contrasts, from a row of `influence` for each cluster.

    `information` is what each cluster knows of the contrasts. One whose `leverage` is nearly 1 has
    no residual, and is left out.
    """
    share = np.where(leverage < MOST_LEVERAGE, 1 - leverage, 0.0)
    used = influence[share > 0]
    df = information.sum() * (information @ share) / (information @ information + 1e-300)
    return Sandwich(used.T @ (used * adjustment(share[share > 0])[:, None]), float(df), share.sum())
