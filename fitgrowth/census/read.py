"""`read_census`: the stages of reading, in order."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from fitgrowth.census import history, roles, sources
from fitgrowth.census.cells import BLANKS, labels, ordered_codes, typed
from fitgrowth.census.census import COLUMNS, Census
from fitgrowth.census.expression import SizeExpression
from fitgrowth.census.plots import describe_plots
from fitgrowth.census.problems import Problems
from fitgrowth.census.sheet import Sheet
from fitgrowth.census.status import NAMES, UNSTATED, read_status
from fitgrowth.census.times import Times, read_times
from fitgrowth.errors import CensusError, unknown


def read_census(
    source: sources.Source,
    *,
    plant: str | None = None,
    time: str | Literal[False] | None = None,
    size: str | None = None,
    plot: str | Literal[False] | None = None,
    status: str | Literal[False] | None = None,
    area: float | str | Mapping[Any, float] | None = None,
    time_unit: str | None = None,
    date_format: str | None = None,
    sized_dead: str = "dead",
) -> Census:
    """Read a table with a row for each plant and census.

    A role that is left out is guessed from the headers when only one reading makes sense.

    Args:
        source: A path, a list of paths or a DataFrame, which is left as it was.
        plant: The column of tags. They need only be unique within a plot.
        time: The column of numbers or dates. `False` makes all rows one census, at time 0.
        size: A column, or arithmetic on columns such as `"height * diameter**2"`.
        plot: The column that tells which plants compete. `False` makes them all one plot.
        status: The column that says alive, dead, removed or missing. `False` reads none.
        area: The area of every plot, its column, or a mapping from plot to area.
        time_unit: For dates, the unit to count in: days (default), weeks, months or years.
        date_format: The form of the dates, as in `"%d/%m/%Y"`.
        sized_dead: What a row marked dead or removed means when it has a size: the plant has
            gone (`"dead"`), or this is its last living size (`"alive"`).
    """
    if sized_dead not in ("dead", "alive"):
        raise CensusError(unknown("sized_dead", sized_dead, ["dead", "alive"]))
    sheets = sources.load(source)
    columns = _assign(sheets[0].columns, plant, time, size, plot, status)
    sheet = _join(sheets, columns)
    times = (
        read_times(sheet, columns.time, time_unit, date_format)
        if columns.time
        else Times(np.zeros(len(sheet.rows)), time_unit)
    )
    rows = pd.DataFrame(
        {
            "source": sheet.sources,
            "row": pd.array(sheet.rows, dtype="Int64"),
            "position": np.arange(len(sheet.rows)),
            "plot": _names(sheet, columns.plot, "plot") if columns.plot else "1",
            "plant": _names(sheet, columns.plant, "plant"),
            "time": times.values,
            "size": columns.size.evaluate(sheet),
            "status": read_status(sheet, columns.status) if columns.status else UNSTATED,
        }
    )
    rows["plot_code"] = ordered_codes(rows["plot"])[0]
    tags, distinct = ordered_codes(rows["plant"])
    rows["plant_code"] = np.unique(rows["plot_code"] * len(distinct) + tags, return_inverse=True)[1]

    own = _own_columns(sheet, columns)
    plots = describe_plots(sheet, rows["plot"], own, columns.plot, area)
    problems = Problems()
    rows = history.complete(rows, problems, sized_dead=sized_dead)
    if rows["size"].isna().all():
        raise CensusError(
            f"{sheet.name} has no size of a living plant in {columns.size.text!r}. "
            "Check size= and status=."
        )
    return Census(
        table=_table(rows, own, plots),
        problems=problems.frame(),
        plots=plots,
        roles=columns.described(),
        source=sheet.name,
        time_unit=times.unit,
        origin=times.origin,
    )


@dataclass(frozen=True)
class _Columns:
    plant: str
    time: str | None
    size: SizeExpression
    plot: str | None
    status: str | None

    def described(self) -> dict[str, str]:
        found = vars(self) | {"size": self.size.text}
        return {role: found[role] for role in COLUMNS if found[role]}

    def used(self) -> list[str]:
        named = [self.plant, self.time, self.plot, self.status, *self.size.columns]
        return [name for name in named if name]


def _assign(
    columns: list[str],
    plant: str | None,
    time: str | Literal[False] | None,
    size: str | None,
    plot: str | Literal[False] | None,
    status: str | Literal[False] | None,
) -> _Columns:
    given = {"plant": plant, "time": time, "plot": plot, "status": status}
    named = {role: roles.find(name, columns) for role, name in given.items() if name}
    expression = None if size is None else SizeExpression(size, columns)
    taken = [*named.values(), *(expression.columns if expression else [])]
    for column in taken:
        if taken.count(column) > 1:
            raise CensusError(f"The column {column!r} is given two roles. Give it one.")
    free = [column for column in columns if column not in taken]
    return _Columns(
        plant=named.get("plant") or roles.require("plant", free),
        time=roles.require("time", free) if time is None else named.get("time"),
        size=expression or SizeExpression(roles.require("size", free), columns),
        plot=roles.guess("plot", free) if plot is None else named.get("plot"),
        status=roles.guess("status", free) if status is None else named.get("status"),
    )


def _join(sheets: list[Sheet], columns: _Columns) -> Sheet:
    for sheet in sheets[1:]:
        for column in columns.used():
            if column not in sheet.columns:
                raise CensusError(f"In {sheet.name}: {unknown('column', column, sheet.columns)}")
    return Sheet.joined(sheets)


def _names(sheet: Sheet, column: str, role: str) -> pd.Series:
    names = labels(sheet.cells[column])
    # "NA" and "none" can be the real names of a plot or a treatment, but not of a plant.
    blank = names.str.casefold().isin(BLANKS if role == "plant" else [""]).to_numpy()
    sheet.refuse(blank, column, f"names no {role}. Fill it in, or delete the row.")
    return names


def _own_columns(sheet: Sheet, columns: _Columns) -> pd.DataFrame:
    """The user's other columns, among them any whose values the tidy columns do not keep."""
    spent = {columns.plant, columns.time, columns.plot, columns.status, columns.size.text}
    own = {name: typed(sheet.cells[name]) for name in sheet.columns if name not in spent}
    renamed = {f"{name}_original" if name in COLUMNS else name: own[name] for name in own}
    return pd.DataFrame(renamed, index=sheet.cells.index)


def _table(rows: pd.DataFrame, own: pd.DataFrame, plots: pd.DataFrame) -> pd.DataFrame:
    rows = rows.sort_values(["plot_code", "plant_code", "time"], ignore_index=True)
    table = rows[COLUMNS].assign(status=np.array(NAMES, dtype=object)[rows["status"]])
    others = own.reindex(rows["position"].fillna(-1).astype(int)).reset_index(drop=True)
    for name in plots.columns.intersection(own.columns.tolist()):
        others[name] = plots[name].reindex(rows["plot"]).reset_index(drop=True)
    return pd.concat([table.astype({"status": str}), others], axis=1)
