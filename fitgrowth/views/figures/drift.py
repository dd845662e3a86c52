"""The size asymmetry step by step, beside the value that was fitted."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fitgrowth.census.steps import Steps
from fitgrowth.census.wording import time_label
from fitgrowth.inference.result import Result, with_fitted_values
from fitgrowth.models.spatial import spatial_terms
from fitgrowth.views.figures import canvas
from fitgrowth.views.figures.canvas import GREY, RED, Panel
from fitgrowth.views.figures.estimates import bars, note_undetermined


def chosen_plots(steps: Steps, plot: Any, most: int) -> list[str]:
    return canvas.chosen_plots(list(steps.frame["plot"].unique()), plot, most)


def drift(
    source: Any, plot: Any, most: int, single_steps: pd.DataFrame | None = None
) -> list[Panel]:
    """Return a panel for each chosen plot. `single_steps` may be their table, fitted ahead."""
    result = canvas.require(source, Result, "a result of fit or sample")
    names = chosen_plots(result.steps, plot, most)
    table = (
        result.step_by_step(plot=names)
        if single_steps is None
        else with_fitted_values(result, single_steps)
    )
    table["fitted"] = table["fitted"].mask(_is_undetermined(result.summary(), table))

    def panel(name: str, ax: Axes) -> None:
        rows = table[table["plot"] == name]
        ends = rows[["start", "end"]].to_numpy()
        ax.axhline(1, color=GREY, lw=0.8, ls=":")
        fitted = ax.plot(ends.ravel(), np.repeat(rows["fitted"], 2), color=RED, lw=1.2)
        bars(ax, rows, ends.mean(axis=1), flat=False)
        ax.update_datalim([(ends.min(), 1), (ends.max(), 1)])  # even if no step has a value
        ax.autoscale(axis="x")
        note_undetermined(ax, rows, lambda _: None)
        ax.set(xlabel=time_label(result.census), ylabel=rows["parameter"].iloc[0])
        ax.set_title(canvas.title(result.census, name, by=canvas.treatments(result)))
        canvas.headroom(ax, 0.2)
        given = ["vigour"] * ("vigour_sd" in result.parameters.index)
        if spatial_terms(result.model).uses_map:
            given.append("crowding")
        words = f"fit, given {' and '.join(given)}" if given else "fit"
        keys = [ax.lines[-1], *(fitted if rows["fitted"].notna().any() else [])]
        canvas.legend(ax, keys, ["each step alone", words][: len(keys)], **canvas.ACROSS_THE_TOP)

    return [partial(panel, name) for name in names]


def _is_undetermined(summary: pd.DataFrame, steps: pd.DataFrame) -> Any:
    """Return for each step whether its fitted value is only where the search ended."""
    if "identified" not in summary:  # as in a posterior
        return np.zeros(len(steps), dtype=bool)
    values = summary[summary["parameter"].isin(steps["parameter"])]
    undetermined = values.loc[~values["identified"], "estimate"].to_numpy()
    is_one_of_them = np.isclose(steps[["fitted"]].to_numpy(), undetermined, 1e-9, 0).any(axis=1)
    return is_one_of_them | (0 < len(undetermined) == len(values))
