"""The JAX settings that the package's own computations run under."""

import functools
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

import jax
import jax.experimental

from fitgrowth.threads import cores, in_background

P = ParamSpec("P")
T = TypeVar("T")
_MOST_THREADS = 4
"""Each holds the working memory of a batch, which for a whole forest's step is large."""
_enable_x64: Any = vars(jax if hasattr(jax, "enable_x64") else jax.experimental)["enable_x64"]
"""It left `jax.experimental` in JAX 0.8."""
_ON_ONE_CORE = ContextVar("on one core", default=False)
_GIVEN_UP: ContextVar[threading.Event | None] = ContextVar("given up", default=None)


def double_precision(function: Callable[P, T]) -> Callable[P, T]:
    """Run `function` in float64, leaving the precision of the user's own JAX code as it is."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with _enable_x64(True):
            return function(*args, **kwargs)

    return wrapped


def on_cores(function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    """Map a compiled function over items on several threads.

    JAX would run one thread's calls one after another.
    """
    if (given_up := _GIVEN_UP.get()) and given_up.is_set():
        raise CancelledError
    if len(items) == 1 or cores() == 1 or _ON_ONE_CORE.get():
        return [function(item) for item in items]
    waiting, results = iter(enumerate(items)), {}

    @double_precision
    def work() -> None:
        for i, item in waiting:
            results[i] = jax.block_until_ready(function(item))

    helpers = [_threads().submit(work) for _ in range(min(cores(), _MOST_THREADS, len(items)) - 1)]
    try:
        work()
    finally:
        deque(waiting, 0)  # after an error, the helpers take no further item
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return [results[i] for i in range(len(items))]


def on_one_core(function: Callable[P, T]) -> Callable[P, T]:
    """Wrap a function for one of several threads that already fill the cores."""

    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        token = _ON_ONE_CORE.set(True)
        try:
            return function(*args, **kwargs)
        finally:
            _ON_ONE_CORE.reset(token)

    return wrapped


@contextmanager
def meanwhile(function: Callable[[], T]) -> Iterator[Future[T]]:
    """Run a function in the background, and give it up at its next solve after the block."""
    given_up = threading.Event()

    def run() -> T:
        _GIVEN_UP.set(given_up)
        return function()

    try:
        yield in_background(run)
    finally:
        given_up.set()


@functools.cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(min(cores(), _MOST_THREADS), "fitgrowth")
