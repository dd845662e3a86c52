"""False alarms of posteriors: python -m tests.benchmarks.credibility [CASE[=DEALS]]...

The deals are those of `placebo`, and the model is `Asymmetry`. It gives the share of them in which
the 95% interval of the difference in `a` excludes 0, and that interval's width over the fit's. A
case that ends in ":250" has that many draws in each chain. It needs FITGROWTH_FIELD_DATA.
"""

import numpy as np

import fitgrowth as fg
from tests import field
from tests.benchmarks.deals import show_rates
from tests.benchmarks.placebo import DEALS
from tests.stands import quietly


def one_deal(case, seed):
    case, _, draws = case.partition(":")
    stand, deal = case.split("-")
    census, options = DEALS[deal](field.table(stand), seed), {"draws": int(draws)} if draws else {}
    post = quietly(
        fg.sample, census, fg.Asymmetry(), by="group", seed=seed, progress=False, **options
    )
    fit = quietly(fg.fit, census, fg.Asymmetry(), by="group")
    ours, theirs = (
        quietly(fg.effects, result, "a").contrasts().loc[0, ["lower", "upper"]].to_numpy(float)
        for result in (post, fit)
    )
    width = np.ptp(ours) / np.ptp(theirs)
    return {
        "excludes 0": ours.prod() > 0,
        "the fit's does": theirs.prod() > 0,
        "mean width": width,
        "width below 0.8": width < 0.8,
        "above 1.5": width > 1.5,
        "diverged": post.divergences > 0,
    }


if __name__ == "__main__":
    show_rates(one_deal, ["radiata-halves", "scbi-4"], 100)
