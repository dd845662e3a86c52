"""One census that took several dates, and tags that do not last from one census to the next."""

import numpy as np
import pandas as pd

from fitgrowth.census.layouts.base import Long
from fitgrowth.census.records.records import place
from fitgrowth.census.table import cells
from fitgrowth.census.table.questions import Question
from fitgrowth.census.values.status import UNSTATED
from fitgrowth.census.values.times import DAYS

_FEW = 0.1
"""The share of a visit's plants that a crew may measure again by mistake."""
_MOST_DAYS = 45


def refuse_row_numbers(long: Long) -> None:
    """Raise if the tags are row numbers, before any question about their blanks."""
    if long.layout != "long" or len(long.plant) != 1 or long.retag:
        return
    tags, times = long.sheet.cells[long.plant[0]], pd.Series(long.times.values)
    if tags.head(10**4).dropna().duplicated().mean() > 0.5 or not long.spent:
        return
    blank = cells.is_blank(tags)
    if blank.any() and not tags[~blank].duplicated().any() and times[~blank].nunique() > 1:
        raise _never_seen_again(long)


def _never_seen_again(long: Long) -> Question:
    tags = ", ".join(map(repr, long.plant))
    apart = [". To keep each time as a stand of its own, pass "] * bool(long.spent)
    alone = {"plot": [*long.plot, *long.spent], "time": False, "plant": False}
    return Question(
        f"No plant in {long.sheet.name} is seen twice, though the times of a plot differ. Either "
        f"this is one census, or {tags} only numbers the rows. If another column has tags that "
        "last, name it with plant=. For one census, pass ",
        {"time": False, "plant": False} if cells.is_blank(_tags(long)).any() else {"time": False},
        *apart,
        *[alone] * len(apart),
        ".",
    )


def _tags(long: Long) -> pd.Series:
    return long.sheet.cells[long.plant[0]] if long.plant else pd.Series(long.sheet.rows)


def refuse_split_censuses(rows: pd.DataFrame, long: Long, *, grouped: bool) -> None:
    """Raise if two close times share next to no plant, and so are one census."""
    rows = rows[(rows["size"] > 0) | (rows["status"] != UNSTATED)]
    rank = rows.groupby("plot_code")["time"].rank(method="dense").to_numpy(dtype=int) - 1
    plot, plant = rows["plot_code"].to_numpy(), rows["plant_code"].to_numpy()
    counts = pd.Series(rank + 1).groupby(plot).max().reindex(range(plot.max(initial=0) + 1))
    visit = (counts.fillna(0).cumsum() - counts).to_numpy()[plot].astype(int) + rank
    order = np.lexsort((visit, plant))
    same = plant[order][1:] == plant[order][:-1]
    if not same.any() and rank.any():
        raise _never_seen_again(long)
    start, end = visit[order][:-1][same], visit[order][1:][same]
    size = visit.max(initial=0) + 1
    shared = np.bincount(start[end == start + 1], minlength=size)
    when = np.zeros(size + 1)
    when[visit] = rows["time"]
    passing, spans = (
        np.cumsum(np.bincount(start, weights, size) - np.bincount(end, weights, size))
        for weights in (None, when[end] - when[start])
    )
    present = np.bincount(visit, minlength=size + 1)
    few = shared <= _FEW * np.minimum(present[:-1], present[1:]) * (not grouped)
    # A visit to the felled trees alone, halfway between two censuses, is a partial census.
    close = (passing > shared) & (3 * np.diff(when) * passing < spans)
    if long.times.origin is not None and long.times.unit:
        days = np.diff(when) * DAYS[long.times.unit]
        close |= (passing == shared) & (shared > 0) & (days <= _MOST_DAYS)
    split = np.flatnonzero(few & close)
    if not len(split):
        return
    first, second = (rows.iloc[int(np.argmax(visit == split[0] + k))] for k in (0, 1))
    unit = long.times.unit or "units of time"
    both = "hardly any plant" if shared[split[0]] else "no plant"
    pauses = np.diff(when)[passing > 0]
    raise Question(
        f"{place(first)} and row {second['row']} are {second['time'] - first['time']:.4g} {unit} "
        f"apart in plot {first['plot']!r}, and {both} was measured at both times, so one census "
        "seems to be spread over several dates. Name the column that groups them, or give the "
        f"longest pause within a census in {unit}, as in ",
        {"census": _pause(np.diff(when)[split].max(), pauses)},
        ". If the plants are in different plots, give plot=. To take each date for a census, pass ",
        {"census": False},
        ".",
    )


def _pause(within: float, pauses: np.ndarray) -> float:
    """Return a round number above the longest pause that is `within` a census, and
    below the next.
    """
    beyond = pauses[pauses > within].min(initial=4 * within)
    for digits in range(1, 10):
        pause = float(f"{np.sqrt(within * beyond):.{digits}g}")
        if within <= pause < beyond:
            break
    return int(pause) if pause.is_integer() else pause
