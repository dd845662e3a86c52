"""The user's own columns: whether each describes plots, steps or plants, and its values."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census.census import Census
from fitgrowth.census.table import roles
from fitgrowth.census.table.cells import distinct, is_blank, label, labels
from fitgrowth.census.values.numbers import spelling_matters, typed
from fitgrowth.errors import CensusError, counted, listing

ALL = "all"
"""The name of the one group, where nothing divides the data."""
Level = Literal["plot", "step", "plant"]
_OF_A_STEP, _OF_A_PLANT = ["plot", "time"], ["plot", "plant"]


def column_of(census: Census, name: str) -> str:
    """Return the table's column for a name.

    The file's own header for the time still means the time.
    """
    columns = list(dict.fromkeys([*census.table.columns, *census.plots.columns]))
    if name not in columns and name == census.roles.get("time"):
        return "time"
    return roles.find(name, columns)


def describes(census: Census, name: str) -> Level:
    """Return the largest unit within which a column has one value."""
    column = column_of(census, name)
    if column == "time":
        return "step"
    if column in ("plot", "area") or column not in census.table:
        return "plot"
    values = _known(census.table[column])
    if _is_constant(census.table, values, ["plot"]):
        return "plot"
    return "step" if _is_constant(census.table, values, _OF_A_STEP) else "plant"


def read(
    census: Census, names: Sequence[str], rows: Ints, middle: Floats, later: int | None = None
) -> pd.DataFrame:
    """Return the columns for plants whose steps start at `rows` of the table, and have their
    `middle`.

    What describes steps is read at the row `later`, if that is given.
    """
    columns = {
        name: middle if column_of(census, name) == "time" else _at(census, name, rows, later)
        for name in names
    }
    return pd.DataFrame(columns, index=range(len(rows)))


def group_labels(data: pd.DataFrame) -> list[str]:
    """Return each row's values, joined by commas, and in quotes where two rows would read alike."""
    rows = list(zip(*(values.map(label) for _, values in data.items()), strict=True))
    joined = {row: ", ".join(row) for row in rows}
    uses = Counter(joined.values())
    for row, text in joined.items():
        if uses[text] > 1:
            joined[row] = ", ".join(map(repr, row))
    return [joined[row] for row in rows] or [ALL] * len(data)


def is_empty(census: Census, name: str, rows: Ints) -> NDArray[np.bool_]:
    """Return which of some rows have no entry in a column that describes plants."""
    if describes(census, name) != "plant":
        return np.zeros(len(rows), dtype=bool)
    return _filled(census, name, "plant").isna().to_numpy()[rows]


def changing_plants(census: Census, name: str) -> int:
    """Return how many plants have different entries in a column at different times."""
    if describes(census, name) != "plant":
        return 0
    values = _known(census.table[column_of(census, name)])
    return int((values.groupby([census.table[key] for key in _OF_A_PLANT]).nunique() > 1).sum())


def _filled(census: Census, name: str, level: Level) -> pd.Series:
    """Return a column of steps or plants, with the blanks that other rows answer for filled in."""
    table, column = census.table, column_of(census, name)
    values, unit = _known(table[column]), _OF_A_STEP if level == "step" else _OF_A_PLANT
    grouped = values.groupby([table[key] for key in unit])
    if _is_constant(table, values, unit):  # so that one entry says it for all the unit's rows
        values = grouped.transform("first")
    else:  # a plant that was not found has no entry of its own
        values = values.where(values.notna() | (table["status"] == "alive"), grouped.ffill())
    return values


def _at(census: Census, name: str, rows: Ints, later: int | None) -> pd.Series:
    table, level = census.table, describes(census, name)
    if level == "plot":
        return census.covariate(name).loc[table["plot"].iloc[rows]].reset_index(drop=True)
    rows = np.full(len(rows), later) if level == "step" and later is not None else rows
    values = _filled(census, name, level)
    cells, column = values.iloc[rows].reset_index(drop=True), column_of(census, name)
    if cells.isna().any():
        empty = table.iloc[np.unique(rows[cells.isna()])]
        places = (
            f"plant {plant!r} of plot {plot!r} at {time}"
            for plot, plant, time in zip(
                empty["plot"], empty["plant"], census.as_text(empty["time"]), strict=True
            )
        )
        raise CensusError(
            f"The column {column!r} is empty in {counted(len(empty), 'row')}: "
            f"{listing(places, 5)}. Fill it in. It is read at the start of each step, also for a "
            "plant that only competes."
        )
    if pd.api.types.is_string_dtype(values.dtype) and spelling_matters(distinct(values)[1]):
        return cells  # though these rows alone might pass for numbers
    return typed(cells)


def _known(column: pd.Series) -> pd.Series:
    """Return a column with its blanks masked.

    A word such as 'none' may be a treatment, but NA is not.
    """
    if pd.api.types.is_numeric_dtype(column):
        return column
    text = labels(column)
    return column.mask(is_blank(column) & (~text.str.isalpha() | (text == "NA")).to_numpy(bool))


def _is_constant(table: pd.DataFrame, values: pd.Series, unit: list[str]) -> bool:
    return bool(values.groupby([table[key] for key in unit]).nunique().max() <= 1)
