"""The time column as numbers. Dates count from the earliest."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fitgrowth.census.cells import BLANKS, labels, try_numbers
from fitgrowth.census.sheet import Sheet
from fitgrowth.errors import CensusError, unknown

DAYS = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}


@dataclass(frozen=True)
class Times:
    """Times as numbers, their unit if it is known, and the date at 0 if they were dates."""

    values: NDArray[np.float64]
    unit: str | None
    origin: pd.Timestamp | None = None


def read_times(sheet: Sheet, column: str, unit: str | None, date_format: str | None) -> Times:
    """Read numbers as they are, and dates as `unit`s (days by default) since the first."""
    cells = sheet.cells[column]
    blank = labels(cells).str.casefold().isin(BLANKS).to_numpy()
    sheet.refuse(blank, column, "gives no time. Fill it in, or delete the row.")
    if date_format is None and not pd.api.types.is_datetime64_any_dtype(cells):
        values, not_numbers = try_numbers(cells)
        if not not_numbers.any():
            _refuse_packed_dates(sheet, column, values)
            return Times(values, unit)
        if not not_numbers.all():
            sheet.refuse(
                not_numbers if not_numbers.mean() <= 0.5 else ~not_numbers,
                column,
                "is unlike the other times. Write them all as numbers or all as dates.",
            )
    unit = "days" if unit is None else unit
    if unit not in DAYS:
        raise CensusError(unknown("time_unit for dates", unit, DAYS))
    dates = _dates(sheet, column, date_format)
    days = ((dates - dates.min()) / pd.Timedelta(days=1)).to_numpy(dtype=float)
    return Times(days / DAYS[unit], unit, dates.min())


def _refuse_packed_dates(sheet: Sheet, column: str, values: NDArray[np.float64]) -> None:
    """20240131 and 20240201 are a day apart, not 70."""
    if values.min() > 18000100 and values.max() < 22000000:
        sheet.refuse(
            np.arange(len(values)) == 0,
            column,
            "looks like a date without separators. If it is one, pass date_format='%Y%m%d'.",
        )


def _dates(sheet: Sheet, column: str, date_format: str | None) -> pd.Series:
    codes, distinct = pd.factorize(sheet.cells[column])
    if all(isinstance(value, dt.date) for value in distinct):
        return pd.Series(pd.DatetimeIndex([pd.Timestamp(v) for v in distinct])[codes])
    texts = labels(pd.Series(distinct))
    if date_format is not None:
        formats = [date_format]
    else:
        texts = texts.str.replace(r"^(\d+)[./](\d+)[./](\d+)", r"\1-\2-\3", regex=True)
        formats = ["ISO8601", "%d-%m-%Y", "%m-%d-%Y"]
    try:
        readings = [pd.to_datetime(texts, format=form, errors="coerce") for form in formats]
    except ValueError as error:
        raise CensusError(f"Cannot read the dates in {column!r}: {error}") from None
    best = max(readings, key=lambda dates: dates.count())
    sheet.refuse(
        best.isna().to_numpy()[codes],
        column,
        "is not a number, or a date in the form of the others. Correct it, or give the form, "
        "as in date_format='%d %b %Y'.",
    )
    for other in readings:
        if other.notna().all():
            sheet.refuse(
                (other != best).to_numpy()[codes],
                column,
                "can be read with the day or the month first, as can every date here. Say which, "
                "as in date_format='%d/%m/%Y' or date_format='%m/%d/%Y'.",
            )
    return best.iloc[codes].reset_index(drop=True)
