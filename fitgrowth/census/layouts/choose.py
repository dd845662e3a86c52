"""Which layout a sheet has."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from fitgrowth.census.layouts import stepwise, transposed, wide
from fitgrowth.census.layouts.base import FILE, Columns, Long, Request, listed
from fitgrowth.census.layouts.ends import likely_ends
from fitgrowth.census.layouts.families import families, likely_sizes, unidentified
from fitgrowth.census.layouts.long import read_long
from fitgrowth.census.layouts.standards import as_standard
from fitgrowth.census.table import headers, roles
from fitgrowth.census.table.questions import Question, one_or_list
from fitgrowth.census.table.sheet import Sheet
from fitgrowth.census.table.summary_rows import without_summaries
from fitgrowth.census.values.expression import SizeExpression
from fitgrowth.errors import CensusError, listing


class Lengthened(NamedTuple):
    """A sheet in long form.

    `request` has what a standard table implies, and `understood` the role of each column.
    """

    long: Long
    request: Request
    understood: dict[str, str]


def lengthened(parts: list[Sheet], request: Request, decimal: str | None) -> Lengthened:
    parts = [without_summaries(part, request.plant) for part in parts]
    if FILE in [*listed(request.plot), *listed(request.census)] and FILE not in parts[0].columns:
        parts = [part.adding(FILE, part.title or part.name) for part in parts]
    sheet = replace(Sheet.joined(parts), decimal=decimal)
    standard, request = as_standard(sheet, request)
    request = request if standard else _with_numbered_ends(sheet, request)
    columns = Columns(standard.sheet if standard else sheet, request)
    if standard:
        long = read_long(columns, request, parts)
        long.described["table"], long.all_visited = standard.name, standard.all_visited
    elif plants := transposed.plant_columns(sheet, request):
        long = transposed.read_transposed(columns, request, plants)
    elif _is_stepwise(sheet, request):
        long = stepwise.read_stepwise(columns, request)
    elif _is_wide(sheet, request):
        long = wide.read_wide(columns, request)
    else:
        long = read_long(columns, request, parts)
    long.retag = columns.retag if long.plant and columns.retag not in long.plant else None
    if long.status and not long.status_argument:
        long.status_argument = one_or_list(long.status)
    understood = {name: columns.understood.get(name, "") for name in sheet.columns}
    if long.retag:
        understood[long.retag] = "a retagged plant's other tag"
    return Lengthened(long, request, understood)


def _with_numbered_ends(sheet: Sheet, request: Request) -> Request:
    """Return the request with numbered sizes as the ends of a step.

    dbh1 and dbh2 are the ends of a step, where a plant has a row for each of several times.
    """
    dated = request.time or roles.candidates("time", sheet.columns)
    if request.size is not None or not dated or roles.candidates("size", sheet.columns):
        return request
    size_families = [families(sheet.columns)[stem] for stem in likely_sizes(sheet, sheet.columns)]
    if len(size_families) != 1 or sorted(size_families[0]) not in (["0", "1"], ["1", "2"]):
        return request
    ends = [size_families[0][number] for number in sorted(size_families[0])]
    return replace(request, size=ends) if _tags_repeat(sheet, request) else request


def _is_stepwise(sheet: Sheet, request: Request) -> bool:
    if request.duration is not None:
        return request.duration is not False
    if isinstance(request.time, list | tuple):
        return False
    lasting = bool(roles.candidates("duration", sheet.columns))
    if request.size is not None:
        sizes = listed(request.size)
        if len(sizes) != 2 or isinstance(request.size, Mapping):
            return False
        dated = request.time or roles.candidates("time", sheet.columns)
        timed = all(headers.timed(str(size)) for size in sizes)
        return lasting or not timed or bool(dated and _tags_repeat(sheet, request))
    ends = likely_ends(sheet.columns)
    if not ends:
        return False
    if not roles.candidates("size", ends[:1]):
        other = roles.candidates("size", sheet.columns) or likely_sizes(sheet, sheet.columns)
        return lasting or not other
    # Beside a plain size, the contents must show that it is no 'final height' of a long table.
    alone = not _tags_repeat(sheet, request) and not likely_sizes(sheet, sheet.columns)
    return alone and request.time is not False


def _tags_repeat(sheet: Sheet, request: Request) -> bool:
    plant, plot = (
        [header for name in listed(given) for header in roles.matches(str(name), sheet.columns)]
        if given is not None
        else roles.candidates(role, sheet.columns) or roles.likely(role, sheet.columns)
        for role, given in (("plant", request.plant), ("plot", request.plot))
    )
    return bool(plant and sheet.cells.duplicated([*plot, *plant]).mean() > 0.1)


def _is_wide(sheet: Sheet, request: Request) -> bool:
    size = request.size
    if size is None:
        single = roles.candidates("size", sheet.columns)
        dated = request.time is not None or any(
            roles.candidates(role, sheet.columns) for role in ("time", "census")
        )
        stems = [] if single and dated else likely_sizes(sheet, sheet.columns)
        if same := [stem for stem in stems if roles.matches(stem, single)]:
            names = [*roles.matches(same[0], single), *families(sheet.columns)[same[0]].values()]
            raise unidentified(names, "do not all tell a time")
        if single and stems:
            raise Question(
                f"The size could be the column {single[0]!r}, or the columns of "
                f"{listing(map(repr, stems))}. Say which, as in ",
                {"size": stems[0]},
                ".",
            )
        return bool(stems)
    if not isinstance(size, str):
        if not isinstance(size, list | tuple | Mapping) or not size:
            raise CensusError(
                f"size={size!r} must be a column, arithmetic on columns, or a list or mapping of "
                "those, one a census."
            )
        return True
    stems = [stem for stem in families(sheet.columns) if not roles.matches(stem, sheet.columns)]
    try:
        return bool(set(SizeExpression(size, [*sheet.columns, *stems]).columns) & set(stems))
    except CensusError:
        return False  # the long layout gives the message, with the file's own headers
