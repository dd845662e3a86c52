"""What to propose when no header tells a role: the column whose contents fit it best."""

import numpy as np

from fitgrowth.census.table import cells, date_text, roles
from fitgrowth.census.table.questions import Answer, Question
from fitgrowth.census.table.sheet import Sheet
from fitgrowth.census.values import numbers
from fitgrowth.errors import listing

_SAMPLE = 5000


def require(role: str, sheet: Sheet, free: list[str]) -> str:
    """Return the column of a role that no census can do without."""
    guessed = roles.guess(role, free) or roles.choose(role, roles.likely(role, free))
    if guessed is not None:
        return guessed
    others = {"plant", "time", "size", "plot", "status"} - {role}
    open_to_it = [name for name in free if not any(roles.speaks_of(name, r) for r in others)]
    fits = {name: _fit(role, sheet, name) for name in open_to_it}
    best = max(fits, key=fits.__getitem__, default=None)
    parts: list[str | Answer] = [f"No header tells which column is the {role}. "]
    if best is not None and fits[best] > 0:
        parts += ["Name it, as in ", {role: best}]
    else:
        parts += ["Add one"]
    if role in ("time", "plant") and len(sheet.sources.categories) == 1:
        parts += [", or for a single census pass ", {"time": False}]
    if role == "size":
        parts += [". If each census has its own column, give size= a mapping to their times"]
    raise Question(*parts, f". The columns are: {listing(map(repr, sheet.columns), 30)}.")


def _fit(role: str, sheet: Sheet, name: str) -> float:
    """Return a score above 0 if the column could play the role."""
    column = sheet.cells[name].head(_SAMPLE)
    texts, parsed = cells.distinct(column)[1][:-1], numbers.parse(column)
    numeric = not parsed.words.any() and np.isfinite(parsed.values).any()
    fractions = bool(numeric and (parsed.values % 1 > 0).any())
    if role == "size":
        usable = bool(parsed.words.mean() < 0.2 and (parsed.values > 0).any())
        return usable * len(texts) * (1 + 2 * fractions)
    if role == "plant":
        return (not fractions and len(texts) < len(column)) * len(texts)
    dated = len(texts) > 0 and any(date_text.read_date(texts.iloc[0][:10]))
    return (len(texts) > 1) * (numeric + 2 * (dated and not numeric)) / max(len(texts), 1)
