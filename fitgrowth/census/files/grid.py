"""The table within a grid of cells: below any titles, and above any notes and totals."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fitgrowth.census.table import summary_rows
from fitgrowth.census.table.cells import TEXT, is_empty, label
from fitgrowth.census.table.headers import is_unit
from fitgrowth.census.table.sheet import Note, Sheet
from fitgrowth.errors import CensusError

Score = Callable[[list[str]], int]
"""How many of a row's cells are headers that the reader is looking for."""
_HEAD = 60
_NUMBER = re.compile(r"[-+]?\d[\d.,:/\s-]*")


def find_table(grid: pd.DataFrame, name: str, score: Score, widths: list[int] | None) -> Sheet:
    """Return the table within a grid of cells.

    `grid` is indexed by row number. `widths` counts the cells of a text file's first rows.
    """
    filled = ~np.column_stack([is_empty(grid[c]) for c in grid] or [np.ones(len(grid), bool)])
    used_rows: Any = filled.any(axis=1)
    grid, filled = grid.loc[used_rows], filled[used_rows]
    if len(grid) < 2:
        raise CensusError(f"{name} has no rows of data under a header. Check that it is complete.")
    head = [list(map(label, row)) for row in grid.head(_HEAD).to_numpy()]
    first, last, headers = _header(head, list(grid.index[:_HEAD]), score)
    notes = [
        Note(name, row, "text above the header", "not read", _text(cells))
        for row, cells in zip(grid.index[:first], head, strict=False)
    ]
    header_row, grid, filled = grid.index[last], grid.iloc[last + 1 :], filled[last + 1 :]

    skipped = _not_data(grid, filled, head[last])
    notes += [
        Note(name, grid.index[at], kind, "not read", _text(list(map(label, grid.iloc[at]))))
        for at, kind in sorted(skipped.items())
    ]
    if skipped:
        kept = ~np.isin(np.arange(len(grid)), list(skipped))
        grid, filled = grid[kept], filled[kept]
    if not len(grid):
        raise CensusError(f"{name} has no rows of data under a header. Check that it is complete.")
    if widths is not None and header_row <= len(widths):
        headers = _aligned(headers, grid, filled, widths, header_row, name)
    used = filled.any(axis=0) | np.array([bool(header) for header in headers])
    names = [header or f"column {i + 1}" for i, header in enumerate(headers)]
    return Sheet.of(grid.set_axis(names, axis=1).loc[:, used], name, notes)


def _text(cells: list[str]) -> str:
    return " | ".join(filter(None, cells))[:200]


