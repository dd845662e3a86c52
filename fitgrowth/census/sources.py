"""From a path, a list of paths or a DataFrame to a `Sheet`. Nothing is interpreted here."""

import csv
import io
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from fitgrowth.census.sheet import Sheet
from fitgrowth.errors import CensusError, listing

Source = str | PathLike[str] | pd.DataFrame | Sequence[str | PathLike[str]]


def load(source: Source) -> list[Sheet]:
    """One sheet for each file or DataFrame."""
    if isinstance(source, pd.DataFrame):
        return [_from_frame(source)]
    paths = [source] if isinstance(source, str | PathLike) else source
    if (
        not isinstance(paths, Sequence)
        or not paths
        or not all(isinstance(path, str | PathLike) for path in paths)
    ):
        raise CensusError(
            f"Cannot read a census from this {type(source).__name__}. "
            "Give a path, a list of paths or a pandas DataFrame."
        )
    return [_from_text(Path(path)) for path in paths]


def _from_frame(frame: pd.DataFrame) -> Sheet:
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    cells = (frame.reset_index(level=named) if named else frame).reset_index(drop=True)
    return _sheet(cells, list(cells.columns), "the DataFrame", first_row=0)


def _from_text(path: Path) -> Sheet:
    try:
        text = path.expanduser().read_text(encoding="utf-8-sig")
    except OSError as error:
        raise CensusError(f"Cannot open {path}: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError:
        raise CensusError(f"{path} is not UTF-8 text. Save it as 'CSV UTF-8'.") from None
    header = text.partition("\n")[0]
    try:
        cells = pd.read_csv(
            io.StringIO(text),
            sep=max(",;\t", key=header.count),
            header=None,
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
        )
    except pd.errors.EmptyDataError:
        raise CensusError(f"{path} has no header in its first row. Add one.") from None
    except (pd.errors.ParserError, csv.Error) as error:
        raise CensusError(
            f"{path} is not a regular table ({str(error).strip()}). "
            "Give every row as many cells as the header."
        ) from None
    return _sheet(cells.iloc[1:], list(cells.iloc[0]), path.name, first_row=2)


def _sheet(cells: pd.DataFrame, headers: list[object], name: str, first_row: int) -> Sheet:
    names = pd.Index([str(text).strip() or f"column {i + 1}" for i, text in enumerate(headers)])
    if names.has_duplicates:
        twice = listing(map(repr, names[names.duplicated()].unique()))
        raise CensusError(f"{name} has more than one column named {twice}. Rename one.")
    cells = cells.set_axis(names, axis=1)
    filled = (cells.notna() & cells.astype(object).ne("")).any(axis=1).to_numpy()
    if not filled.any():
        raise CensusError(f"{name} has no rows of data.")
    rows = np.arange(first_row, first_row + len(cells))
    sources = np.full(filled.sum(), name, dtype=object)
    return Sheet(cells[filled].reset_index(drop=True), rows[filled], sources, name)
