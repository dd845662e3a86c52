"""What is known of each plot as a whole: its area and its treatments."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.census import roles
from fitgrowth.census.cells import label, numbers, ordered_codes, try_numbers, typed
from fitgrowth.census.sheet import Sheet
from fitgrowth.errors import CensusError, listing


def describe_plots(
    sheet: Sheet,
    plot: pd.Series,
    own: pd.DataFrame,
    plot_column: str | None,
    area: float | str | Mapping[Any, float] | None,
) -> pd.DataFrame:
    """A row for each plot: `area` (NaN if unknown) and each column that no plot varies in."""
    names = pd.Index(ordered_codes(plot)[1], name="plot", dtype=str)
    if plot_column is not None and plot_column != "plot":
        own = own.assign(**{plot_column: typed(sheet.cells[plot_column])})
    grouped = own.groupby(plot.to_numpy())
    constant = [name for name in own.columns if (grouped[name].nunique() <= 1).all()]
    plots = grouped[constant].first().reindex(names) if constant else pd.DataFrame(index=names)
    if area is None:
        # Leaf area and basal area vary within a plot, so they are never taken for its area.
        guessed = roles.guess("area", [name for name in constant if name != plot_column])
        area = guessed if guessed and not try_numbers(own[guessed])[1].any() else None
    areas = np.nan if area is None else _areas(sheet, plot, names, area)
    return plots.assign(area=areas)


def _areas(
    sheet: Sheet, plot: pd.Series, names: pd.Index, area: float | str | Mapping[Any, float]
) -> pd.Series:
    if isinstance(area, str):
        column = roles.find(area, sheet.columns)
        grouped = pd.Series(numbers(sheet, column)).groupby(plot.to_numpy())
        varies = grouped.nunique() > 1
        if varies.any():
            raise CensusError(
                f"The area in column {column!r} varies within plot {varies.idxmax()!r}. "
                "Give each plot one area."
            )
        given = grouped.first()
    elif isinstance(area, Mapping):
        given = pd.Series({label(name): value for name, value in area.items()})
    else:
        given = pd.Series(area, index=names)
    areas = pd.to_numeric(given, errors="coerce").reindex(names).astype(float)
    bad = ~(np.isfinite(areas) & (areas > 0))
    if bad.any():
        raise CensusError(
            f"area={area!r} gives no positive area for plot {listing(map(repr, names[bad]))}. "
            "Give one for every plot."
        )
    return areas
