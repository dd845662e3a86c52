"""Levels, coverage and power: python -m tests.benchmarks.calibration [CASE[=RUNS]]...

`Richards` by density on the paper's design, with `shared_sd` unless the case is "calm". Every
fit has the defaults.
A case such as "years:independent" has the published likelihood.
"""

import sys
from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats

import fitgrowth as fg
from fitgrowth.forward.simulate import simulated_census
from tests import stands
from tests.benchmarks.timing import machine, workers
from tests.stands import AT_400, AT_800, quietly

YEARS = {"shared_sd": 0.16}
NAMES = list(AT_400)
READ = {}
SPREADS = {"alike": 0.0, "little": 0.25, "much": 1.0}


def replicates(seed, plots, spread, sizes=None, dense=AT_400):
    """At a `spread` of 1, plots differ by 10% in kappa and alpha, and by 0.01 in a."""
    rng = np.random.default_rng([seed, 97])

    def own(values):
        factors = {
            name: values[name] * rng.lognormal(0, 0.1 * spread) for name in ("kappa", "alpha")
        }
        return values | factors | {"a": rng.normal(values["a"], 0.01 * spread)}

    design = [
        (density, round(plants * size), own(values))
        for size in sizes or [1] * plots
        for density, plants, values in [(400, 36, AT_400), (800, 72, dense)]
    ]
    return stands.trial(seed, design, **YEARS)


SLIGHT = AT_400 | {"a": 1.185}
UNEQUAL = {"plots": 3, "spread": 1, "sizes": [1 / 3, 1, 3]}
NULL = {
    "calm": stands.papers_design,
    "years": lambda seed: stands.papers_design(1000 + seed, **YEARS),
    "growers-5": partial(stands.with_growers, sd=0.05, **YEARS),
    "growers-15": partial(stands.with_growers, sd=0.15, **YEARS),
    "tails": partial(stands.with_growers, sd=0.0, tail_df=3, **YEARS),
    "errors": lambda seed: stands.with_errors(stands.papers_design(seed, **YEARS), 0.03, seed),
    "unequal": partial(replicates, **UNEQUAL),
} | {
    f"{plots}-{name}": partial(replicates, plots=plots, spread=spread)
    for plots in (2, 3, 6)
    for name, spread in SPREADS.items()
}
EFFECT = {
    "table-1": lambda seed: stands.papers_design(seed, AT_800, **YEARS),
    "table-1-growers": partial(stands.with_growers, sd=0.05, dense=AT_800, **YEARS),
    "table-1-plots": partial(replicates, plots=3, spread=1, dense=AT_800),
    "slight": partial(replicates, plots=3, spread=1, dense=SLIGHT),
    "slight-unequal": partial(replicates, **UNEQUAL, dense=SLIGHT),
}


def simulated(case, seed):
    """Runs of one design differ only in their sizes, so the table is read and checked once."""

    def census(table):
        if case not in READ:
            READ[case] = simulated_census(table.assign(row=np.arange(len(table))))
        rows = READ[case].table
        return replace(
            READ[case], table=rows.assign(size=table["size"].to_numpy()[rows["row"].astype(int)])
        )

    with mock.patch.object(stands, "simulated_census", census):
        return (NULL | EFFECT)[case](seed)


def fitted(census, **options):
    return quietly(fg.fit, census, fg.Richards(), by="density", **options)


def truth(case):
    """For each group. Where growers differ, it is the fit to a hundred such stands at once."""
    if not case.startswith("growers"):
        return {(name, group): AT_400[name] for name in NAMES for group in ("400", "800")}
    census = NULL[case](10**6, plots=[(400, 36), (800, 72)] * 100)
    table = fitted(census, replicate="increment", intervals="curvature").summary()
    return table.set_index(["parameter", "group"])["estimate"].to_dict()


def rejects(fit, name):
    return quietly(fit.test_effect, name).p_value < 0.05


def without_effect(case, seed, true, **options):
    """A fit that fails rejects nothing and covers nothing."""
    try:
        fit = fitted(simulated(case, seed), **options)
        row = {f"rejects {name}": rejects(fit, name) for name in NAMES}
    except fg.FitError:
        return {"failed": True}
    table = fit.summary().query("parameter in @NAMES")
    value = table.apply(lambda row: true[row["parameter"], row["group"]], axis=1)
    covered = value.between(table["lower"], table["upper"]).groupby(table["parameter"]).mean()
    return (row | {f"covers {name}": covered[name] for name in NAMES}) | {
        "open": not fit.summary()["identified"].all(),
        "varying": bool(fit.varying),
        "a check fails": not fit.checks()["passed"].all(),
        "failed": not fit.converged,
    }


def with_effect(case, seed):
    census = simulated(case, seed)
    row = {"finds a": rejects(fitted(census), "a")}
    if case.startswith("slight"):
        options = {"by": "plot", "replicate": "increment", "intervals": "curvature"}
        apart = quietly(fg.fit, census, fg.Asymmetry(), **options).summary()
        apart = apart.query("parameter == 'a'")
        own = apart["estimate"].groupby(apart["group"].map(census.covariate("density")))
        row["t-test finds it"] = stats.ttest_ind(*(values for _, values in own)).pvalue < 0.05
    return row


if __name__ == "__main__":
    print(machine())
    with workers() as pool:
        for case, _, runs in (text.partition("=") for text in sys.argv[1:] or NULL | EFFECT):
            name, _, noise = case.partition(":")
            run, runs = partial(with_effect, name), int(runs or 200)
            if name in NULL:
                run = partial(without_effect, name, true=truth(name), noise=noise or "shared")
            rates = pd.DataFrame(pool.map(run, range(runs))).astype(float).fillna(0).mean()
            print(f"{case}, {runs} runs, in %:", (100 * rates).round(1).to_dict(), flush=True)
