"""One position for each plant, and what is doubtful about them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats
from fitgrowth.census.maps import outlines
from fitgrowth.census.table.cells import labels
from fitgrowth.census.table.problems import Problems
from fitgrowth.census.values import numbers
from fitgrowth.errors import CensusError, counted

_UNMAPPED = (
    "a spatial model takes it to be as crowded as others of its size, and no one's neighbour"
)
NO_OUTLINE = "no outline"
_PLANT = ["plot", "plant"]


class PlotMap(NamedTuple):
    """A plot's outline and first plants.

    `founders` are the places of the mapped plants of the first census, by their numbers.
    """

    outline: Floats
    founders: pd.DataFrame


def of_plants(table: pd.DataFrame, places: Floats) -> Floats:
    """Return for each row its plant's last position, as a second survey corrects the first."""
    keys = [table[name].to_numpy() for name in _PLANT]
    return pd.DataFrame(places).groupby(keys, sort=False).transform("last").to_numpy(copy=True)


def inside(table: pd.DataFrame, places: Floats, corners: dict[str, Any]) -> Floats:
    """Return the places, with NaN for those outside their plot's outline or without one."""
    within = np.full(places.shape, np.nan)
    for plot, rows in table.groupby("plot").indices.items():
        if plot in corners:
            rows = rows[outlines.holds(np.array(corners[str(plot)]), places[rows])]
            within[rows] = places[rows]
    return within


def note_doubts(
    rows: pd.DataFrame, cells: pd.DataFrame, places: Floats, problems: Problems
) -> None:
    """Note the problems of the `cells` that the `places` were read from.

    A plant's `rows` are in order of time.
    """
    for _, column in cells.items():
        words = numbers.parse(column).words
        problems.add(
            rows[words], "a position that is no number", "not used", labels(column)[words].tolist()
        )
    kept = of_plants(rows, places)
    moved = np.hypot(*(places - kept).T) > 1e-9 * np.nanmax(np.abs(places))
    detail = [
        f"{_text(a)}, then {_text(b)}" for a, b in zip(places[moved], kept[moved], strict=True)
    ]
    problems.add(rows[moved], "a plant that moves", "its last position is used", detail)


def outlined(
    rows: pd.DataFrame, places: Floats, given: dict[str, Floats], problems: Problems
) -> dict[str, list[list[float]]]:
    """Return each plot's corners. `rows` has one for each plant."""
    plot_outlines = {}
    by_plot: Any = rows.groupby("plot", sort=False).indices
    for plot, plot_rows in by_plot.items():
        known = plot_rows[~np.isnan(places[plot_rows, 0])]
        if (outline := given.get(str(plot))) is None and (drawn := outlines.hull(places[known])):
            outline, margin = drawn
            action = "the stems' convex hull is used, with a margin; give outline= if it is known"
            detail = f"a margin of {margin:.3g}, and an area of {outlines.area(outline):.6g}"
            problems.add(rows.iloc[plot_rows[:1]][["source", "plot"]], NO_OUTLINE, action, detail)
        if outline is None:
            problems.add(rows.iloc[known], "a plot whose plants have one position", _UNMAPPED)
            continue
        out = known[~outlines.holds(outline, places[known])]
        if 2 * len(out) > len(known):
            low, high = places[known].min(axis=0), places[known].max(axis=0)
            raise CensusError(
                f"The outline of plot {plot!r} leaves out {len(out):,} of its "
                f"{counted(len(known), 'plant')}, which stand from {_text(low)} to {_text(high)}. "
                "Give outline= in the units and the order of position=, and for several plots as a "
                "mapping from plot to outline."
            )
        where = "outside the outline" if plot in given else "far from all the others"
        problems.add(rows.iloc[out], f"a plant {where}", _UNMAPPED, list(map(_text, places[out])))
        plot_outlines[str(plot)] = outline.tolist()
    if not plot_outlines:
        raise CensusError(
            "The plants of each plot all have one position, so it is the plot's own. Give "
            "position= the columns that place each plant."
        )
    problems.add(rows[np.isnan(places[:, 0])], "a plant without a position", _UNMAPPED)
    return plot_outlines


def _text(place: Floats) -> str:
    return f"({place[0]:.10g}, {place[1]:.10g})"
