"""What a fitted model predicts for each plant, and how far off that is."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats
from fitgrowth.census.steps import plant_numbers
from fitgrowth.errors import FitError
from fitgrowth.inference.specification import Specification
from fitgrowth.likelihood.forecast import Forecast


def forecasts(specification: Specification, step_param_sets: Sequence[Floats]) -> list[Forecast]:
    """Return the forecast of every plant, given the random effect of its interval."""
    if not specification.predicts_growth:
        raise FitError(
            f"{specification.model!r} predicts no growth. Use a result of a growth model."
        )
    return [specification.likelihood.exact(step_params) for step_params in step_param_sets]


def competitors(specification: Specification) -> pd.DataFrame:
    """Return a table of `plot, plant, start, end, size` for each plant in each step."""
    steps = specification.steps
    table = specification.census.table[["plot", "plant"]].iloc[steps.row].reset_index(drop=True)
    times = {name: steps.frame[name].to_numpy()[steps.step] for name in ("start", "end")}
    return table.assign(**times, size=steps.size)


def residual_table(specification: Specification, expected: Sequence[Forecast]) -> pd.DataFrame:
    """Return the columns of `Result.residuals` and `step`, averaged over some forecasts."""
    steps = specification.steps
    table = competitors(specification).assign(
        observed=steps.end,
        predicted=np.exp(np.mean([np.log(each.median) for each in expected], axis=0)),
        residual=np.mean([each.residuals(steps.end) for each in expected], axis=0),
        step=steps.step,
    )
    if specification.kind.vigour:
        table["vigour"] = np.mean([each.state.vigour for each in expected], axis=0)
    return table[steps.measured].reset_index(drop=True)


def size_ranks(table: pd.DataFrame) -> pd.Series:
    """Return each plant's place among the sizes of its step, from 0 to 1."""
    sizes = table.groupby("step")["size"]
    return (sizes.rank() - 0.5) / sizes.transform("size")


def successive(table: pd.DataFrame) -> tuple[Floats, Floats]:
    """Return the pairs of residuals of one plant in two steps that touch, each about its step's
    mean.
    """
    residual = table["residual"] - table.groupby("step")["residual"].transform("mean")
    plant = plant_numbers(table)
    order = np.lexsort((table["step"], plant))
    start, end = (table[name].to_numpy()[order] for name in ("start", "end"))
    touch = (np.diff(plant[order]) == 0) & (end[:-1] == start[1:])
    ordered = residual.to_numpy()[order]
    return ordered[:-1][touch], ordered[1:][touch]
