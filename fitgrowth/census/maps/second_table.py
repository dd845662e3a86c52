"""Positions from a table of their own, joined to the census by plot and tag."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fitgrowth.census.maps import coordinates, positions
from fitgrowth.census.records import names
from fitgrowth.census.table import cells, roles
from fitgrowth.census.table.problems import Problems
from fitgrowth.census.table.sheet import Sheet
from fitgrowth.errors import CensusError, listing


def joined(
    table: pd.DataFrame,
    sheet: Sheet,
    named: Sequence[object],
    keys: dict[str, list[str]],
    problems: Problems,
) -> pd.DataFrame:
    """Return two columns of positions for the rows of `table`.

    `keys` has the census's headers of plot and plant.
    """
    columns = coordinates.columns(named, sheet.columns, sheet.name)
    rows = pd.DataFrame({"source": sheet.sources, "row": sheet.rows, "plot": ""})
    plants = table[["plot", "plant"]].drop_duplicates()
    on = [role for role in keys if _headers(sheet, role, keys[role])]
    if "plant" not in on or ("plot" not in on and plants["plant"].duplicated().any()):
        lacking = "plant" if "plant" not in on else "plot"
        raise CensusError(
            f"{sheet.name} does not say which {lacking} each position is of. Give it the same "
            f"column as the census has: {listing(map(repr, keys[lacking] or [lacking]))}."
        )
    for role in on:
        rows[role] = names.read_names(sheet, _headers(sheet, role, keys[role]), role)
    places = coordinates.values(sheet.cells[columns], rows["plot"], sheet.decimal)

    # A name is matched in another case or spacing only where that cannot confuse two plants.
    loosely = not _keys(plants, on, loosely=True).duplicated().any()
    ours, theirs = (_keys(frame, on, loosely=loosely) for frame in (table, rows))
    if not (known := theirs.isin(ours)).any():
        raise CensusError(
            f"{sheet.name} names no plant of the census: it begins with {rows[on].iloc[0].tolist()}"
            f", and the census with {plants[on].iloc[0].tolist()}. Use the same names in both."
        )
    problems.add(rows[~known], "a position of a plant that is not in the census", "left aside")
    positions.note_doubts(rows[known], sheet.cells.loc[known, columns], places[known], problems)
    last = pd.DataFrame(places, theirs, columns).dropna()
    last = last[~last.index.duplicated(keep="last")]
    return last.reindex(ours).set_axis(table.index)


def _headers(sheet: Sheet, role: str, census_headers: list[str]) -> list[str]:
    """Return the census's own headers for a role, or else the one that suggests it."""
    same = [roles.matches(name, sheet.columns) for name in census_headers]
    if all(len(matching) == 1 for matching in same):
        return [matching[0] for matching in same]
    return roles.candidates(role, sheet.columns)[:1] * (len(census_headers) == 1)


def _keys(frame: pd.DataFrame, on: list[str], *, loosely: bool) -> pd.MultiIndex:
    parts = (cells.without_point_zero(cells.labels(frame[role])) for role in on)
    return pd.MultiIndex.from_arrays(
        [np.asarray(cells.name_keys(p) if loosely else p) for p in parts]
    )
