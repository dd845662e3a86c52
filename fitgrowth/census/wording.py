"""A census's sizes and times, as tables and axes name them."""

import re

from fitgrowth.census.census import Census
from fitgrowth.census.table.headers import TIME_UNITS


def size_name(census: Census) -> str:
    """Return the column or the expression that was read as size."""
    text = census.roles.get("size", "size").replace("**", "^").replace(" * ", " × ")
    *stem, last = re.split(r"[_. ]", text)
    if "time" not in census.roles and last.casefold() in TIME_UNITS:  # as of mass_week0, mass_week2
        text = " ".join(stem) or "size"
    return text.replace("^2", "²").replace("^3", "³")


def time_label(census: Census | None) -> str:
    if census is None or not census.time_unit:
        return "time"
    if census.origin is None:
        return "year" if in_calendar_years(census) else f"time ({census.time_unit})"
    return f"{census.time_unit} since {census.origin:%Y-%m-%d}"


def in_calendar_years(census: Census) -> bool:
    return census.time_unit == "years" and census.table["time"].min() > 1500


def per_time(census: Census) -> str:
    return f"per {(census.time_unit or 'unit time').removesuffix('s')}"
