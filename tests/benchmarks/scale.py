"""Large censuses, with default noise and profile intervals: python -m tests.benchmarks.scale

Each fit is a new process with an empty cache, timed from the census in memory to its summary. The
last case needs FITGROWTH_FIELD_DATA.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax.monitoring
import numpy as np

import fitgrowth as fg
from tests.benchmarks.timing import machine, peak_gb
from tests.stands import AT_400, quietly, row, stand, trial


def many_plots(count):
    """From 6 to 300 plants in a plot, and 75 on average."""
    sizes = np.geomspace(6, 300, count).astype(int)
    return trial(1, [(400, plants, AT_400) for plants in sizes], shared_sd=0.16)


def scbi():
    folder = Path(os.environ["FITGROWTH_FIELD_DATA"], "field")
    files = [folder / f"scbi.stem{i}.rdata" for i in (1, 2, 3)]
    return quietly(fg.read_census, files, size="dbh**2", time_unit="years")


CASES = {
    "plants=12,500": lambda: stand(1, 12_500, shared_sd=0.16),
    "plants=125,000": lambda: stand(1, 125_000, shared_sd=0.16),
    "plots=200": lambda: many_plots(200),
    "plots=2,000": lambda: many_plots(2000),
    "scbi": scbi,
}


def measure(case, census):
    events = []
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    start = time.perf_counter()
    if case == "scbi":
        table = quietly(fg.fit_each, census, fg.Asymmetry(), by="sp").groupby("sp").first()
        errors = table["error"][table["error"] != ""].str[:60].value_counts().to_dict()
        found = f"{len(table)} species, {table['converged'].sum()} converged; errors: {errors}"
    else:
        fit = quietly(fg.fit, census, fg.Richards())
        found = f"{fit.n_observations:,} increments, a {row(fit, 'a').to_dict()} {fit.warnings}"
    compiled = sum(event.endswith("backend_compile_duration") for event in events)
    seconds = time.perf_counter() - start
    print(f"{case}: {seconds:.1f} s, {peak_gb():.2f} GB, {compiled} compiled; {found}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        measure(sys.argv[2], pickle.load(sys.stdin.buffer))
        sys.exit()
    print(machine(), flush=True)
    for case in sys.argv[1:] or CASES:
        with tempfile.TemporaryDirectory() as cache:
            subprocess.run(
                [sys.executable, "-m", __spec__.name, "--one", case],
                input=pickle.dumps(CASES[case]()),
                env=os.environ | {"FITGROWTH_CACHE": cache},
                check=True,
            )
