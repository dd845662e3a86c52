"""P-values and critical values for a family of pairwise contrasts."""

from functools import cache

import numpy as np
import scipy
from scipy import special

from fitgrowth.arrays import Floats

ADJUSTMENTS = ("tukey", "holm", "none")
_RANGES = np.arange(1, 5000) * 0.004
_MOST_DF = 1e5
"""With more, the distribution of an estimated sd would be narrower than the grid of ranges."""


def adjusted(t: Floats, df: Floats, means: int, adjust: str, level: float) -> tuple[Floats, Floats]:
    """Return the p-value of each contrast among so many means, and the t at its interval's ends.

    Holm's method has no intervals, so those are Bonferroni's.
    """
    plain = 2 * special.stdtr(df, -np.abs(t))
    if adjust == "none" or means == 2:
        return plain, special.stdtrit(df, (1 + level) / 2)
    if adjust == "holm":
        order, p_values = np.argsort(plain), np.empty(len(t))
        p_values[order] = np.maximum.accumulate(plain[order] * np.arange(len(t), 0, -1)).clip(max=1)
        return p_values, special.stdtrit(df, 1 - (1 - level) / (2 * len(t)))
    p_values = np.array([_tukey(abs(one), means, nu) for one, nu in zip(t, df, strict=True)])
    cuts = [_tukey_cut(means, float(f"{nu:.8g}"), level) for nu in df]
    # The quadrature ends at a range of 20, so far in the tail the exact bounds take over.
    return p_values.clip(plain, np.minimum(plain * special.comb(means, 2), 1)), np.array(cuts)


def _tukey(t: float, means: int, df: float) -> float:
    """Return the chance that the studentized range exceeds sqrt(2) t.

    SciPy's `studentized_range` agrees, but takes seconds for a small table of contrasts.
    """
    df = min(df, _MOST_DF)
    with np.errstate(divide="ignore"):
        smaller_sd = special.gammainc(df / 2, df * _RANGES**2 / (4 * t**2))
    return float(_range_probabilities(means) @ smaller_sd)


@cache
def _tukey_cut(means: int, df: float, level: float) -> float:
    tails = (1 - level) / 2 / np.array([1, special.comb(means, 2)])
    unadjusted, bonferroni = special.stdtrit(df, 1 - tails)
    return scipy.optimize.brentq(
        lambda t: _tukey(t, means, df) - (1 - level), 0.9 * unadjusted, 1.1 * bonferroni
    )


@cache
def _range_probabilities(means: int) -> Floats:
    """Return the distribution over `_RANGES` of the range of so many standard normal values."""
    middle, half = np.linspace(0, 6, 61)[:, None], _RANGES / 2
    between = special.ndtr(middle + half) - special.ndtr(middle - half)
    density = np.trapezoid(np.exp(-(middle**2) - half**2) * between ** (means - 2), axis=0)
    return density * means * (means - 1) / np.pi * 0.1 * _RANGES[0]
