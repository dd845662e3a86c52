"""Work shared with a second Python process, since drawing holds the interpreter's lock throughout.

An executor's workers would share the user's terminal, and outlive a command that is interrupted.
This process has only its two pipes, and ends when they close.
"""

import gc
import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from pkgutil import resolve_name
from queue import SimpleQueue
from typing import Any, Self

from fitgrowth.runtime import cores, in_background

_ENDED = object()


class SecondProcess:
    """A process that imports some functions while the command works, and then applies them.

    `functions` names a sequence of them, as `module:NAME`. The process only saves time: whatever
    it fails to do is done here, where a true fault raises its error.
    """

    def __init__(self, functions: str, wanted: bool = True) -> None:
        self._functions = functions
        self._process: subprocess.Popen[bytes] | None = None
        if wanted and cores() > 1:
            with suppress(OSError):
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, functions],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                )

    def apply(self, argument: Any) -> Callable[[], list[Any]]:
        """Start on the functions from the first, and return a function that gives all results.

        That function does not wait idly: it takes the functions from the last, until the two meet.
        """
        replies: SimpleQueue[Any] = SimpleQueue()
        message = None
        with suppress(pickle.PicklingError, TypeError, AttributeError):
            message = self._process and pickle.dumps(argument)
        if message:
            in_background(_exchange, self._process, message, replies)
        else:
            replies.put(_ENDED)

        def results() -> list[Any]:
            waiting = list(resolve_name(self._functions))
            first, last = list[Any](), list[Any]()
            while len(waiting) > replies.qsize() + 1:  # it is at work on one more than it has done
                last.append(waiting.pop()(argument))
            while waiting and (reply := replies.get()) is not _ENDED:
                first.append(reply)
                del waiting[0]
            return [*first, *(function(argument) for function in waiting), *reversed(last)]

        return results

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()
            self._process = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _exchange(process: Any, message: bytes, replies: SimpleQueue[Any]) -> None:
    try:
        with process.stdout:
            with process.stdin:
                process.stdin.write(message)
            while True:  # until the pipe closes, or breaks
                replies.put(pickle.load(process.stdout))
    finally:
        replies.put(_ENDED)


def _serve(name: str) -> None:
    replies, sys.stdout = sys.stdout.buffer, sys.stderr
    warnings.simplefilter("ignore")
    gc.set_threshold(100_000)
    functions = resolve_name(name)
    argument = pickle.load(sys.stdin.buffer)
    for function in functions:
        pickle.dump(function(argument), replies)
        replies.flush()


if __name__ == "__main__":
    _serve(sys.argv[1])
