"""Cores and background threads. This imports no JAX, so a command can use it before that loads."""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")


def cores() -> int:
    """Return the cores that this process may use, on a cluster fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_background(function: Callable[..., T], *arguments: Any) -> Future[T]:
    """Run a function on a thread of its own. JAX computes and compiles while other threads run."""
    pool = ThreadPoolExecutor(1, "fitgrowth")
    future = pool.submit(function, *arguments)
    pool.shutdown(wait=False)
    return future
