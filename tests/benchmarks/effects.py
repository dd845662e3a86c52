"""False alarms and power of `effects`: python -m tests.benchmarks.effects [CASE[=DEALS]]...

A case is STAND-GROUPS-PLOTS, with "halves" for PLOTS where the plants of one stand are dealt into
a plot for each group. Every difference is then false, unless the case ends in "+0.2": the last
group's increments are first raised by that share. It needs FITGROWTH_FIELD_DATA.
"""

import numpy as np
import pandas as pd

import fitgrowth as fg
from tests import field
from tests.benchmarks.deals import show_rates
from tests.stands import quietly

CASES = [
    *("spartina-2-6", "spartina-4-3", "distichlis-4-3", "scbi-2-4", "scbi-4-3"),
    *("radiata-2-halves", "radiata-4-halves", "macleish-2-halves"),
    *("distichlis-2-6+0.7=100", "spartina-2-6+1=100", "scbi-2-4+0.6=100"),
]


def dealt(table, groups, plots, seed):
    rng = np.random.default_rng(seed)
    if plots == "halves":
        codes, plants = pd.factorize(table["plot"] + " " + table["plant"])
        group = rng.permutation(len(plants))[codes] % groups
        return table.assign(plant=codes, plot=group, group=group)
    chosen = rng.choice(sorted(set(table["plot"])), groups * int(plots), replace=False)
    group = table["plot"].map(dict(zip(chosen, np.arange(len(chosen)) % groups, strict=True)))
    return table.assign(group=group).dropna(subset="group")


def with_faster_growth(table, share):
    table = table.sort_values(["plot", "plant", "time"])
    first = table.groupby(["plot", "plant"])["size"].transform("first")
    faster = np.maximum(table["size"] + share * (table["size"] - first), table["size"] / 2)
    return table.assign(size=table["size"].mask(table["group"] == table["group"].max(), faster))


def one_deal(case, seed):
    case, _, share = case.partition("+")
    stand, groups, plots = case.split("-")
    table = dealt(field.table(stand), int(groups), plots, seed)
    census = quietly(fg.read_census, with_faster_growth(table, float(share)) if share else table)
    sources = {"growth": (census, "growth"), "gini": (census, "gini")}
    model = fg.Asymmetry(size_effect="power")
    sources["fit"] = quietly(fg.fit, census, model, by="group", intervals="curvature"), "growth"
    rejected = {}
    for name, (source, of) in sources.items():
        try:
            effects = quietly(fg.effects, source, of, by="group")
        except fg.FitError:
            rejected[f"{name} refused"] = True
            continue
        rejected[name] = effects.anova()["p_value"][0] < 0.05
        if int(groups) > 2:
            rejected[f"{name}, any pair"] = (effects.contrasts()["p_value"] < 0.05).any()
    return rejected


if __name__ == "__main__":
    show_rates(one_deal, CASES, 300)
