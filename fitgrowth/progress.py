"""Progress of long work, on standard error."""

import sys
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")

_QUIET_SECONDS = 2.0
"""In a log, which cannot be redrawn, work gets a line only this often."""


def track(items: Sequence[T], label: str, show: bool) -> Iterator[T]:
    """Yield `items`, with a bar on a terminal and a few plain lines anywhere else."""
    if not show:
        yield from items
    elif sys.stderr.isatty():
        from rich import progress
        from rich.console import Console

        yield from progress.track(items, label, console=Console(stderr=True), transient=True)
    else:
        print(f"{label}...", file=sys.stderr, flush=True)
        last = time.monotonic()
        for done, item in enumerate(items):
            if time.monotonic() - last > _QUIET_SECONDS:
                print(f"{label}: {done} of {len(items)}", file=sys.stderr, flush=True)
                last = time.monotonic()
            yield item
