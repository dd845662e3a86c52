"""A whole fit as a new process, against R and SciPy: python -m tests.benchmarks.whole

Each reads the same CSV, finds the maximum with independent noise, and profiles kappa, a, alpha and
delta. The peers need Rscript with deSolve. They are given the first of our starts. Ours tries
its other starts too, and profiles boxcox and sigma as well.
"""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np

import fitgrowth as fg
from tests.benchmarks.timing import machine
from tests.stands import stand

HERE = Path(__file__).parent
PEERS = {"R": ["Rscript", HERE / "peer.R"], "SciPy": [sys.executable, HERE / "peer.py"]}
LIMIT = 600
WARM = "ours, in a warm process"
IMPORTS = "import pandas, jax, scipy.optimize"
OURS = """
import sys
import fitgrowth as fg
fit = fg.fit(fg.read_census(sys.argv[1]), fg.Richards(), noise="independent")
print(fit.loglik, *fit.summary()[["lower", "upper"]][:4].to_numpy().ravel())
"""


def timed(command, **variables):
    """The seconds that it takes, or LIMIT, and the numbers that it has printed by then."""
    start, env = time.perf_counter(), os.environ | variables
    try:
        printed = subprocess.run(
            command, stdout=subprocess.PIPE, timeout=LIMIT, env=env, check=True
        ).stdout
    except subprocess.TimeoutExpired as stopped:
        printed = stopped.stdout or b""
    return time.perf_counter() - start, np.array(printed.split(), dtype=float)


def measure(plants, folder):
    path, times = folder / "census.csv", {}
    stand(1, plants).table.to_csv(path, index=False)
    fit = fg.fit(fg.read_census(path), fg.Richards(), noise="independent")
    start = [str(value) for value in fit._estimates[0].starts[0]]

    def ours():
        return timed([sys.executable, "-c", OURS, path], FITGROWTH_CACHE=str(folder / "cache"))

    times["ours, first ever"], found = ours()
    pairs = [(ours()[0], timed([sys.executable, "-c", IMPORTS])[0]) for _ in range(5)]
    times["ours"], times["only importing pandas, JAX and SciPy"] = np.median(pairs, axis=0)
    census = fg.read_census(path)
    times[WARM] = np.median(
        timeit.repeat(
            lambda: fg.fit(census, fg.Richards(), noise="independent"), number=1, repeat=9
        )
    )
    found[1:7] = np.log(found[1:7])
    allowed = np.r_[0.01, 0.02 * np.repeat(found[2::2] - found[1::2], 2)]
    for name, peer in PEERS.items():
        seconds, theirs = timed([*peer, path, *start], OPENBLAS_NUM_THREADS="1")
        off = np.abs(theirs - found[: len(theirs)]) / allowed[: len(theirs)]
        name += f", stopped with {len(theirs)} of 9 numbers" * (len(theirs) < 9)
        times[name + f", WHICH DIFFER: {theirs} for {found}" * bool((off > 1).any())] = seconds
    return times


if __name__ == "__main__":
    print(machine())
    for plants in map(int, sys.argv[1:] or (72, 5000)):
        with tempfile.TemporaryDirectory() as folder:
            times = measure(plants, Path(folder))
        for name, seconds in times.items():
            print(
                f"{plants} plants, {name}: {seconds:.2f} s, "
                + ", ".join(f"{seconds / times[ours]:.1f} x {ours}" for ours in ("ours", WARM))
            )
