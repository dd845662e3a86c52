"""False alarms on real stands: python -m tests.benchmarks.placebo [CASE[=DEALS]]...

Plants or plots are dealt at random into two groups, so every difference that is found is false. It
needs FITGROWTH_FIELD_DATA.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd

import fitgrowth as fg
from tests import field
from tests.benchmarks.timing import machine, workers
from tests.stands import quietly

CASES = {
    f"{name}-{model.__name__.lower()}": (name, model, field.halves)
    for model, names in [
        (fg.Asymmetry, ["radiata", "spruce", "herbicide", "macleish"]),
        (fg.Richards, ["radiata", "spruce"]),
    ]
    for name in names
} | {
    f"{name}-{plots}": (name, fg.Asymmetry, partial(field.groups, plots=plots))
    for name in ("scbi", "bigwoods")
    for plots in (2, 4, 8)
}


def one_deal(case, seed):
    """The intervals are not profiled, as no test depends on them."""
    name, model, deal = CASES[case]
    census = deal(field.table(name), seed)
    fit = quietly(fg.fit, census, model(), by="group", intervals="curvature")
    test = quietly(fit.test_effect, "a")
    plain = test._judged.plain if test._judged else test.p_value
    return {
        "rejects": test.p_value < 0.05,
        "against increments": plain < 0.05,
        "against plants": test.replicate == "plant",
        "against plots": test.replicate == "plot",
        "failed": not fit.converged or np.isnan(test.p_value),
    }


if __name__ == "__main__":
    print(machine())
    with workers() as pool:
        for case, _, deals in (text.partition("=") for text in sys.argv[1:] or CASES):
            deals = int(deals or 300)
            rows = pd.DataFrame(pool.map(one_deal, [case] * deals, range(deals)))
            print(
                f"{case}, {deals} deals, in %:", (100 * rows.mean()).round(1).to_dict(), flush=True
            )
