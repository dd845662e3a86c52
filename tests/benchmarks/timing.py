"""Timing on a noisy machine: rivals take turns, and each is given its median."""

import os
import platform
import re
import time
from pathlib import Path

import numpy as np


def side_by_side(rivals, seconds=4.0):
    """The median time of each function in `rivals`, after one call to warm it up."""
    for call in rivals.values():
        call()
    times = {name: [] for name in rivals}
    end = time.perf_counter() + seconds
    while time.perf_counter() < end or min(map(len, times.values())) < 5:
        for name, call in rivals.items():
            start = time.perf_counter()
            call()
            times[name].append(time.perf_counter() - start)
    return {name: float(np.median(found)) for name, found in times.items()}


def machine():
    return f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"


def peak_gb():
    """The most memory that this process has held. Unlike getrusage, it omits its parent's."""
    status = Path("/proc/self/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1e6


def workers():
    """A process for each core, held to it. Left free, each would spread XLA's threads over all."""
    import loky

    free = loky.backend.get_context().SimpleQueue()
    cores = sorted(os.sched_getaffinity(0))
    for core in cores:
        free.put(core)
    return loky.ProcessPoolExecutor(
        len(cores),
        initializer=lambda queue: os.sched_setaffinity(0, {queue.get()}),
        initargs=(free,),
        env={"OPENBLAS_NUM_THREADS": "1", "LOKY_MAX_MEMORY_LEAK_SIZE": str(10**10)},
    )
