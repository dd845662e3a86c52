"""What R, Stata, SPSS and binary workbooks say beside their cells."""

import bz2
import datetime as dt
import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import fitgrowth as fg
from tests.census.forms import DATES, ERROR, assert_same, grid, stand, text

LONG = stand()


@pytest.mark.parametrize("level", [1, 5])
def test_bzip2_at_any_level(tmp_path, level):
    (tmp_path / "trial").write_bytes(bz2.compress(text(grid(LONG)).encode(), level))
    assert_same(fg.read_census(tmp_path / "trial"), LONG)


@pytest.mark.parametrize("version", [114, 118])
def test_stata(tmp_path, version):
    table = LONG.astype({"plot": "category", "date": "datetime64[s]"})
    path = tmp_path / "trial.dta"
    table.to_stata(path, write_index=False, convert_dates={"date": "td"}, version=version)
    assert_same(fg.read_census(path), LONG)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(fg.CensusError, match="damaged Stata"):
        fg.read_census(path)


def test_spss(tmp_path):
    table = LONG.assign(plot=LONG["plot"].map({"north": 1.0, "south": 2.0})).astype({"tag": object})
    labels = {"plot": {1: "north", 2: "south"}}
    pyreadstat.write_sav(table, str(tmp_path / "trial.sav"), variable_value_labels=labels)
    assert_same(fg.read_census(tmp_path / "trial.sav"), LONG)


def r_text(value):
    return f"9\n{len(value)}\n" + "".join(f"\\{byte:03o}" for byte in value) + "\n"


def r_vector(values, **attributes):
    """In R's ASCII serialisation, which can state what rdata's writer cannot."""
    if isinstance(values[0], bytes):
        kind, body = 16, "".join(map(r_text, values))
    elif isinstance(values[0], str):
        kind, body = 19, "".join(values)
    else:
        kind, body = 14, "".join(f"{value}\n" for value in values)
    pairs = (f"1026\n1\n{r_text(key.encode())}{value}" for key, value in attributes.items())
    tail = "".join(pairs) + "254\n" if attributes else ""
    return f"{kind + 768 * bool(attributes)}\n{len(values)}\n{body}{tail}"


def r_frame(path, encoding, **columns):
    about = {
        "names": r_vector([name.encode() for name in columns]),
        "class": r_vector([b"data.frame"]),
    }
    frame = r_vector(list(columns.values()), **about, **{"row.names": r_vector([b"1", b"2"])})
    head = f"3\n262656\n197888\n{len(encoding)}\n{encoding}" if encoding else "2\n197888\n131840"
    path.write_text(f"A\n{head}\n{frame}")
    return path


def test_a_difftime_keeps_its_length(tmp_path):
    weeks = r_vector([0, 3], **{"class": r_vector([b"difftime"]), "units": r_vector([b"weeks"])})
    columns = {"tag": r_vector([1, 1]), "time": weeks, "size": r_vector([5, 6])}
    census = fg.read_census(r_frame(tmp_path / "trial.rds", "UTF-8", **columns))
    assert (list(census.table["time"]), census.time_unit) == ([0, 21], "days")


def test_an_r_file_states_its_encoding(tmp_path):
    columns = {"plot": r_vector(["Łąka".encode("cp1250")] * 2), "size": r_vector([5, 6])}
    stated = r_frame(tmp_path / "new.rds", "CP1250", tag=r_vector([1, 2]), **columns)
    assert list(fg.read_census(stated).plots.index) == ["Łąka"]
    silent = r_frame(tmp_path / "old.rds", None, tag=r_vector([1, 2]), **columns)
    with pytest.raises(fg.CensusError, match="encoding='cp1252'"):
        fg.read_census(silent)
    assert list(fg.read_census(silent, encoding="cp1250").plots.index) == ["Łąka"]


def test_a_list_with_a_data_frame_a_census(tmp_path):
    plain = LONG.astype({"date": str}).astype({"plot": object, "tag": object, "date": object})
    parts = [part.reset_index(drop=True) for _, part in plain.groupby("date")]
    rdata.write_rda(tmp_path / "trial.rda", {"censuses": parts})
    titles = [f"censuses[[{k}]]" for k in (1, 2, 3)]
    with pytest.raises(fg.CensusError, match="if each is one census"):
        fg.read_census(tmp_path / "trial.rda")
    assert_same(fg.read_census(tmp_path / "trial.rda", sheet=titles), LONG)


@pytest.mark.parametrize("as_dates", [False, True])
def test_serials_from_1904(tmp_path, as_dates):
    serials = LONG.assign(date=[(date - dt.date(1904, 1, 1)).days for date in LONG["date"]])
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    for row in grid(LONG if as_dates else serials):
        book.active.append(row)
    book.save(tmp_path / "trial.xlsx")
    assert fg.read_census(tmp_path / "trial.xlsx").origin.date() == DATES[0]
    assert fg.read_census(serials, date_format="1904").origin.date() == DATES[0]


def record(kind, body=b""):
    def number(value):
        return bytes([value]) if value < 128 else bytes([value % 128 + 128, value // 128])

    return number(kind) + number(len(body)) + body


def wide_text(value):
    return struct.pack("<I", len(value)) + value.encode("utf-16-le")


def write_xlsb(path, rows):
    """The least that [MS-XLSB] asks of a workbook, with dates from 1904."""
    cells = b""
    for i, row in enumerate(rows):
        cells += record(0, struct.pack("<I", i) + bytes(13))
        for j, value in enumerate(row):
            place = struct.pack("<II", j, 0)
            if value == ERROR:
                cells += record(3, place + b"\x07")
            elif isinstance(value, str):
                cells += record(6, place + wide_text(value))
            else:
                cells += record(5, place + struct.pack("<d", value))
    extent = record(148, struct.pack("<4I", 0, len(rows) - 1, 0, len(rows[0]) - 1))
    sheets = record(156, bytes(8) + wide_text("rId1") + wide_text("Data"))
    book = record(131) + record(153, b"\1" + bytes(11)) + record(143) + sheets + record(144)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("xl/workbook.bin", book + record(157, bytes(26)) + record(132))
        link = '<Relationship Id="rId1" Target="worksheets/sheet1.bin"/>'
        archive.writestr("xl/_rels/workbook.bin.rels", f"<Relationships>{link}</Relationships>")
        sheet = record(129) + extent + record(145) + cells + record(146) + record(130)
        archive.writestr("xl/worksheets/sheet1.bin", sheet)
    return path


def test_xlsb(tmp_path):
    rows = grid(LONG.assign(date=[(date - dt.date(1904, 1, 1)).days for date in LONG["date"]]))
    census = fg.read_census(write_xlsb(tmp_path / "trial.xlsb", rows))
    assert_same(census, LONG)
    assert census.origin.date() == DATES[0]
    rows[3][3] = ERROR
    with pytest.raises(fg.CensusError, match="row 4, column 'height': '#DIV/0!'"):
        fg.read_census(write_xlsb(tmp_path / "trial.xlsb", rows))


def test_durations_that_are_spans_of_time():
    table = pd.DataFrame({"tag": [1, 2], "size_start": [5, 4], "size_end": [6, 5]})
    census = fg.read_census(table.assign(duration=np.timedelta64(2, "W")))
    assert (census.table["time"].max(), census.time_unit) == (14, "days")
