"""The largest input that is read, and unpacking that stops there.

The largest forest census has about 10 million rows of 30 columns, which is 2 GB as text.
"""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fitgrowth.errors import CensusError, listing

MOST_ROWS = 50_000_000
MOST_COLUMNS = 5_000
MOST_BYTES = 8 * 2**30
MOST_SHEET_CELLS = 200_000_000
"""A spreadsheet is held as a full rectangle, out to its furthest filled cell."""
_CHUNK = 2**24
_KEPT_AT_FIRST = 2**28
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open}
_OPENERS |= {b"BZh%d" % level: bz2.open for level in range(1, 10)}
_BINARY = (b"RD", b"X\n", b"A\n", b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"<stata", b"$FL")


def check_shape(name: str, rows: int, columns: int) -> None:
    for count, most, what in (rows, MOST_ROWS, "rows"), (columns, MOST_COLUMNS, "columns"):
        if count > most:
            raise CensusError(
                f"{name} has more than {most:,} {what}, which is the limit. Check that it is the "
                "right file, or save the part that you need."
            )


def check_bytes(name: str, size: int) -> None:
    if size > MOST_BYTES:
        raise CensusError(
            f"{name} unpacks to more than {MOST_BYTES / 2**30:g} GiB, which is the limit. Check "
            "that it is the right file, or save the part that you need."
        )


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return any(name == "content.xml" or name.startswith("xl/") for name in archive.namelist())


def unpacked(path: Path) -> bytes:
    """Return a file's content, out of its gzip, bzip2, xz or zip if it has one."""
    try:
        if not path.is_file():  # a pipe can be read only once
            with path.open("rb") as stream:
                return b"".join(_chunks(stream, path.name))
        check_bytes(path.name, path.stat().st_size)
        # A large file is measured before it is held, so that one past a limit costs no memory.
        kept, size = [], 0
        with _opened(path) as stream:
            for chunk in _chunks(stream, path.name):
                size += len(chunk)
                kept += [chunk] * (size <= _KEPT_AT_FIRST)
        if size <= _KEPT_AT_FIRST:
            return b"".join(kept)
        with _opened(path) as stream:
            return bytes(stream.read())
    except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, OSError) as error:
        if reason := getattr(error, "strerror", None):
            raise CensusError(f"Cannot open {path}: {reason}. Check the path.") from None
        raise CensusError(f"{path} is damaged or cut short ({error}). Copy it again.") from None


def _chunks(stream: Any, name: str) -> Iterator[bytes]:
    size, lines, is_text = 0, 0, None
    while chunk := stream.read(_CHUNK):
        is_text = not chunk.startswith(_BINARY) if is_text is None else is_text
        size += len(chunk)
        check_bytes(name, size)
        if is_text:
            line_ends = chunk.count(b"\n") or chunk.count(b"\r")
            lines += line_ends
            check_shape(name, lines - 1, 0)
            if not line_ends and len(chunk) == _CHUNK:
                raise CensusError(
                    f"{name} has a line longer than the limit of {_CHUNK // 2**20} MiB, so it is "
                    "no table. Check that it is the right file."
                )
        yield chunk


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with path.open("rb") as stream:
        start = stream.read(8)
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            check_bytes(path.name, sum(member.file_size for member in archive.infolist()))
            if not is_workbook(archive):
                with archive.open(_only_member(archive, path)) as member:
                    yield member
                return
    opener = next((way for mark, way in _OPENERS.items() if start.startswith(mark)), open)
    with opener(path, "rb") as stream:
        yield stream


def _only_member(archive: zipfile.ZipFile, path: Path) -> zipfile.ZipInfo:
    members = [m for m in archive.infolist() if not (m.is_dir() or "__MACOSX" in m.filename)]
    if len(members) != 1 or members[0].flag_bits & 1:
        raise CensusError(
            f"{path} is an archive of {listing(m.filename for m in members) or 'nothing'}, and "
            "only one file without a password is read from an archive. Unpack it."
        )
    return members[0]
