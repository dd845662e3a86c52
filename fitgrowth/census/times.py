"""The time column as numbers. Dates count from the earliest."""

import datetime as dt
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fitgrowth.census import date_text, disguised, headers, numbers
from fitgrowth.census.cells import distinct, is_blank
from fitgrowth.census.sheet import Sheet
from fitgrowth.errors import CensusError, unknown

DAYS = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
_SPREADSHEET_ZERO = pd.Timestamp("1899-12-30")
_SPREADSHEET_DAYS = (29_221, 60_000)
"""From 1980 on. A smaller count of days may start from R's 1970, or Stata's 1960."""
_LEAST_SERIAL = 3000
_DATE_HEADER = re.compile("date|datum|fecha")
_YEAR_HEADERS = {"year", "yr", "jahr", "año", "ano", "année", "annee"}


@dataclass(frozen=True)
class Times:
    """Times as numbers (NaN if blank), their unit if known, and the date at 0 if there is one."""

    values: NDArray[np.float64]
    unit: str | None
    origin: pd.Timestamp | None = None
    reading: str = "numbers"


def unit_name(unit: str | None) -> str | None:
    return unit and headers.TIME_UNITS.get(str(unit).casefold(), unit)


def read_times(sheet: Sheet, column: str, unit: str | None, date_format: str | None) -> Times:
    """Read numbers as they are, and dates as `unit`s (days by default) since the first."""
    cells, unit = sheet.cells[column], unit_name(unit)
    if pd.api.types.is_timedelta64_dtype(cells):
        return _counted(cells.to_numpy() / np.timedelta64(1, "D"), unit, None, "days")
    if pd.api.types.is_datetime64_any_dtype(cells):
        return _since_first(cells.dt.tz_localize(None), unit, "dates")
    blank = is_blank(cells)
    if blank.all():
        sheet.refuse(
            blank, column, "gives no time, nor does any other. Name the column with time=."
        )
    if date_format is None:
        found = numbers.checked(sheet, column)
        # 20240131 and 20240201 are a day apart, not 70.
        packed = (found.values > 18000100) & (found.values < 22000000)
        if not (found.words | packed).any():
            _refuse_disguised(sheet, column, found.values)
            return _from_numbers(found.values, column, unit)
        _refuse_mixture(sheet, column, found.words | packed, blank)
    dates, reading = _dates(sheet, column, date_format)
    sheet.refuse(
        dates.isna().to_numpy() & ~blank,
        column,
        "is not a number, or a date in the form of the others. Correct it, or give the form, "
        "as in date_format='%d %b %Y'.",
    )
    times = _since_first(dates, unit, reading)
    if date_format is not None and not re.search("%[yYGcx]|^ISO|^mixed", date_format):
        _refuse_new_year(sheet, column, dates)
        return replace(times, origin=None) if times.origin and times.origin.year == 1900 else times
    return times


def _refuse_disguised(sheet: Sheet, column: str, values: NDArray[np.float64]) -> None:
    if headers.bare(column) in _YEAR_HEADERS and disguised.two_centuries(values):
        sheet.fail(
            int(np.nanargmax(values)),
            column,
            f"and {np.nanmin(values):02.0f} may be years of two centuries. Write the years in "
            "full, or if they count years from a start, head the column 'age'.",
        )
    dated = _DATE_HEADER.search(headers.fold(column)) and not headers.time_unit(column)
    if (dated or disguised.year_and_month(values)) and (form := disguised.date_format(values)):
        sheet.fail(
            int(np.argmax(~np.isnan(values))),
            column,
            f"may be a date, as may every number here. Give its form, as in date_format={form!r}, "
            "or if these count days, head the column 'day'.",
        )


def _refuse_new_year(sheet: Sheet, column: str, dates: pd.Series) -> None:
    """Dates without a year are of one year, unless December and January seem to be neighbours."""
    found = pd.Series(dates.dropna().unique())
    across = pd.Timedelta(days=365) - (found.max() - found.min())
    if not found.is_monotonic_increasing and found.sort_values().diff().max() > across:
        fault = "has no year, and the dates seem to run past a new year. Add the years."
        sheet.fail(int(dates.argmin()), column, fault)


def _refuse_mixture(
    sheet: Sheet, column: str, dates: NDArray[np.bool_], blank: NDArray[np.bool_]
) -> None:
    plain = ~dates & ~blank
    if plain.any():
        sheet.refuse(
            dates if dates.sum() < plain.sum() else plain,
            column,
            "is unlike the other times. Write them all as numbers or all as dates: a count of "
            "days starts from 1900, 1904, 1960 or 1970, as the program that wrote it chose.",
        )


def _from_numbers(values: NDArray[np.float64], column: str, unit: str | None) -> Times:
    low, high = np.nanmin(values), np.nanmax(values)
    stated = headers.time_unit(column)
    dated = _DATE_HEADER.search(headers.fold(column)) is not None
    if low > _LEAST_SERIAL and not stated and (dated or unit in ("weeks", "months", "years")):
        known = _SPREADSHEET_DAYS[0] <= low and high < _SPREADSHEET_DAYS[1]
        origin = _SPREADSHEET_ZERO + pd.Timedelta(days=low) if known else None
        return _counted(values - low, unit, origin, "serial dates")
    if stated and unit in DAYS and unit != stated:
        return _counted(values * DAYS[stated], unit, None, stated)
    return Times(values, unit or stated)


def _since_first(dates: pd.Series, unit: str | None, reading: str) -> Times:
    days = ((dates - dates.min()) / pd.Timedelta(days=1)).to_numpy(dtype=float)
    return _counted(days, unit, dates.min(), reading)


