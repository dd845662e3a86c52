"""The `fitgrowth` command: arguments in, a table out."""

import atexit
import gc
import os
import signal
import sys
import threading
import warnings
from typing import Any

import fitgrowth as fg

# Each of these adds its subcommands, in the order that --help lists them.
# isort: off
from fitgrowth.cli import fits, effects, forecasts, harvests  # noqa: F401

# isort: on
from fitgrowth.cli import flags
from fitgrowth.cli.application import app

_INTERRUPTED = 130


def _interrupt(*_: Any) -> None:
    """Leave a moment to tidy up, and then end, even if a library swallows the exception."""
    deadline = threading.Timer(1.0, os._exit, [_INTERRUPTED])
    deadline.daemon = True
    deadline.start()
    # Python prints an exception that is raised inside a callback of its garbage collector.
    sys.unraisablehook = lambda _: None
    raise KeyboardInterrupt


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    warnings.simplefilter("ignore", fg.FitgrowthWarning)  # each command prints them itself
    # Most objects here are modules that live to the end, and searching them for garbage is slow.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    # OpenBLAS's idle threads would spin for 2**28 cycles, on cores that JAX and the report need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)
    try:
        app(prog_name="fitgrowth")
    except SystemExit as stop:
        if stop.code == _INTERRUPTED:  # Python would first wait for whatever is being compiled
            sys.stdout.flush()
            os._exit(_INTERRUPTED)
        raise
    except fg.FitgrowthError as error:
        print(f"Error: {flags.worded(error)}", file=sys.stderr)
        sys.exit(2)
