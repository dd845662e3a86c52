"""The cache folder. It holds code that will be run, so only what this user wrote is read.

An entry is the checksum of its key and its content, then the content. One that is damaged, or was
put under another's name, counts as absent and is written anew.
"""

import functools
import hashlib
import os
import stat
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from platformdirs import user_cache_path

from fitgrowth.errors import FitgrowthWarning

MOST_BYTES = 500 * 2**20
MOST_DAYS = 90
_LONGEST_WAIT = 30
"""In seconds. A process that holds a lock for longer may have been suspended."""
_USER = os.getuid() if hasattr(os, "getuid") else None
"""On Windows there is none, and a user's own folders are closed to others."""


def folder() -> Path | None:
    """Return the cache's folder, or None if nothing is to be cached or nothing can be."""
    root = os.environ.get("FITGROWTH_CACHE", str(user_cache_path("fitgrowth")))
    return _prepared(Path(root).expanduser()) if root else None


@functools.cache
def _prepared(root: Path) -> Path | None:
    """Return this user's own subfolder, so that a group can name one folder."""
    directory = root / ("compiled" if _USER is None else f"compiled-{_USER}")
    try:
        directory.mkdir(0o700, parents=True, exist_ok=True)
        if _USER is None or directory.lstat().st_uid == _USER:
            directory.chmod(0o700)
            if _is_private(directory.stat()):
                return directory
    except OSError:
        return None  # a read-only home costs time, and nothing else
    warnings.warn(
        f"Others can write to {directory}, so compiled code is not kept there, and each run "
        "compiles anew. Set FITGROWTH_CACHE to a folder of your own.",
        FitgrowthWarning,
        stacklevel=2,
    )
    return None


def _is_private(status: os.stat_result) -> bool:
    open_to_others = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return _USER is None or (status.st_uid == _USER and not open_to_others)


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def read(key: str) -> bytes | None:
    if (directory := folder()) is None:
        return None
    try:
        with (directory / key).open("rb") as file:
            if not _is_private(os.fstat(file.fileno())):
                return None
            checksum, content = file.read(hashlib.sha256().digest_size), file.read()
        os.utime(directory / key)  # what is used is pruned last
    except OSError:
        return None
    return content if checksum == _checksum(key, content) else None


@contextmanager
def locked(key: str) -> Iterator[None]:
    """Wait for any process that is making an entry, and have others wait in the meantime.

    Where there are no locks, as on Windows and some clusters' disks, the work is only done twice.
    """
    with ExitStack() as held:
        if directory := folder():
            with suppress(OSError, ImportError):
                _lock(held.enter_context((directory / f"{key}.lock").open("wb")))
        yield


def _lock(file: BinaryIO) -> None:
    """Lock a file until it is closed. filelock would wait or warn on a disk that has no locks."""
    import fcntl

    deadline = time.monotonic() + _LONGEST_WAIT
    while time.monotonic() < deadline:
        with suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        time.sleep(0.05)


def write(key: str, content: bytes) -> None:
    if (directory := folder()) is None:
        return
    with suppress(OSError):  # a full disk costs time, and nothing else
        with tempfile.NamedTemporaryFile(dir=directory, delete=False) as file:
            file.write(_checksum(key, content) + content)
        os.replace(file.name, directory / key)
    with suppress(OSError):  # another process is pruning too
        _prune(directory)


def _prune(directory: Path) -> None:
    entries = [(entry.stat(), entry.path) for entry in os.scandir(directory)]
    total, oldest = 0, time.time() - MOST_DAYS * 86400
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        if total > MOST_BYTES or status.st_mtime < oldest:
            os.remove(path)
