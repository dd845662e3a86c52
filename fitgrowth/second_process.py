"""Work shared with a second Python process, since drawing holds the interpreter's lock throughout.

An executor's workers would write to the user's terminal, and outlive a command that is killed. This
process has only its two pipes, and ends at its next read or write once they are closed.
"""

import gc
import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pkgutil import resolve_name
from queue import SimpleQueue
from typing import Any, Self

from fitgrowth.threads import cores

_ENDED = object()


class SecondProcess:
    """A process that prepares some functions while the command works, and then applies them.

    `maker` names a function that returns a sequence of them, as `module:name`. If the process fails
    or dies, the rest of them are applied in the command's own process, where a true fault raises
    its error.
    """

    def __init__(self, maker: str, wanted: bool = True) -> None:
        self._maker, self._is_prepared = maker, False
        self._process: subprocess.Popen[bytes] | None = None
        self._exchanges = ThreadPoolExecutor(1, "fitgrowth")  # a write waits for its reader
        if wanted and cores() > 1:
            with suppress(OSError):
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, maker],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                )

    def prepare(self, *arguments: Any) -> None:
        """Have the second process call the maker now, with arguments that let it work ahead.

        The command's own process calls the maker without any.
        """
        self._is_prepared = True
        if message := self._message(arguments):
            self._exchanges.submit(_send, self._process, message)

    def apply(self, argument: Any) -> Callable[[], list[Any]]:
        """Send the argument, and return a callable that gives every function's result in order.

        The second process works from the start of the sequence. The callable works from its end,
        and then waits only for the function that the second process has begun.
        """
        if not self._is_prepared:
            self.prepare()
        replies: SimpleQueue[Any] = SimpleQueue()
        if message := self._message(argument):
            self._exchanges.submit(_exchange, self._process, message, replies)
        else:
            replies.put(_ENDED)

        def results() -> list[Any]:
            waiting = list(resolve_name(self._maker)())
            first, last = list[Any](), list[Any]()
            while len(waiting) > replies.qsize() + 1:  # it is at work on one more than it has done
                last.append(waiting.pop()(argument))
            while waiting and (reply := replies.get()) is not _ENDED:
                first.append(reply)
                del waiting[0]
            return [*first, *(function(argument) for function in waiting), *reversed(last)]

        return results

    def _message(self, content: Any) -> bytes | None:
        """Return what to send. If it cannot be sent, the second process is of no use, and ends."""
        with suppress(pickle.PicklingError, TypeError, AttributeError):
            return self._process and pickle.dumps(content)  # type: ignore[return-value]
        self.close()
        return None

    def close(self) -> None:
        if self._process is not None:
            # This closes the pipes, and waits for its end. The last write may be unread.
            with suppress(OSError), self._process:
                self._process.kill()
                self._exchanges.shutdown()
            self._process = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _send(process: Any, message: bytes) -> None:
    process.stdin.write(message)
    process.stdin.flush()


def _exchange(process: Any, message: bytes, replies: SimpleQueue[Any]) -> None:
    try:
        _send(process, message)
        while True:  # until the pipe closes, or breaks
            replies.put(pickle.load(process.stdout))
    finally:
        replies.put(_ENDED)


def _serve(name: str) -> None:
    replies, sys.stdout = sys.stdout.buffer, sys.stderr
    warnings.simplefilter("ignore")
    gc.disable()  # its life is short, and its data are few
    maker = resolve_name(name)
    functions = maker(*pickle.load(sys.stdin.buffer))
    argument = pickle.load(sys.stdin.buffer)
    for function in functions:
        pickle.dump(function(argument), replies)
        replies.flush()


if __name__ == "__main__":
    _serve(sys.argv[1])
