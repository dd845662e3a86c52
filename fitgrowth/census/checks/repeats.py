"""A plant that has several records in one census."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fitgrowth.census.layouts.base import Long
from fitgrowth.census.records.records import coded, place
from fitgrowth.census.table.cells import TEXT
from fitgrowth.census.table.problems import Problems
from fitgrowth.census.table.questions import REPEATS, Answer, Question, one_or_list
from fitgrowth.errors import listing

CHOICES = ("first", "last", "mean")
_KEYS = ["plant_code", "time"]
_MOST_UNASKED = 0.2


def without_repeats(
    rows: pd.DataFrame, long: Long, keep: str | None, problems: Problems
) -> pd.DataFrame:
    """One record for each plant and census. One with a size comes before one without."""
    involved = rows.duplicated(_KEYS, keep=False)
    if not involved.any():
        return rows
    order = [name for name in ("own_time", "repeat", "position") if name in rows]
    found = rows[involved].assign(unsized=~(rows["size"] > 0))
    found = found.sort_values(
        [*_KEYS, "unsized", *order], ascending=[True] * 3 + [keep != "last"] * len(order)
    )
    grouped = found.groupby(_KEYS)
    extra = found.duplicated(_KEYS)
    kept_size, kept_row = grouped["size"].transform("first"), grouped["row"].transform("first")
    differs = extra & (found["size"] > 0) & (found["size"] != kept_size)
    if keep is None:
        if (
            long.wide
            and (
                across := differs & (found["source"] != grouped["source"].transform("first"))
            ).any()
        ):
            second = found[across].iloc[0]
            raise Question(
                f"Plant {second['plant']!r} ({place(second)}) has other sizes in another file. If "
                "each file is a plot, pass ",
                {"plot": "file"},
                "; if not, ",
                *REPEATS,
            )
        _refuse_shared_tags(rows, found, differs, long)
        if long.wide and differs.any():
            apart = _apart(rows, found[differs], problems)
            return without_repeats(apart, replace(long, layout="long"), None, problems)

    noted = extra & ~found["implied"]
    action = "averaged" if keep == "mean" else f"not used; the {keep or 'first'} is"
    problems.add(
        found[noted],
        "a repeated measurement",
        action,
        "repeats row " + kept_row[noted].astype(TEXT),
    )
    if keep == "mean":
        sizes = found.filter(regex=r"^(size|m\d+)$").where(~found["unsized"])
        means = sizes.groupby([found[key] for key in _KEYS]).transform("mean").dropna(how="all")
        rows.loc[means.index, means.columns] = means
    return rows.drop(index=found.index[extra])


def _apart(rows: pd.DataFrame, second: pd.DataFrame, problems: Problems) -> pd.DataFrame:
    """A wide table's row is a whole life, so another with the same tag is another plant."""
    second = second.drop_duplicates("row").drop(columns="time")
    action = "read as another plant, with its row in its name; repeats= reads it as the same"
    problems.add(second, "a repeated tag with other sizes", action)
    plant = rows["plant"].astype(TEXT)
    renamed = plant + " (row " + rows["row"].astype(TEXT) + ")"
    moved = rows["row"].isin(second["row"]) & rows["plant_code"].isin(second["plant_code"])
    return coded(rows, rows["plot"].astype(TEXT), plant.mask(moved, renamed))


def _refuse_shared_tags(
    rows: pd.DataFrame, found: pd.DataFrame, differs: pd.Series, long: Long
) -> None:
    """Repeats at most censuses of a plot are different plants under one tag."""
    visits = ["plot_code", "time"]
    share = differs.groupby([found[key] for key in visits]).sum() / rows.groupby(visits).size()
    crowded = (share > _MOST_UNASKED) & (differs.groupby(found["plot_code"]).sum().max() > 1)
    by_plot = crowded.groupby("plot_code").mean()
    if not (by_plot > 0.5).any():
        return
    at = int(np.argmax((differs & (found["plot_code"] == by_plot.idxmax())).to_numpy()))
    first, second, sheet = found.iloc[at - 1], found.iloc[at], long.sheet
    telling = [
        name
        for name in sheet.columns
        if sheet.cells[name].nunique() <= len(rows) / 4
        and not found[_KEYS].assign(own=sheet.cells[name]).duplicated().any()
    ]
    parts: list[str | Answer] = [
        f"Plant {second['plant']!r} of plot {second['plot']!r} appears twice at time "
        f"{second['time']:g} ({place(first)} and row {second['row']}), and {differs.sum():,} rows "
        "repeat another with a different size. "
    ]
    spent = {*long.plant, *long.plot, *long.measured, *long.status, *long.spent, *sheet.origins}
    if telling := [name for name in telling if name not in spent]:
        parts += [
            f"They are told apart by {listing(map(repr, telling), 3)}. If tags are reused, pass ",
            {"plot": one_or_list([telling[0], *long.plot])},
            " or ",
            {"plant": [*long.plant, telling[0]]},
            ". ",
        ]
    else:
        parts += ["If tags are reused, list all the columns of a plot in plot=. "]
    raise Question(*parts, "If these are repeated measurements, pass ", *REPEATS)
