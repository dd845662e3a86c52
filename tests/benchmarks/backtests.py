"""Forecasts against what came: python -m tests.benchmarks.backtests [CASE]...

A case is a real stand, `others`, or `simulated[=RUNS]`. Each stand is fitted up to two origins,
which leave out a half and a quarter of its steps, and scored at the next census and at the last.
The `others` are fitted by `Asymmetry` to the first half. It needs FITGROWTH_FIELD_DATA.
"""

import sys

import numpy as np
import pandas as pd

import fitgrowth as fg
from fitgrowth.inference.specification import Specification
from fitgrowth.inference.studies import backtest
from tests import field
from tests.benchmarks.timing import machine, workers
from tests.stands import DAYS, papers_design, quietly


def _rainier():
    table = pd.read_csv(field.folder() / "field" / "rainier.csv").query("dbh >= 15")
    names = {"plot": "stand_id", "plant": "tree_id", "time": "year"}
    return quietly(fg.read_census, table, **names, size="dbh**2")


def _file(name, **options):
    return lambda: quietly(fg.read_census, field.folder() / name, **options)


STANDS = {
    "radiata": field.FILES["radiata"],
    "hauersteig": _file("field/hauersteig.csv", size="dbh**2", partial="skip", lost="removed"),
    "herbicide": field.FILES["herbicide"],
    "rainier": _rainier,
    "lettuce": _file("experiments/lettuce.txt", plot="trt"),
    "marsh": _file("experiments/marsh.csv", plot="pot", plant="plant_num"),
}
OTHERS = "macleish", "garcinia", "pine-spacing", "luquillo"
MODELS = {
    "Asymmetry": fg.Asymmetry(mortality=True),
    "Richards": fg.Richards(mortality=True),
    "Hara": fg.Hara(),
}
SCORES = {
    "ratio": "median",
    "coverage": "mean",
    "width": "median",
    "total_error": "mean",
    "repeat's": "mean",
    "total_coverage": "mean",
    "number_coverage": "mean",
}


def scored(name, specification, censuses):
    """Each plot's next and last census. Its rmse and width are over the baseline's rmse."""
    table = quietly(backtest.run, backtest.Backtest(name, specification, censuses, 0.95, "auto"))[0]
    ours, repeat = (table[table["model"] == n].reset_index() for n in (name, backtest.REPEAT))
    ours = ours.assign(ratio=ours["rmse"] / repeat["rmse"], width=ours["width"] / repeat["rmse"])
    ours["repeat's"] = repeat["total_error"]
    by_plot = ours.groupby("plot")
    return pd.concat([by_plot.head(1).assign(census="next"), by_plot.tail(1).assign(census="last")])


def real(stand, name, divisor):
    census = STANDS[stand]()
    censuses = None if divisor == 2 else max(census.steps().groupby("plot").size().max() // 4, 1)
    return scored(name, Specification(census, MODELS[name]), censuses).assign(stand=stand)


def simulated(seed, steps):
    """The paper's design, fitted up to so many steps, and foretold for the next two."""
    census = papers_design(seed, shared_sd=0.16, days=[*DAYS, 165, 200][: steps + 3])
    specification = Specification(census, fg.Richards(), by="density")
    return scored("Richards", specification, 2).assign(steps=steps)


def show(table, *keys):
    scores = table[list(SCORES)].astype(float).groupby([table[key] for key in keys], sort=False)
    print(scores.agg(SCORES).round(3).to_string(), flush=True)


if __name__ == "__main__":
    from tests.benchmarks import backtests  # by a name that workers can import

    print(machine())
    asked = dict(
        text.partition("=")[::2] for text in sys.argv[1:] or [*STANDS, "others", "simulated"]
    )
    with workers() as pool:
        if cases := [(s, m, d) for s in asked if s in STANDS for m in MODELS for d in (2, 4)]:
            table = pd.concat(pool.map(backtests.real, *zip(*cases, strict=True)))
            table = table.reset_index(drop=True)
            show(table, "stand", "model", "census")
            show(table, "stand", "census")
            show(table, "model", "census")
        for name in OTHERS if "others" in asked else ():
            table = scored(name, Specification(field.FILES[name](), MODELS["Asymmetry"]), None)
            show(table, "model", "census")
        if "simulated" in asked:
            seeds = np.arange(int(asked["simulated"] or 100)).repeat(3)
            tables = pool.map(backtests.simulated, seeds, np.resize([8, 6, 4], len(seeds)).tolist())
            show(pd.concat(tables, ignore_index=True), "steps", "census")
