"""What a status column says of each row."""

import numpy as np
from numpy.typing import NDArray

from fitgrowth.census.cells import BLANKS, labels
from fitgrowth.census.roles import fold
from fitgrowth.census.sheet import Sheet
from fitgrowth.errors import listing

NAMES = ("alive", "dead", "removed", "missing")
ALIVE, DEAD, REMOVED, MISSING, UNSTATED = range(5)

_WORDS = {
    word: code
    for code, words in {
        ALIVE: "alive live living a",
        DEAD: "dead died d",
        REMOVED: "removed thinned harvested cut felled",
        MISSING: "missing notfound notmeasured",
    }.items()
    for word in words.split()
}
_YES, _NO = ("1", "true", "t", "yes", "y"), ("0", "false", "f", "no", "n")


def read_status(sheet: Sheet, column: str) -> NDArray[np.integer]:
    """A code for each row. 0 and 1 are read only under a header that tells their sense."""
    known = dict.fromkeys(BLANKS, UNSTATED) | _WORDS
    header = fold(column).removeprefix("is")
    if header in ("dead", "died"):
        known |= dict.fromkeys(_YES, DEAD) | dict.fromkeys(_NO, ALIVE)
    elif header in ("alive", "live", "survived"):
        known |= dict.fromkeys(_YES, ALIVE) | dict.fromkeys(_NO, DEAD)
    texts = labels(sheet.cells[column])
    codes = texts.str.casefold().str.replace(" ", "").map(known)
    strange = codes.isna().to_numpy()
    sheet.refuse(
        strange,
        column,
        f"is not a known status (unknown values: {listing(map(repr, texts[strange].unique()))}). "
        f"Use {', '.join(NAMES)}, or 0 and 1 under the header 'dead' or 'alive'. "
        "If the column is no status, pass status=False.",
    )
    return codes.to_numpy(dtype=np.int64)
