"""Columns that were given no role, though they seem to tell statuses or plots."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fitgrowth.census import cells, headers, status
from fitgrowth.census.layouts.base import Long
from fitgrowth.census.plots import is_constant
from fitgrowth.census.problems import Problems
from fitgrowth.census.sheet import Note
from fitgrowth.errors import CensusError, listing

_STATUS_WORDS = {"status", "fate", "condition", "vitality", "state", "estado", "zustand", "statut"}
_PLACES = {"site", "block", "location", "locality", "forest", "trial", "experiment", "sitio"}
_GROUPS = _PLACES | {"density", "spacing", "treatment", "treat", "trt", "rep", "replicate"}
_MOST_TEXTS = 5000
_UNREAD = "not read; status= and codes= read it"


def check_statuses(
    rows: pd.DataFrame, long: Long, free: list[str], codes: Mapping[str, int], problems: Problems
) -> None:
    """Ask about a column of statuses that would change the census, and note one that might."""
    sheet, stated = long.sheet, rows["status"].to_numpy()
    sized = (rows["size"] > 0).to_numpy()
    if long.wide:  # a row's other cells stand at each of its censuses, but speak of its last
        last = rows["own_time"].groupby(rows["plot_code"]).transform("max")
        sized = sized & (rows["own_time"] == last).to_numpy()
    for name in free:
        column = sheet.cells[name]
        if column.head(2 * _MOST_TEXTS).nunique() > _MOST_TEXTS:
            continue
        at, texts = cells.distinct(column)
        # What is the same for all of a plot, such as 'thinned', is its treatment.
        if len(texts) > _MOST_TEXTS or is_constant(pd.Series(at), rows["plot_code"]):
            continue
        meant = status.meanings(texts, name, codes)
        lost = np.isin(meant, [status.DEAD, status.REMOVED])
        said = meant[at]
        named = bool(headers.words(name) & _STATUS_WORDS)
        differs = (said == status.REMOVED) & (stated != status.REMOVED)
        differs |= (said == status.DEAD) & sized & (stated != status.DEAD)
        if (meant >= 0).all() and lost.any():
            coded = any(status.word_key(text) in codes for text in texts[lost])
            if differs.any() or (not long.status and (named or coded)):
                raise _question(long, name, texts)
        elif (spelt := differs & (texts.str.len() > 2).to_numpy()[at]).any():
            found = rows[spelt].drop_duplicates(["source", "row"])
            detail = f"{name}: " + texts.to_numpy()[at[found.index]]
            problems.add(found, "a status in another column?", _UNREAD, detail)
        elif named and not long.status:
            sheet.notes.append(Note(sheet.name, None, "a column of statuses?", _UNREAD, name))


def _question(long: Long, name: str, texts: pd.Series) -> CensusError:
    without = long.status[0] if long.status else False
    reading = f"status={[*long.status, name] if long.status else name!r}"
    if long.wide and (headers.timed(name) or long.status):
        reading = "status= and a column for each census, or None where it has none"
    return CensusError(
        f"The column {name!r} seems to hold statuses ({listing(map(repr, texts[texts != '']), 6)})."
        f" Read it with {reading}, or if it is something else, pass status={without!r}."
    )


def check_plots(rows: pd.DataFrame, long: Long, free: list[str]) -> None:
    """Plants that stand in different places must not be made to compete."""
    sheet, plots = long.sheet, rows["plot_code"]
    known = _PLACES if long.plot else _GROUPS
    dividing = [
        name
        for name in free
        if headers.words(name) - {"id", "no", "name", "code", "number"} <= known
        and headers.words(name) & known
        and not is_constant(_spelt_alike(sheet.cells[name]), plots)
    ]
    if long.plot and dividing:
        raise CensusError(
            f"The same {long.plot[0]!r} is found with more than one {dividing[0]!r}. If the names "
            f"of plots are reused, pass plot={[dividing[0], *long.plot]!r}; if its plants do all "
            f"stand together, pass plot={long.plot[0]!r}."
        )
    if not long.plot and long.wide and len(sheet.sources.categories) > 1:
        dividing = ["file", *dividing]
    if dividing:
        action = f"all plants compete in one plot; plot={dividing[0]!r} parts them"
        sheet.notes.append(Note(sheet.name, None, "no column of plots", action, listing(dividing)))


def _spelt_alike(column: pd.Series) -> pd.Series:
    codes, texts = cells.distinct(column)
    return pd.Series(pd.factorize(cells.keys(texts))[0][codes]).mask(texts.eq("").to_numpy()[codes])
