"""Effective draws a second, against Stan: python -m tests.benchmarks.sampling

Needs R with rstan. Stan's figure is a bound in its favour: it starts at the centre of the
posterior with the right scales, its compiling and tuning are free, each of its draws counts as
effective, and its one chain is multiplied by the cores. Ours is for the whole call.
"""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import stats

import fitgrowth as fg
from fitgrowth.inference.bayes.priors import default_priors
from tests.benchmarks.gradient import ours
from tests.benchmarks.timing import machine, side_by_side
from tests.stands import DAYS, stand

NAMES = ["kappa", "a", "alpha", "delta", "boxcox", "sigma"]
LOGGED = np.array([True, True, True, False, False, True])
STAN_DRAWS = 20


def as_r(value):
    array = np.asarray(value)
    numbers = f"c({', '.join(map(repr, array.ravel('F').tolist()))})"
    return f"array({numbers}, c{array.shape})" if array.ndim == 2 else numbers


def run_stan(data):
    here = Path(__file__).parent
    with tempfile.NamedTemporaryFile("w", suffix=".R") as file:
        print(
            f"list({', '.join(f'{name} = {as_r(value)}' for name, value in data.items())})",
            file=file,
            flush=True,
        )
        command = ["Rscript", here / "stan.R", here / "richards.stan", file.name, str(STAN_DRAWS)]
        printed = subprocess.run(
            command, stdout=subprocess.PIPE, text=True, check=True, timeout=1500
        ).stdout
    return map(float, printed.split("RESULT")[1].split())


if __name__ == "__main__":
    census = stand(1, 72)
    start = time.perf_counter()
    post = fg.sample(census, fg.Richards(), noise="independent", seed=1, progress=False)
    seconds, effective = time.perf_counter() - start, post.summary()["ess"].min()
    our_gradient = side_by_side({"ours": ours(census, "independent")})["ours"]

    draws = np.array([post.idata.posterior[name].to_numpy().ravel() for name in NAMES])
    draws[LOGGED] = np.log(draws[LOGGED])
    priors, centre = default_priors(post._specification.growth), draws.mean(axis=1)
    data = {
        "plants": 72,
        "steps": 8,
        "sizes": census.table.pivot(index="time", columns="plant", values="size"),
        "duration": np.diff(DAYS),
        "centre": centre,
        "spread": draws.std(axis=1),
        "prior_mean": np.array([np.mean(priors[name].centre) for name in NAMES]),
        "prior_sd": [priors[name].sd for name in NAMES],
        "kappa_on_a": priors["kappa"].slopes["a"],
        "sigma_on_boxcox": priors["sigma"].slopes["boxcox"],
    }
    density, gradient, stan_seconds = run_stan(data)

    values = dict(zip(NAMES, np.where(LOGGED, np.exp(centre), centre), strict=True))
    mean = data["prior_mean"] + [
        data["kappa_on_a"] * values["a"],
        0,
        0,
        0,
        0,
        data["sigma_on_boxcox"] * values["boxcox"],
    ]
    expected = (
        fg.loglik(census, fg.Richards(), values)
        + stats.norm.logpdf(centre, mean, data["prior_sd"]).sum()
    )
    np.testing.assert_allclose(density, expected, atol=0.01)
    bound = os.cpu_count() * STAN_DRAWS / stan_seconds
    print(machine())
    print(
        f"fitgrowth: {effective:.0f} effective draws in {seconds:.1f} s, "
        f"{effective / seconds:.1f} a second"
    )
    print(f"Stan: at most {bound:.2f} a second. Ratio: at least {effective / seconds / bound:.0f}")
    print(
        f"One gradient: {our_gradient * 1e3:.2f} ms against {gradient * 1e3:.0f} ms, "
        f"{gradient / our_gradient:.0f} x"
    )
