"""Profiles and posteriors, by group."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fitgrowth.census.census import make_steps
from fitgrowth.census.covariates import ALL
from fitgrowth.census.wording import time_label
from fitgrowth.errors import FitError, unknown
from fitgrowth.inference.mle.fit_result import Fit
from fitgrowth.inference.mle.profile import QUICK_FACTOR, QUICK_HEIGHT
from fitgrowth.inference.result import Result
from fitgrowth.views.figures import canvas
from fitgrowth.views.figures.canvas import BLUE, COLOURS, DASHES, GREY, Panel
from fitgrowth.views.sentences import grouping

Curve = Callable[[str, str], tuple[Any, Any]]
"""For a parameter and a group, values and the heights at them."""
_MOST_NAMED = 16


def profiles(source: Any, names: Any, most: int, *, trace_undetermined: bool = True) -> list[Panel]:
    """Return a panel for each parameter.

    The curves of undetermined values run along ridges, and are slow to trace. Without them, such
    a value has only its interval.
    """
    fit = canvas.require(source, Fit, "the result of fit, or use plot.posteriors")
    determined = fit.summary().set_index(["parameter", "group"])["identified"].to_dict()

    def curve(name: str, group: str) -> tuple[Any, Any]:
        if not (trace_undetermined or determined[name, group]):
            return np.empty(0), np.empty(0)
        profile = fit.profile(name, group=group, quick=True).curve
        return profile["value"].to_numpy(), np.exp(
            profile["loglik"] - profile["loglik"].max()
        ).to_numpy()

    return _panels(fit, names, most, curve, "relative likelihood")


def posteriors(source: Any, names: Any, most: int) -> list[Panel]:
    post = canvas.require(source, Result, "the result of sample")
    if isinstance(post, Fit):
        raise FitError("A fit has no posterior. Use plot.profiles, or the result of sample.")

    def curve(name: str, group: str) -> tuple[Any, Any]:
        from scipy import stats  # slow to import, and a fit's report does without

        draws = post.draws(name)[group].ravel()
        logged = canvas.is_wide(np.quantile(draws, [0.025, 0.975])) and draws.min() > 0
        scaled = np.log(draws) if logged else draws
        grid = np.linspace(np.quantile(scaled, 0.001), np.quantile(scaled, 0.999), 200)
        heights = stats.gaussian_kde(scaled)(grid) if np.ptp(scaled) else np.ones(200)
        return np.exp(grid) if logged else grid, heights / heights.max()

    return _panels(post, names, most, curve, "relative posterior density")


def _panels(result: Result, names: Any, most: int, curve: Curve, height: str) -> list[Panel]:
    table = result.summary()
    table = table[~table["parameter"].isin(list(result.arguments["fixed"]))]
    free = list(table["parameter"].unique())
    if names is None:
        of_model = result.parameters.query("part != 'noise'").index
        names = ([name for name in of_model if name in free] or free)[:most]
    names = [names] if isinstance(names, str) else list(names)
    for name in set(names) - set(free):
        raise FitError(unknown("free parameter", name, free))

    def panel(name: str, ax: Axes) -> None:
        rows, derived = table[table["parameter"] == name], name not in result.parameters.index
        about: Any = {} if derived else result.parameters.loc[name]
        meaning, cause = (
            about.get("meaning"),
            about.get("depends_on") or " and ".join(grouping(result)),
        )
        words = f"{name} ({meaning})" if meaning and len(name + meaning) < 42 else name
        if about.get("per_step"):
            _through_time(ax, result, rows, words)
        elif not _columns(list(rows["group"])) or (derived and isinstance(result, Fit)):
            _forest(ax, rows, words, cause)
        else:
            positive = bool(about.get("positive"))
            curves = [_shown_part(*curve(name, str(group)), positive) for group in rows["group"]]
            ax.set(xlabel=words, ylabel=height)
            if any(len(values) for values, _ in curves):
                _curves(ax, rows, curves, cause, positive)
            else:
                _open_intervals(ax, rows, cause, positive)

    return [partial(panel, name) for name in names]


def _curves(
    ax: Axes, rows: pd.DataFrame, curves: list[tuple[Any, Any]], cause: str, positive: bool
) -> None:
    """Draw each group's curve, with its interval as a bar beneath."""
    bounds, lines = rows[["lower", "upper"]].to_numpy(dtype=float), []
    lacking = np.array([not len(values) for values, _ in curves])
    seen = np.concatenate([bounds[lacking].ravel(), *(values for values, _ in curves)])
    span = _scale_for(ax, seen, positive)
    for i, ((values, heights), ends) in enumerate(zip(curves, bounds, strict=True)):
        lines += ax.plot(values, heights, color=COLOURS[i], ls=DASHES[i])
        _bar(ax, ends, span if lacking[i] else values[[0, -1]], -0.05 * (i + 1), COLOURS[i])
    ax.set_yticks([0, 0.5, 1])
    if lacking.any():
        canvas.headroom(ax, 0.08)
        _note_undetermined(ax, int(lacking.sum()), len(rows))
    if list(rows["group"]) != [ALL]:
        _key(ax, lines, list(rows["group"]), cause)


