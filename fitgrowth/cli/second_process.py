"""One call in a second Python process, since drawing holds the interpreter's lock throughout.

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
from typing import Any, Self

from fitgrowth.runtime import cores, in_background


class SecondProcess:
    """A process that imports a function while the command works, and then calls it once.

    The function is named as `module:function`. The process only saves time: a call that it cannot
    make is made here, where a true fault raises its error.
    """

    def __init__(self, function: str, wanted: bool = True) -> None:
        self._function, self._process = function, None
        if wanted and cores() > 1:
            with suppress(OSError):
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, function],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                )

    def call(self, argument: Any) -> Callable[[], Any]:
        """Start the call, and return a function that waits for its result."""
        reply = None
        if self._process is not None:
            with suppress(pickle.PicklingError, TypeError, AttributeError):
                reply = in_background(self._process.communicate, pickle.dumps(argument))

        def result() -> Any:
            if reply is not None:
                with suppress(OSError, EOFError, pickle.UnpicklingError):
                    return pickle.loads(reply.result()[0])
            return resolve_name(self._function)(argument)

        return result

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()
            self._process = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _serve(name: str) -> None:
    replies, sys.stdout = sys.stdout.buffer, sys.stderr
    warnings.simplefilter("ignore")
    gc.set_threshold(100_000)
    function = resolve_name(name)
    replies.write(pickle.dumps(function(pickle.load(sys.stdin.buffer))))
    replies.flush()
    os._exit(0)  # tidying up would only keep the command waiting


if __name__ == "__main__":
    _serve(sys.argv[1])
