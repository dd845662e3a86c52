"""Formats that hold whole data frames: Parquet, and R's .rda, .rdata and .rds."""

import gc
import io
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.census.files.limits import check_bytes, check_shape
from fitgrowth.census.table.cells import TEXT
from fitgrowth.errors import CensusError

R_MARKS = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0", b"A\n2\n", b"A\n3\n")


def read_parquet(data: bytes, name: str) -> pd.DataFrame:
    from pyarrow import ArrowException, parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        check_shape(name, about.num_rows, about.num_columns)
        groups = map(about.row_group, range(about.num_row_groups))
        check_bytes(name, sum(group.total_byte_size for group in groups))
        return file.read().to_pandas()
    except (ArrowException, OSError) as error:
        raise CensusError(f"{name} is damaged Parquet ({error}). Copy it again.") from None


def read_r(data: bytes, name: str) -> dict[str, pd.DataFrame]:
    """The data frames in an R file, by name. No R code is run."""
    import rdata

    classes: Any = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: _since_1970(days, "D"),
        "POSIXct": _clock_times,
        "factor": _factor,
        "ordered": _factor,
    }
    # The parser makes an object of every string, and collecting among them doubles its time.
    collecting = gc.isenabled()
    gc.disable()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of classes, such as tibble, that it reads as plain
            found = rdata.conversion.convert(
                rdata.parser.parse_data(data), constructor_dict=classes, default_encoding="utf8"
            )
    except Exception as error:  # the parser has no error class of its own
        raise CensusError(
            f"{name} is damaged, or holds R objects that cannot be read ({error}). Save the data "
            "frame alone, with saveRDS or write.csv."
        ) from None
    finally:
        if collecting:
            gc.enable()
    named = found if isinstance(found, Mapping) else {"": found}
    return {str(key): frame for key, frame in named.items() if isinstance(frame, pd.DataFrame)}


def _since_1970(values: Any, unit: Any) -> pd.DatetimeIndex:
    return pd.to_datetime(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan), unit=unit)


def _clock_times(seconds: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    zone = str(np.ravel(attributes.get("tzone", ""))[0]) or "UTC"
    return _since_1970(seconds, "s").tz_localize("UTC").tz_convert(zone).tz_localize(None)


def _factor(codes: Any, attributes: Mapping[str, Any]) -> Any:
    levels = np.array([None, *attributes["levels"]], dtype=object)
    return pd.array(levels[np.ma.filled(codes, 0).clip(0)].tolist(), dtype=TEXT)
