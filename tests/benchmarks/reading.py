"""Reading against pandas.read_csv, and its scaling: python -m tests.benchmarks.reading"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from tests.benchmarks.timing import machine, peak_gb


def write_forest(path, rows):
    """Five censuses of simulated trees in 50 plots, with dates, statuses and 2% deaths a step."""
    rng, trees = np.random.default_rng(0), int(rows / 4.88)
    dbh = rng.lognormal(2.5, 0.6, trees) + np.cumsum(rng.gamma(4, 0.2, (5, trees)), axis=0)
    death = rng.geometric(0.02, trees)
    census, tree = np.nonzero(np.arange(5)[:, None] <= death)
    alive = census < death[tree]
    pd.DataFrame(
        {
            "plot": [f"P{i % 50}" for i in tree],
            "tag": tree,
            "species": np.array([f"sp{i}" for i in range(120)])[tree % 120],
            "date": np.array([f"{2000 + 5 * k}-06-15" for k in range(5)])[census],
            "dbh": np.where(alive, dbh[census, tree].round(1), np.nan),
            "status": np.where(alive, "alive", "dead"),
        }
    ).to_csv(path, index=False)


def measure(path):
    from fitgrowth import read_census

    before, start = peak_gb(), time.perf_counter()
    read_census(path)
    ours, memory, start = time.perf_counter() - start, peak_gb() - before, time.perf_counter()
    return len(pd.read_csv(path)), ours, time.perf_counter() - start, memory


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(measure(sys.argv[1])))
        sys.exit()
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        for size in (10**5, 10**6, 10**7):
            write_forest(Path(folder, "forest.csv"), size)
            call = [sys.executable, "-m", __spec__.name, Path(folder, "forest.csv")]
            rows, ours, plain, memory = json.loads(subprocess.check_output(call))
            print(
                f"{rows:,} rows: {ours:.2f} s and {memory:.2f} GB; read_csv {plain:.2f} s",
                flush=True,
            )
