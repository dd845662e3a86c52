"""Each plant's life, pieced together from its rows: gaps, deaths and contradictions."""

from typing import Literal

import numpy as np
import pandas as pd

from fitgrowth.census.problems import Problems
from fitgrowth.census.status import ALIVE, DEAD, MISSING, REMOVED, UNSTATED
from fitgrowth.errors import CensusError


def complete(rows: pd.DataFrame, problems: Problems, *, sized_dead: str) -> pd.DataFrame:
    """Settle the status of every row, and add the rows that gaps and deaths imply.

    `rows` has integer `plot_code` and `plant_code` (unique over all plots), `time`, `size` and
    the stated `status`. The result is sorted by plant and time.
    """
    rows = rows.assign(
        census=rows.groupby("plot_code")["time"].rank(method="dense").astype(int) - 1
    ).sort_values(["plant_code", "census"], kind="stable", ignore_index=True)
    _refuse_repeats(rows)
    _settle_sizes(rows, problems, sized_dead)
    rows = _add_implied_rows(rows)
    _settle_blanks(rows, problems)
    _flag_partial_censuses(rows, problems)
    return rows


def _refuse_repeats(rows: pd.DataFrame) -> None:
    again = rows.duplicated(["plant_code", "census"]).to_numpy()
    if again.any():
        at = int(np.argmax(again))
        first, second = rows.iloc[at - 1], rows.iloc[at]
        raise CensusError(
            f"Plant {second['plant']!r} of plot {second['plot']!r} appears twice at time "
            f"{second['time']:g}: {first['source']}, row {first['row']} and {second['source']}, "
            f"row {second['row']} (repeated rows in all: {again.sum():,}). Keep one of them. "
            "If tags are reused between plots, name the plot's column with plot=."
        )


def _census_of(rows: pd.DataFrame, chosen: pd.Series, which: Literal["min", "max"]) -> pd.Series:
    """For each row, the `which` ('min' or 'max') census among its plant's chosen rows, or NaN."""
    return rows["census"].where(chosen).groupby(rows["plant_code"]).transform(which)


def _settle_sizes(rows: pd.DataFrame, problems: Problems, sized_dead: str) -> None:
    """Leave a size on the rows of living plants, and on no others."""
    zero = rows["size"] == 0
    problems.add(rows[zero], "a size of 0", "read as not measured")
    rows.loc[zero, "size"] = np.nan

    sized = rows["size"].notna()
    rows.loc[sized & (rows["status"] == UNSTATED), "status"] = ALIVE
    found = sized & (rows["status"] == MISSING)
    problems.add(rows[found], "marked missing but has a size", "read as alive")
    rows.loc[found, "status"] = ALIVE

    gone = rows["status"].isin([DEAD, REMOVED])
    revived = gone & (rows["census"] < _census_of(rows, rows["status"] == ALIVE, "max"))
    problem = "marked dead or removed but later seen alive"
    problems.add(rows[revived & sized], problem, "read as alive")
    problems.add(rows[revived & ~sized], problem, "read as missing")
    rows.loc[revived, "status"] = np.where(sized[revived], ALIVE, MISSING)

    gone &= ~revived
    if sized_dead == "alive":
        last = gone & sized & (rows["census"] == _census_of(rows, gone, "min"))
        problems.add(
            rows[last], "marked dead or removed but has a size", "read as its last living size"
        )
        rows["leaves_as"] = rows["status"].where(last)
        rows.loc[last, "status"] = ALIVE
        gone &= ~last
    problems.add(
        rows[gone & sized],
        "marked dead or removed but has a size",
        "the size is not used (sized_dead='alive' reads it as the last living size)",
    )
    rows.loc[gone, "size"] = np.nan


def _add_implied_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """Give each measured plant a row at every census from its first until it has gone."""
    plant = rows["plant_code"]
    present = rows["status"].isin([ALIVE, MISSING])
    first = rows["census"].where(rows["size"].notna()).groupby(plant).min()
    gone = rows["census"].where(rows["status"].isin([DEAD, REMOVED])).groupby(plant).min()
    after = rows["census"].where(present).groupby(plant).max() + 1
    final = rows.groupby("plot_code")["census"].transform("max").groupby(plant).first()
    last = gone.fillna(after).clip(upper=final)
    length = (last - first + 1).fillna(0).clip(lower=0).to_numpy(dtype=int)

    codes = np.repeat(first.index.to_numpy(), length)
    within = np.arange(length.sum()) - np.repeat(np.cumsum(length) - length, length)
    census = first.to_numpy()[codes].astype(int) + within
    span = int(final.max()) + 1
    absent = ~np.isin(codes * span + census, plant * span + rows["census"])
    added = pd.DataFrame({"plant_code": codes[absent], "census": census[absent]})
    plants = rows.drop_duplicates("plant_code")[["plant_code", "plot_code", "plot", "plant"]]
    times = rows[["plot_code", "census", "time"]].drop_duplicates()
    added = added.merge(plants).merge(times).assign(status=UNSTATED)
    joined = pd.concat([rows, added]) if len(added) else rows
    return joined.sort_values(["plant_code", "census"], ignore_index=True)


def _settle_blanks(rows: pd.DataFrame, problems: Problems) -> None:
    """Decide what each row without a size means, from the rows around it."""
    sized = rows["size"].notna()
    census, status = rows["census"], rows["status"].copy()
    written = rows["row"].notna()
    first, last = _census_of(rows, sized, "min"), _census_of(rows, sized, "max")
    present = _census_of(rows, status.isin([ALIVE, MISSING]), "max")
    stated_gone = _census_of(rows, status.isin([DEAD, REMOVED]), "min")

    blank = ~sized & status.isin([ALIVE, MISSING, UNSTATED])
    after_leaving = blank & (census > stated_gone)
    stopped = blank & (census > present) & stated_gone.isna() & first.notna()
    early = blank & ~(census > first) & ~after_leaving
    gap = blank & (census > first) & (census < last)
    trailing = blank & (census > last) & ~stopped & ~after_leaving

    rows.loc[blank, "status"] = MISSING
    rows.loc[stopped, "status"] = DEAD
    if "leaves_as" in rows:
        leaves_as = rows.groupby("plant_code")["leaves_as"].transform("max")
        rows.loc[stopped & (leaves_as == REMOVED), "status"] = REMOVED
    left_as = status.where(census == stated_gone).groupby(rows["plant_code"]).transform("max")
    rows.loc[after_leaving, "status"] = left_as[after_leaving].astype(int)

    problems.add(
        rows[early], "no size, and none before", "not in the plot until it is first measured"
    )
    problems.add(
        rows[gap],
        "not measured, but measured before and after",
        "competes with an interpolated size, and gives no residual",
    )
    problems.add(
        rows[trailing],
        "not measured again, but not known to be dead",
        "competes with its last size, and gives no residual",
    )
    problems.add(
        rows[stopped & written & (census == present + 1)],
        "its sizes stop, with no status",
        "read as dead",
    )
    never = first.isna() & ~blank & ~rows["plant_code"].duplicated()
    problems.add(rows[never], "never measured alive", "takes no part in any step")


def _flag_partial_censuses(rows: pd.DataFrame, problems: Problems) -> None:
    begun = rows["census"] > _census_of(rows, rows["size"].notna(), "min")
    living = rows[begun & rows["status"].isin([ALIVE, MISSING])]
    share = (living["status"] == MISSING).groupby([living["plot"], living["time"]]).mean()
    problems.add(
        share[share > 0.5].index.to_frame(),
        "a partial census: most of the plot's plants were not measured",
        "kept; leave this census out to use the longer step across it",
    )
