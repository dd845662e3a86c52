"""Text whose cells are parted by spaces, where only their places tell which one is empty."""

import re
from collections import Counter

import numpy as np

_CELL = re.compile(r'"[^"]*"|[^ ]+')
_NUMBER = re.compile(r"(?<![^ ])\d[^ ]*")
_SAMPLE = 2000


def with_empty_cells(data: bytes) -> tuple[bytes, set[int]]:
    """Return the text with "" for each empty cell, and the rows that cannot be aligned."""
    lines = data.decode().expandtabs().split("\n")
    counts = [len(_CELL.findall(line)) for line in lines]
    seen = Counter(filter(None, counts))
    # Rows may be short, and titles long, so the width is that of the longest rows of numbers.
    sample = zip(lines[:_SAMPLE], counts, strict=False)
    numeric = {count for line, count in sample if 4 * len(_NUMBER.findall(line)) >= count}
    width = max((count for count in numeric if seen[count] > 1), default=0)
    short = [at for at, count in enumerate(counts) if 0 < count < width]
    if not short:
        return data, set()
    whole = [line for line, count in zip(lines, counts, strict=True) if count == width][:_SAMPLE]
    spans = np.array([[cell.span() for cell in _CELL.finditer(line)] for line in whole])
    starts, ends = spans[..., 0].min(axis=0), spans[..., 1].max(axis=0)
    single = bool((spans[:, 1:, 0] - spans[:, :-1, 1] == 1).all())
    unsure = set()
    for at in short:
        cells = lines[at].split(" ")
        if not (single and len(cells) == width):
            cells = _by_place(lines[at], starts, ends)
        if cells:
            lines[at] = " ".join(cell or '""' for cell in cells)
        else:
            unsure.add(at + 1)
    return "\n".join(lines).encode(), unsure


def _by_place(line: str, starts: np.ndarray, ends: np.ndarray) -> list[str]:
    """Return the cells by their place, or nothing unless each stands under one column."""
    cells = [""] * len(starts)
    for cell in _CELL.finditer(line):
        under = np.flatnonzero((starts < cell.end()) & (ends > cell.start()))
        if len(under) != 1 or cells[under[0]]:
            return []
        cells[under[0]] = cell[0]
    return cells if (starts[1:] >= ends[:-1]).all() else []
