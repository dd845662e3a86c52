"""Levels and coverage: python -m tests.benchmarks.calibration [CASE[=RUNS]]..."""

import sys

import loky
import numpy as np
import pandas as pd

import fitgrowth as fg
from tests import stands
from tests.benchmarks.timing import machine
from tests.stands import AT_400, AT_800, quietly

YEARS = {"shared_sd": 0.16}
NAMES = list(AT_400)


def replicates(seed):
    """Two plots at each density, which differ by 10% in kappa and alpha and by 0.01 in a."""
    rng = np.random.default_rng([seed, 97])

    def own():
        factors = {name: AT_400[name] * rng.lognormal(0, 0.1) for name in ("kappa", "alpha")}
        return AT_400 | factors | {"a": rng.normal(AT_400["a"], 0.01)}

    return stands.trial(seed, [(d, n, own()) for d, n in [(400, 36), (800, 72)] * 2], **YEARS)


CASES = {
    "calm": (500, stands.papers_design),
    "years": (500, lambda seed: stands.papers_design(1000 + seed, **YEARS)),
    "effect": (100, lambda seed: stands.papers_design(seed, AT_800, **YEARS)),
    "errors": (
        200,
        lambda seed: stands.with_errors(stands.papers_design(seed, **YEARS), 0.03, seed),
    ),
    "growers": (200, lambda seed: stands.with_growers(seed, 0.05, **YEARS)),
    "replicates": (200, replicates),
}


def one_fit(census, noise, dense):
    """A fit that fails rejects nothing and covers nothing."""
    row = {"noise": noise, "failed": True, "silent": False, "check fails": False}
    try:
        fit = quietly(fg.fit, census, fg.Richards(), by="density", noise=noise)
        tests = {name: quietly(fit.test_effect, name).p_value for name in NAMES}
    except fg.FitError:
        return row
    table = fit.summary().query("parameter in @NAMES")
    truth = [(dense if r.group == "800" else AT_400)[r.parameter] for r in table.itertuples()]
    covered = ((table["lower"] <= truth) & (truth <= table["upper"])).groupby(table["parameter"])
    row["failed"] = not fit.converged or bool(np.isnan(list(tests.values())).any())
    row["silent"] = row["failed"] and not fit.warnings
    passed = fit.checks().set_index("check")["passed"]
    row["check fails"] = not passed.all()
    row |= {f"fails {name}": not own for name, own in passed.items()}
    row["unwarned and wrong"] = not fit.warnings and tests["a"] < 0.05 and dense is AT_400
    row |= {f"rejects {name}": p_value < 0.05 for name, p_value in tests.items()}
    row |= {f"covers {name}": share for name, share in covered.mean()[NAMES].items()}
    return row | {"mean a": table.query("parameter == 'a'")["estimate"].mean() / 100}


def one_run(case, seed):
    census, dense = CASES[case][1](seed), AT_800 if case == "effect" else AT_400
    return [one_fit(census, noise, dense) for noise in ("shared", "independent")]


def rates(rows):
    table = pd.DataFrame(rows).set_index("noise").astype(float).fillna(0)
    return (100 * table.groupby("noise").mean()).round(3).T.to_string()


if __name__ == "__main__":
    print(machine())
    with loky.ProcessPoolExecutor(env={"OPENBLAS_NUM_THREADS": "1"}) as pool:
        for case, _, runs in (text.partition("=") for text in sys.argv[1:] or CASES):
            runs = int(runs or CASES[case][0])
            rows = [row for pair in pool.map(one_run, [case] * runs, range(runs)) for row in pair]
            print(f"{case}, {runs} runs, in %", rates(rows), sep="\n", flush=True)
