"""A table as it was found, with the place of each row in its file."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fitgrowth.errors import CensusError, listing


@dataclass(frozen=True)
class Sheet:
    """Cells under text headers, with each row's file and its number as the user sees it there."""

    cells: pd.DataFrame
    rows: NDArray[np.int64]
    sources: NDArray[np.object_]
    name: str

    @classmethod
    def joined(cls, sheets: list["Sheet"]) -> "Sheet":
        """The rows of several sheets, one under another."""
        if len(sheets) == 1:
            return sheets[0]
        return cls(
            pd.concat([sheet.cells for sheet in sheets], ignore_index=True),
            np.concatenate([sheet.rows for sheet in sheets]),
            np.concatenate([sheet.sources for sheet in sheets]),
            listing((sheet.name for sheet in sheets), 3),
        )

    @property
    def columns(self) -> list[str]:
        return list(self.cells.columns)

    def place(self, position: int) -> str:
        return f"{self.sources[position]}, row {self.rows[position]}"

    def refuse(self, bad: NDArray[np.bool_], column: str, fault: str) -> None:
        """Raise an error that names the first cell of `column` that is `bad`, if there is one."""
        if not bad.any():
            return
        first, count = int(np.argmax(bad)), int(bad.sum())
        value = self.cells[column].iloc[first]
        shown = "an empty cell" if pd.isna(value) or value == "" else repr(str(value))
        more = f" ({count:,} rows have this fault.)" if count > 1 else ""
        raise CensusError(f"{self.place(first)}, column {column!r}: {shown} {fault}{more}")
