"""Coverage of a in 20 plots of one plant and 20 of two: python -m tests.benchmarks.tiny_plots"""

import pandas as pd

import fitgrowth as fg
from tests.inference.mle.test_replicates import POWER, QUICK, plots
from tests.stands import quietly, row

RUNS = 300


def covers(seed):
    census = plots(seed, [0.8] * 40, plants=[1, 2] * 20, steps=1)
    fits = {u: quietly(fg.fit, census, POWER, replicate=u, **QUICK) for u in ("auto", "increment")}
    return {u: row(fit, "a")["lower"] < 0.8 < row(fit, "a")["upper"] for u, fit in fits.items()}


if __name__ == "__main__":
    print(f"{RUNS} runs, in %:", (100 * pd.DataFrame(map(covers, range(RUNS))).mean()).to_dict())
