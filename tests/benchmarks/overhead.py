"""What the replicates cost: python -m tests.benchmarks.overhead [CASE]...

The time of a warm default fit over that with replicate="increment". It needs FITGROWTH_FIELD_DATA.
"""

import sys
import time

import numpy as np

import fitgrowth as fg
from tests import field, stands
from tests.benchmarks.calibration import replicates
from tests.benchmarks.timing import machine, peak_gb
from tests.stands import quietly

RICHARDS, ASYMMETRY = {"model": fg.Richards()}, {"model": fg.Asymmetry()}
CASES = {
    "bundled": (fg.datasets.chenopodium_simulated, RICHARDS | {"by": "density"}),
    "radiata": (lambda: fg.read_census(field.table("radiata")), RICHARDS),
    "macleish": (lambda: fg.read_census(field.table("macleish")), ASYMMETRY),
    "herbicide": (lambda: fg.read_census(field.table("herbicide")), ASYMMETRY),
    "bigwoods": (lambda: fg.read_census(field.table("bigwoods")), ASYMMETRY),
    "3-much": (lambda: replicates(1, 3, 1), RICHARDS | {"by": "density"}),
    "million": (
        lambda: stands.with_errors(stands.stand(1, 125_000, shared_sd=0.16), 0.01, 1),
        RICHARDS,
    ),
}

if __name__ == "__main__":
    print(machine())
    for case in sys.argv[1:] or CASES:
        census, options, times = CASES[case][0](), CASES[case][1], {"increment": [], "auto": []}
        for unit in [*times] * (2 if case == "million" else 4):
            start = time.process_time()
            fit = quietly(fg.fit, census, replicate=unit, **options)
            times[unit].append(time.process_time() - start)
        plain, usual = (np.median(found[1:]) for found in times.values())
        found = f"{plain:.2f} s and {usual:.2f} s of processor time, ratio {usual / plain:.2f}"
        print(f"{case}, against {fit.replicate}s: {found}, {peak_gb():.2f} GB", flush=True)
