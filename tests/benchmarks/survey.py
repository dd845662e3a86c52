"""`fit` and `compare` as the command runs them, on many censuses: python -m tests.benchmarks.survey

`random` takes 200 seeded designs, and `field` every public file that has repeated sizes. Seeds or
names may follow. Each core has one process, and the times include whatever it must compile.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import fitgrowth as fg
from fitgrowth.inference.mle.standard_tests import standard_tests
from fitgrowth.inference.studies.rivals import rank_models
from tests import field
from tests.benchmarks.timing import machine, workers
from tests.stands import AT_400, AT_800, DAYS, trial, with_errors


def design(seed):
    """Few steps or many, young stands or old, replicates or none, tiny plots or large."""
    rng = np.random.default_rng([seed, 7])
    censuses = rng.choice([2, 3, 4, 5, 6, 9])
    first = rng.choice([0, rng.integers(len(DAYS) - censuses + 1)])
    groups, replicates = rng.choice([1, 2]), rng.choice([1, 1, 2, 3, 5])
    plants = rng.choice([5, 10, 25, 60, 150])
    plots = [
        (density, plants, values | {"alpha": values["alpha"] * rng.lognormal(0, 0.1)})
        for density, values in [(400, AT_400), (800, AT_800)][:groups]
        for _ in range(replicates)
    ]
    whole = with_errors(
        trial(seed, plots, shared_sd=rng.choice([0, 0.16])), rng.choice([0, 0.03]), seed
    )
    table = whole.table[whole.table["time"].isin(DAYS[first : first + censuses])]
    return fg.read_census(table, area=0.09), "density" if groups > 1 else None


def measure(name):
    warnings.simplefilter("ignore", fg.FitgrowthWarning)
    census, by = design(name) if isinstance(name, int) else (field.FILES[name](), None)
    row = {"name": name, "steps": len(census.steps()), "rows": len(census.table)}

    def fit():
        found = fg.fit(census, fg.Richards(), by=by)
        standard_tests(found)
        row.update(loglik=found.loglik, converged=found.converged)

    for job, run in {"fit": fit, "compare": lambda: rank_models(census, by=by)}.items():
        start = time.perf_counter()
        try:
            run()
        except fg.FitError as error:
            row[f"{job} refused"] = str(error)[:40]
        row[job] = time.perf_counter() - start
    return row


if __name__ == "__main__":
    kind, *span = sys.argv[1:]
    names = (span or list(field.FILES)) if kind == "field" else [*map(int, span)] or range(200)
    print(machine())
    rows = []
    with workers() as pool:
        for row in pool.map(measure, names):
            rows.append(row)
            print(row, flush=True)
    print(pd.DataFrame(rows)[["fit", "compare"]].quantile([0.5, 0.9, 1]).round(1))
