"""Progress of long work, on standard error.

A terminal gets a line that is redrawn. A log gets a line when a stage begins, and another whenever
nothing has been said for a few seconds.
"""

import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")

_REDRAW_SECONDS = 0.25
_QUIET_SECONDS, _LONGEST_QUIET = 3.0, 30.0
"""The silence in a log. It is a tenth of the time so far, but within these."""


class _Display:
    """The stages that are under way, of which the innermost is shown."""

    def __init__(self) -> None:
        self.stages: list[Callable[[], str]] = []
        self._began = self._said = time.monotonic()
        self._on_terminal, self._width = sys.stderr.isatty(), 0
        self._finished = threading.Event()
        self._clock = threading.Thread(target=self._tick, name="fitgrowth progress", daemon=True)
        self._clock.start()

    def announce(self, label: str) -> None:
        if not self._on_terminal:
            self._log(f"{label}...")

    def close(self) -> None:
        self._finished.set()
        self._clock.join()
        if self._width:
            self._redraw("")

    def _tick(self) -> None:
        while not self._finished.wait(_REDRAW_SECONDS):
            seconds = time.monotonic() - self._began
            quiet = min(max(seconds / 10, _QUIET_SECONDS), _LONGEST_QUIET)
            for describe in self.stages[-1:]:
                line = f"{describe()} ({seconds:.0f} s)"
                if self._on_terminal:
                    self._redraw(line)
                elif time.monotonic() - self._said > quiet:
                    self._log(line)

    def _log(self, line: str) -> None:
        self._said = time.monotonic()
        print(line, file=sys.stderr, flush=True)

    def _redraw(self, line: str) -> None:
        print(line.ljust(self._width), end="\r", file=sys.stderr, flush=True)
        self._width = len(line)


_of_thread = threading.local()


@contextmanager
def stage(label: str, show: bool = True, detail: Callable[[], str] = str) -> Iterator[None]:
    """Show that some work is under way for as long as the block runs, with any `detail`."""
    if not show:
        yield
        return
    display = getattr(_of_thread, "display", None) or _Display()
    _of_thread.display = display

    def describe() -> str:
        return label + detail()

    display.stages.append(describe)
    display.announce(label)
    try:
        yield
    finally:
        # An error can leave a `track` suspended for as long as its traceback is kept.
        if describe in display.stages:
            del display.stages[display.stages.index(describe) :]
            if not display.stages:
                _of_thread.display = None
                display.close()


def track(items: Sequence[T], label: str, show: bool) -> Generator[T, None, None]:
    """Yield `items` within a `stage` that counts them."""
    done = 0
    with stage(label, show, lambda: f": {done} of {len(items)}"):
        for item in items:
            yield item
            done += 1
