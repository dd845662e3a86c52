"""Which column plays which role: as the user names it, or as its header alone can tell."""

import re
import unicodedata
from collections.abc import Sequence

from fitgrowth.errors import CensusError, listing, unknown

_HEADERS = {
    "plant": "plant plantid plantno tree treeid treeno tag tagno stem stemid individual ind id",
    "time": "time date day days week weeks month year yr age census",
    "size": "size dbh diameter diam height ht mass biomass weight volume girth gbh",
    "plot": "plot plotid plotno pot potid stand standid tray",
    "status": "status fate dead isdead died alive isalive live survived",
    "area": "area plotarea",
}


def fold(text: str) -> str:
    """A header or a word without its letter case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text).casefold())


def matches(name: str, columns: Sequence[str]) -> list[str]:
    """The columns that `name` can mean. An exact match excludes all others."""
    if name in columns:
        return [name]
    return [column for column in columns if fold(name) and fold(column) == fold(name)]


def find(name: str, columns: Sequence[str]) -> str:
    """The one column that `name` means."""
    found = matches(str(name), columns)
    if len(found) != 1:
        raise CensusError(unknown("column", name, columns))
    return found[0]


def guess(role: str, columns: Sequence[str]) -> str | None:
    """The only column whose header suggests `role`, or None if there is none."""
    found = [column for column in columns if fold(column) in _HEADERS[role].split()]
    if len(found) > 1:
        raise CensusError(
            f"Any of the columns {listing(map(repr, found))} could be the {role}. "
            f"Say which, as in {role}={found[0]!r}."
        )
    return found[0] if found else None


def require(role: str, columns: Sequence[str]) -> str:
    """As `guess`, for a role that no census can do without."""
    found = guess(role, columns)
    if found is None:
        other = ", or pass time=False for a single census" * (role == "time")
        raise CensusError(
            f"No header tells which column is the {role}. Name it with {role}={other}. "
            f"The columns are: {listing(map(repr, columns), 30)}."
        )
    return found
