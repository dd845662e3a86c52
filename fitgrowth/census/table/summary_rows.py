"""Rows of totals and means, which must not be taken for plants."""

import re
from typing import Any

import numpy as np

from fitgrowth.census.table import roles
from fitgrowth.census.table.cells import distinct, label
from fitgrowth.census.table.sheet import Sheet

PROBLEM = "a row of totals"
_OF = r"(?:(?:grand|sub|plot|stand|block|overall|treatment)[ -]?)?"
_SUMS = "totals?|sum|summe|gesamt|soma|suma|合計"
_MEANS = (
    r"means?|averages?|avg|ave|median|min(?:imum)?|max(?:imum)?|s\.?[de]|sem|st(?:d|andard)?\.? ?"
    r"(?:dev(?:iation)?|err(?:or)?)|std|var(?:iance)?|cv|n|count|mittel(?:wert)?|m[ée]dia|moyenne"
    r"|promedio|平均"
)
_END = r"(?: (?:dbh|height|size|mass))?[\s.:=(%)]*"
SUMS = re.compile(rf"{_OF}(?:{_SUMS}){_END}", re.IGNORECASE)
ANY = re.compile(rf"{_OF}(?:{_SUMS}|{_MEANS}){_END}", re.IGNORECASE)
_MOST_WORDS = 20


def without_summaries(sheet: Sheet, plant: Any) -> Sheet:
    """Leave out rows tagged 'Mean' where tags have digits, and note those with other words."""
    tag_columns = roles.candidates("plant", sheet.columns)
    if plant:
        first = plant[0] if isinstance(plant, list | tuple) else plant
        tag_columns = roles.matches(label(first), sheet.columns)
    if not tag_columns:
        return sheet
    codes, tags = distinct(sheet.cells[tag_columns[0]])
    worded = tags[~tags.str.contains(r"\d") & (tags != "")]
    if worded.empty or len(worded) > min(_MOST_WORDS, len(tags) / 2):
        return sheet
    summaries = [code for code, tag in worded.items() if len(tag) > 2 and ANY.fullmatch(tag)]
    if summaries:  # N and SE may be tags, but not beside a mean
        summaries = [code for code, tag in worded.items() if ANY.fullmatch(tag)]
    for code, tag in worded.drop(summaries).items():
        if len(tag) > 3:
            problem = "a tag that is a word, among numbers"
            sheet.note(int(np.argmax(codes == code)), problem, "read as a plant", tag)
    dropped = tags.index.isin(summaries)[codes]
    for at in np.flatnonzero(dropped).tolist():
        sheet.note(at, PROBLEM, "not read", tags[codes[at]])
    return sheet.take(np.flatnonzero(~dropped), sheet.columns)
