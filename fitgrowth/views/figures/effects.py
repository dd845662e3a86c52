"""Each treatment's mean with its interval: side by side, or over time."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fitgrowth.census.covariates import group_labels
from fitgrowth.errors import FitError
from fitgrowth.inference.effects.grid import columns_in
from fitgrowth.inference.effects.result import Effects
from fitgrowth.storage.output import replacing
from fitgrowth.views.effects import within_range
from fitgrowth.views.figures import canvas
from fitgrowth.views.figures.canvas import COLOURS, DASHES, MARKERS, Panel

_MOST_ACROSS, _MOST_NAMED, _MOST_LINES = 8, 24, 12


def effects(source: Any, by: Any, over_time: bool) -> list[Panel]:
    result = canvas.require(source, Effects, "the result of effects")
    factors = columns_in("by", by) or result.by
    if not over_time:
        return [
            partial(_by_treatment, result, within_range(result, result.means(factors)), factors)
        ]
    if (count := len(result.means(factors))) > _MOST_LINES:
        raise FitError(
            f"{count} treatments are too many to draw over time, where at most {_MOST_LINES} can "
            "be told apart. Give by= fewer factors."
        )
    return [partial(_over_time, result, within_range(result, result.over_time(factors)), factors)]


def save(every: Sequence[Effects], path: Path, over_time: bool) -> None:
    """Write a panel for each quantity to one file, in the format that its name ends in."""
    panels = [panel for each in every for panel in effects(each, None, over_time)]
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = -(-len(panels) // columns)
    figure = Figure((canvas.PANEL[0] * columns, canvas.PANEL[1] * rows), layout="constrained")
    formats = figure.canvas.get_supported_filetypes()
    if path.suffix[1:].casefold() not in formats:
        raise FitError(f"{path} does not end in the name of a format. Use .pdf, .svg or .png.")
    canvas.draw(panels, [figure.add_subplot(rows, columns, i + 1) for i in range(len(panels))])
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=300)


def _by_treatment(result: Effects, means: pd.DataFrame, factors: list[str], ax: Axes) -> None:
    """Put the first factor along the axis, and give each combination of the others a symbol."""
    across, series = factors[:1], factors[1:]
    if len(means[series].drop_duplicates()) > len(COLOURS):
        across, series = factors, []
    place, names = pd.factorize(pd.Series(group_labels(means[across])))
    if len(names) > _MOST_ACROSS and not series:
        _listed(result, means, list(names), " and ".join(across), ax)
        return
    kind, kinds = pd.factorize(pd.Series(group_labels(means[series])))
    for i, name in enumerate(canvas.all_short(kinds, 18)):
        shift = (i - (len(kinds) - 1) / 2) * min(0.2, 0.7 / len(kinds))
        colour = COLOURS[i] if series else "black"
        _marks(ax, place[kind == i] + shift, means[kind == i], colour, MARKERS[i], label=name)
    shown = canvas.all_short(names, 18)
    slanted: Any = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    is_crowded = max(map(len, shown)) * len(shown) > 36
    ax.set_xticks(range(len(names)), shown, **(slanted if is_crowded else {}))
    ax.set(xlim=(-0.6, len(names) - 0.4), xlabel=canvas.short(" and ".join(across), 40))
    ax.set_ylabel(_axis_label(result, result.when))
    if series:
        _key(ax, series, kinds)


def _listed(result: Effects, means: pd.DataFrame, names: list[str], factor: str, ax: Axes) -> None:
    """Draw many treatments one under another, and if they are too many to name, by rank."""
    is_named = len(names) <= _MOST_NAMED
    rows = means if is_named else means.sort_values("estimate")
    at = np.arange(1, len(rows) + 1)
    ax.hlines(at, rows["lower"], rows["upper"], "black", lw=1)
    ax.plot(rows["estimate"], at, "o", color="black", ms=3)
    factor = canvas.short(factor, 24)
    ax.set(
        xlabel=_axis_label(result, result.when), ylabel=factor if is_named else f"{factor}, ranked"
    )
    if is_named:
        ax.set_yticks(at, canvas.all_short(names, 20), fontsize=min(8, 130 / len(names)))
        ax.set_ylim(len(rows) + 0.7, 0.3)


def _over_time(result: Effects, means: pd.DataFrame, factors: list[str], ax: Axes) -> None:
    kind, kinds = pd.factorize(pd.Series(group_labels(means[factors])))
    times = np.unique(means["time"])
    gap = min(np.diff(times).min() / len(kinds) / 2, np.ptp(times) / 80) if len(times) > 1 else 0.05
    for i, name in enumerate(canvas.all_short(kinds, 18)):
        rows, colour = means[kind == i], COLOURS[i % len(COLOURS)]
        at = (
            rows["time"] + (i - (len(kinds) - 1) / 2) * gap
        )  # so that the bars do not hide each other
        marker = MARKERS[(i + i // len(COLOURS)) % len(MARKERS)]
        style = {"ls": DASHES[i % len(DASHES)], "lw": 1, "ms": 3.5, "capsize": 0}
        _marks(ax, at, rows, colour, marker, label=name, **style)
    if canvas.is_wide(means["estimate"]) and not (means["lower"] <= 0).any():
        ax.set_yscale("log")
    when = result.when if result.ratios else ""  # a common size holds at every time
    ax.set(xlabel=result.time_label, ylabel=_axis_label(result, when))
    if factors:
        _key(ax, factors, kinds)


def _marks(ax: Axes, at: Any, rows: pd.DataFrame, colour: str, marker: str, **style: Any) -> None:
    errors = np.abs(rows[["lower", "upper"]].to_numpy().T - rows["estimate"].to_numpy())
    usual: Any = {"ls": "", "ms": 5, "capsize": 2.5, "elinewidth": 1}
    ax.errorbar(at, rows["estimate"], errors, color=colour, marker=marker, **usual | style)


def _axis_label(result: Effects, when: str) -> str:
    words = canvas.short(result.quantity, 44)
    return "\n".join(filter(None, [words[0].upper() + words[1:], when]))


def _key(ax: Axes, factors: list[str], names: Any) -> None:
    columns = int(np.clip(42 // (min(max(map(len, names)), 18) + 7), 1, 4))
    place: Any = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0}
    title = canvas.short(", ".join(factors), 40)
    canvas.legend(ax, title=title, ncols=columns, columnspacing=1, handletextpad=0.3, **place)
