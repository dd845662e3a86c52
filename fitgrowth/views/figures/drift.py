"""The size asymmetry step by step, beside the value that was fitted."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fitgrowth.census.wording import time_label
from fitgrowth.inference.result import Result
from fitgrowth.models.spatial import spatial_terms
from fitgrowth.views.figures import canvas
from fitgrowth.views.figures.canvas import GREY, RED, Panel
from fitgrowth.views.figures.estimates import bars, note_undetermined


def drift(source: Any, plot: Any, most: int) -> list[Panel]:
    result = canvas.require(source, Result, "a result of fit or sample")
    names = canvas.chosen_plots(list(result.steps.frame["plot"].unique()), plot, most)
    table = result.step_by_step(plot=names)
    summary = result.summary()
    values = summary[summary["parameter"].isin(table["parameter"])]
    shows_fit = "identified" not in values or values["identified"].all()  # a posterior has none

    def panel(name: str, ax: Axes) -> None:
        rows = table[table["plot"] == name]
        ends = rows[["start", "end"]].to_numpy()
        ax.axhline(1, color=GREY, lw=0.8, ls=":")
        fitted = []
        if shows_fit:  # an undetermined value is only where the search ended
            fitted = ax.plot(ends.ravel(), np.repeat(rows["fitted"], 2), color=RED, lw=1.2)
        bars(ax, rows, ends.mean(axis=1), flat=False)
        note_undetermined(ax, rows, lambda _: None)
        ax.set(xlabel=time_label(result.census), ylabel=rows["parameter"].iloc[0])
        ax.set_title(canvas.title(result.census, name, by=canvas.treatments(result)))
        canvas.headroom(ax, 0.2)
        given = ["vigour"] * ("vigour_sd" in result.parameters.index)
        if spatial_terms(result.model).uses_map:
            given.append("crowding")
        words = f"fit, given {' and '.join(given)}" if given else "fit"
        keys = [ax.lines[-1], *fitted]
        canvas.legend(ax, keys, ["each step alone", words][: len(keys)], **canvas.ACROSS_THE_TOP)

    return [partial(panel, name) for name in names]
