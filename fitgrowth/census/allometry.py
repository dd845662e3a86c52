"""Weights from heights and diameters: equation 9 of Hara (1984).

log weight = a0 + a1 log height + a2 log diameter
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fitgrowth.census.census import Census
from fitgrowth.census.files.load import Loader, Source
from fitgrowth.census.table import roles
from fitgrowth.census.table.cells import label
from fitgrowth.census.table.sheet import Sheet
from fitgrowth.census.values.numbers import numbers, parse
from fitgrowth.census.values.times import read_times
from fitgrowth.display import Display, Shown
from fitgrowth.errors import CensusError, counted, listing


@dataclass(frozen=True, eq=False, repr=False)
class Allometry(Shown):
    """A regression for each date of harvest. `allometry` makes one."""

    _table: pd.DataFrame
    _predictors: tuple[str, str]

    def summary(self) -> pd.DataFrame:
        """Return `time, n, a0, a1, a2`, their standard errors, `residual_sd, r_squared,
        correction`.
        """
        return self._table.copy()

    def apply(self, census: Census) -> Census:
        """Return the census with each plant's expected weight as its size.

        That is exp of the regression, times `correction` = exp(residual_sd^2 / 2), without which
        it would be the median weight. The census must have the same height and diameter columns.
        """
        table = census.table
        alive = (table["status"] == "alive").to_numpy()
        harvests, when = (
            np.atleast_1d(census.as_times(self._table["time"])),
            table["time"].to_numpy(),
        )
        nearest = np.abs(when[:, None] - harvests).argmin(axis=1)
        lacking = alive & ~np.isclose(when, harvests[nearest], rtol=1e-9, atol=1e-9)
        if lacking.any():
            raise CensusError(
                "No plants were harvested at time "
                f"{listing(map(label, np.unique(when[lacking])))}. Give each harvest the time of "
                "its census."
            )
        fitted = self._table.iloc[nearest]
        log_weight = fitted["a0"].to_numpy() + np.log(fitted["correction"].to_numpy())
        for name, slope in zip(self._predictors, ("a1", "a2"), strict=True):
            column = (
                "size" if census.roles["size"] == name else roles.find(name, list(table.columns))
            )
            values = np.where(alive, parse(table[column]).values, 1.0)
            if not (values > 0).all():
                row = table.iloc[int(np.argmin(values > 0))]
                raise CensusError(
                    f"Plant {row['plant']!r} has no {name} above 0 at time {row['time']:g}. Read "
                    f"the census with size='{' * '.join(self._predictors)}', so that it counts as "
                    "missing."
                )
            log_weight = log_weight + fitted[slope].to_numpy() * np.log(values)
        return replace(
            census,
            table=table.assign(size=np.where(alive, np.exp(log_weight), np.nan)),
            roles=census.roles | {"size": f"weight from {' and '.join(self._predictors)}"},
        )

    def _display(self) -> Display:
        return Display(f"Allometry on {' and '.join(self._predictors)}", self._table)


def allometry(
    harvest: Source,
    *,
    weight: str = "weight",
    height: str = "height",
    diameter: str = "diameter",
    time: str | None = None,
    date_format: str | None = None,
) -> Allometry:
    """Regress log weight on log height and log diameter, for each date of harvest.

    Args:
        harvest: A file or DataFrame with a row for each harvested plant.
        weight: Its column of weights; `height` and `diameter` likewise.
        time: Its column of numbers or dates, if the header does not tell.
        date_format: As in `read_census`.
    """
    sheet = Sheet.joined(Loader([weight, height, diameter]).load(harvest))
    columns = [roles.find(name, sheet.columns) for name in (weight, height, diameter)]
    dated = roles.guess("time", sheet.columns) if time is None else roles.find(time, sheet.columns)
    if dated is None:
        raise CensusError(f"No header of {sheet.name} tells the time. Name its column with time=.")
    times = read_times(sheet, dated, None, date_format)
    sheet.refuse(np.isnan(times.values), dated, "gives no time. Fill it in, or delete the row.")
    logs = []
    for column in columns:
        values = numbers(sheet, column)
        sheet.refuse(~(values > 0), column, "is not above 0. Correct it, or delete the row.")
        logs.append(np.log(values))
    rows = []
    for when in np.unique(times.values):
        y, *predictors = (values[times.values == when] for values in logs)
        x = np.column_stack([np.ones(len(y)), *predictors])
        named = when if times.origin is None else times.origin + pd.Timedelta(days=when)
        if len(y) < 5 or np.linalg.matrix_rank(x) < 3:
            raise CensusError(
                f"The harvest at {named} has {counted(len(y), 'plant')}. The regression takes at "
                "least 5, whose heights and diameters vary apart."
            )
        a = np.linalg.lstsq(x, y)[0]
        variance = np.sum((y - x @ a) ** 2) / (len(y) - 3)
        errors = np.sqrt(variance * np.diag(np.linalg.inv(x.T @ x)))
        fit = 1 - np.var(y - x @ a) / np.var(y)
        rows.append((named, len(y), *a, *errors, np.sqrt(variance), fit, np.exp(variance / 2)))
    names = [
        "time",
        "n",
        "a0",
        "a1",
        "a2",
        "a0_se",
        "a1_se",
        "a2_se",
        "residual_sd",
        "r_squared",
        "correction",
    ]
    return Allometry(pd.DataFrame(rows, columns=names), (columns[1], columns[2]))
