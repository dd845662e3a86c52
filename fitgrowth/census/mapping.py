"""A census with its map: `position=` and `outline=`, or the headers that a spatial model finds."""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.census.census import Census
from fitgrowth.census.layouts.base import listed, unused
from fitgrowth.census.maps import coordinates, outlines, positions, second_table
from fitgrowth.census.table.problems import Problems
from fitgrowth.census.table.sheet import Sheet


def split(position: Any) -> tuple[Any, list[Any]]:
    """Return the second table or None, and the columns that are named."""
    parts = [] if position is None else listed(position)
    first = parts[0] if parts else None
    is_path = isinstance(first, str) and len(parts) != 2 and ("." in first or "/" in first)
    if is_path or isinstance(first, pd.DataFrame | PathLike):
        return first, parts[1:]
    return None, parts


def mapped(census: Census) -> Census:
    """Return the census as it is if it has a map, and else with the map that its headers show."""
    if census.position:
        return census
    rows = census.table[["plot", "plant", "time"]].assign(source=census.source)
    return with_map(census, rows, None, None)


def with_map(
    census: Census,
    rows: pd.DataFrame,
    position: Any,
    outline: Any,
    *,
    load: Callable[[Any], Sheet] | None = None,
    keys: dict[str, list[str]] | None = None,
    decimal: str | None = None,
) -> Census:
    """Return the census with a map.

    `rows` has the place in the file of each row of the table, for the problems.
    """
    (source, named), table, problems = split(position), census.table, Problems()
    rows, understood = rows.reset_index(drop=True), dict(census.columns)
    if source is None or load is None:
        names = coordinates.columns(named, list(table.columns[5:]), census.source)
        places = coordinates.values(table[names], table["plot"], decimal)
        positions.note_doubts(rows, table[names], places, problems)
        understood |= {name: "position" for name in names if name in understood}
        words = ", ".join(names)
    else:
        mapped_table = second_table.joined(
            table, sheet := load(source), named, keys or {}, problems
        )
        names, places = (
            [unused(name, list(table.columns)) for name in mapped_table.columns],
            mapped_table.to_numpy(),
        )
        words = f"{', '.join(mapped_table.columns)} of {sheet.name}"
    table = table.assign(
        **{name: _as_numbers(table, name, places[:, i]) for i, name in enumerate(names)}
    )
    first = np.flatnonzero(table["size"].notna())
    first = first[~table.iloc[first].duplicated(["plot", "plant"])]
    given = outlines.given(outline, census.plots.index)
    places = positions.of_plants(table, places)[first]
    corners = positions.outlined(rows.iloc[first], places, given, problems)
    areas = pd.Series(
        {plot: outlines.area(plot_outline) for plot, plot_outline in given.items()}, dtype=float
    )
    return replace(
        census,
        table=table,
        problems=pd.concat([census.problems, problems.frame([])], ignore_index=True),
        plots=census.plots.assign(area=census.plots["area"].fillna(areas)),
        roles=census.roles | {"position": words},
        columns=understood,
        position=tuple(names),
        outlines=corners,
    )


def _as_numbers(table: pd.DataFrame, name: str, values: Any) -> Any:
    """Return the table with its positions as numbers.

    A column of numbers stays as it is, since a plant may have only one of the two.
    """
    return table[name] if name in table and table[name].dtype.kind in "iuf" else values