def _counted(
    days: NDArray[np.float64], unit: str | None, origin: pd.Timestamp | None, reading: str
) -> Times:
    unit = unit or "days"
    if unit not in DAYS:
        raise CensusError(unknown("time_unit for dates", unit, DAYS))
    return Times(days / DAYS[unit], unit, origin, reading)


def _dates(sheet: Sheet, column: str, date_format: str | None) -> tuple[pd.Series, str]:
    cells = sheet.cells[column]
    native = np.zeros(len(cells), dtype=bool)
    if cells.dtype == object:
        native = np.array([isinstance(cell, dt.date) for cell in cells.to_numpy()], dtype=bool)
    if date_format in ("%d.%m", "%m.%d"):
        sheet.refuse(
            np.array([isinstance(cell, float) and cell % 1 > 0 for cell in cells], dtype=bool),
            column,
            "is stored as a number, so 4.10 is the same as 4.1. Enter the dates with their years.",
        )
    codes, texts = distinct(cells.mask(native))
    clock = texts.str.extract(date_text.CLOCK, expand=False).fillna("0:00")
    clock_codes, clocks = pd.factorize(clock)
    hours = pd.to_datetime(clocks, format="mixed", errors="coerce")
    day_codes, days = pd.factorize(texts.str.replace(date_text.CLOCK, "", regex=True))
    if date_format is None:
        found, reading = _one_order(sheet, column, list(days), day_codes[codes])
    else:
        found, reading = _formatted(days, date_format, column), f"dates as {date_format}"
    dates = pd.Series(found[day_codes] + (hours - hours.normalize())[clock_codes])
    if date_format is not None:
        dates = dates.fillna(pd.Series(_formatted(pd.Index(texts), date_format, column)))
    dates = dates.iloc[codes].reset_index(drop=True).astype("datetime64[us]")
    if native.any():
        own = pd.DatetimeIndex([pd.Timestamp(cell).tz_localize(None) for cell in cells[native]])
        typed = dates[~native].dropna()
        swappable = (own.day <= 12).all() and (own.day != own.month).any()
        if len(typed) and (typed.dt.day > 12).all() and swappable and "first" in reading:
            sheet.refuse(
                dates.notna().to_numpy(),
                column,
                "is text among cells that are dates, and the spreadsheet may have swapped the day "
                "and month of those. Enter them all again in one form, such as 2004-11-24.",
            )
        dates[native] = own
    return dates, reading


def _formatted(texts: pd.Index, date_format: str, column: str) -> pd.DatetimeIndex:
    if re.fullmatch("(%[dmyY]){2,3}", date_format):  # as a number, 010521 has lost its first zero
        texts = texts.str.zfill(len(date_format.replace("%Y", "%Y%Y")))
    try:
        dates = pd.to_datetime(texts, format=date_format, errors="coerce", utc=True)
    except (ValueError, TypeError, re.error) as error:
        raise CensusError(
            f"Cannot read {column!r} with date_format={date_format!r}: {error}"
        ) from None
    dates = dates.tz_localize(None)
    if "%y" in date_format:  # strptime would put '65 after '98
        future = dates.year > dt.date.today().year + 1
        dates = dates.where(~future, dates - pd.DateOffset(years=100))
    return dates


def _one_order(
    sheet: Sheet, column: str, texts: list[str], codes: NDArray[np.intp]
) -> tuple[pd.DatetimeIndex, str]:
    """The dates with the day first or with the month first, whichever fits them all."""
    day_first, month_first = map(
        pd.DatetimeIndex, zip(*map(date_text.read_date, texts), strict=True)
    )
    blank = np.array([day_first.isna(), month_first.isna()])
    differ, unread = ~blank.any(axis=0) & (day_first != month_first), blank.sum(axis=1)
    found, reading = day_first, "dates"
    if unread[0] < unread[1]:
        reading = "dates, day first"
    elif unread[0] > unread[1]:
        found, reading = month_first, "dates, month first"
    elif (blank[0] == blank[1]).all() and differ.any():
        text = texts[codes[np.argmax(differ[codes])]]
        sheet.refuse(
            differ[codes],
            column,
            "can be read with the day or the month first, as can every date here. Say which, as "
            f"in date_format={_form(text, 'dmy')!r} or date_format={_form(text, 'mdy')!r}.",
        )
    if _may_be_year_first(texts, found):
        text, order = next(filter(None, texts)), "mdy" if "month" in reading else "dmy"
        sheet.fail(
            int(np.argmax(codes == texts.index(text))),
            column,
            "can be read with the year first or last, as can every date here. Say which, as in "
            f"date_format={_form(text, 'ymd')!r} or date_format={_form(text, order)!r}.",
        )
    return found, reading


def _form(text: str, order: str) -> str:
    """The date_format that reads the numbers of `text` in this order."""
    letters = iter(order)
    return re.sub(r"\d+", lambda n: "%" + next(letters, "").replace("y", "yY"[len(n[0]) > 2]), text)


def _may_be_year_first(texts: list[str], found: pd.DatetimeIndex) -> bool:
    """Whether dates such as 21-05-04 lie years apart as they are read, and closer the other way."""
    parts = [re.fullmatch(r"(\d\d)([-/.]\d\d?[-/.]\d\d?)", text) for text in texts if text]
    if not all(parts) or not found.sort_values().diff().max() > pd.Timedelta(days=2 * 366):
        return False
    full = (f"{date_text.full_year(int(part[1]))}{part[2]}" for part in parts if part)
    other = pd.DatetimeIndex([date_text.read_date(text).day_first for text in full])
    return not other.hasnans and other.max() - other.min() < found.max() - found.min()
