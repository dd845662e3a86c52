"""The Richards likelihood in plain SciPy, on every plant. It shares no code with the package."""

import numpy as np
from scipy import integrate, optimize, special, stats


def steps_of(table):
    """For each step of a table without gaps: start sizes, end sizes, duration, first number."""
    for _, plot in table.dropna(subset="size").groupby("plot"):
        wide = plot.pivot(index="plant", columns="time", values="size")
        for start, end in zip(wide.columns[:-1], wide.columns[1:], strict=True):
            present = wide[wide[start].notna()]
            yield (
                present[start].to_numpy(),
                present[end].to_numpy(),
                end - start,
                wide.iloc[:, 0].count(),
            )


def grow(size, duration, n, p, power=False, tolerance=1e-10):
    def rate(t, v):
        ratio = v.sum() / (n * p["alpha"])
        effect = v ** p["a"] if power else (v + 1) ** p["a"] - 1
        if p["delta"] == 1:
            return -p["kappa"] * effect * np.log(ratio)
        return p["kappa"] * effect * (ratio ** (p["delta"] - 1) - 1) / (1 - p["delta"])

    return integrate.solve_ivp(rate, (0, duration), size, rtol=tolerance, atol=1e-12).y[:, -1]


def given_effect(step, p, effect=0.0, **options):
    size, end, duration, n = step
    seen = ~np.isnan(end)
    predicted = grow(size, duration * np.exp(effect), n, p, **options)[seen]
    error = special.boxcox(end[seen], p["boxcox"]) - special.boxcox(predicted, p["boxcox"])
    sd = p["sigma"] * duration ** p.get("interval_power", 0)
    return stats.norm.logpdf(error, scale=sd).sum() + (p["boxcox"] - 1) * np.log(end[seen]).sum()


def integrated(step, p, **options):
    """The shared effect integrated out by Gauss-Hermite quadrature about its mode."""

    def joint(u):
        return given_effect(step, p, u, **options) + stats.norm.logpdf(u, scale=p["shared_sd"])

    mode = optimize.minimize_scalar(lambda u: -joint(u), bounds=(-1, 1), method="bounded").x
    width = 1e-3 / np.sqrt(2 * joint(mode) - joint(mode - 1e-3) - joint(mode + 1e-3))
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    values = np.array([joint(mode + width * z) + z**2 / 2 for z in nodes])
    return special.logsumexp(values, b=weights * width)


def loglik(steps, p, **options):
    one = integrated if p.get("shared_sd") else given_effect
    return sum(one(step, p, **options) for step in steps)