def _header(rows: list[list[str]], places: list[int], score: Score) -> tuple[int, int, list[str]]:
    """Return the first and last rows of the header, and the name that they give each column."""
    counts = [sum(map(bool, row)) for row in rows]
    usual = float(np.median(counts[len(counts) // 2 :]))
    at = next((i for i, count in enumerate(counts) if count >= max(0.6 * usual, 2)), 0)
    scores = [score(row) * (count >= 0.5 * usual) for row, count in zip(rows, counts, strict=True)]
    scores = [
        0 if _is_labelled(row) else row_score for row, row_score in zip(rows, scores, strict=True)
    ]
    if max(scores) >= max(2, scores[at] + 1) or (scores[at] == 0 and _is_preamble(rows[at])):
        at = int(np.argmax(scores)) if max(scores) else at
    first = last = at
    touching = at and places[at - 1] + 1 == places[at] and not _is_preamble(rows[at - 1])
    if touching and _is_upper_row(rows[at - 1], rows[at]):
        first = at - 1
    elif at + 2 < len(rows) and _is_lower_row(rows[at], rows[at + 1]):
        last = at + 1
    headers = _combined(rows[first], rows[last]) if first < last else rows[at]
    if last + 1 < len(rows) and _is_units_row(rows[last + 1]):
        last += 1
        headers = [
            f"{header} ({unit.strip('()[]')})" if is_unit(unit.strip("()[]")) else header
            for header, unit in zip(headers, rows[last], strict=True)
        ]
    return first, last, headers


def _is_preamble(row: list[str]) -> bool:
    return any(cell.endswith(":") for cell in row[:1])


def _is_labelled(row: list[str]) -> bool:
    """Return whether a row is like 'Plot:', '3', 'Date:', '4 May'."""
    cells = [cell for cell in row if cell]
    labelled = [cell.endswith(":") for cell in cells]
    return len(cells) > 1 and all(labelled[::2]) and not any(labelled[1::2])


def _is_upper_row(upper: list[str], lower: list[str]) -> bool:
    """Return whether the row above a header is needed to name its columns."""
    named = [cell for cell in lower if cell]
    fills = any(top and not bottom for top, bottom in zip(upper, lower, strict=True))
    return sum(map(bool, upper)) > 1 and (len(set(named)) < len(named) or (fills and not lower[0]))


def _is_lower_row(upper: list[str], lower: list[str]) -> bool:
    """Return whether it names the columns under a header that spans them, such as years under
    'DBH'.
    """
    start = next((i for i, cell in enumerate(upper) if cell and not lower[i]), None)
    start = 0 if upper[0] and upper[0] == lower[0] else start
    pairs = zip(upper, lower, strict=True)
    spanned = any(bottom and (not top or upper.count(top) > 1) for top, bottom in pairs)
    spanned &= all(lower.count(cell) == 1 for cell in lower if cell) or not all(upper)
    return start is not None and not any(lower[:start]) and spanned and not _is_units_row(lower)


def _combined(upper: list[str], lower: list[str]) -> list[str]:
    names, spanning = [], ""
    for top, bottom in zip(upper, lower, strict=True):
        spanning = top or spanning
        if not bottom or top == bottom:
            names.append(top)
            spanning = ""
        elif lower.count(bottom) > 1 or bottom[0].isdigit():
            names.append(f"{spanning} {bottom}".strip())
        else:
            names.append(bottom)
    return names


def _is_units_row(row: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    marked = [cell for cell in cells if is_unit(cell) or re.fullmatch(r"[(\[].*[)\]]|-", cell)]
    return len(marked) >= len(cells) / 3 and not any(map(_NUMBER.fullmatch, cells))


def _not_data(grid: pd.DataFrame, filled: NDArray[np.bool_], header: list[str]) -> dict[int, str]:
    """Return the positions of the rows that are no records, and what each is."""
    if not len(grid):
        return {}
    reasons: dict[int, str] = {}
    used = np.flatnonzero(filled.any(axis=0))
    counts = filled.sum(axis=1)
    usual = np.median(counts)
    leading = grid.iloc[:, used[0]].astype(TEXT).str.strip()
    for at in np.flatnonzero(leading == header[used[0]]).tolist() if header[used[0]] else []:
        if list(map(label, grid.iloc[at])) == header:
            reasons[at] = "the header again"
    short = leading[counts < len(used)].drop_duplicates()
    totals = leading.isin([text for text in short if summary_rows.SUMS.fullmatch(text)])
    for at in np.flatnonzero(totals & (counts < len(used))).tolist():
        reasons[at] = summary_rows.PROBLEM

    last_record = True
    for at in range(len(grid) - 1, max(len(grid) - _HEAD, 0), -1):
        cells = [text for cell in grid.iloc[at] if (text := label(cell))]
        apart = grid.index[at] > grid.index[at - 1] + 1
        numbers = any(map(_NUMBER.fullmatch, cells))
        prose = bool(re.search(r"\S\s+\S+\s+\S|:\s|:$|^[#*`]", cells[0]))
        if summary_rows.ANY.fullmatch(cells[0]):
            # A plot may be called N or SE.
            named = len(cells[0]) < 3 and len(cells) >= usual and leading.iloc[0].isalpha()
            last_record = named or (leading == cells[0]).sum() > 1
            kind = summary_rows.PROBLEM
        else:
            alone = len(cells) == 1 and usual > 1 and (apart or " " in cells[0])
            worded = prose and (cells[0].endswith(":") or (not numbers and len(cells) < usual))
            last_record = not (alone and not numbers or worded)
            kind = "a note under the table"
        if last_record and at not in reasons:
            break
        reasons.setdefault(at, kind)
    return reasons


def _aligned(
    headers: list[str],
    grid: pd.DataFrame,
    filled: NDArray[np.bool_],
    widths: list[int],
    header_row: int,
    name: str,
) -> list[str]:
    """Refuse cells beyond the header's last, which mean that a row's cells have shifted."""
    width = widths[header_row - 1]
    beyond = filled[:, width:].any(axis=1)
    if not beyond.any():
        return headers
    numbered = grid.iloc[:, 0].str.isdigit().all() and grid.iloc[:, 0].is_unique
    if numbered and {widths[r - 1] for r in grid.index[:_HEAD] if r <= len(widths)} == {width + 1}:
        return ["", *headers[:-1]]  # R's write.table gives its row names no header
    raise CensusError(
        f"{name}, row {grid.index[int(np.argmax(beyond))]} has more cells than the {width} of the "
        "header. Put quotes round a cell that holds the separator, such as a decimal comma; name "
        "every column; or give the right separator=."
    )
