"""Spare columns that behave like the size at a step's end, or like a fuller measure of size."""

from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats
from fitgrowth.census.accounting.columns import Reading, Spare
from fitgrowth.census.layouts.ends import is_next
from fitgrowth.census.table import roles
from fitgrowth.census.table.questions import Evident, Question
from fitgrowth.census.values.status import ALIVE, DEAD, UNSTATED

_MOST = 0.8
_FULLER, _MUCH_FULLER = 1.1, 1.5


def check_ends(reading: Reading) -> None:
    """Check for an unused column of end sizes.

    A column that holds each plant's next size has one more than the table's own rows.
    """
    long, (at, lives) = reading.long, reading.sample
    if long.layout != "long" or len(long.measured) > 1:
        return
    size, said = (reading.rows[name].to_numpy()[at] for name in ("m0", "status"))
    start, end = lives.pairs(np.isfinite(lives.time))
    changed = np.abs(size[end] - size[start]) > 0
    start, end = start[changed], end[changed]
    for spare, values in reading.measures:
        last = (values > 0) & lives.last
        adds = np.sum(last & (values != size)) > last.sum() / 2  # as a plant's final size does not
        named = is_next(spare.header, long.measured[0])
        if _repeats(values[start], size[end]) or (named and len(start)):
            # As in a demographer's table, where `surv` tells of the census after its row.
            ahead = (said == DEAD).any() and (lives.sized & np.isnan(values))[said == DEAD].all()
            if adds or (ahead and named):
                answer: dict[str, Any] = {"size": [long.size.text, long.size.of_column(spare.name)]}
                if len(long.spent) != 1:
                    action = "not read, as no one column tells when each step starts"
                    reading.note(spare, "a column of end sizes", action)
                    continue
                answer["time"] = long.spent[0]
                raise Evident(spare.name, "end sizes", answer, {"duration": False})
        elif _repeats(values[end], size[start]) and np.isfinite(values[lives.first]).any():
            sizes = [long.size.of_column(spare.name), long.size.text]
            action = f"not read; size={sizes!r} reads a row as a step, from the time that it starts"
            reading.note(spare, "a column of earlier sizes, with some before the first", action)
        elif not len(start) and _is_later(values, size):
            sizes = [long.size.text, long.size.of_column(spare.name)]
            action = f"not read; size={sizes!r} reads a row as a step"
            reading.note(spare, "a column of later sizes?", action)


def _repeats(values: Floats, sizes: Floats) -> bool:
    filled = np.isfinite(values)
    same = np.isclose(values[filled], sizes[filled], rtol=1e-6)
    return bool(len(set(sizes[filled][same])) > 1 and same.mean() >= _MOST)


def _is_later(values: Floats, size: Floats) -> bool:
    both = (values > 0) & (size > 0)
    later, now = np.log(values[both]), np.log(size[both])
    if both.sum() < 5 or not np.ptp(later) * np.ptp(now) > 0:
        return False
    grown = (later > now) & (later < now + np.log(3))
    return bool(grown.mean() >= _MOST and np.corrcoef(later, now)[0, 1] > 0.8)


def check_measures(reading: Reading) -> None:
    """Check for sizes that only some records have.

    A size that only some records have makes the others recruits and deaths.
    """
    long, at = reading.long, reading.sample[0]
    may_live = np.isin(reading.rows["status"].to_numpy()[at], [ALIVE, UNSTATED])
    count = np.sum(may_live & (reading.rows["size"].to_numpy()[at] >= 0))
    fuller = [
        (np.sum(may_live & (values > 0)) / max(count, 1), spare)
        for spare, values in reading.measures
        if np.sum(may_live & (values > 0)) > _FULLER * count + 1 and _grows(values, reading)
    ]
    if not fuller:
        return
    named = [pair for pair in fuller if roles.speaks_of(pair[1].header, "size")]
    share, spare = max(named or fuller, key=lambda pair: pair[0])
    answer, kept = {"size": _as_size(spare)}, {"size": long.size.text}
    if share < _MUCH_FULLER:
        reading.note(
            spare, "a fuller measure of size", f"not read; size={answer['size']!r} reads it"
        )
    elif len(named) == 1 and share > 2:
        raise Evident(spare.name, "fuller sizes", answer, kept)
    else:
        raise Question(
            f"The column {spare.name!r} grows as a size does, and has {share:.1f} times as many "
            f"values as {long.size.text!r}, whose blanks would be read as deaths and recruits. "
            "Choose ",
            answer,
            " or ",
            kept,
            ".",
        )


def _as_size(spare: Spare) -> str:
    return spare.header if isinstance(spare.argument, list) else spare.name


def _grows(values: Floats, reading: Reading) -> bool:
    """Return whether a column grows in each plant at its own pace, unlike an age or a
    row number.
    """
    lives = reading.sample[1]
    start, end = lives.pairs(values > 0)
    if len(start) < 4:
        return False
    change, duration = values[end] - values[start], lives.time[end] - lives.time[start]
    steps = [lives.plot[end], lives.time[start], lives.time[end]]
    within = pd.Series(change).groupby(steps).transform("std")
    alike = np.mean(within.dropna() < 1e-9) > _MOST if within.notna().any() else False
    as_time = np.ptp(change / duration) <= 0.02 * np.median(np.abs(change / duration))
    as_rows = np.mean(change == 1) > 0.95
    rising = np.mean(change >= 0) >= _MOST and np.mean(change > 0) > 0.5
    ranks = pd.DataFrame({"start": values[start], "end": values[end]}).rank()
    in_order = ranks.corr().to_numpy()[0, 1] > 0.5
    return bool(rising and in_order and not (alike or as_time or as_rows))
