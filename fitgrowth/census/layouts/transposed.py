"""A column for each plant and a row for each date, as balances and phenotyping platforms write."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from fitgrowth.census.layouts.base import Columns, Long, Request, listed, melted, unused
from fitgrowth.census.table import date_text, headers, roles
from fitgrowth.census.table.cells import TEXT, is_blank, label
from fitgrowth.census.table.sheet import Sheet
from fitgrowth.census.values import numbers
from fitgrowth.census.values.expression import SizeExpression
from fitgrowth.census.values.times import read_times
from fitgrowth.errors import CensusError

_OF_THE_DAY = {"temp", "temperature", "rh", "humidity", "rain", "light", "par", "vpd", "co"}
_OF_ALL = {"mean", "total", "sum", "average", "sd", "se", "n"}


def plant_columns(sheet: Sheet, request: Request) -> list[str]:
    """Return the columns that are plants, or none if the sheet has another layout."""
    dated = _time_column(sheet, request)
    tagged = request.plant or roles.candidates("plant", sheet.columns)
    if dated is None or tagged or request.duration or isinstance(request.size, str | Mapping):
        return []
    plot = [roles.find(name, sheet.columns) for name in listed(request.plot or [])]
    plot = plot or roles.candidates("plot", sheet.columns)
    if len(sheet.rows) < 2 or sheet.cells.duplicated([dated, *plot]).any():
        return []
    if request.size is not None:
        return [roles.find(name, sheet.columns) for name in request.size] if request.time else []
    if roles.candidates("size", sheet.columns) or len(sheet.columns) < 3:
        return []
    others = [name for name in sheet.columns if name not in (dated, *plot)]
    others = [name for name in others if not headers.words(name) & (_OF_THE_DAY | _OF_ALL)]
    others = [name for name in others if not roles.speaks_of(name, "time")]
    values = {name: numbers.parse(sheet.cells[name], sheet.decimal).values for name in others}
    of_plants = [name for name in others if (values[name] > 0).any()]
    numbered = [name for name in of_plants if re.search(r"\d", name)]
    of_plants = numbered if len(numbered) > max(len(of_plants) / 2, 2) else of_plants
    if len(of_plants) < 2:
        return []
    try:
        order = np.argsort(read_times(replace(sheet, notes=[]), dated, None, None).values)
    except CensusError:  # it is asked about once the layout is known
        if not _tells_time(sheet, dated, request):
            return []
        order = np.arange(len(sheet.rows))
    sizes = np.transpose([values[name][order] for name in of_plants])
    # Plants grow down these columns, where in a wide table they grow along the rows.
    down, along = (_rising(np.diff(sizes, axis=axis)) for axis in (0, 1))
    level = abs(along - 0.5) < 0.35 and len(of_plants) > 3
    if level and down >= 0.8 and np.isfinite(sizes).sum() > 12:
        return of_plants
    timed = all(parts and parts.kind != "number" for parts in map(headers.timed, of_plants))
    likely = down >= max(0.7, along, 1 - along) or (
        level and not roles.speaks_of(of_plants[0], "size")
    )
    return of_plants if likely and not timed and _tells_time(sheet, dated, request) else []


def _tells_time(sheet: Sheet, name: str, request: Request) -> bool:
    in_words = roles.suggests(name, "time") or roles.speaks_of(name, "time")
    dates = date_text.read_date(label(sheet.cells[name].iloc[0])[:10])
    return bool(request.time or in_words or headers.time_unit(name) or any(dates))


def _rising(changes: np.ndarray) -> float:
    return int(np.sum(changes > 0)) / max(int(np.sum(np.abs(changes) > 0)), 1)


def _time_column(sheet: Sheet, request: Request) -> str | None:
    if request.time is not None:
        candidates = (
            roles.matches(request.time, sheet.columns) if isinstance(request.time, str) else []
        )
        candidates = candidates * (
            len(candidates) == 1
        )  # several are a wide table's, one for each census
    else:
        candidates = roles.candidates("time", sheet.columns) or roles.likely("time", sheet.columns)
        first = sheet.columns[0]
        if not (candidates or roles.speaks_of(first, "plant") or roles.speaks_of(first, "size")):
            candidates = [first]
    return candidates[0] if candidates else None


def read_transposed(columns: Columns, request: Request, plants: list[str]) -> Long:
    sheet = columns.sheet
    columns.take(plants, "a plant's sizes")
    plot = columns.resolve("plot", request.plot)
    dated = columns.take([_time_column(sheet, request) or ""], "time")
    size, plant = (unused(name, sheet.columns) for name in ("size", "plant"))
    long = melted(sheet, {size: plants}, list(dict.fromkeys([*plot, *dated, *columns.free()])))
    long = long.adding(plant, pd.Series(np.repeat(plants, len(sheet.rows)), dtype=TEXT))
    return Long(
        long,
        [plant],
        plot,
        read_times(long, dated[0], request.time_unit, request.date_format),
        SizeExpression(size, [size]),
        [size],
        [],
        described={"plot": ", ".join(plot), "plant": "the headers", "time": dated[0], "size": size},
        spent=dated,
        implied=is_blank(long.cells[size]),
        layout="transposed",
    )
