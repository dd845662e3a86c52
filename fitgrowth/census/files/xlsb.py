"""What calamine leaves out of a binary workbook: its error cells, and where its dates begin.

The record numbers are those of Microsoft's [MS-XLSB], section 2.3.
"""

import struct
from collections.abc import Iterator

_ROW, _ERRORS, _PROPERTIES, _SHEET = 0, (3, 11), 153, 156


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data):
        head = []
        for _ in "kind", "length":  # each has seven bits a byte, and the eighth if more follow
            value = shift = 0
            while data[at] & 0x80:
                value, shift, at = value | (data[at] & 0x7F) << shift, shift + 7, at + 1
            head.append(value | data[at] << shift)
            at += 1
        yield head[0], data[at : at + head[1]]
        at += head[1]


def _texts(data: bytes) -> Iterator[str]:
    while data:
        end = 4 + 2 * struct.unpack_from("<I", data)[0]
        yield data[4:end].decode("utf-16-le")
        data = data[end:]


def links(workbook: bytes) -> dict[str, str]:
    """Return the key of each sheet's part, by its title."""
    sheets = (list(_texts(body[8:])) for kind, body in _records(workbook) if kind == _SHEET)
    return {texts[-1]: texts[0] for texts in sheets}


def counts_from_1904(workbook: bytes) -> bool:
    return any(kind == _PROPERTIES and body[0] & 1 for kind, body in _records(workbook))


def errors(sheet: bytes) -> Iterator[tuple[int, int, int]]:
    """Yield the row, the column and the code of each error cell."""
    row = 0
    for kind, body in _records(sheet):
        if kind == _ROW:
            row = struct.unpack_from("<I", body)[0]
        elif kind in _ERRORS:
            yield row, struct.unpack_from("<I", body)[0], body[8]
