"""Sections on a terminal. Users' text is passed as `Text`, so it is never read as markup."""

import re
from collections.abc import Iterable, Sequence

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fitgrowth.views import tables


def _text(text: str, style: str = "") -> Text:
    """Return text with its control characters escaped, so a file cannot steer the terminal."""
    return Text(re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda c: repr(c[0])[1:-1], text), style)


def section(title: str, lines: Iterable[str] = (), table: pd.DataFrame | None = None) -> None:
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 200  # a file or a pipe has no edge to wrap at
    console.print(_text(title, "bold"))
    if table is not None:
        grid = Table(box=box.SIMPLE_HEAD, show_edge=False)
        for name in table.columns:
            numeric = name not in tables.WORD_COLUMNS
            grid.add_column(_text(name), justify="right" if numeric else "left", overflow="fold")
        for row in table.itertuples(index=False):
            grid.add_row(*(_text(str(cell)) for cell in row))
        console.print(grid)
    for line in lines:
        console.print(_text(f" {line}"), soft_wrap=True)
    console.print()


def close(meaning: Sequence[str], warnings: Sequence[str]) -> None:
    for title, lines in ("What it means", meaning), ("Warnings", warnings):
        if lines:
            section(title, lines)
