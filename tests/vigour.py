"""Vigour and errors of measurement in plain NumPy. It shares no code with the package.

Plants grow by dv/dt = c (1 + b) v^a, which has a closed form.
"""

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import fitgrowth as fg
from tests.stands import quietly

POWER = fg.Asymmetry(size_effect="power")


def grown(size, amount, a):
    return (size ** (1 - a) + (1 - a) * amount) ** (1 / (1 - a))


def census_of(sizes, times=None, **columns):
    """From sizes over (census, plant), and columns with a value for each plant."""
    times = np.arange(len(sizes)) if times is None else times
    plants = pd.DataFrame({"plant": np.arange(sizes.shape[1]), **columns})
    table = pd.DataFrame({"time": times}).merge(plants, how="cross").assign(size=sizes.ravel())
    return quietly(fg.read_census, table.dropna(subset="size"))


def stand(seed, plants=300, steps=10, a=0.9, vigour_sd=0.3, error_sd=0.0, lasts=np.inf):
    """The sizes over (census, plant) of a simulated stand, and each plant's last vigour."""
    rng = np.random.default_rng([seed, 16])
    sizes, vigour = [rng.lognormal(np.log(50), 0.4, plants)], rng.normal(0, vigour_sd, plants)
    for k in range(steps):
        kept = np.exp(-1 / lasts)
        vigour = kept * vigour + rng.normal(0, vigour_sd * np.sqrt(1 - kept**2), plants)
        exponent = a[k] if isinstance(a, list) else a
        pace = 0.15 * np.median(sizes[-1]) ** (1 - exponent) * rng.lognormal(0, 0.15)
        end = grown(sizes[-1], pace * (1 + vigour), exponent)
        sizes.append(
            special.inv_boxcox(special.boxcox(end, 0.5) + rng.normal(0, 0.15, plants), 0.5)
        )
    sizes = np.array(sizes)
    return sizes + error_sd * np.sqrt(sizes) * rng.standard_normal(sizes.shape), vigour


def moments(sizes, times, p, effect=0.0):
    """For each plant, its measured steps, and their residuals, covariance and slopes in u."""
    durations, middle, exponent = np.diff(times), (times[1:] + times[:-1]) / 2, p["boxcox"]
    amounts = np.asarray(p["c"]) * durations * np.exp(effect)
    for own in sizes.T:
        k = np.flatnonzero(~np.isnan(own[:-1] + own[1:]))
        start, end = own[k], own[k + 1]
        predicted = grown(start, amounts[k], p["a"])
        h = predicted ** (exponent - 1 + p["a"]) * amounts[k]
        j = (predicted / start) ** (exponent - 1 + p["a"])
        lags = np.abs(middle[k, None] - middle[k])
        covariance = np.outer(h, h) * p["vigour_sd"] ** 2 * np.exp(-lags / p["vigour_time"])
        alone = p["sigma"] * durations[k] ** p["interval_power"]
        covariance += np.diag(alone**2 + (p["growth_cv"] * h) ** 2)
        # The error of a size is scaled by what was predicted for it, if anything was.
        scale, errors = np.nan_to_num(own, nan=1.0), np.zeros((len(k), len(own)))
        scale[k + 1] = predicted
        errors[np.arange(len(k)), k], errors[np.arange(len(k)), k + 1] = -j, 1
        errors *= p["error_sd"] * scale ** (p["error_power"] + exponent - 1)
        residual = special.boxcox(end, exponent) - special.boxcox(predicted, exponent)
        jacobian = (exponent - 1) * np.log(end).sum()
        yield k, residual, covariance + errors @ errors.T, h, jacobian


def dense_loglik(sizes, times, p, effect=0.0):
    """Each plant's residuals as one multivariate normal."""
    return sum(
        stats.multivariate_normal.logpdf(residual, cov=covariance) + jacobian
        for k, residual, covariance, _, jacobian in moments(sizes, times, p, effect)
        if len(k)
    )


def dense_laplace(sizes, times, p):
    """With the shared effects integrated out together. It holds where growth_cv is 0."""
    variance, steps = p["shared_sd"] ** 2, len(times) - 1

    def cost(u):
        return u @ u / (2 * variance) - dense_loglik(sizes, times, p, u)

    found = optimize.minimize(cost, np.zeros(steps), jac="3-point", options={"gtol": 1e-6})
    curvature = np.zeros((steps, steps))
    for k, _, covariance, h, _ in moments(sizes, times, p, found.x):
        curvature[np.ix_(k, k)] += np.outer(h, h) * np.linalg.inv(covariance)
    return -found.fun - np.linalg.slogdet(np.eye(steps) + variance * curvature)[1] / 2
