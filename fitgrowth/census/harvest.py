"""One harvest of a density trial: mean sizes at several densities, from arrays or from a file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.census.covariates import ALL
from fitgrowth.census.files.load import Loader, paths
from fitgrowth.census.layouts.base import listed
from fitgrowth.census.records import names
from fitgrowth.census.table import cells, headers, roles
from fitgrowth.census.table.sheet import Sheet
from fitgrowth.census.values import numbers
from fitgrowth.errors import CensusError, check_choice, counted, listing

_TELLING = {
    "density": "density dens population pop stocking rho dichte densidad densite densité densidade",
    "size": (
        "yield weight wt mass biomass size volume grain ertrag gewicht rendimiento rendement peso"
    ),
}
_GROUND = (
    r"(?:(?:/|per[\s_.]*)(?:area|plot|hill|pot)"
    r"|(?:/|per[\s_.]*|(?<![a-z])(?:k?g|mg|t|lbs?)[\s_.]+)"
    r"(?:m\^?[-⁻]?[2²]|ha|hectare|acre|ac))(?![a-z])"
)
_PLANT = r"(?:/|per[\s_.]*)(?:plant|tree|stem|bulb|ind)|individual"
_COUNT = r"(?:plants|trees|stems|seeds|no|n)[\s_.]*(?:/|per|_|\.)[\s_.]*(?:m|ha|ac|hill|pot)"
_SUMMARY = r"(?:grand |overall )?(?:total|sum|mean|average|avg|median|s\.?[de]\.?|lsd|cv)\b.*"
_CLEARLY_FALLING = -0.25
"""A slope of log size on log density that the yield of an area hardly ever has."""


@dataclass(frozen=True, eq=False)
class Harvest:
    """The plots of one harvest.

    `table` has `group, density, size`, where `size` is that of one plant.

    Attributes:
        roles: The headers that were read, and in `per` what the file's sizes were of.
        notes: What was left out, or is in doubt.
    """

    table: pd.DataFrame
    source: str
    roles: dict[str, str]
    notes: list[str] = field(default_factory=list)
    files: tuple[str, ...] = ()


def from_arrays(density: Any, size: Any, by: Any, per: str | None) -> Harvest:
    given = {"density": density, "size": size} | ({} if by is None else {"by": by})
    for name, values in given.items():
        if np.ndim(values) != 1 or len(values) != len(np.atleast_1d(density)):
            raise CensusError(
                f"{name} must be a flat list, with one entry for each plot. To name a column of a "
                "file, give the file as data=."
            )
    frame = pd.DataFrame({name: pd.Series(list(values)) for name, values in given.items()})
    sheet = Sheet.of(frame, "the arrays", [])
    harvest = _read(sheet, "density", ["size"], list(given)[2:], per or "plant")
    headers = {n: str(v.name) for n, v in given.items() if getattr(v, "name", None) is not None}
    if per is None and _slope(harvest.table) > _CLEARLY_FALLING:
        harvest.notes.append(
            "The sizes fall little with density. They are read as those of one plant; if they are "
            "yields of an area, give per='area'."
        )
    return replace(harvest, roles=harvest.roles | headers)


def from_file(
    data: Any,
    density: Any,
    size: Any,
    by: Any,
    per: str | None,
    *,
    decimal: str | None,
    **opening: Any,
) -> Harvest:
    """Read a harvest. `opening` is as for `Loader`."""
    given = [
        cells.label(name)
        for value in (density, size, by)
        if value is not None
        for name in listed(value)
    ]
    sought = [*given, *" ".join(_TELLING.values()).split()]
    sheet = replace(Sheet.joined(Loader(sought, **opening).load(data)), decimal=decimal)
    groups = (
        []
        if by is None
        else [roles.find(name, sheet.columns) for name in listed(by) if name != "column"]
    )
    free = [name for name in sheet.columns if name not in groups]
    across = _column("density", density, free, sheet)
    free.remove(across)
    sizes = [_column("size", name, free, sheet) for name in listed(size)]
    sheet = _without_summaries(sheet, across)
    harvest = _read(
        sheet,
        across,
        sizes,
        groups,
        per or _per(sheet, across, sizes, groups),
        "column" in listed(by),
    )
    notes = [f"{note.source}: {note.problem}: {note.action}." for note in sheet.notes]
    for name in free if by is None else ():
        if name not in sizes and _divides(sheet, name, across):
            notes.append(
                f"The column {name!r} divides the plots into groups, which are pooled. To fit them "
                f"apart, give by={name!r}."
            )
    files = tuple(str(path.resolve()) for path in paths(data))
    return replace(harvest, notes=list(dict.fromkeys(notes)) + harvest.notes, files=files)


def _column(role: str, name: Any, free: Sequence[str], sheet: Sheet) -> str:
    if name is not None:
        return roles.find(name, free)
    matching = [
        column
        for column in free
        if headers.words(column) & set(_TELLING[role].split())
        or (role == "density" and re.search(_COUNT, column.casefold()))
    ]
    if len(matching) != 1:
        raise CensusError(
            f"{'Several columns' if matching else 'No column'} of {sheet.name} "
            f"{'could be' if matching else 'is plainly'} the {role}. Name one of "
            f"{listing(map(repr, matching or free))} with {role}=."
            + " A spacing must first be turned into plants for each unit of area."
            * (role == "density" and not matching)
            + " With a column for each replicate or variety, give a list of them."
            * (role == "size")
        )
    return matching[0]


def _without_summaries(sheet: Sheet, density: str) -> Sheet:
    """Return the sheet without rows of totals or means.

    A row of totals or means says so, and has no density or stands last.
    """
    says = np.any(
        [cells.labels(sheet.cells[c]).str.lower().str.fullmatch(_SUMMARY) for c in sheet.columns],
        axis=0,
    )
    last = np.logical_and.accumulate(says[::-1])[::-1]
    summary = says & (last | np.isnan(numbers.parse(sheet.cells[density], sheet.decimal).values))
    for position in np.flatnonzero(summary).tolist():
        sheet.note(position, f"row {sheet.rows[position]} is of totals or means", "left out")
    return sheet.take(np.flatnonzero(~summary), sheet.columns)


def _divides(sheet: Sheet, name: str, density: str) -> bool:
    """Return whether it has words for a few groups that each span several densities, and are no
    blocks.
    """
    column = sheet.cells[name]
    if headers.words(name) & {"rep", "replicate", "block"} or not numbers.parse(column).words.any():
        return False
    spans = cells.labels(sheet.cells[density]).groupby(cells.labels(column)).nunique()
    return len(spans) > 1 and spans.median() > 1


def _per(sheet: Sheet, density: str, sizes: list[str], groups: list[str]) -> str:
    """Return what a size is per, from its header or from how steeply it falls with density."""
    for kind, pattern in ("plant", _PLANT), ("area", _GROUND):
        if re.search(pattern, sizes[0].casefold()):
            return kind
    if _slope(_table(sheet, density, sizes, groups, False)[0]) > _CLEARLY_FALLING:
        raise CensusError(
            f"{sizes[0]!r} in {sheet.name} falls little or rises with density, so it may be the "
            "yield of an area and not the size of a plant. Say which, with per='area' or "
            "per='plant'."
        )
    return "plant"


def _slope(table: pd.DataFrame) -> float:
    """Return the slope of log size on log density, within the groups.

    It is NaN if the densities do not vary.
    """
    logs = table[["density", "size"]].apply(np.log)
    x, y = (logs - logs.groupby(table["group"]).transform("mean")).to_numpy().T
    return float(x @ y / (x @ x)) if x @ x > 1e-20 else np.nan


def _table(
    sheet: Sheet, density: str, sizes: list[str], groups: list[str], by_column: bool
) -> tuple[pd.DataFrame, list[str]]:
    remedies = {
        "density": (
            "is no density above 0. Give a plant that grew alone 1 over the area that it had."
        ),
        "size": (
            "is not above 0, and the laws are fitted to its log. Leave out a plot in which "
            "nothing grew, or correct it."
        ),
    }
    values = {name: numbers.numbers(sheet, name) for name in (density, *sizes)}
    for name, column in values.items():
        sheet.refuse(column <= 0, name, remedies["density" if name == density else "size"])
    parts = [
        names.one_spelling(sheet, names.read_names(sheet, [name], "group"), None) for name in groups
    ]
    tables = []
    for name in sizes:
        labels = [
            ", ".join(row)
            for row in zip(*parts, *[[name] * len(sheet.rows)] * by_column, strict=True)
        ]
        tables.append(
            pd.DataFrame(
                {
                    "group": labels or ALL,
                    "density": values[density],
                    "size": values[name],
                    "row": sheet.rows,
                }
            )
        )
    table = pd.concat(tables, ignore_index=True)
    blank = table.loc[table.isna().any(axis=1), "row"]
    if len(blank) == len(table):
        raise CensusError(
            f"No row of {sheet.name} has both a density and a size. Check the columns."
        )
    note = (
        f"For lack of a density or a size, {counted(len(blank), 'plot')} of {sheet.name} cannot be "
        f"used: row {listing(blank.unique(), 5)}."
    )
    return table.dropna().drop(columns="row").reset_index(drop=True), [note] * bool(len(blank))


def _read(
    sheet: Sheet,
    density: str,
    sizes: list[str],
    groups: list[str],
    per: str,
    by_column: bool = False,
) -> Harvest:
    check_choice("per", per, ["plant", "area"])
    table, notes = _table(sheet, density, sizes, groups, by_column)
    if per == "area":
        table["size"] /= table["density"]
    if _slope(table) > 0:
        other = (
            "If they are yields of an area, give per='area'."
            if per == "plant"
            else "Check the columns."
        )
        raise CensusError(
            f"The size of a plant rises with density, so there is no competition to fit. {other}"
        )
    named = {
        "density": density,
        "size": ", ".join(sizes),
        "by": ", ".join(groups + ["column"] * by_column),
    }
    return Harvest(
        table,
        sheet.name,
        {role: text for role, text in named.items() if text} | {"per": per},
        notes,
    )
