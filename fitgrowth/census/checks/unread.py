"""Columns that were given no role, though they seem to tell statuses or plots."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from fitgrowth.census.layouts.base import Long
from fitgrowth.census.records.plots import is_constant
from fitgrowth.census.table import cells, headers
from fitgrowth.census.table.problems import Problems
from fitgrowth.census.table.sheet import Note
from fitgrowth.census.values import status
from fitgrowth.errors import CensusError, listing

_STATUS_HEADER = re.compile(
    r"(tree|plant|stem|final)?(status|fate|condition|vitality|estado|zustand|statut)\d*"
)
_PLACES = {"site", "block", "locality", "forest", "trial", "experiment", "sitio"}
_GROUPS = _PLACES | {"density", "spacing", "treatment", "treat", "trt", "rep", "replicate"}
_MOST_TEXTS = 5000
_UNREAD = "not read; status= and codes= read it"


def check_statuses(
    rows: pd.DataFrame, long: Long, free: list[str], codes: Mapping[str, int], problems: Problems
) -> None:
    """Ask about a column of statuses that would change the census, and note one that might."""
    sheet, stated = long.sheet, rows["status"].to_numpy()
    codes = codes if (stated == status.UNSTATED).all() else {}  # else they have found their use
    last = (rows["own_time"] == rows.groupby("plant_code")["own_time"].transform("max")).to_numpy()
    living = last & (rows["size"] > 0).to_numpy() & (stated != status.DEAD)
    for name in free:
        if len(cells.distinct(sheet.cells[name].head(2 * _MOST_TEXTS))[1]) > _MOST_TEXTS:
            continue
        at, texts = cells.distinct(sheet.cells[name])
        # What is the same for all of a plot, such as 'thinned', is its treatment.
        if len(texts) > _MOST_TEXTS or is_constant(pd.Series(at), rows["plot_code"]):
            continue
        meant = status.meanings(texts, name, codes)
        lost = np.isin(meant, [status.DEAD, status.REMOVED])
        dead = living & (meant == status.DEAD)[at]
        removed = last & (meant == status.REMOVED)[at] & (stated != status.REMOVED)
        named = not long.status and _STATUS_HEADER.fullmatch(headers.bare(name)) is not None
        spelt = texts.str.contains(r"^[^\W\d]{3}|^[^\W\d]+ ").to_numpy(dtype=bool)
        if (meant >= 0).all() and lost.any():
            differs = bool(dead.any() or removed.any())
            # L and D may as well be light and dark.
            plain = status.sense(name) is not None or spelt[lost].any()
            coded = any(status.word_key(text) in codes for text in texts[lost])
            if named or coded or (differs and plain):
                raise _question(long, name, texts)
            doubtful = differs and not long.status and not (lost[at] & ~last).any()
        elif (dead := dead & spelt[at]).any():
            detail = f"{name}: " + texts.to_numpy()[at[dead]]
            problems.add(rows[dead], "a status in another column?", _UNREAD, detail)
            continue
        else:
            doubtful = named
        if doubtful:
            sheet.notes.append(Note(sheet.name, None, "a column of statuses?", _UNREAD, name))


def _question(long: Long, name: str, texts: pd.Series) -> CensusError:
    seems = f"The column {name!r} seems to hold statuses ({listing(map(repr, texts[texts != '']))})"
    if long.wide and (headers.timed(name) or set(long.status) & set(long.sheet.origins)):
        return CensusError(
            f"{seems}. With status=, list the column of each census, or None where it has none."
        )
    with_it, without = ([*long.status, name], long.status[0]) if long.status else (name, False)
    return CensusError(
        f"{seems}. Read it with status={with_it!r}, or if it is something else, pass "
        f"status={without!r}."
    )


def check_plots(rows: pd.DataFrame, long: Long, free: list[str]) -> None:
    """Plants that stand in different places must not be made to compete."""
    sheet, plots = long.sheet, rows["plot_code"]
    kinds = {name: headers.words(name) - {"id", "no", "name", "code", "number"} for name in free}
    dividing = [
        name
        for name, words in kinds.items()
        if words and words <= _GROUPS and not is_constant(_spelt_alike(sheet.cells[name]), plots)
    ]
    places = [name for name in dividing if kinds[name] <= _PLACES]
    if long.plot and places:
        raise CensusError(
            f"The same {long.plot[0]!r} is found with more than one {places[0]!r}. If the names "
            f"of plots are reused, pass plot={[*places, *long.plot]!r}; if its plants do all "
            f"stand together, pass plot={long.plot[0]!r}."
        )
    if not long.plot and long.wide and len(sheet.sources.categories) > 1:
        dividing = ["file"]
    if dividing:
        parting = [*dividing, *long.plot]
        action = f"they compete; plot={parting if parting[1:] else parting[0]!r} parts them"
        problem = "plants of different groups in one plot"
        sheet.notes.append(Note(sheet.name, None, problem, action, listing(dividing)))


def _spelt_alike(column: pd.Series) -> pd.Series:
    codes, texts = cells.distinct(column)
    return pd.Series(pd.factorize(cells.keys(texts))[0][codes]).mask(texts.eq("").to_numpy()[codes])
