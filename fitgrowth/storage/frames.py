"""DataFrames and JSON as netCDF variables, and back without loss."""

import datetime as dt
import json
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fitgrowth.census.table.cells import TEXT

_TAGGED: dict[str, tuple[type, Any]] = {
    "datetime": (dt.datetime, pd.Timestamp),
    "date": (dt.date, dt.date.fromisoformat),
    "time": (dt.time, dt.time.fromisoformat),
    "timedelta": (dt.timedelta, pd.Timedelta),
    "decimal": (Decimal, Decimal),
}


def to_text(value: Any) -> xr.Variable:
    """Return JSON as bytes. An attribute would be limited in length, and have no checksum."""
    data = json.dumps(value, default=_tagged).encode()
    return xr.Variable("byte", np.frombuffer(data, dtype=np.uint8))


def from_text(variable: Any) -> Any:
    return json.loads(variable.to_numpy().tobytes(), object_hook=_untagged)


def _tagged(value: Any) -> Any:
    if value is pd.NA or value is pd.NaT:
        return None
    for tag, (kind, _) in _TAGGED.items():
        if isinstance(value, kind):
            return {"$type": tag, "text": str(value)}
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


def _untagged(tagged: dict[str, Any]) -> Any:
    return _TAGGED[tagged["$type"]][1](tagged["text"]) if "$type" in tagged else tagged


def to_dataset(frame: pd.DataFrame) -> xr.Dataset:
    """Return a table as a dataset: numbers as they are, and all else as codes into `levels`.

    Headers may be any text.
    """
    variables, columns = {}, []
    for i, (name, column) in enumerate(frame.items()):
        about: dict[str, Any] = {"name": name, "dtype": str(column.dtype)}
        values: Any = column.to_numpy()
        if isinstance(column.dtype, pd.CategoricalDtype):
            values = column.cat.codes.to_numpy()
            about |= {"levels": column.cat.categories.tolist(), "ordered": column.cat.ordered}
        elif not (isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"):
            try:
                values, levels = pd.factorize(column)
            except TypeError:  # cells such as lists
                values, levels = np.arange(len(column)), pd.Index(column)
            about["levels"] = levels.tolist()
        variables[f"column_{i}"] = xr.Variable("row", values)
        columns.append(about)
    return xr.Dataset(variables | {"columns": to_text(columns)})


def from_dataset(dataset: xr.Dataset) -> pd.DataFrame:
    columns: dict[str, Any] = {}
    for i, about in enumerate(from_text(dataset["columns"])):
        values: Any = dataset[f"column_{i}"].to_numpy()
        if about["dtype"] == "category":
            values = pd.Categorical.from_codes(values, about["levels"], about["ordered"])
        elif "levels" in about:
            levels = pd.Series([*about["levels"], None], dtype=object)
            try:
                levels = levels.astype(TEXT if about["dtype"] == "str" else about["dtype"])
            except (TypeError, ValueError):  # a type of another library keeps its values as text
                levels = levels.infer_objects()
            values = levels.iloc[values].reset_index(drop=True)
        columns[about["name"]] = values
    return pd.DataFrame(columns)
