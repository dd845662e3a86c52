"""How a file was read, as sentences, tables and JSON. None of it needs JAX."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from fitgrowth.census.census import LEFT_ASIDE, Census
from fitgrowth.census.table.cells import label
from fitgrowth.errors import counted, listing
from fitgrowth.views.console import section
from fitgrowth.views.numbers import strict
from fitgrowth.views.tables import formatted


def what_was_read(census: Census) -> list[str]:
    summary = census.summary()
    unit = f" {census.time_unit}" if census.time_unit else ""
    origin = f" from {census.origin:%Y-%m-%d}" if census.origin is not None else ""
    first, last = (label(round(time, 3)) for time in summary["time"].agg(["min", "max"]))
    events = summary[["dead", "removed", "recruits", "missing"]].sum()
    return [
        f"{census.source}: {census.extent}, times {first} to {last}{unit}{origin}.",
        "Columns: " + ", ".join(f"{role} = {name}" for role, name in census.roles.items()) + ".",
        f"{counted(events['dead'], 'death')}, {counted(events['removed'], 'removal')}, "
        f"{counted(events['recruits'], 'recruit')}, {counted(events['missing'], 'missing size')}.",
    ]


def problem_counts(census: Census) -> list[str]:
    """Return a line for each kind of doubtful row."""
    lines = []
    for (problem, action), of_kind in census.problems.groupby(["problem", "action"], sort=False):
        rows = of_kind["row"].dropna()
        where = f"; row {listing(rows, 3)}" if len(rows) else ""
        what = str(problem)[0].upper() + str(problem)[1:]
        lines.append(f"{what} ({counted(len(of_kind), 'time')}{where}): {action}.")
    return lines


def censuses(census: Census) -> pd.DataFrame:
    table = census.summary().drop(columns=["sd", "skewness", "kurtosis"])
    return formatted(table.assign(time=census.as_text(table["time"])))


def problems(census: Census, most: int = 20) -> pd.DataFrame:
    """Return the first few rows of each kind."""
    table = census.problems.groupby(["problem", "action"], sort=False).head(most)
    table = table.assign(time=census.as_text(table["time"]))
    return table.astype(object).where(table.notna(), "")


def show_census(census: Census) -> None:
    section("Read", what_was_read(census))
    if len(census.problems):
        section("Doubtful rows", problem_counts(census))


def show_check(census: Census, with_flags: Callable[[str], str]) -> None:
    section("Read", what_was_read(census))
    used = [(name, role) for name, role in census.columns.items() if role != LEFT_ASIDE]
    aside = [name for name, role in census.columns.items() if role == LEFT_ASIDE]
    lines = [f"Left aside, and {LEFT_ASIDE}: {', '.join(aside)}."] * bool(aside)
    section("Columns", lines, pd.DataFrame(used, columns=["column", "read as"]))
    section("Censuses", table=censuses(census))
    if not len(census.problems):
        section("Problems", ["None were found."])
        return
    section("Problems", map(with_flags, problem_counts(census)))
    shown = problems(census)
    more = ["--output FILE writes them all."] * (len(shown) < len(census.problems))
    section("The rows", more, shown.drop(columns="action"))


def census_json(census: Census) -> str:
    def records(table: pd.DataFrame) -> list[Any]:
        return table.astype(object).where(table.notna(), None).to_dict("records")

    return strict(
        {
            "columns": census.columns,
            "time_unit": census.time_unit,
            "censuses": records(census.summary()),
            "problems": records(census.problems),
        }
    )
