"""Measures of how unequal some plants are in size and in growth.

Each takes `size` in rising order, and gives NaN where the plants do not define it.
"""

import numpy as np

from fitgrowth.arrays import Floats


def gini(size: Floats) -> float:
    """Return the Gini coefficient, with the small-sample factor n / (n - 1)."""
    n = len(size)
    if n < 2:
        return np.nan
    return float((2 * np.arange(1, n + 1) - n - 1) @ size / ((n - 1) * size.sum()))


def cv(size: Floats) -> float:
    """Return the sd, with the divisor n - 1, over the mean."""
    return float(size.std(ddof=1) / size.mean()) if len(size) > 1 else np.nan


def skewness(size: Floats) -> float:
    """Return the third central moment over the second to the power 3/2."""
    if len(size) < 3 or size[0] == size[-1]:
        return np.nan
    centred = size - size.mean()
    squares = centred * centred
    return float(np.mean(squares * centred) / np.mean(squares) ** 1.5)


def lorenz_asymmetry(size: Floats) -> float:
    """Return Damgaard and Weiner's (2000) coefficient, which is above 1 if the inequality is due to
    a few large plants.

    It is the share of the plants below the mean size, plus their share of the total.
    """
    mean = size.mean() if len(size) else np.nan
    below = int(np.sum(size < mean * (1 - 1e-12)))  # rounding must not decide a tie
    if below == 0:
        return np.nan
    part = (mean - size[below - 1]) / (size[below] - size[below - 1])
    of_total = (size[:below].sum() + part * size[below]) / size.sum()
    return float((below + part) / len(size) + of_total)


def growth_dominance(size: Floats, growth: Floats) -> float:
    """Return the growth dominance, which is above 0 if large plants have a larger share of the
    growth than of the size at the start.

    Plants of one size are taken together, so that their order does not matter.
    """
    if len(size) < 2 or not growth.sum() > 0:
        return np.nan
    last_of_its_size = np.r_[size[1:] > size[:-1], True]
    s, g = (np.r_[0, np.cumsum(part)[last_of_its_size] / part.sum()] for part in (size, growth))
    return float(1 - np.diff(s) @ (g[1:] + g[:-1]))
