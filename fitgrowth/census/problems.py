"""The record of doubtful rows and of what was done with each."""

from typing import Any

import pandas as pd

from fitgrowth.census.sheet import Note

COLUMNS = ["source", "row", "plot", "plant", "time", "problem", "action", "detail"]
SLIPPED = "a slipped decimal point?"
UNIT_CHANGE = "a change of unit?"
INCOMPLETE = "a partial census: most of the plot's plants join only later, as large as the rest"
GRAVE = (SLIPPED, UNIT_CHANGE, INCOMPLETE)
"""Problems that are likely to move a fit, for as long as their action begins with 'kept'."""


class Problems:
    """Gathers `census.problems` while a census is read."""

    def __init__(self) -> None:
        self._found: list[pd.DataFrame] = []

    def add(self, rows: pd.DataFrame, problem: str, action: str, detail: Any = "") -> None:
        """Note one problem for each of `rows`. Columns of the record that they lack stay empty."""
        if len(rows):
            found = rows.reindex(columns=COLUMNS)
            self._found.append(found.assign(problem=problem, action=action, detail=detail))

    def frame(self, notes: list[Note]) -> pd.DataFrame:
        """With the `notes` on the files first."""
        parts = [pd.DataFrame(notes, columns=Note._fields).reindex(columns=COLUMNS), *self._found]
        kinds = dict.fromkeys(COLUMNS, "str") | {"row": "Int64", "time": "float"}
        return pd.concat([part.astype(kinds) for part in parts], ignore_index=True)
