"""A hierarchical posterior against the same model in Stan: python -m tests.benchmarks.sampling

The data are the first step of four SCBI hectares against four, with 150 trees of each. It gives
both sets of quantiles, and the effective draws a second. It needs FITGROWTH_FIELD_DATA, and R with
rstan.
"""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import fitgrowth as fg
from fitgrowth.inference.bayes.arviz_versions import diagnostics
from fitgrowth.inference.bayes.priors import default_priors
from tests import field
from tests.benchmarks.timing import machine
from tests.stands import quietly

NAMES = ["a[1]", "a[2]", "a_sd", "boxcox"]


def run_stan(data):
    here = Path(__file__).parent
    values = (
        f"{name} = c({', '.join(map(repr, np.ravel(v).tolist()))})" for name, v in data.items()
    )
    with tempfile.TemporaryDirectory() as folder:
        given, draws = Path(folder, "data.R"), Path(folder, "draws.csv")
        given.write_text(f"list({', '.join(values)})")
        command = ["Rscript", here / "stan.R", here / "hierarchical.stan", given, draws]
        printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
        table = pd.read_csv(draws)[NAMES]
    return table.to_numpy().reshape(4, -1, len(NAMES)), map(
        float, printed.split("RESULT")[1].split()
    )


def hectares():
    table = field.groups(field.table("scbi"), 1, plots=4).table.dropna(subset="size")
    table = table[table.groupby(["plot", "plant"])["size"].transform("size") == 2]
    table = table[
        table.groupby("plot")["plant"].transform(lambda tags: pd.factorize(tags)[0]) < 150
    ]
    years = 5.0 * table.groupby(["plot", "plant"]).cumcount()
    return quietly(fg.read_census, table[["plot", "plant", "size", "group"]].assign(time=years))


if __name__ == "__main__":
    census, model = hectares(), fg.Asymmetry(size_effect="power")
    start = time.perf_counter()
    post = quietly(fg.sample, census, model, by="group", seed=1, progress=False)
    seconds, sampled = time.perf_counter() - start, post.idata.unadjusted_posterior
    ours = np.dstack([sampled[name] for name in ("a", "a_sd", "boxcox")])

    growth, steps = post._specification.growth, post.steps
    priors = default_priors(growth)
    data = {
        "plants": len(steps.size),
        "plots": len(steps),
        "groups": 2,
        "plot": steps.step + 1,
        "group": growth.design.terms["a"].index + 1,
        "start": steps.size,
        "end": steps.end,
        "duration": 5.0,
        "log_size": -priors["c"].slopes["a"],
        "c_mean": priors["c"].centre,
        "sigma_mean": priors["sigma"].centre,
        "sigma_on_boxcox": priors["sigma"].slopes["boxcox"],
    }
    theirs, (compiling, sampling, divergences) = run_stan(data)
    print(machine())
    for name, draws, took in ("fitgrowth", ours, seconds), ("Stan", theirs, compiling + sampling):
        shares, least = [0.025, 0.5, 0.975], diagnostics(draws)[1].min()
        print(pd.DataFrame(np.quantile(draws, shares, axis=(0, 1)), shares, NAMES).round(4))
        print(f"{name}: {least:.0f} effective draws in {took:.0f} s, {least / took:.1f} a second")
    print(f"Stan compiled for {compiling:.0f} s, and had {divergences:.0f} divergences.")
