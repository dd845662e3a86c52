"""The time column as numbers. Dates count from the earliest."""

import datetime as dt
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fitgrowth.census import date_text, headers, numbers
from fitgrowth.census.cells import distinct, is_blank
from fitgrowth.census.sheet import Sheet
from fitgrowth.errors import CensusError, unknown

DAYS = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
_SPREADSHEET_ZERO = pd.Timestamp("1899-12-30")
_SPREADSHEET_DAYS = (29_221, 60_000)
"""From 1980 on. A smaller count of days may start from R's 1970, or Stata's 1960."""
_LEAST_SERIAL = 3000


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
            return _from_numbers(found.values, column, unit)
        _refuse_mixture(sheet, column, found.words | packed, blank)
    dates, reading = _dates(sheet, column, date_format)
    sheet.refuse(
        dates.isna().to_numpy() & ~blank,
        column,
        "is not a number, or a date in the form of the others. Correct it, or give the form, "
        "as in date_format='%d %b %Y'.",
    )
    return _since_first(dates, unit, reading)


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
    dated = re.search("date|datum|fecha", headers.fold(column)) is not None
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
    if unread[0] != unread[1]:
        return (
            (day_first, "dates, day first")
            if unread[0] < unread[1]
            else (month_first, "dates, month first")
        )
    if (blank[0] == blank[1]).all():
        sheet.refuse(
            differ[codes],
            column,
            "can be read with the day or the month first, as can every date here. Say which, "
            "as in date_format='%d/%m/%Y' or date_format='%m/%d/%Y'.",
        )
    return day_first, "dates"
