"""Simulation-based calibration of `sample`: python -m tests.benchmarks.sbc [NAME[=RUNS]]...

Values are drawn from the priors, a census from them, and a posterior from the census. If the
posterior is right, the rank of each true value among its draws is uniform. `single` is one
plot of `Richards`, and `hierarchical` two groups of three plots of `Asymmetry`.
"""

import sys

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

import fitgrowth as fg
from tests.benchmarks.timing import workers
from tests.stands import quietly, stand, trial

DAYS = [0, 10, 20, 32, 48, 70, 100]
KEPT = 49
LOGS = {
    "kappa": (0.02, 0.2),
    "a": (1.12, 0.05),
    "alpha": (2000, 0.3),
    "sigma": (0.12, 0.3),
    "shared_sd": (0.1, 0.4),
}
PLAIN = {"delta": (0.8, 0.1), "boxcox": (0.25, 0.1)}


def ranks(seed):
    rng = np.random.default_rng([seed, 3])
    truth = {name: rng.lognormal(np.log(m), sd) for name, (m, sd) in LOGS.items()}
    truth |= {name: rng.normal(*prior) for name, prior in PLAIN.items()}
    priors = {name: pm.LogNormal.dist(np.log(m), sd) for name, (m, sd) in LOGS.items()}
    priors |= {name: pm.Normal.dist(*prior) for name, prior in PLAIN.items()}
    census = stand(seed, plants=12, params=truth, days=DAYS)
    options = {"draws": 2 * KEPT, "tune": 80, "chains": 1, "seed": seed, "progress": False}
    post = quietly(
        fg.sample, census, fg.Richards(), fixed={"interval_power": 0}, priors=priors, **options
    )
    draws = post._draws.variables
    return {name: int((draws[name][0, ::2] < value).sum()) for name, value in truth.items()}


def hierarchical_ranks(seed):
    """The rates and the noise are ranked before their widening, which can only be too cautious."""
    rng, model = np.random.default_rng([seed, 4]), fg.Asymmetry(size_effect="power")
    a, a_sd = rng.normal(0.8, 0.1, 2), abs(rng.normal(0, 0.1))
    offsets, c, sigma = rng.normal(0, a_sd, 6), rng.lognormal(-4, 0.3, 6), rng.lognormal(-4, 0.3, 2)
    priors = {
        "a": pm.Normal.dist(0.8, 0.1),
        "a_sd": pm.HalfNormal.dist(0.1),
        "c": pm.LogNormal.dist(-4, 0.3),
        "sigma": pm.LogNormal.dist(-4, 0.3),
    }
    values = [{"a": a[i // 3] + offsets[i], "c": c[i], "sigma": sigma[i // 3]} for i in range(6)]
    plots = [(1 + i // 3, 25, each) for i, each in enumerate(values)]
    census = trial(seed, plots, model=model, days=[0, 40])
    options = {"draws": 4 * KEPT, "tune": 100, "chains": 1, "seed": seed, "progress": False}
    post = quietly(
        fg.sample, census, model, by="density", fixed={"boxcox": 0.25}, priors=priors, **options
    )
    reported, sampled = (d.variables.isel(chain=0) for d in (post._draws, post._draws.sampled))
    pairs = {
        "a": (reported["a"][:, 0], a[0]),
        "difference in a": (reported["a"].diff("group")[:, 0], a[1] - a[0]),
        "a_sd": (reported["a_sd"], a_sd),
        "a plot's offset": (reported["a_offset"][:, 0], offsets[0]),
        "c": (sampled["c"][:, 0], c[0]),
        "sigma": (sampled["sigma"][:, 0], sigma[0]),
    }
    return {name: int((draws[::4] < value).sum()) for name, (draws, value) in pairs.items()}


if __name__ == "__main__":
    from tests.benchmarks import sbc  # by a name that workers can import

    cases = {"single": sbc.ranks, "hierarchical": sbc.hierarchical_ranks}
    for name, _, runs in (text.partition("=") for text in sys.argv[1:] or cases):
        with workers() as pool:
            found = pd.DataFrame(pool.map(cases[name], range(int(runs or 100))))
        counts = found.apply(lambda column: np.bincount(column * 5 // (KEPT + 1), minlength=5)).T
        print(f"{name}: ranks of {len(found)} runs, in fifths")
        print(counts.assign(p_uniform=stats.chisquare(counts, axis=1).pvalue.round(3)))
