"""The columns of a wide table that hold one measurement, at each of its censuses."""

import re

from fitgrowth.census import headers, numbers, roles
from fitgrowth.census.date_text import MONTH
from fitgrowth.census.headers import words
from fitgrowth.census.layouts.base import unused
from fitgrowth.census.sheet import Note, Sheet
from fitgrowth.errors import CensusError, listing

Family = dict[str, str]
"""Columns whose headers differ only in a time, by that time."""
_SEASONS = {"spring", "summer", "fall", "autumn", "winter"}
_ENDS = {"initial", "init", "start", "baseline", "planting", "final", "end", "harvest", "at"}


def families(names: list[str]) -> dict[str, Family]:
    """By what their headers share, which is 'size' where that is nothing."""
    found: dict[tuple[str, str], tuple[str, Family]] = {}
    for name in names:
        if parts := headers.timed(name):
            key = headers.bare(parts.stem), parts.kind
            family = found.setdefault(key, (parts.stem or "size", {}))[1]
            family[unused(parts.token, list(family))] = name
    return {stem: family for stem, family in found.values() if len(family) > 1}


def likely_sizes(sheet: Sheet, names: list[str]) -> list[str]:
    """The families that may hold sizes."""
    found = families(names)
    if named := [stem for stem in found if words(stem) & roles.HEADERS["size"]]:
        return named
    other = roles.HEADERS["status"] | roles.HEADERS["measuring_height"] | {"date"}
    return [
        stem
        for stem, family in found.items()
        if not words(stem) & other
        and any((numbers.parse(sheet.cells[name]).values > 0).any() for name in family.values())
    ]


def untold(names: list[str], fault: str, times: list[int] | None = None) -> CensusError:
    """Without `times`, those in the example are made up."""
    pairs = zip(names, times or range(0, 15, 5), strict=False)
    example = ", ".join(f"{name!r}: {time}" for name, time in pairs)
    example += ", ..." * (not times and len(names) > 3)
    return CensusError(
        f"The headers {listing(map(repr, names), 6)} {fault}. Give each column's time, as in "
        f"size={{{example}}}{'' if times else ', with your own times'}."
    )


def check_strays(sheet: Sheet, stem: str, family: Family, others: list[str]) -> None:
    """A census must not be lost because its header, one of `others`, is spelt another way."""
    measure = _measure(next(iter(family.values())))
    elsewhere = {name for found in families(others).values() for name in found.values()}
    for name in others:
        parts, own = headers.timed(name), _measure(name)
        same = own == measure and bool(parts or measure or words(name) & _ENDS)
        same |= bool(parts and words(stem) & _SEASONS and words(name) & _SEASONS and not measure)
        alike = bool(own & (measure | roles.HEADERS["size"])) and name not in elsewhere
        alike &= parts is not None and parts.token not in family
        if not (same or alike) or not (numbers.parse(sheet.cells[name]).values > 0).any():
            continue
        if same:
            names = [column for column in sheet.columns if column in (name, *family.values())]
            raise untold(names, "seem to be one measurement, but tell their times in unlike ways")
        action = "not read as a size; size= can list it with its time"
        sheet.notes.append(Note(sheet.name, None, "a column that may be a census", action, name))


def _measure(header: str) -> set[str]:
    """The words that tell what was measured, and not when or in what unit."""
    found = {w for w in words(header) if not (headers.is_unit(w) or re.fullmatch(MONTH, w))}
    # D and DAP are diameters, but also days.
    return found - headers.TIME_UNITS.keys() - _SEASONS - _ENDS or found & {"d", "dap"}
