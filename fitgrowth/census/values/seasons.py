"""A year with a season, as a time in years."""

import re
from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats
from fitgrowth.census.table import cells
from fitgrowth.census.table.sheet import Note, Sheet
from fitgrowth.census.values.times import Times

_NAMES = (
    "winter dry invierno inverno hiver",
    "spring primavera printemps frühling frühjahr",
    "summer wet rainy verano verão été sommer",
    "autumn fall otoño outono automne herbst",
)
SEASONS = {word: i for i, words in enumerate(_NAMES) for word in words.split()}


def _word(cell: object) -> str:
    return re.sub(r"[\d\s'’_/.,-]+|season", "", str(cell).casefold())


def is_season(cell: object) -> bool:
    return _word(cell) in SEASONS


def in_cells(column: pd.Series) -> Floats | None:
    """Return the season that each cell names, from 0 for winter, or None unless every one names
    one.
    """
    at, texts = cells.distinct(column)
    of_texts, blank = np.array(texts.map(_word).map(SEASONS), dtype=float), cells.blank_texts(texts)
    return of_texts[at] if not blank.all() and not np.isnan(of_texts[~blank]).any() else None


def as_times(sheet: Sheet, year: Any, season: Floats, size: Floats, plant: Any) -> Times:
    """Return years and seasons as times.

    Which season begins a year depends on the hemisphere and the custom, so growth decides.
    """
    log_size = pd.Series(np.log(np.where(size > 0, size, np.nan)))
    log_size -= log_size.groupby(plant).transform("mean")

    def falls(time: Floats) -> float:
        return float(-log_size.groupby(time).mean().dropna().diff().clip(upper=0).sum())

    orders = {first: year + ((season - first) % 4 + first % 2) / 4 for first in (0, 1, 2, 3)}
    first = min(orders, key=lambda first: falls(orders[first]))
    action = "read as quarters of a year, in the order in which the plants grow"
    sheet.notes.append(Note(sheet.name, None, "seasons in place of dates", action))
    return Times(orders[first], "years", reading="years and seasons")
