"""The noise that every growth model shares.

    B(y_i) = B(p_i) + e_i        e_i ~ Normal(0, (sigma * duration^interval_power)^2)

B is the Box-Cox transform, y the observed and p the predicted end size. Step k is predicted over
duration * exp(u_k), with u_k ~ Normal(0, shared_sd^2).
"""

import numpy as np
from jax import Array
from jax.typing import ArrayLike
from scipy import special

from fitgrowth.census.steps import Floats
from fitgrowth.models.base import Parameter
from fitgrowth.models.special import exprel

BOXCOX = Parameter("boxcox", 0.4, positive=False, limits=(-3, 4), meaning="Box-Cox exponent")
SIGMA = Parameter("sigma", meaning="residual sd on the Box-Cox scale")
INTERVAL_POWER = Parameter(
    "interval_power", 0.0, positive=False, limits=(-4, 5), meaning="rise of sigma with duration"
)
# The likelihood is even in shared_sd, so a search may cross 0 freely.
SHARED_SD = Parameter(
    "shared_sd", 0.1, positive=False, limits=(-4, 4), meaning="sd of good and bad steps"
)
NOISE = (BOXCOX, SIGMA, INTERVAL_POWER, SHARED_SD)


def boxcox(log_size: Array, exponent: ArrayLike) -> Array:
    """B(size), smooth through an exponent of 0."""
    return log_size * exprel(exponent * log_size)


def with_noise(size: Floats, relative: Floats, exponent: float, rng: np.random.Generator) -> Floats:
    """Add normal noise on the Box-Cox scale, cut off where it would give no positive size."""
    with np.errstate(divide="ignore"):
        reach = 1 / np.abs(exponent * relative)
    normal = -special.ndtri((1 - rng.random(np.shape(size))) * special.ndtr(reach))
    return size * special.inv_boxcox(relative * np.where(exponent < 0, -normal, normal), exponent)
