"""What a status column, or a word in a size cell, says of each row."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fitgrowth.census.table import cells, headers
from fitgrowth.census.table.sheet import Sheet
from fitgrowth.errors import CensusError, listing, unknown

NAMES = ("alive", "dead", "removed", "missing")
ALIVE, DEAD, REMOVED, MISSING, UNSTATED, PRIOR = range(6)
"""PRIOR is ForestGEO's P: a stem that is not yet large enough to be in the census."""

WORDS = {
    word: code
    for code, words in {
        ALIVE: "alive live living a l recruit recruited ingrowth vivo viva vivant lebend",
        DEAD: "dead died d stemdead standingdead deadstanding brokenbelow gone snag morto morta "
        "muerto muerta mort tot",
        REMOVED: "removed thinned harvested cut felled",
        MISSING: "missing notfound notmeasured unmeasured tooshort toosmall",
        PRIOR: "prior",
    }.items()
    for word in words.split()
}
_FORESTGEO = {"a": ALIVE, "d": DEAD, "g": DEAD, "m": MISSING, "p": PRIOR}
_SENSES = {
    word: pair
    for words, pair in {
        "dead died death mortality mort": (DEAD, ALIVE),
        "alive live living survived survival surv": (ALIVE, DEAD),
        "removed thinned harvested cut felled": (REMOVED, UNSTATED),
    }.items()
    for word in words.split()
}
_YES, _NO = ("1", "1.0", "true", "t", "yes", "y", "x"), ("0", "0.0", "false", "f", "no", "n")
_STRONGEST_FIRST = (REMOVED, DEAD, MISSING, PRIOR, ALIVE)


def word_key(text: Any) -> str:
    """Without case, spacing, or a full stop after it."""
    plain = cells.key(text)
    return plain.replace("_", "").rstrip(".!") or plain


def own_codes(codes: Mapping[Any, str] | None) -> dict[str, int]:
    """The user's codes, checked."""
    if codes is not None and not isinstance(codes, Mapping):
        raise CensusError(f"codes={codes!r} must be a mapping, as in codes={{'x': 'dead'}}.")
    for meaning in (codes or {}).values():
        if word_key(meaning) not in NAMES:
            raise CensusError(f"In codes=: {unknown('status', meaning, NAMES)}")
    return {word_key(code): NAMES.index(word_key(name)) for code, name in (codes or {}).items()}


def remedy(values: list[str]) -> str:
    return (
        f"(unknown values: {listing(map(repr, values), 20)}). Say what each means, as in "
        f"codes={{{values[0]!r}: 'dead'}}, with {', '.join(NAMES[:-1])} or {NAMES[-1]}"
    )


def sense(header: str) -> tuple[int, int] | None:
    """What yes and no mean under a header such as 'isalive' or 'dead_tree'."""
    return _SENSES.get(re.sub(r"^is|tree|plant|yn$|flag$|\d+$", "", headers.bare(header)))


def meanings(texts: pd.Series, column: str, own: Mapping[str, int]) -> NDArray[np.int8]:
    """The code of each text, or -1. 0 and 1 are read only under a header that tells their sense."""
    found = [word_key(text) for text in texts]
    known = dict.fromkeys(map(word_key, cells.BLANKS), UNSTATED) | WORDS
    # M and G mean other things beside other letters: V and M are vivo and morto.
    letters = {word for word in found if len(word) == 1 and word.isalpha()} - own.keys()
    if letters <= _FORESTGEO.keys() and letters & {"a", "d"}:
        known |= _FORESTGEO
    if flag := sense(column):
        known |= dict.fromkeys(_YES, flag[0]) | dict.fromkeys(_NO, flag[1])
    known |= own
    return np.array([known.get(word, -1) for word in found], dtype=np.int8)


def read_status(sheet: Sheet, column: str, own: Mapping[str, int]) -> NDArray[np.int8]:
    """A code for each row."""
    codes, texts = cells.distinct(sheet.cells[column])
    status = meanings(texts, column, own)
    if strange := list(dict.fromkeys(texts[status < 0])):
        sheet.refuse(
            status[codes] < 0,
            column,
            f"is not a known status {remedy(strange)}. If the column is no status, pass "
            "status=False.",
        )
    return status[codes]


def strongest(*statuses: NDArray[np.int8]) -> NDArray[np.int8]:
    """What several cells of a row say together: a loss outweighs 'alive'."""
    said = [np.any([status == code for status in statuses], axis=0) for code in _STRONGEST_FIRST]
    return np.select(said, _STRONGEST_FIRST, UNSTATED).astype(np.int8)


def refuse_reversed(status: NDArray[np.int8], sized: NDArray[np.bool_], column: str) -> None:
    """A for absent beside P for present, or a flag whose sense is the opposite of its header."""
    alive, others = status == ALIVE, (status != ALIVE) & (status != UNSTATED)
    if others.any() and sized[others].mean() > 0.9 and alive.any() and sized[alive].mean() < 0.1:
        raise CensusError(
            f"The rows that {column!r} seems to call alive have no sizes, and the others have. "
            "Say what its values mean with codes=, as in codes={'P': 'alive', 'A': 'dead'}."
        )
