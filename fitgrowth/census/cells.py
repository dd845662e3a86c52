"""The cells of one column as labels or as numbers."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fitgrowth.census.sheet import Sheet

BLANKS = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "nat", ".", "-"})


def label(value: object) -> str:
    """A tag or a group as text. A whole number has no decimal point, whatever its type."""
    if isinstance(value, float | np.floating):
        return str(int(value)) if float(value).is_integer() else f"{value:.12g}"
    return str(value).strip()


def labels(column: pd.Series) -> pd.Series:
    """A column as text, with '' for an empty cell."""
    codes, values = pd.factorize(column)
    texts = np.array([*map(label, values), ""], dtype=object)
    return pd.Series(texts[codes], dtype=str)


def natural_order(text: str) -> tuple[list[tuple[str, float]], str]:
    """A sort key under which 'plot 2' precedes 'plot 10'."""
    parts = re.findall(r"(\D*)(\d+(?:\.\d+)?)?", text)
    return [(word.casefold(), float(digits or -1)) for word, digits in parts], text


def ordered_codes(column: pd.Series) -> tuple[NDArray[np.int64], NDArray[np.object_]]:
    """Codes into the distinct labels of a text column, which come in natural order."""
    codes, values = pd.factorize(column)
    texts = np.asarray(values, dtype=object)
    keys = list(map(natural_order, texts))
    order = np.array(sorted(range(len(texts)), key=keys.__getitem__))
    return np.argsort(order)[codes], texts[order]


def try_numbers(column: pd.Series) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The numbers in a column, NaN where it is blank, and which cells are neither."""
    if pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
        return values, np.isinf(values)
    codes, distinct = pd.factorize(column)
    texts = pd.Series([*distinct, ""], dtype=object).astype(str).str.strip()
    values = pd.to_numeric(texts, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    bad = ~np.isfinite(values) & ~texts.str.casefold().isin(BLANKS).to_numpy()
    return values[codes], bad[codes]


def numbers(sheet: Sheet, column: str) -> NDArray[np.float64]:
    """A column that must hold numbers, with NaN where it is blank."""
    values, bad = try_numbers(sheet.cells[column])
    sheet.refuse(bad, column, "is not a number. Correct it, or leave the cell empty.")
    return values


def typed(column: pd.Series) -> pd.Series:
    """A column of the user's own: numbers if all its text is numbers, else as it is."""
    if not pd.api.types.is_string_dtype(column):
        return column
    values, bad = try_numbers(column)
    if bad.any() or pd.Series(column.unique()).str.match(r"\s*0\d", na=False).any():
        return column.mask(column == "")
    whole = np.all((values == np.round(values)) & (np.abs(values) < 2**53))
    return pd.Series(values.astype(np.int64) if whole else values, index=column.index)
