"""Coverage under the laws of yield: python -m tests.benchmarks.yields [RUNS]

Each simulated trial has 5 densities and 4 replicates, and a residual sd of 10%.
"""

import sys

import numpy as np
import pandas as pd

import fitgrowth as fg
from tests.benchmarks.timing import machine
from tests.inference.harvests.test_yields import LAWS, greatest, trial
from tests.stands import quietly


def covers(law, seed):
    fit = quietly(fg.fit_yield, *trial(law, seed), law=law)
    rows, truth = fit.summary().set_index("parameter"), LAWS[law][1] | {"sigma": 0.1}
    found = {n: rows.loc[n, "lower"] <= v <= rows.loc[n, "upper"] for n, v in truth.items()}
    if law == "shinozaki-kira":
        return found | {
            "a false peak": quietly(fg.fit_yield, *trial(law, seed)).test().p_value < 0.05
        }
    peak = fit.optimum().iloc[0]
    return found | {"optimum": peak["lower"] <= greatest(law, LAWS[law][1]) <= peak["upper"]}


if __name__ == "__main__":
    print(machine())
    runs = int(sys.argv[1]) if sys.argv[1:] else 500
    for law in LAWS:
        rows = pd.DataFrame(covers(law, seed) for seed in range(runs))
        print(f"{law}, {runs} runs, in %:", np.round(100 * rows.mean(), 1).to_dict(), flush=True)
