"""How a result shows itself: as text at a prompt, and as HTML in a notebook."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import pandas as pd

_MOST_ROWS = 60


class Display(NamedTuple):
    headline: str
    table: pd.DataFrame | None = None
    warnings: Sequence[str] = ()
    flush_left: bool = False


class Shown(ABC):
    """Gives a result both forms from one description."""

    @abstractmethod
    def _display(self) -> Display: ...

    def __repr__(self) -> str:
        headline, table, warnings, flush_left = self._display()
        lines = [headline]
        if table is not None and flush_left:
            lines += _flush_left(table)
        elif table is not None:
            lines.append(table.to_string(index=False, float_format=_cell, max_rows=_MOST_ROWS))
        return "\n".join(lines + [f"Warning: {note}" for note in warnings])

    def _repr_html_(self) -> str:
        headline, table, warnings, _ = self._display()
        parts = [f"<p><b>{escape(headline)}</b></p>"]
        if table is not None:
            parts.append(table.to_html(index=False, float_format=_cell, max_rows=_MOST_ROWS))
        parts += [f"<p><b>Warning:</b> {escape(note)}</p>" for note in warnings]
        # Notebooks would set a name such as $x_1$ as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _flush_left(table: pd.DataFrame) -> list[str]:
    rows = [list(table.columns), *table.to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _cell(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.5g}"
