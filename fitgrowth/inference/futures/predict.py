"""Each plant's future size, with an interval, and its chance of surviving."""

from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats
from fitgrowth.errors import FitError
from fitgrowth.inference.futures import schedule
from fitgrowth.inference.futures.plants import Futures, held_columns
from fitgrowth.inference.futures.schedule import Plot, Wander
from fitgrowth.inference.specification import Specification
from fitgrowth.likelihood.forecast import Forecast
from fitgrowth.models.size_effect import relative_growth

SETS_OF_VALUES = 200
_FUTURES, _FEWEST, _MOST_CELLS = 2000, 400, 4_000_000
_LEAST_CHANGES = 2


def predict(
    specification: Specification,
    values: dict[str, Floats],
    history: Forecast | None,
    when: Floats,
    start: Any,
    level: float,
    rng: np.random.Generator,
) -> tuple[pd.DataFrame, list[str]]:
    """Return the table of `Result.predict` and its warnings, from `values` over (draw, step)."""
    largest = np.diff(specification.steps.offsets).max()
    count = int(np.clip(_MOST_CELLS // largest, _FEWEST, _FUTURES))
    taken = np.arange(count) % len(values["boxcox"])
    values = {name: by_draw[taken] for name, by_draw in values.items()}
    wander, messages = _wander(specification)
    plots, left_out = schedule.plots(specification, None, start, when, values, False, rng, wander)
    futures = [Futures(specification, plot, history) for plot in plots]
    tables = [
        _table(specification, plot, time, report, level)
        for plot, each in zip(plots, futures, strict=True)
        for time, report in zip(when, each.run(slice(None), rng), strict=True)
    ]
    messages *= any(plot.schedule.outlasts_census for plot in plots)
    messages += left_out + schedule.forecast_warnings(specification, plots) + held_columns(futures)
    table = pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
    return table, messages


def _wander(specification: Specification) -> tuple[Wander | None, list[str]]:
    """Return how much the log pace has changed between steps, where each has its own."""
    if not specification.growth.design.per_step.size:
        return None, []
    steps, squares = specification.steps, []
    pace = np.log(relative_growth(steps))
    for lag in 1, 2:
        changes = (pace[lag:] - pace[:-lag])[steps.plot[lag:] == steps.plot[:-lag]]
        squares.append(np.mean(changes**2) if len(changes) >= _LEAST_CHANGES * lag else np.inf)
    if np.isinf(squares[0]):
        return None, [
            "The steps are too few to estimate how much the stand's pace changes, so the intervals "
            "leave that out, and are too narrow."
        ]
    lasting = np.clip(squares[1] - squares[0], 0, squares[0])
    return Wander(np.sqrt(lasting), np.sqrt((squares[0] - lasting) / 2)), []


def _table(
    specification: Specification, plot: Plot, time: float, report: Any, level: float
) -> pd.DataFrame:
    failed = ~np.isfinite(report.size).all(axis=1)
    if failed.mean() > (1 - level) / 4:
        raise FitError(
            f"By the time {time:g}, {specification.model!r} runs to zero or infinity in "
            f"{failed.mean():.0%} of the futures of plot {plot.name!r}. Predict less far."
        )
    size, lower, upper = np.quantile(
        report.size[~failed], [0.5, (1 - level) / 2, (1 + level) / 2], axis=0
    )
    table = specification.census.table[["plot", "plant"]].iloc[plot.rows].set_axis(plot.rows)
    survival = report.survival[~failed].mean(axis=0)
    return table.assign(time=time, size=size, lower=lower, upper=upper, survival=survival)
