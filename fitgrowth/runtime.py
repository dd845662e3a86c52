"""The JAX settings that the package's own computations run under."""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import jax
from platformdirs import user_cache_path

P = ParamSpec("P")
T = TypeVar("T")
_MOST_THREADS = 4
"""Each holds the working memory of a batch, which for a whole forest's step is large."""


def double_precision(function: Callable[P, T]) -> Callable[P, T]:
    """Run `function` in float64, leaving the precision of the user's own JAX code as it is."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        _use_persistent_cache()
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapped


def on_cores(function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    """A compiled function of each item. JAX would run one thread's calls one after another."""
    if len(items) == 1 or cores() == 1:
        return [function(item) for item in items]
    finished = double_precision(lambda item: jax.block_until_ready(function(item)))
    return list(_threads().map(finished, items))


def cores() -> int:
    """Those that this process may use, which on a cluster are fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(min(cores(), _MOST_THREADS), "fitgrowth")


@functools.cache
def cache_folder() -> Path | None:
    """Compiling costs more than fitting, so what is compiled is kept, unless told otherwise."""
    folder = os.environ.get("FITGROWTH_CACHE", str(user_cache_path("fitgrowth")))
    if not folder:
        return None
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError:
        return None  # a read-only home costs time, and nothing else
    return Path(folder) if os.access(folder, os.W_OK) else None


@functools.cache
def _use_persistent_cache() -> None:
    if cache_folder() and not jax.config.values["jax_compilation_cache_dir"]:
        jax.config.update("jax_compilation_cache_dir", str(cache_folder()))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
