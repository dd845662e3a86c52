"""Simulation-based calibration of `sample`: python -m tests.benchmarks.sbc [RUNS]

Values are drawn from the priors, a census from them, and a posterior from the census. If the
posterior is right, the rank of each true value among its draws is uniform.
"""

import sys

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

import fitgrowth as fg
from tests.stands import quietly, stand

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


if __name__ == "__main__":
    found = pd.DataFrame(map(ranks, range(int(sys.argv[1]) if sys.argv[1:] else 100)))
    counts = found.apply(lambda column: np.bincount(column * 5 // (KEPT + 1), minlength=5)).T
    print(f"Ranks of {len(found)} runs, in fifths")
    print(counts.assign(p_uniform=stats.chisquare(counts, axis=1).pvalue.round(3)))
