"""A row for each plant and census, in one file or in a file a census."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fitgrowth.census.layouts.base import Columns, Long, Request, listed
from fitgrowth.census.table import headers, roles
from fitgrowth.census.table.cells import is_blank, is_unused, labels, ordered_codes
from fitgrowth.census.table.sheet import Note, Sheet
from fitgrowth.census.values.expression import SizeExpression
from fitgrowth.census.values.times import Times, read_times, unit_name
from fitgrowth.errors import CensusError, counted, unknown

_CALENDAR = ["year", "month", "day"]


def read_long(columns: Columns, request: Request, parts: list[Sheet]) -> Long:
    """`parts` are the files or sheets that were joined."""
    sheet = columns.sheet
    of_files = request.time not in (None, False) and not _names_columns(request.time, sheet)
    for role in "plant", "plot", "status", "measuring_height":
        columns.named(role, getattr(request, role))
    dated = [] if of_files else columns.named("time", request.time)
    text = roles.require("size", _filled(columns)) if request.size is None else request.size
    size = SizeExpression(text, sheet.columns)
    columns.take(size.columns, "size")
    by_gap = isinstance(request.census, int | float) and request.census is not False
    grouped = [] if by_gap else columns.resolve("census", request.census)
    if request.time is None:
        dated = columns.take(_guess_time(columns), "time")
    plant = columns.resolve("plant", request.plant)
    plot, status = columns.resolve("plot", request.plot), columns.resolve("status", request.status)
    height = columns.resolve("measuring_height", request.measuring_height)
    for part in parts[1:]:
        for name in *plant, *plot, *dated, *size.columns:
            if not any(headers.bare(name) == headers.bare(own) for own in part.columns):
                raise CensusError(f"In {part.name}: {unknown('column', name, part.columns)}")

    if dated:
        times = _from_columns(sheet, dated, request)
    elif of_files or (len(parts) > 1 and request.time is None):
        times = _of_files(parts, request)
    elif grouped and request.time is None:
        dated, times = (
            grouped,
            read_times(sheet, grouped[0], request.time_unit, request.date_format),
        )
        action = "taken for the times; give time= if the censuses are not evenly spaced"
        sheet.notes.append(Note(sheet.name, None, f"only {grouped[0]!r} tells when", action))
    elif request.time is False or (plant and not sheet.cells.duplicated(plot + plant).any()):
        times = Times(np.zeros(len(sheet.rows)), unit_name(request.time_unit))
    else:
        raise roles.lacking("time", sheet.columns)
    if not plant and (request.time is not False or len(parts) > 1):
        raise roles.lacking("plant", sheet.columns)

    groups = None
    if grouped:
        names = sheet.cells[grouped].apply(labels).agg(" ".join, axis=1) if grouped[1:] else None
        groups = ordered_codes(labels(sheet.cells[grouped[0]]) if names is None else names)[0]
        blank = is_blank(sheet.cells[grouped[0]])
        sheet.refuse(blank, grouped[0], "names no census. Fill it in, or pass census=False.")
    found = {"plot": plot, "plant": plant, "time": dated, "size": [text], "status": status}
    return Long(
        sheet,
        plant,
        plot,
        times,
        size,
        size.columns,
        status,
        described={
            r: ", ".join(names) for r, names in (found | {"census": grouped}).items() if names
        },
        spent=dated,
        groups=groups,
        measuring_height=height[0] if height else None,
        several_files=len(parts) > 1,
    )


def _names_columns(time: object, sheet: Sheet) -> bool:
    """False for a list of numbers or dates, one a file."""
    return isinstance(time, str) or all(
        isinstance(name, str) and (roles.matches(name, sheet.columns) or not name[:1].isdigit())
        for name in listed(time)
    )


def _filled(columns: Columns) -> list[str]:
    empty = roles.candidates("size", columns.free())
    empty = [name for name in empty if is_unused(columns.sheet.cells[name])]
    return [name for name in columns.free() if name not in empty]


def _guess_time(columns: Columns) -> list[str]:
    found = {headers.bare(name): name for name in roles.candidates("time", columns.free())}
    if sorted(found) == sorted(_CALENDAR):
        return [found[word] for word in _CALENDAR]
    chosen = roles.guess("time", columns.free())
    return [chosen] if chosen else []


def _from_columns(sheet: Sheet, dated: list[str], request: Request) -> Times:
    if len(dated) == 1:
        return read_times(sheet, dated[0], request.time_unit, request.date_format)
    words = list(map(headers.bare, dated))
    if set(words) <= set(_CALENDAR):
        dated = sorted(dated, key=lambda name: _CALENDAR.index(headers.bare(name)))
    first, *rest = (labels(sheet.cells[name]) for name in dated)
    name = ", ".join(dated)
    joined = sheet.adding(
        name, first.str.cat(pd.concat(rest, axis=1), sep="-").mask(first == "", "")
    )
    return read_times(joined, name, request.time_unit, request.date_format)


def _of_files(parts: list[Sheet], request: Request) -> Times:
    if request.time is None:
        found = [headers.timed(part.title or Path(part.name).stem) for part in parts]
        told = [t for t in found if t and t.kind != "number"]
        if len(told) < len(parts) or len({t.token for t in told}) < len(parts):
            raise CensusError(
                f"Neither a column nor the names of {parts[0].name} and the rest tell the times. "
                "Give one for each, as in time=[0, 5], or name the column with time=."
            )
        years = told[0].kind == "year"
        values = [t.value if t.kind == "year" else t.token for t in told]
        times = request.times(values, "the files' names", "year" if years else "time")
    else:
        if len(listed(request.time)) != len(parts):
            raise CensusError(
                f"time= gives {counted(len(listed(request.time)), 'time')} for "
                f"{counted(len(parts), 'file')}. Give one for each, or name a column."
            )
        times = request.times(listed(request.time), "time=")
    return replace(times, values=np.repeat(times.values, [len(part.rows) for part in parts]))
