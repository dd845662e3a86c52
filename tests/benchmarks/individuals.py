"""Covariates, vigour and forecasts: python -m tests.benchmarks.individuals PART [RUNS]

`vigour`, `growers`, `errors` and `weather` simulate. `placebo`, `stands`, `forecasts` and `cost`
need FITGROWTH_FIELD_DATA, and `forecasts` also Rscript with lme4. `large` takes a number of plants.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import fitgrowth as fg
from fitgrowth.inference.mle.optimise import maximise
from tests import field
from tests.benchmarks.timing import machine, peak_gb, workers
from tests.stands import AT_400, quietly, with_growers
from tests.vigour import POWER, census_of, stand

AGE = {"a": "log(time - 1993.5)"}


def fitted(census, model=POWER, **options):
    return quietly(fg.fit, census, model, **{"intervals": "curvature"} | options)


def against(fit, name, truth, label=""):
    rows = fit.summary().query("parameter == @name")
    covered = (rows["lower"] <= truth) & (truth <= rows["upper"])
    return {f"{label}{name}": rows["estimate"].mean(), f"{label}{name} covered": covered.mean()}


def vigour(seed):
    census = census_of(stand(seed)[0])
    full = fitted(census, noise="full")
    found = against(fitted(census), "a", 0.9, "by size: ") | against(full, "a", 0.9)
    return found | against(full, "vigour_sd", 0.3) | {"converged": full.converged}


def growers(seed):
    census, options = with_growers(seed, 0.05), {"model": fg.Richards(), "by": "density"}
    found = against(fitted(census, replicate="increment", **options), "a", AT_400["a"], "by size: ")
    full = fitted(census, noise="full", **options)
    return found | against(full, "a", AT_400["a"]) | {"converged": full.converged}


def errors(seed):
    full = fitted(census_of(stand(seed, error_sd=0.1, lasts=6)[0]), noise="full")
    found = against(full, "error_sd", 0.1) | against(full, "a", 0.9)
    return found | {"within 15%": abs(found["error_sd"] / 0.1 - 1) < 0.15}


def weather(seed):
    """a differs at random between steps, and rain is no cause of it."""
    rng = np.random.default_rng([seed, 3])
    table = census_of(stand(seed, 100, a=list(rng.normal(0.9, 0.1, 10)), vigour_sd=0)[0]).table
    census = fg.read_census(table.assign(rain=rng.normal(size=11)[table["time"].astype(int)]))
    fit = fitted(census, formulas={"a": "rain"})
    found, checks = fit.test_effect("a"), fit.checks().set_index("check")["passed"]
    return {
        "rejected": found.p_value < 0.05,
        "by the likelihood alone": found.statistic > 3.84,
        "with full noise": fitted(census, formulas={"a": "rain"}, noise="full")
        .test_effect("a")
        .p_value
        < 0.05,
        "drift": not checks["drift"],
    }


def placebo(seed):
    """The real spruces, dealt at random into two kinds within their plot."""
    table = field.table("spruce")
    kind = np.random.default_rng(seed).permutation(600)[pd.factorize(table["plant"])[0]] % 2
    found = fitted(fg.read_census(table.assign(kind=kind)), by="kind").test_effect("a")
    return {"rejected": found.p_value < 0.05, "by the likelihood alone": found.statistic > 3.84}


def simulated(run, runs=200):
    with workers() as pool:
        table = pd.DataFrame(pool.map(run, range(runs)))
    print(len(table), "runs\n", table.astype(float).agg(["mean", "std"]).T.round(3))


def _stands():
    for name, formulas in ("radiata", AGE), ("spruce", {}):
        yield name, fg.read_census(field.table(name)), formulas


def stands():
    for name, census, _ in _stands():
        for noise in "shared", "full":
            for formulas in {}, AGE if name == "radiata" else {"a": "time"}:
                fit = fitted(census, noise=noise, formulas=formulas)
                search, checks = fit._estimates[0], fit.checks()
                ends = [maximise(search.objective, search.objective(at)) for at in search.starts]
                a = fit.summary().query("parameter == 'a'").iloc[[0, -1], 2:5].round(2)
                print(name, noise, formulas, f"{fit.loglik:.1f}", a.to_numpy().tolist())
                print("  starts:", [round(end.point.loglik, 2) for end in ends])
                print("  fails:", list(checks["check"][~checks["passed"]]), flush=True)


def _by_lmer(steps):
    out = steps.step >= len(steps) - len(steps) // 4
    columns = {"step": steps.step, "plant": steps.plant, "duration": steps.duration, "out": out * 1}
    table = pd.DataFrame(columns | {"start_size": steps.size, "gained": steps.end - steps.size})
    with tempfile.TemporaryDirectory() as folder:
        table.dropna().to_csv(path := Path(folder, "steps.csv"))
        command = ["Rscript", Path(__file__).with_name("lmer.R"), path]
        return float(subprocess.run(command, capture_output=True, text=True, check=True).stdout)


def forecasts():
    for name, census, formulas in _stands():
        fits = {noise: fitted(census, noise=noise) for noise in ("shared", "full")}
        fits |= {f"{n}, age": fitted(census, noise=n, formulas=AGE) for n in fits if formulas}
        print(name, "lmer", _by_lmer(fits["full"].steps), "\n", fg.validate(fits).round(3))
        half = len(fits["full"].steps) // 2
        print(half, "censuses\n", fg.validate(fits, censuses=half).round(3))


def _timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def cost():
    for name, census, _ in _stands():
        for model in POWER, fg.Richards():
            times = {
                noise: [_timed(fg.fit, census, model, noise=noise)[1] for _ in range(2)]
                for noise in ("shared", "full")
            }
            ratio = times["full"][1] / times["shared"][1]
            print(name, model, np.round([*times.values()], 1).tolist(), f"{ratio:.1f}", flush=True)


def large(plants=100_000):
    census = census_of(stand(1, plants, error_sd=0.1)[0])
    fit, seconds = _timed(fg.fit, census, POWER, noise="full")
    print(fit.n_observations, against(fit, "a", 0.9), f"{seconds:.0f} s, {peak_gb():.2f} GB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", fg.FitgrowthWarning)
    from tests.benchmarks import individuals  # by a name that workers can import

    print(machine())
    part, numbers = getattr(individuals, sys.argv[1]), map(int, sys.argv[2:])
    simulated(part, *numbers) if part.__code__.co_varnames[:1] == ("seed",) else part(*numbers)
