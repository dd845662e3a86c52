"""Which column plays which role: as the user names it, or as its header alone can tell."""

import re
from collections.abc import Sequence

from fitgrowth.census.table.cells import label
from fitgrowth.census.table.headers import bare, fold, timed
from fitgrowth.errors import CensusError, listing, unknown

_WORDS = {
    "plant": "plant plantid plantno plantnumber tree treeid treeno treenumber tag tagno tagid "
    "tagnumber treetag stemid individual ind id baum arbre arbol árbol arvore árvore planta",
    "time": "time date exactdate censusdate surveydate day days doy week weeks month months year "
    "years yr age datum jahr fecha año ano année",
    "size": "size dbh diameter diam height ht hgt mass biomass weight volume girth gbh dap bhd "
    "altura hauteur höhe",
    "plot": "plot plotid plotno plotname plotnumber pot potid stand standid tray parcela parcelle",
    "status": "status fate dead isdead died death mortality alive isalive live living survived "
    "survival surv livedead alivedead deadalive deadlive",
    "census": "census censusid censusno censusnumber plotcensusnumber survey campaign",
    "area": "area plotarea",
    "duration": "duration interval dt elapsed period",
    "measuring_height": "hom pom measuringheight measurementheight",
    "repeat": "obs observation repeat visit measurement",
}
HEADERS = {role: frozenset(words.split()) for role, words in _WORDS.items()}
_STATUS = "(tree|plant|stem|seedling|live|life|vital|survival)?status(code|cd)?|deadoralive"
_TELLING = HEADERS["plant"] | HEADERS["time"] | HEADERS["size"] | HEADERS["plot"] | {"status"}


def matches(name: str, columns: Sequence[str]) -> list[str]:
    """The columns that `name` can mean. A closer match excludes all looser ones."""
    if name in columns:
        return [name]
    if not fold(name):
        return []
    return (
        [column for column in columns if fold(column) == fold(name)]
        or [column for column in columns if bare(column) == fold(name)]
        or [column for column in columns if fold(column) == bare(name)]
    )


def find(name: object, columns: Sequence[str]) -> str:
    """The one column that `name` means."""
    found = matches(label(name), columns)
    if len(found) > 1:
        raise CensusError(
            f"{name!r} could be any of the columns {listing(map(repr, found))}. Give one in full."
        )
    if not found:
        raise CensusError(unknown("column", name, columns))
    return found[0]


def suggests(header: str, role: str) -> bool:
    if role == "status" and re.fullmatch(_STATUS, bare(header)):
        return True
    return bare(header) in HEADERS[role]


def candidates(role: str, columns: Sequence[str]) -> list[str]:
    found = {column: bare(column) for column in columns if suggests(column, role)}
    # In ForestGEO's tables a stem is what is measured, and Date is ExactDate as a count of days.
    for better, worse in ("stemid", {"treeid", "tag"}), ("exactdate", {"date"}):
        if better in found.values():
            found = {column: word for column, word in found.items() if word not in worse}
    if "status" in found.values():  # the others are asked about if they say something else
        found = {column: word for column, word in found.items() if word == "status"}
    return list(found)


def guess(role: str, columns: Sequence[str]) -> str | None:
    """The only column whose header suggests `role`, or None if there is none."""
    found = candidates(role, columns)
    if len(found) > 1:
        raise CensusError(
            f"Any of the columns {listing(map(repr, found))} could be the {role}. "
            f"Say which, as in {role}={found[0]!r}."
        )
    return found[0] if found else None


def lacking(role: str, columns: Sequence[str]) -> CensusError:
    other = {
        "time": ", or pass time=False for a single census",
        "size": ", or for a column a census, as in size={'dbh1': 0, 'dbh2': 5}",
    }.get(role, "")
    return CensusError(
        f"No header tells which column is the {role}. Name it with {role}={other}. "
        f"The columns are: {listing(map(repr, columns), 30)}."
    )


def require(role: str, columns: Sequence[str]) -> str:
    """As `guess`, for a role that no census can do without."""
    found = guess(role, columns)
    if found is None:
        raise lacking(role, columns)
    return found


def recognised(cells: Sequence[str], sought: Sequence[str]) -> int:
    """How many of the cells are headers that the user named, or that tell a role."""
    known = _TELLING | {bare(name) for name in sought if not fold(name).isdigit()}
    stems = {bare(found.stem) for cell in cells if (found := timed(cell))}
    return len(known & ({bare(cell) for cell in cells} | stems & HEADERS["size"]))
