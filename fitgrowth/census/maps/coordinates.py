"""Which two columns hold the positions, and their numbers."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats
from fitgrowth.census.table import roles
from fitgrowth.census.table.headers import bare
from fitgrowth.census.table.questions import Question
from fitgrowth.census.values import numbers
from fitgrowth.errors import CensusError, listing

# QX and lx count from the corner of a quadrat, and so are no positions in the plot.
_BESIDE = "(?:g|p|plot|tree|stem|map|utm|pos|position|loc|location|coord|coords|coordinate|koord)?"
_ACROSS = re.compile(f"({_BESIDE})(x|easting|east)({_BESIDE})")
_UP = {"x": "y", "easting": "northing", "east": "north"}
_DEGREES = re.compile("(decimal|gps)?(lon|long|lng|longitude|lat|latitude)(dd|deg|degrees)?")
_WIDEST_IN_DEGREES = 0.05
"""About 5 km."""
_PROJECT = (
    "A degree is not as long eastwards as northwards, so distances would be wrong. Project them to "
    "metres first, as to UTM with sf::st_transform in R or pyproj in Python."
)


def columns(named: Sequence[object], headers: Sequence[str], source: str) -> list[str]:
    """Return the `named` columns, or else the only pair whose headers say they are positions."""
    if named:
        matching = [roles.find(name, headers) for name in named]
        if len(set(matching)) != 2 or len(matching) != 2:
            example = [{"position": pair} for pair in obvious(headers)[:1]]
            raise Question(
                f"The positions must be two columns, not {listing(map(repr, matching))}. Name both",
                *[", as in "] * len(example),
                *example,
                ".",
            )
        return matching
    pairs = obvious(headers)
    if len(pairs) == 1:
        return pairs[0]
    if pairs:
        raise Question(
            f"Any of {listing(map(tuple, pairs))} could be the positions in {source}. Say which, "
            "as in ",
            {"position": pairs[0]},
            ".",
        )
    if len(degrees := [name for name in headers if _DEGREES.fullmatch(bare(name))]) > 1:
        raise CensusError(f"{listing(map(repr, degrees))} are degrees. {_PROJECT}")
    raise CensusError(
        f"No two columns of {source} are plainly the plants' positions. Name them when the census "
        "is read, as in position=('x', 'y'), or give a table of them, as in position='map.csv'."
    )


def obvious(headers: Sequence[str]) -> list[list[str]]:
    plain = {name: bare(name) for name in headers}
    return [
        [across, up]
        for across, word in plain.items()
        if (parts := _ACROSS.fullmatch(word))
        for up, other in plain.items()
        if other == parts[1] + _UP[parts[2]] + parts[3]
    ]


def values(table: pd.DataFrame, plot: pd.Series, decimal: str | None) -> Floats:
    """Return the two columns as numbers, with NaN in both where either has none."""
    across, up = table.columns
    parsed = [numbers.parse(table[name], decimal) for name in table]
    for name, column in zip(table, parsed, strict=True):
        if column.unsure.any():
            raise Question(
                f"The position {table[name][column.unsure].iloc[0]!r} in column {name!r} reads "
                "with either decimal mark. Say which, as in ",
                {"decimal": ","},
                ".",
            )
    places = np.column_stack([column.values for column in parsed])
    places[np.isnan(places).any(axis=1)] = np.nan
    if _are_degrees(table, pd.DataFrame(places), plot):
        raise CensusError(
            f"{across!r} and {up!r} look like degrees of longitude and latitude. {_PROJECT}"
        )
    if np.isnan(places).all():
        raise CensusError(f"No plant has a number in both {across!r} and {up!r}. Check position=.")
    return places


def _are_degrees(table: pd.DataFrame, places: pd.DataFrame, plot: pd.Series) -> bool:
    """Return whether positions are degrees, by their headers, signs or spread."""
    if all(_DEGREES.fullmatch(bare(name)) for name in table.columns):
        return True
    if places[0].isna().all():
        return bool(table.iloc[:, 0].astype(str).str.contains("[°º]").any())
    by_plot = places.groupby(plot.to_numpy())
    extent: Any = (by_plot.quantile(0.9) - by_plot.quantile(0.1)).stack().max()
    near, far = sorted(places.abs().median())
    return bool(near <= 90 and far <= 180 and 0 < extent < min(_WIDEST_IN_DEGREES, far / 100))
