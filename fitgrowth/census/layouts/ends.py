"""Headers that tell the start and the end of a step, such as size and sizeNext."""

import re
from collections.abc import Collection

from fitgrowth.census.table import headers, roles

_START, _END = r"start|initial|begin|before|first|(?<=size)t0?$", r"end|final|after|last|next|t1$"
_MEASURES = roles.HEADERS["size"] | {"", "d", "h", "z"}


def likely_ends(names: list[str], kinds: Collection[str] = _MEASURES) -> list[str]:
    """Return the columns of the start and the end, if one pair of headers tells them."""
    starts, ends = (_marked(names, mark, kinds) for mark in (_START, _END))
    # Beside a plain size, the 'last' one is that of the census before.
    if len(ends) == 1 and not starts and "last" not in headers.bare(*ends):
        (kind,) = ends.values()
        plain = [name for name in names if headers.bare(name) in kinds]
        alike = [name for name in plain if headers.bare(name) == kind]
        alike = alike or [name for name in plain if kind and headers.bare(name)[:1] == kind]
        starts = dict.fromkeys(alike, kind)
    return [*starts, *ends] if len(starts) == len(ends) == 1 else []


def _marked(names: list[str], mark: str, kinds: Collection[str]) -> dict[str, str]:
    unmarked = {name: re.subn(mark, "", headers.bare(name)) for name in names}
    return {name: rest for name, (rest, marks) in unmarked.items() if marks and rest in kinds}


def is_next(header: str, size: str) -> bool:
    return headers.bare(header) in (f"{headers.bare(size)}next", f"next{headers.bare(size)}")
