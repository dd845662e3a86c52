"""False alarms and power on real stands: python -m tests.benchmarks.placebo [CASE[=DEALS]]...

Plants or plots are dealt at random into two groups, so every difference that is found is false. In
a case that ends in "+0.2", the second group's `a` is first raised by that much, so the share of
rejections is the power. Every fit has the defaults. It needs FITGROWTH_FIELD_DATA.
"""

from functools import partial

import numpy as np

import fitgrowth as fg
from tests import field
from tests.benchmarks.deals import show_rates
from tests.stands import quietly

HARA = ["a_g", "b_g", "c_g", "a_d", "b_d"]
MODELS = {
    "asymmetry": (fg.Asymmetry(), ["a"]),
    "deaths": (fg.Asymmetry(mortality=True), ["a", "a_m", "b_m"]),
    "richards": (fg.Richards(), ["kappa", "a", "alpha", "delta"]),
    "hara": (fg.Hara(mortality=False), HARA),
    "pooled_hara": (fg.Hara(per_step=False, mortality=False), HARA),
}
DEALS = {"halves": field.halves, "kinds": field.kinds} | {
    str(plots): partial(field.groups, plots=plots) for plots in (2, 4, 8)
}
CASES = [
    *(f"{stand}-halves-deaths" for stand in ("radiata", "spruce", "macleish")),
    "herbicide-halves-asymmetry",
    *(f"{stand}-halves-richards" for stand in ("radiata", "spruce")),
    *(
        f"{stand}-{deal}"
        for stand in ("radiata", "spruce")
        for deal in ("kinds-hara", "halves-pooled_hara")
    ),
    *(f"scbi-{plots}-deaths" for plots in (2, 4)),
    "bigwoods-4-asymmetry",
    "radiata-halves-asymmetry+0.3",
    "scbi-4-asymmetry+0.2",
]


def with_steeper_growth(census, change):
    """Return the census with group 1's log growth multiplied by (relative size)^change."""
    table = census.table.sort_values(["plot", "plant", "time"])
    measured = table[table["size"].notna() & (table["group"].astype(float) == 1)]
    log_size, plant = np.log(measured["size"]), [measured["plot"], measured["plant"]]
    relative = log_size - log_size.groupby([measured["plot"], measured["time"]]).transform("mean")
    growth = log_size.groupby(plant).diff() * np.exp(change * relative.groupby(plant).shift())
    sizes = np.exp(
        log_size.groupby(plant).transform("first") + growth.fillna(0).groupby(plant).cumsum()
    )
    table.loc[measured.index, "size"] = sizes
    return quietly(fg.read_census, table[[*field.COLUMNS, "group"]])


def one_deal(case, seed):
    case, _, change = case.partition("+")
    stand, deal, name = case.split("-")
    (model, tested), census = MODELS[name], DEALS[deal](field.table(stand), seed)
    if change:
        census = with_steeper_growth(census, float(change))
    try:
        fit = quietly(fg.fit, census, model, by="group")
        tests = {name: quietly(fit.test_effect, name) for name in tested}
    except fg.FitError:
        return {"refused": True}
    p_values = {name: test.p_value for name, test in tests.items()} | {
        f"{name} by the likelihood alone": test._robust.plain if test._robust else test.p_value
        for name, test in tests.items()
    }
    untested = {f"{name} untested": True for name in tested if np.isnan(p_values[name])}
    rejected = {name: p < 0.05 for name, p in p_values.items() if not np.isnan(p)}
    return rejected | untested | {"unconverged": not fit.converged}


if __name__ == "__main__":
    show_rates(one_deal, CASES, 200)
