"""A row for each plant and census, in one file or in a file a census."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.census.layouts.base import Columns, Long, Request, listed
from fitgrowth.census.layouts.proposals import require
from fitgrowth.census.table import headers, roles
from fitgrowth.census.table.cells import distinct, is_blank, is_unused, labels, ordered_codes
from fitgrowth.census.table.questions import Question
from fitgrowth.census.table.sheet import Note, Sheet
from fitgrowth.census.values import numbers, seasons
from fitgrowth.census.values.expression import SizeExpression
from fitgrowth.census.values.times import Times, in_unit, read_times, unit_name
from fitgrowth.errors import CensusError, counted, unknown

_CALENDAR = ["year", "month", "day"]


def read_long(columns: Columns, request: Request, parts: list[Sheet]) -> Long:
    """Read a long table. `parts` are the files or sheets that were joined."""
    sheet = columns.sheet
    of_files = request.time not in (None, False) and not _names_columns(request.time, sheet)
    for role in "plant", "plot", "status", "measuring_height":
        columns.named(role, getattr(request, role))
    dated = [] if of_files else columns.named("time", request.time)
    text = require("size", sheet, _filled(columns)) if request.size is None else request.size
    size = SizeExpression(text, sheet.columns)
    columns.take(size.columns, "size")
    by_gap = isinstance(request.census, int | float) and request.census is not False
    grouped = [] if by_gap else columns.resolve("census", request.census)
    if request.time is None:
        dated = columns.take(_guess_time(columns), "time")
    plant = columns.resolve("plant", request.plant)
    plot, status = columns.resolve("plot", request.plot), columns.resolve("status", request.status)
    height = columns.resolve("measuring_height", request.measuring_height)
    if not plant and request.plant is None and (request.time is not False or len(parts) > 1):
        if not dated and not roles.likely("plant", columns.free()):
            dated = _required_time(columns, request, parts, grouped)
        plant = columns.take([require("plant", sheet, columns.free())], "plant")
    if not dated and not (plant and not sheet.cells.duplicated(plot + plant).any()):
        dated = _required_time(columns, request, parts, grouped)
    for part in parts[1:]:
        for name in *plant, *plot, *dated, *size.columns:
            known = any(headers.bare(name) == headers.bare(header) for header in part.columns)
            if not known and any(name in other.columns for other in parts):
                raise CensusError(f"In {part.name}: {unknown('column', name, part.columns)}")

    if seasonal := _with_seasons(columns, dated, plot + plant, size.columns[0]):
        times = in_unit(seasonal, request.time_unit)
    elif dated:
        times = _from_columns(sheet, dated, request)
    elif of_files or (len(parts) > 1 and request.time is None):
        times = _of_files(parts, sheet, request)
    elif grouped and request.time is None:
        dated, times = (
            grouped,
            read_times(sheet, grouped[0], request.time_unit, request.date_format),
        )
        lasting = ", ".join(roles.candidates("duration", columns.free()))
        action = "taken for the times; give time= if the censuses are not evenly spaced"
        sheet.notes.append(
            Note(sheet.name, None, f"only {grouped[0]!r} tells when", action, lasting)
        )
    else:
        times = Times(np.zeros(len(sheet.rows)), unit_name(request.time_unit))

    groups = _groups(sheet, grouped, times) if grouped else None
    stem = None
    if request.plant is None and list(map(headers.bare, plant)) == ["stemid"]:
        census = sheet.sources.codes if len(parts) > 1 else times.values
        plant, stem = _tree_or_stem(columns, plant[0], plot, census if groups is None else groups)
    role_columns = {"plot": plot, "plant": plant, "time": dated, "size": [text], "status": status}
    return Long(
        sheet,
        plant,
        plot,
        times,
        size,
        size.columns,
        status,
        described={
            r: ", ".join(names)
            for r, names in (role_columns | {"census": grouped}).items()
            if names
        },
        spent=dated[:1] if seasonal else dated,
        groups=groups,
        measuring_height=height[0] if height else None,
        several_files=len(parts) > 1,
        stem=stem,
    )


def _required_time(
    columns: Columns, request: Request, parts: list[Sheet], grouped: list[str]
) -> list[str]:
    """Return the column of times, or None if the files or a column of censuses give them."""
    if request.time is not None or len(parts) > 1 or grouped:
        return []
    in_words = [n for n in roles.candidates("season", columns.free()) if _has_years(columns, n)]
    return columns.take(in_words or [require("time", columns.sheet, columns.free())], "time")


def _has_years(columns: Columns, name: str) -> bool:
    return bool(distinct(columns.sheet.cells[name])[1].str.contains(r"\d{4}").any())


def _with_seasons(columns: Columns, dated: list[str], who: list[str], size: str) -> Times | None:
    """Add seasons to the times, as from 'Spring 2019', if plants are measured twice a year."""
    sheet = columns.sheet
    if not dated or len(dated) > 2:
        return None
    beside = columns.free() if len(dated) == 1 and who else []
    beside = [name for name in beside if seasons.is_season(sheet.cells[name].iloc[0])]
    beside = beside if beside and sheet.cells.duplicated([*who, *dated]).mean() > 0.2 else []
    for name in [*beside, *dated]:
        if not seasons.is_season(sheet.cells[name].iloc[0]):
            continue
        other = next((column for column in dated if column != name), name)
        year = (
            labels(sheet.cells[other]).str.extract(r"^\D*(\d{4})\D*$", expand=False).astype(float)
        )
        if (season := seasons.in_cells(sheet.cells[name])) is not None and year.notna().any():
            columns.take([name], "time")
            plant = sheet.cells.groupby(who, dropna=False).ngroup() if who else 0 * year
            sizes = numbers.parse(sheet.cells[size], sheet.decimal).values
            return seasons.as_times(sheet, year.to_numpy(), season, sizes, plant.to_numpy())
    return None


def _groups(sheet: Sheet, grouped: list[str], times: Times) -> Any:
    """Return each row's census.

    A blank takes the census of its file. Without a date either, it is in none.
    """
    blank, names = is_blank(sheet.cells[grouped[0]]), labels(sheet.cells[grouped[0]])
    for name in grouped[1:]:
        names = names + " " + labels(sheet.cells[name])
    if blank.any() and len(sheet.sources.categories) > 1:
        in_file = names.mask(blank).groupby(sheet.sources.codes)
        of_file = in_file.transform("first").where(in_file.transform("nunique") == 1)
        names, blank = names.mask(blank, of_file.fillna("")), blank & of_file.isna().to_numpy()
    sheet.refuse(
        blank & ~np.isnan(times.values),
        grouped[0],
        "names no census. Fill it in, or pass ",
        {"census": False},
        ".",
    )
    return ordered_codes(names.mask(blank, ""))[0]


def _tree_or_stem(
    columns: Columns, stem: str, plot: list[str], census: Any
) -> tuple[list[str], str | None]:
    """Return the columns of the plant, and in a table of whole trees that of the measured stem."""
    sheet = columns.sheet
    trees = [name for name in columns.free() if headers.bare(name) == "treeid"]
    if not trees:
        return [stem], None
    ids = sheet.cells[[*plot, trees[0], stem]].apply(lambda column: pd.factorize(column)[0])
    tagged = ~is_blank(sheet.cells[stem])
    pairs = ids[tagged].drop_duplicates()
    lasting = tagged.all() and not pairs.duplicated([*plot, stem]).any()
    if lasting and not pairs.duplicated([*plot, trees[0]]).any():
        return [stem], None
    once = not ids.assign(census=census).duplicated([*plot, trees[0], "census"]).any()
    if once:
        columns.understood[stem] = "the stem that was measured"
        return columns.take(trees[:1], "plant"), stem
    return ([stem] if lasting else [*columns.take(trees[:1], "plant"), stem]), None


def _names_columns(time: object, sheet: Sheet) -> bool:
    """Return whether `time=` names columns, and is no list of a number or date a file."""
    return isinstance(time, str) or all(
        isinstance(name, str) and (roles.matches(name, sheet.columns) or not name[:1].isdigit())
        for name in listed(time)
    )


def _filled(columns: Columns) -> list[str]:
    empty = roles.candidates("size", columns.free())
    empty = [name for name in empty if is_unused(columns.sheet.cells[name])]
    return [name for name in columns.free() if name not in empty]


def _guess_time(columns: Columns) -> list[str]:
    candidates = {headers.bare(name): name for name in roles.candidates("time", columns.free())}
    if sorted(candidates) == sorted(_CALENDAR):
        return [candidates[word] for word in _CALENDAR]
    if sorted(candidates) == ["month", "year"]:
        year, month = (
            numbers.parse(columns.sheet.cells[candidates[w]]).values for w in _CALENDAR[:2]
        )
        if (year > 1700).all() and not ((month < 1) | (month > 12)).any():
            return [candidates["year"], candidates["month"]]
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


def _of_files(parts: list[Sheet], sheet: Sheet, request: Request) -> Times:
    if request.time is None:
        timed_titles = [headers.timed(part.title or Path(part.name).stem) for part in parts]
        told = [t for t in timed_titles if t and t.kind != "number"]
        if len(told) < len(parts) or len({t.token for t in told}) < len(parts):
            raise Question(
                f"Neither a column nor the names of {parts[0].name} and the rest tell the times. "
                "Give one for each, as in ",
                {"time": list(range(len(parts)))},
                ", but with your own times, or name their column.",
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
    return replace(times, values=times.values[sheet.sources.codes])
