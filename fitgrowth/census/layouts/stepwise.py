"""A row for each step: a start size, an end size and a duration."""

import re
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.census.layouts.base import Columns, Long, Request, listed, melted, unused
from fitgrowth.census.table import headers, roles
from fitgrowth.census.table.cells import distinct, is_blank, labels, ordered_codes
from fitgrowth.census.table.sheet import Sheet
from fitgrowth.census.values import numbers
from fitgrowth.census.values.expression import SizeExpression
from fitgrowth.census.values.status import DEAD, REMOVED, meanings
from fitgrowth.census.values.times import DAYS, Times, read_times, unit_name
from fitgrowth.errors import CensusError

_ENDS = (r"start|initial|begin|before|first", r"end|final|after|last|next")
_SLACK = 0.02
"""The share of a duration by which rounding may part one step's end from the next one's start."""


def likely_ends(names: list[str]) -> list[str]:
    """The columns of the start size and the end size, if the headers tell them."""
    known = roles.HEADERS["size"] | {""}
    found = [
        [n for n in names if (rest := re.subn(end, "", headers.bare(n)))[1] and rest[0] in known]
        for end in _ENDS
    ]
    return [*found[0], *found[1]] if len(found[0]) == len(found[1]) == 1 else []


def read_stepwise(columns: Columns, request: Request) -> Long:
    sheet = columns.sheet
    for role in "plant", "plot", "status", "time":
        columns.named(role, getattr(request, role))
    given = likely_ends(columns.free()) if request.size is None else listed(request.size)
    if len(given) != 2:
        raise CensusError(
            "A table with a row a step needs the sizes at its start and end, as in "
            "size=['dbh_start', 'dbh_end']."
        )
    start, end = (SizeExpression(text, sheet.columns) for text in given)
    if len(start.columns) != len(end.columns):
        raise CensusError(f"size={given!r} must do the same to the columns of the start and end.")
    columns.take([*start.columns, *end.columns], "size")
    ended = np.all([~(numbers.parse(sheet.cells[name]).values > 0) for name in end.columns], axis=0)
    duration, unit = _durations(columns, request, ended)
    dated, grouped = (
        columns.resolve("time", request.time),
        columns.resolve("census", request.census),
    )
    plant, plot = columns.resolve("plant", request.plant), columns.resolve("plot", request.plot)
    status = columns.resolve("status", request.status)
    count = len(duration)
    stand = _numbered(sheet, plot) if plot else pd.Series(np.zeros(count, int))
    who = _numbered(sheet, plot + plant) if plant else pd.Series(np.arange(count))
    step = _numbered(sheet, grouped or dated) if grouped or dated else who.groupby(who).cumcount()
    alike = pd.Series(duration).groupby([stand, step]).transform("median").to_numpy()
    duration = np.where(np.isnan(duration), alike, duration)
    sheet.refuse(np.isnan(duration), start.columns[0], "starts a step with no duration. Give one.")
    if grouped or dated:
        _refuse_lone_steps(who, stand, step, plot, (grouped or dated)[0])
    elif plant:
        for name in status:
            at, texts = distinct(sheet.cells[name])
            ended = ended | np.isin(meanings(texts, name, {}), [DEAD, REMOVED])[at]
        short = step.groupby(who).transform("max") < step.groupby(stand).transform("max")
        sheet.refuse(
            (short & ~who.duplicated(keep="last")).to_numpy() & ~ended,
            plant[0],
            "has fewer steps than others of its plot, and nothing tells which they are. Name the "
            "column of start times with time=, or that of the steps' numbers with census=.",
        )

    groups: Any = ordered_codes(labels(sheet.cells[grouped[0]]))[0] if grouped else None
    if dated:
        times = read_times(sheet, dated[0], unit or request.time_unit, request.date_format)
        if times.reading != "numbers" and unit is None:
            raise CensusError("The durations have no unit. Give it with time_unit=.")
        sheet.refuse(np.isnan(times.values), dated[0], "gives no time. Fill it in.")
        groups = np.zeros(count, int) if np.ptp(times.values) == 0 else groups
    else:
        groups = step.to_numpy() if groups is None else groups
        usual = pd.Series(duration).groupby(groups).median()
        order = np.argsort(groups, kind="stable")
        lived = pd.Series(duration[order]).groupby(who.to_numpy()[order]).cumsum().to_numpy()
        joined = (usual.cumsum() - usual)[pd.Series(groups).groupby(who).transform("min")]
        times = Times(lived[np.argsort(order)] - duration + joined.to_numpy(), unit)

    kept = list(dict.fromkeys([*plant, *plot, *columns.free()]))
    pairs = zip(start.columns, end.columns, strict=True)
    gathered: dict[str, list[str | None]] = {unused(a, kept): [a, b] for a, b in pairs}
    long = melted(sheet, gathered | {name: [None, name] for name in status}, kept)
    when = np.round(np.concatenate([times.values, times.values + duration]), 9)
    new = _unchained(long, list(gathered), who.to_numpy(), when, duration)
    positions = np.flatnonzero(new)
    origins = {name: headers[positions] for name, headers in long.origins.items()}
    long = replace(long.take(positions, long.columns), origins=origins)
    return Long(
        long,
        plant,
        plot,
        replace(times, values=when[positions]),
        start,
        list(gathered),
        status,
        described={"plot": ", ".join(plot), "plant": ", ".join(plant), "size": start.text},
        groups=None if groups is None else np.concatenate([groups, groups + 1])[positions],
        implied=np.all([is_blank(long.cells[name]) for name in [*gathered, *status]], axis=0),
    )


