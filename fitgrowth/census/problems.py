"""The record of doubtful rows and of what was done with each."""

import pandas as pd

COLUMNS = ["source", "row", "plot", "plant", "time", "problem", "action"]


class Problems:
    """Gathers `census.problems` while a census is read."""

    def __init__(self) -> None:
        self._found: list[pd.DataFrame] = []

    def add(self, rows: pd.DataFrame, problem: str, action: str) -> None:
        """Note one problem for each of `rows`. Columns of the record that they lack stay empty."""
        if len(rows):
            self._found.append(rows.reindex(columns=COLUMNS).assign(problem=problem, action=action))

    def frame(self) -> pd.DataFrame:
        found = pd.concat(self._found) if self._found else pd.DataFrame(columns=COLUMNS)
        return found.astype({"row": "Int64", "time": float}).reset_index(drop=True)
