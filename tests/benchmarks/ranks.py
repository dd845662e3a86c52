"""The cost of ranks in one large plot: python -m tests.benchmarks.ranks"""

import resource
import time

import numpy as np

import fitgrowth as fg
from tests.benchmarks.timing import machine
from tests.stands import NOISE

if __name__ == "__main__":
    print(machine())
    for plants in (10_000, 100_000):
        values = {"r": 0.2, "k0": 320, "susceptibility": 1 / plants} | NOISE
        first = np.random.default_rng(1).lognormal(3, 0.3, plants)
        census = fg.simulate(fg.TakadaIwasa(), values, first, [0, 6, 12], seed=1)
        start = time.perf_counter()
        fit = fg.fit(census, fg.TakadaIwasa(), noise="independent", intervals="curvature")
        seconds, peak = (
            time.perf_counter() - start,
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
        )
        print(
            f"{plants:,} plants: {seconds:.0f} s, peak {peak / 1e6:.2f} GB, k0 "
            f"{fit.params()['k0']:.1f}",
            flush=True,
        )
