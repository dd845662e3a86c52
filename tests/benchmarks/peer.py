"""The whole fit in SciPy, as a script: python peer.py CENSUS START...

x is (log kappa, log a, log alpha, delta, boxcox, log sigma). It prints the maximum, then each bound
as it is found. peer.R does the same in R.
"""

import sys

import numpy as np
import pandas as pd
from scipy import integrate, optimize

wide = pd.read_csv(sys.argv[1]).pivot(index="time", columns="plant", values="size")
sizes, durations = wide.to_numpy(), np.diff(wide.index)
log_ends = np.log(sizes[1:]).sum()


def rate(t, v, kappa, a, alpha, delta):
    return kappa * ((v + 1) ** a - 1) * ((v.mean() / alpha) ** (delta - 1) - 1) / (1 - delta)


def cost(x):
    values, ends = (*np.exp(x[:3]), x[3]), []
    for start, duration in zip(sizes, durations, strict=False):
        solved = integrate.solve_ivp(rate, (0, duration), start, args=values, rtol=1e-7, atol=1e-9)
        ends.append(solved.y[:, -1] if solved.success else start * np.nan)
    z = (sizes[1:] ** x[4] - np.array(ends) ** x[4]) / (x[4] * np.exp(x[5]))
    total = np.sum(z**2) / 2 + z.size * (x[5] + np.log(2 * np.pi) / 2) - (x[4] - 1) * log_ends
    return total if np.isfinite(total) else 1e12


def least(function, start):
    # Per increment, so that the optimiser's own tolerances suit any size of census.
    count = sizes[1:].size
    found = optimize.minimize(lambda x: function(x) / count, start, method="BFGS")
    return found.x, found.fun * count


def bound(best, lowest, covariance, i, side):
    """Secant steps on the root of the likelihood ratio, from the curvature's bound."""
    free = np.arange(6) != i
    slope, error = covariance[i] / covariance[i, i], np.sqrt(covariance[i, i])
    distance, x = side * 1.96 * error, best
    for _ in range(20):
        x = x + slope * (best[i] + distance - x[i])
        x[free], value = least(lambda rest, at=x[i]: cost(np.insert(rest, i, at)), x[free])
        root = np.sqrt(2 * (value - lowest))
        distance *= 1.96 / root
        if abs(root - 1.96) < 0.04:
            return best[i] + distance
    raise RuntimeError("no bound")


with np.errstate(all="ignore"):
    best, lowest = least(cost, np.array(sys.argv[2:], dtype=float))
    print(-lowest, flush=True)
    h = 1e-4 * np.eye(6)
    hessian = [
        [
            (cost(best + p + q) - cost(best + p - q) - cost(best - p + q) + cost(best - p - q))
            for p in h
        ]
        for q in h
    ]
    covariance = np.linalg.inv(np.array(hessian) / 4e-8)
    for i in range(4):
        for side in -1, 1:
            print(bound(best, lowest, covariance, i, side), flush=True)