def _refuse_lone_steps(
    who: pd.Series, stand: pd.Series, step: pd.Series, plot: list[str], column: str
) -> None:
    """Plants that cannot be followed from one step to the next would all seem to die."""
    if who.is_unique and step.groupby(stand).nunique().max() > 1:
        raise CensusError(
            f"No plant has two steps, though {column!r} varies within a plot. If a plot's rows are "
            f"one step, pass time=False and census=False. If each {column!r} is a step of its own, "
            f"pass plot={[*plot, column]!r}, or name the tags with plant=."
        )


def _numbered(sheet: Sheet, names: list[str]) -> pd.Series:
    return sheet.cells[names].apply(labels).groupby(names).ngroup()


def _durations(
    columns: Columns, request: Request, ended: np.ndarray
) -> tuple[np.ndarray, str | None]:
    """A step that `ended` without a size may have none."""
    sheet, unit = columns.sheet, unit_name(request.time_unit)
    if isinstance(request.duration, Real):
        if not 0 < float(request.duration) < np.inf:
            raise CensusError(f"duration={request.duration!r} must be above 0.")
        return np.full(len(sheet.rows), float(request.duration)), unit
    name = columns.resolve("duration", request.duration)[0]
    values, stated = numbers.numbers(sheet, name), headers.time_unit(name)
    sheet.refuse(
        ~(values > 0) & ~(ended & np.isnan(values)), name, "is no duration. Give a number above 0."
    )
    if stated and unit in DAYS:
        return values * DAYS[stated] / DAYS[unit], unit
    return values, unit or stated


def _unchained(
    long: Sheet, measured: list[str], who: np.ndarray, when: np.ndarray, duration: np.ndarray
) -> np.ndarray:
    """Which rows remain, once a start that is the end of the step before is left out."""
    count = len(who)
    order = np.lexsort((when[:count], who))
    follows = who[order][1:] == who[order][:-1]
    before, after = order[:-1][follows], order[1:][follows]
    broken = np.abs(when[count + before] - when[after]) > _SLACK * duration[before]
    for name in measured:
        size = numbers.parse(long.cells[name], long.decimal).values
        broken |= ~np.isclose(size[count + before], size[after], rtol=1e-6, equal_nan=True)
    long.refuse(
        np.isin(np.arange(2 * count), after[broken]),
        measured[0],
        "is not where this plant's step before ended, in size or in time. Name the start times "
        "with time=, or add them to plot= to make each step stand alone.",
    )
    when[count + before] = when[after]
    return ~np.isin(np.arange(2 * count), after)
