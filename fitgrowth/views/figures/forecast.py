"""A plot's past beside its forecast: its total size, its number of plants, and their sizes."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fitgrowth.census.steps import with_standing_sizes
from fitgrowth.census.wording import time_label
from fitgrowth.errors import FitError
from fitgrowth.forward.projection import Projection
from fitgrowth.views.figures import canvas, stands
from fitgrowth.views.figures.canvas import BLUE, RED, Panel


def forecast(source: Any, plot: Any, most: int) -> list[Panel]:
    """Return three panels for each of at most `most // 3` plots."""
    projection = canvas.require(source, Projection, "the result of project")
    if projection.census is None:
        raise FitError("This projection has no census to show. Use plot.moments.")
    summary, table = projection.summary(), projection.census.table
    panels: list[Panel] = []
    for name in canvas.chosen_plots(projection.plots, plot, most // 3):
        plants = with_standing_sizes(table[table["plot"] == name]).dropna(subset="standing")
        rows = summary[summary["plot"] == name]
        panels += [
            partial(_course, projection, name, plants, rows, of) for of in ("total", "number")
        ]
        panels.append(partial(_sizes, projection, name, plants))
    return panels


def _course(
    projection: Projection, name: str, plants: pd.DataFrame, rows: pd.DataFrame, of: str, ax: Axes
) -> None:
    census, start = projection.census, projection.starts[name]
    past = plants.groupby("time")["standing"].agg("sum" if of == "total" else "size")
    rows = rows[rows["quantity"] == of]
    time = np.r_[start, rows["time"]]
    estimate, lower, upper = (np.r_[past[start], rows[n]] for n in ("estimate", "lower", "upper"))
    ax.plot(past.index, past, "o", color=BLUE, ms=3.5, label="observed")
    ax.plot(time, estimate, ".-", color=RED, markevery=slice(1, None), label="forecast")
    if projection.level:
        label = f"{projection.level:.0%} interval"
        ax.fill_between(time, lower, upper, color=RED, alpha=0.15, lw=0, label=label)
    words = canvas.size_label(census, "total size") if of == "total" else "plants"
    ax.set(xlabel=time_label(census), ylabel=words, ylim=(0, None))
    ax.set_title(canvas.title(census, name))
    canvas.headroom(ax, 0.2)
    canvas.legend(ax, **canvas.ACROSS_THE_TOP)


def _sizes(projection: Projection, name: str, plants: pd.DataFrame, ax: Axes) -> None:
    start, end = projection.starts[name], projection.times[-1]
    today = plants.loc[plants["time"] == start, "standing"].to_numpy()
    first, last = projection.census.as_text([start, end])
    stands.projected_over(ax, projection, name, end, today, (first, last))
    ax.set_title(canvas.title(projection.census, name))
