"""A workbook's errors, such as #DIV/0!, as text.

calamine gives them as empty cells, which could pass for deaths.
"""

import io
import re
import zipfile
from typing import Any

import xlrd

from fitgrowth.census.files import xlsb
from fitgrowth.errors import CensusError

Cell = tuple[int, int, str]
"""A row and a column, both from 0, and the text."""

TEXT = r"#(?:DIV/0!|NAME\?|NULL!|NUM!|REF!|VALUE!|SPILL!|CALC!|UNCALCULATED)"
_UNCALCULATED = "#UNCALCULATED (open the workbook and save it)"

# A script that writes a formula stores no result. With t="str" an empty result is empty text.
_XLSX_FORMULA = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?![^>]* t="str")[^>]*><f\b(?:[^>]*/>|[^>]*>[^<]*</f>)'
    rb"(?:<v ?/>|<v></v>)?</c>"
)
_XLSX = re.compile(
    rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]* t="e"[^>]*(?<!/)>.*?<(?:\w+:)?v>([^<]*)', re.DOTALL
)
_ODS_MARK = b':value-type="error"'
_ODS = re.compile(rb"<table:table-cell [^>]*" + _ODS_MARK + rb"[^>]*(?<!/)>")
_ODS_LAYOUT = re.compile(rb' table:number-[\w-]+="\d+"')


def column_number(letters: bytes) -> int:
    """Return a column's number from its letters, so that A is 1 and AA is 27."""
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def in_xlsx(xml: bytes) -> list[Cell]:
    error_cells = _XLSX.findall(xml) if b't="e"' in xml else []
    if b"</f>" in xml:
        error_cells += [(*cell, _UNCALCULATED.encode()) for cell in _XLSX_FORMULA.findall(xml)]
    return [(int(row) - 1, column_number(at) - 1, text.decode()) for at, row, text in error_cells]


def in_xlsb(sheet: bytes) -> list[Cell]:
    return [(row, column, _text(code)) for row, column, code in xlsb.errors(sheet)]


def _text(code: int) -> str:
    return str(xlrd.error_text_from_code.get(code, "#ERROR"))


def xls_book(data: bytes, name: str, title: str | None = None) -> Any:
    """Return a workbook with one sheet loaded, or none."""
    try:
        book = xlrd.open_workbook(
            file_contents=data,
            on_demand=True,
            logfile=io.StringIO(),
            ignore_workbook_corruption=True,
        )
        if title is not None:
            book.sheet_by_name(title)
    except Exception as error:  # xlrd fails on a damaged file in many ways
        raise CensusError(f"{name} is damaged ({error}). Save it again as xlsx.") from None
    return book


def in_xls(data: bytes, name: str, title: str) -> list[Cell]:
    sheet = xls_book(data, name, title).sheet_by_name(title)
    return [
        (row, column, _text(sheet.cell_value(row, column)))
        for row in range(sheet.nrows)
        for column, kind in enumerate(sheet.row_types(row))
        if kind == xlrd.XL_CELL_ERROR
    ]


def ods_with_text(archive: zipfile.ZipFile) -> bytes | None:
    """Return a copy in which each error is a cell of the text that it shows, or None if there is
    none.
    """
    content = archive.read("content.xml")
    if _ODS_MARK not in content:
        return None

    def as_text(cell: re.Match[bytes]) -> bytes:
        layout = b"".join(_ODS_LAYOUT.findall(cell[0]))
        return b'<table:table-cell office:value-type="string"' + layout + b">"

    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as out:
        for member in archive.namelist():
            mended = member == "content.xml"
            out.writestr(member, _ODS.sub(as_text, content) if mended else archive.read(member))
    return copy.getvalue()
