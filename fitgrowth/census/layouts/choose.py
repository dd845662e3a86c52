"""Which layout a sheet has."""

from collections.abc import Mapping
from dataclasses import replace

from fitgrowth.census.layouts import stepwise, wide
from fitgrowth.census.layouts.base import FILE, Columns, Long, Request, listed
from fitgrowth.census.layouts.families import families, likely_sizes, untold
from fitgrowth.census.layouts.long import read_long
from fitgrowth.census.table import roles
from fitgrowth.census.table.sheet import Sheet
from fitgrowth.census.table.summary_rows import without_summaries
from fitgrowth.census.values.expression import SizeExpression
from fitgrowth.errors import CensusError, listing


def lengthened(
    parts: list[Sheet], request: Request, decimal: str | None
) -> tuple[Long, dict[str, str]]:
    """The long form of the sheets, and the role that each of their columns was given."""
    parts = [without_summaries(part, request.plant) for part in parts]
    if FILE in [*listed(request.plot), *listed(request.census)] and FILE not in parts[0].columns:
        parts = [part.adding(FILE, part.title or part.name) for part in parts]
    sheet = replace(Sheet.joined(parts), decimal=decimal)
    columns = Columns(sheet)
    if _is_stepwise(sheet, request):
        long = stepwise.read_stepwise(columns, request)
    elif _is_wide(sheet, request):
        long = wide.read_wide(columns, request)
    else:
        long = read_long(columns, request, parts)
    return long, {name: columns.understood.get(name, "") for name in sheet.columns}


def _is_stepwise(sheet: Sheet, request: Request) -> bool:
    if request.duration is not None:
        return True
    if request.size is None:
        two_sizes = bool(stepwise.likely_ends(sheet.columns))
    else:
        two_sizes = len(listed(request.size)) == 2 and not isinstance(request.size, Mapping)
    timed = isinstance(request.time, list | tuple)
    return two_sizes and not timed and bool(roles.candidates("duration", sheet.columns))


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
            raise untold(names, "do not all tell a time")
        if single and stems:
            raise CensusError(
                f"The size could be the column {single[0]!r}, or the columns of "
                f"{listing(map(repr, stems))}. Say which, as in size={stems[0]!r}."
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
