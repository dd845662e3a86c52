"""Delimited text as a grid of cells."""

import csv
import io
import re
from typing import NamedTuple

import pandas as pd
import pyarrow.csv

from fitgrowth.census.files.aligned import with_empty_cells
from fitgrowth.census.files.limits import check_shape
from fitgrowth.census.table.cells import TEXT
from fitgrowth.errors import CensusError

_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 200


class Grid(NamedTuple):
    """Every cell as text, indexed by row number.

    Attributes:
        widths: How many cells each of the first rows has.
        short: Where spaces part the cells, the rows that lack one and do not tell which.
    """

    cells: pd.DataFrame
    widths: list[int]
    short: set[int]


def read_grid(data: bytes, name: str, separator: str | None) -> Grid:
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not data.strip():
        raise CensusError(f"{name} is empty. Save the census again.")
    if hint := re.match(rb'"?sep=(.)"?[;,\t ]*(?=\n)', data, re.IGNORECASE):
        separator, data = separator or hint[1].decode(), data[hint.end() :]
    lines = _sample(data)
    separator = "\t" if separator in ("tab", "\\t") else separator or _separator(lines)
    if not isinstance(separator, str) or len(separator.encode()) != 1:
        raise CensusError(f"separator={separator!r} must be one character, as in separator=';'.")
    short: set[int] = set()
    if separator == " ":
        data, short = with_empty_cells(data)
        data = re.sub(rb"(?m)^ +| +$", b"", data.replace(b"\t", b" "))
        lines = _sample(data)
    check_shape(name, 0, max(line.count(separator) for line in lines) * (separator != " "))
    try:
        widths = [len(row) for row in _split(lines, separator)]
        check_shape(name, 0, max(widths))
        grid = _parse_regular(data, separator, max(widths))
        grid = _parse(data, separator, max(widths), name) if grid is None else grid
    except csv.Error as error:
        raise CensusError(f"{name} is not a regular table ({error}). Check its quotes.") from None
    if len(grid) < data.count(b"\n"):
        _refuse_swallowed_rows(grid, separator, name)
    return Grid(grid, widths, short)


def _sample(data: bytes) -> list[str]:
    return data[: 2**22].decode(errors="ignore").split("\n")[:_SAMPLE_LINES]


def _split(lines: list[str], separator: str) -> list[list[str]]:
    ended = (line + "\n" for line in lines)
    return list(csv.reader(ended, delimiter=separator, skipinitialspace=True))


def _separator(lines: list[str]) -> str:
    """Return the separator that leaves the most cells which hold no other."""
    unquoted = [re.sub(r'"[^"]*"', "x", line[:20_000]) for line in lines if line.strip()]
    numbers = re.compile(r"\s*-?[\d.,]+\s*")

    def clean_cells(separator: str) -> int:
        others = re.compile("|".join(re.escape(s) for s in _SEPARATORS if s != separator))
        rows = [line.split(separator) for line in unquoted if separator in line]
        return sum(not others.search(c) or bool(numbers.fullmatch(c)) for r in rows for c in r)

    best = max(_SEPARATORS, key=clean_cells)
    spaced = [len(line.split()) for line in unquoted]
    header_lacks_it = best not in unquoted[0] and len(set(spaced)) == 1 and spaced[0] > 1
    rare = sum(best in line for line in unquoted) < len(unquoted) / 4
    decimal_commas = best == "," and not re.search(r"\D,|,\D", "\n".join(unquoted))
    return " " if rare or (header_lacks_it and decimal_commas) else best


def _parse_regular(data: bytes, separator: str, width: int) -> pd.DataFrame | None:
    """Parse ten times as fast a file whose every line has all its cells and no stray quote."""
    if separator == " " or f'{separator} "'.encode() in data or data.count(b'"') % 2:
        return None
    names = list(map(str, range(width)))
    try:
        table = pyarrow.csv.read_csv(
            pyarrow.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=separator),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.large_string())),
        )
    except pyarrow.ArrowInvalid:
        return None
    if len(table) != data.rstrip(b"\n").count(b"\n") + 1:
        return None
    return table.combine_chunks().to_pandas().set_axis(range(1, len(table) + 1))


def _parse(data: bytes, separator: str, width: int, name: str) -> pd.DataFrame:
    try:
        grid = pd.read_csv(
            io.BytesIO(separator.join("x" * width).encode() + b"\n" + data),
            sep=separator,
            header=None,
            dtype=TEXT,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        if wider := re.search(r"Expected \d+ fields in line \d+, saw (\d+)", str(error)):
            check_shape(name, 0, int(wider[1]))
            return _parse(data, separator, max(int(wider[1]), width + 8), name)
        row = re.search(r"starting at row (\d+)", str(error))
        where = f", row {row[1]}" if row else ""
        raise CensusError(f"{name}{where} opens a quote that is never closed. Remove it.") from None
    return grid.iloc[1:]


def _refuse_swallowed_rows(grid: pd.DataFrame, separator: str, name: str) -> None:
    """Raise if two stray quotes make one cell of all the rows between them."""
    for column in grid:
        broken = grid[column][grid[column].str.contains("\n", regex=False)]
        wide = broken.str.count(re.escape(separator)) >= max(grid.shape[1] - 1, 2)
        if separator != " " and wide.any():
            raise CensusError(
                f"{name}, row {wide.idxmax()} opens a quote that runs on over the next rows. "
                "Remove it, and write out any ditto mark."
            )