def _open_intervals(ax: Axes, rows: pd.DataFrame, cause: str, positive: bool) -> None:
    """Draw the intervals of a parameter that no group determines."""
    bounds = rows[["lower", "upper"]].to_numpy(dtype=float)
    span = _scale_for(ax, bounds.ravel(), positive)
    for i, ends in enumerate(bounds):
        _bar(ax, ends, span, i, COLOURS[i])
    ax.set_yticks(range(len(rows)), canvas.all_short(rows["group"], 26))
    ax.set(ylim=(len(rows) - 0.5, -0.7), ylabel=canvas.short(cause or "group", 16))
    _note_undetermined(ax, len(rows), len(rows))


def _bar(ax: Axes, ends: Any, span: Any, height: float, colour: str) -> None:
    """Draw as much of an interval as lies within `span`, with an arrow where it goes on."""
    shown = ends.clip(*span)
    ax.plot(shown, [height] * 2, color=colour, lw=2, solid_capstyle="butt")
    for end, marker in zip(np.where(shown != ends, shown, np.nan), "<>", strict=True):
        ax.plot(end, height, marker, color=colour, ms=5)


def _scale_for(ax: Axes, values: Any, positive: bool) -> tuple[float, float]:
    """Set the x axis for some values, and return a range with room for arrows beside them."""
    values = values[np.isfinite(values)]
    if not len(values):
        ax.set_xticks([])
        return 0.0, 1.0
    ax.set_xscale("log" if canvas.is_wide(values) else "linear")
    low, high = values.min(), values.max()
    margin = (high - low) / 4 or 1.0
    return (low / 1.5, high * 1.5) if positive else (low - margin, high + margin)


def _shown_part(values: Any, heights: Any, positive: bool) -> tuple[Any, Any]:
    shown = heights > QUICK_HEIGHT
    if positive and shown.any():  # a profile that levels off runs on over many powers of ten
        shown &= np.abs(np.log(values / values[heights.argmax()])) < np.log(QUICK_FACTOR)
    return values[shown], heights[shown]


def _columns(names: list[str]) -> int:
    """Return the columns of a legend with at most two rows and a colour a name, or else 0."""
    columns = int(np.clip(40 // (min(max(map(len, names)), 30) + 6), 1, 4))
    return columns if len(names) <= min(2 * columns, len(COLOURS)) else 0


def _key(ax: Axes, lines: Any, names: list[str], title: str) -> None:
    place: Any = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0}
    shown = canvas.all_short(names)
    canvas.legend(ax, lines, shown, title=canvas.short(title), ncols=_columns(names) or 2, **place)


def bars(ax: Axes, rows: pd.DataFrame, at: Any, *, flat: bool, colour: str = BLUE) -> None:
    """Draw estimates with their intervals. One that is not determined has no place to be drawn."""
    known = np.isfinite(rows[["lower", "upper"]].to_numpy(dtype=float)).all(axis=1)
    rows, at = rows[known], np.asarray(at)[known]
    (ax.hlines if flat else ax.vlines)(at, rows["lower"], rows["upper"], colour, lw=1)
    ax.plot(*(rows["estimate"], at)[:: 1 if flat else -1], "o", color=colour, ms=3)


def note_undetermined(ax: Axes, rows: pd.DataFrame, scale: Callable[[str], Any]) -> None:
    ends = rows[["lower", "upper"]].to_numpy(dtype=float)
    known = np.isfinite(ends).all(axis=1)
    scale("log" if known.any() and canvas.is_wide(ends[known]) else "linear")
    if not known.all():
        _note_undetermined(ax, int(np.sum(~known)), len(rows))


def _note_undetermined(ax: Axes, count: int, among: int) -> None:
    note = f"{count} of {among} not determined" if among > 1 else "not determined"
    ax.text(1, 1, note, color=GREY, size=8, ha="right", va="top", transform=ax.transAxes)


def _forest(ax: Axes, rows: pd.DataFrame, words: str, cause: str) -> None:
    named = len(rows) <= _MOST_NAMED
    rows = rows if named else rows.sort_values("estimate")
    bars(ax, rows, np.arange(1, len(rows) + 1), flat=True)
    note_undetermined(ax, rows, ax.set_xscale)
    cause = canvas.short(cause or "group", 16)
    ax.set(xlabel=words, ylabel=cause if named else f"{cause}, ranked by estimate")
    if named:
        names = canvas.all_short(rows["group"], 26)
        ax.set_yticks(np.arange(1, len(rows) + 1), names, fontsize=8)
        ax.set_ylim(len(rows) + 0.7, 0.3)


def _through_time(ax: Axes, result: Result, rows: pd.DataFrame, words: str) -> None:
    steps = make_steps(result.census)
    frame = steps.frame.set_axis(steps.names).loc[rows["group"]]
    plots = list(frame["plot"].unique())
    few = bool(_columns(plots))
    for i, name in enumerate(plots if few else [None]):
        of_plot = (frame["plot"] == name).to_numpy() | (not few)
        middle = frame["start"] + frame["duration"] * (
            0.5 + 0.08 * (i - (len(plots) - 1) / 2) * few
        )
        bars(ax, rows[of_plot], middle[of_plot], flat=False, colour=COLOURS[i])
    note_undetermined(ax, rows, ax.set_yscale)
    ax.set(xlabel=time_label(result.census), ylabel=words)
    ax.set_xlim(frame["start"].min(), frame["end"].max())
    if few and len(plots) > 1:
        names = canvas.plot_names(result.census, canvas.treatments(result), 14)
        _key(ax, ax.lines[:], [names[plot] for plot in plots], "plot")
