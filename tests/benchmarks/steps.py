"""Models with parameters for each step, as the steps grow: python -m tests.benchmarks.steps

Each size is fitted with all defaults in a process of its own, after one fit has filled the cache.
"""

import subprocess
import sys
import time

import numpy as np
import pandas as pd

import fitgrowth as fg
from tests.benchmarks.timing import machine, peak_gb
from tests.stands import quietly

PLANTS, STEPS_A_PLOT = 60, 10


def census(steps):
    """Simulated plots in which growth and its variance are in proportion to size, and some die."""
    rng, shape = np.random.default_rng(1), (steps // STEPS_A_PLOT, STEPS_A_PLOT + 1, PLANTS)
    growth = rng.uniform(0.1, 0.3, (*shape[:2], 1)) + rng.normal(0, 0.03, shape)
    size = rng.lognormal(4, 0.3, (shape[0], 1, PLANTS)) * np.exp(growth.cumsum(axis=1))
    size[:, 1:][(rng.random(shape) < 0.02).cumsum(axis=1)[:, 1:] > 0] = np.nan
    index = pd.MultiIndex.from_product(map(range, shape), names=["plot", "time", "plant"])
    return quietly(
        fg.read_census, pd.DataFrame({"size": size.ravel()}, index).dropna().reset_index()
    )


def measure(model, steps):
    data, start = census(steps), time.perf_counter()
    fit = quietly(fg.fit, data, getattr(fg, model)())
    print(time.perf_counter() - start, peak_gb(), int(fit.converged))


if __name__ == "__main__":
    if sys.argv[2:]:
        sys.exit(measure(sys.argv[1], int(sys.argv[2])))
    print(machine())
    for model in sys.argv[1:] or ("Asymmetry", "Hara"):
        last = np.nan
        for steps, counts in (100, False), (100, True), (1000, False), (1000, True), (10_000, True):
            command = [sys.executable, "-m", __spec__.name, model, str(steps)]
            seconds, peak, converged = map(float, subprocess.check_output(command).split())
            if counts:
                print(
                    f"{model}, {steps}: {seconds:.1f} s, {seconds / last:.1f} x, {peak:.2f} GB"
                    + ", NOT CONVERGED" * (not converged),
                    flush=True,
                )
                last = seconds
