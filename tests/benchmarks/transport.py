"""What each part of the sampler's transport gains: python -m tests.benchmarks.transport

One short chain for each, with the first try alone. The measure is the least effective sample size
for each thousand gradients, which does not depend on the machine.
With `hard`, it samples `varying=` and `Hara` with defaults instead.
"""

import os
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import fitgrowth as fg
from fitgrowth.inference.bayes import sampler, straighten, transport
from tests.benchmarks.timing import workers
from tests.stands import AT_400, AT_800, quietly, trial

STRAIGHTENING, APPROXIMATION = transport.straightening, transport.Transport._approximation


def unstretched(*given):
    plan = STRAIGHTENING(*given)
    return plan._replace(knees=0 * plan.knees)


def of_one_width(*given):
    shape = APPROXIMATION(*given)
    return shape._replace(share=0 * shape.share)


WITHOUT = {
    "nothing": [],
    "the shear of the rate": [(straighten, "_shear", lambda *given: None)],
    "the stretch of the final size": [(transport, "straightening", unstretched)],
    "the width that follows shared_sd": [(transport.Transport, "_approximation", of_one_width)],
}


def measure(case):
    name, part = case
    census = fg.read_census(Path(os.environ["FITGROWTH_FIELD_DATA"], "reference", f"{name}.csv"))
    with ExitStack() as stack:
        for patch in [(sampler, "_ATTEMPTS", sampler._ATTEMPTS[:1]), *WITHOUT[part]]:
            stack.enter_context(mock.patch.object(*patch))
        post = quietly(
            fg.sample, census, fg.Richards(), draws=600, chains=1, seed=1, progress=False
        )
    gradients = float(post._draws.statistics["n_steps"].sum())
    gain = 1000 * post.summary()["ess"].min() / gradients
    return f"{name}, without {part}: {gain:.0f}, {post.divergences} divergences"


def hard(name):
    if name == "Hara":
        census = fg.read_census(Path(os.environ["FITGROWTH_FIELD_DATA"], "reference/radiata.csv"))
        model, options = fg.Hara(), {}
    else:
        plots = [(400, 30, AT_400 | {"alpha": alpha}) for alpha in (2000, 2460, 3000)]
        plots += [(800, 30, AT_800 | {"alpha": alpha}) for alpha in (900, 1070, 1300)]
        census, model = trial(3, plots, shared_sd=0.1), fg.Richards()
        options = {"by": "density", "varying": ["kappa", "alpha"]}
    start = time.perf_counter()
    post = quietly(fg.sample, census, model, seed=1, progress=False, **options)
    r_hat, ess = post.summary()["r_hat"].max(), post.summary()["ess"].min()
    return (
        f"{name}: {time.perf_counter() - start:.0f} s, {post.divergences} divergences, "
        f"R-hat {r_hat:.3f}, ESS {ess:.0f}"
    )


if __name__ == "__main__":
    cases = [(name, part) for name in ("radiata", "hauersteig4") for part in WITHOUT]
    job = (hard, ["varying", "Hara"]) if sys.argv[1:] == ["hard"] else (measure, cases)
    with workers() as pool:
        for line in pool.map(*job):
            print(line, flush=True)
