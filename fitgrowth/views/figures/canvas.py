"""What all figures share: colours, labels, clouds of points, and the layout of panels."""

import functools
import itertools
import os
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from matplotlib import colors, font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from fitgrowth.census.census import Census
from fitgrowth.census.covariates import describes, group_labels
from fitgrowth.census.table.cells import label
from fitgrowth.census.wording import in_calendar_years, size_name
from fitgrowth.errors import FitError, counted, unknown
from fitgrowth.inference.result import Result
from fitgrowth.views.figures.ticks import set_ticks
from fitgrowth.views.sentences import grouping

Panel = Callable[[Axes], None]
T = TypeVar("T")

BLUE, RED, *_ = COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
"""Okabe and Ito's, which the colour-blind can tell apart."""
DASHES = ["-", "--", "-.", ":", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1))]
MARKERS = "osD^vP"
GREY = "#666666"
PANEL = (3.5, 2.8)
ACROSS_THE_TOP: Any = {"loc": "upper left", "ncols": 3, "handlelength": 1.1, "columnspacing": 0.7}
ACROSS_THE_TOP |= {"handletextpad": 0.4, "borderaxespad": 0.1}
MOST_POINTS = 2000
_DENSITY = colors.LinearSegmentedColormap.from_list("density", ["#cfe3f1", BLUE, "#002a42"])


def draw(panels: Sequence[Panel], ax: Any, columns: int = 3) -> Figure:
    """Draw panels on the given Axes, or on a new figure."""
    if ax is None:
        from matplotlib import pyplot as plt

        columns = 2 if len(panels) == 4 else min(columns, len(panels))
        rows = -(-len(panels) // columns)
        figure = plt.figure(figsize=(PANEL[0] * columns, PANEL[1] * rows), layout="constrained")
        ax = [figure.add_subplot(rows, columns, i + 1) for i in range(len(panels))]
    axes = list(np.ravel(ax))
    if len(axes) < len(panels) or not all(isinstance(each, Axes) for each in axes):
        raise FitError(
            f"This figure has {counted(len(panels), 'panel')}. Give ax= as many matplotlib Axes, "
            "or leave it out."
        )
    for panel, each in zip(panels, axes, strict=False):
        each.spines[["top", "right"]].set_visible(False)
        each.tick_params(labelsize=9)
        panel(each)
        _finish(each)
    return axes[0].get_figure(root=True)


def room(ax: Any, usual: int) -> int:
    """Return how many panels to show, where they are a choice among many."""
    return usual if ax is None else np.size(ax)


def evenly(items: Sequence[T], most: int) -> list[T]:
    """Return at most so many items, evenly spaced, among them the first and the last."""
    chosen = np.linspace(len(items) - 1, 0, min(max(most, 1), len(items))).round().astype(int)
    return [items[i] for i in chosen[::-1]]


def chosen_plots(names: Sequence[str], plot: Any, most: int) -> list[str]:
    if plot is None:
        return evenly(list(names), most)
    wanted = list(map(label, plot if isinstance(plot, list | tuple) else [plot]))
    for name in set(wanted) - set(names):
        raise FitError(unknown("plot with this to show,", name, names))
    return wanted


def split(source: Any) -> tuple[Census, Any]:
    """Return the census, and the fit or posterior if there is one."""
    if isinstance(source, Census):
        return source, None
    return require(source, Result, "a census, or a result of fit or sample").census, source


def require(source: Any, kind: type, words: str) -> Any:
    if not isinstance(source, kind):
        raise FitError(f"This figure cannot show a {type(source).__name__}. Give it {words}.")
    return source


def short(name: str, most: int = 30) -> str:
    name = " ".join(name.split())
    return name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"


def all_short(names: Iterable[str], most: int = 30) -> list[str]:
    """Return names shortened as far as they stay distinct.

    Names that would then read alike keep the part in which they first differ.
    """
    names = list(names)
    shown = {name: short(name, most) for name in names}
    for text, count in Counter(shown.values()).items():
        if count > 1:
            alike = [name for name in shown if shown[name] == text]
            start = max(len(os.path.commonprefix(alike)) - most // 4, 0)
            tails = [name[start:] for name in alike]
            length = next(
                n for n in itertools.count(most - 2) if len({t[:n] for t in tails}) == len(tails)
            )
            for name, tail in zip(alike, tails, strict=True):
                shown[name] = (
                    ("…" if start else "") + tail[:length] + ("…" if tail[length:] else "")
                )
    is_distinct = len(set(shown.values())) == len(shown)
    return [shown[name] if is_distinct else name for name in names]


def size_label(census: Census, words: str = "size") -> str:
    text = size_name(census)
    return words if text == "size" else f"{words} ({short(text, 24)})"


def treatments(result: Any, within_plots: bool = False) -> list[str]:
    """Return the columns of a result's `by` that describe whole plots, or else its plants."""
    if result is None:
        return []
    level = "plant" if within_plots else "plot"
    return [name for name in grouping(result) if describes(result.census, name) == level]


def plot_names(census: Census, by: Sequence[str], most: int = 30) -> dict[str, str]:
    """Return a distinct label for each plot, with its treatment unless its name is that already."""
    plots = list(census.plots.index)
    names = dict(zip(plots, all_short(plots, most), strict=True))
    if not by:
        return names
    groups = group_labels(pd.DataFrame({name: census.covariate(name) for name in by}))
    marked = [f"{short(by[0], 12)} {group}" if len(by) == 1 else group for group in groups]
    return {
        plot: names[plot] if group == plot else f"{names[plot]} ({mark})"
        for plot, group, mark in zip(plots, groups, all_short(marked, most), strict=True)
    }


def title(census: Census, plot: str, *times: float, by: Sequence[str] = ()) -> str:
    """Return the title of a plot, or of one of its censuses or steps. `by` are its treatments."""
    when = " to ".join(census.as_text(np.array(times)))
    if when and census.origin is None and not in_calendar_years(census):
        unit = census.time_unit or "times"
        when = f"{unit if len(times) > 1 else unit.removesuffix('s')} {when}"
    if len(census.plots) == 1:
        return when
    name = f"plot {plot_names(census, by)[plot]}"
    if len(name) > 38:
        name = "\n(".join(name.rsplit(" (", 1))
    if not when:
        return name
    return name + (", " if len(name.rsplit("\n")[-1] + when) < 35 else "\n") + when


def is_wide(values: Any) -> bool:
    """Return whether some values need a log scale."""
    return bool(np.nanmin(values) > 0 and np.nanmax(values) > 30 * np.nanmin(values))


def cloud(ax: Axes, x: Any, y: Any, *, log: bool = False, name: str = "") -> None:
    """Draw points, or where they would hide each other, their density."""
    ax.set_xscale("log" if log else "linear")
    if len(x) <= MOST_POINTS:
        size, alpha = (12, 0.7) if len(x) < 300 else (6, 0.4)
        ax.scatter(x, y, size, BLUE, alpha=alpha, linewidths=0, label=name)
        return
    scale: Any = "log" if log else "linear"
    style: Any = {"mincnt": 1, "bins": "log", "cmap": _DENSITY, "linewidths": 0.2}
    cells = ax.hexbin(x, y, gridsize=40, xscale=scale, rasterized=True, **style)
    bar = ax.figure.colorbar(cells, ax.inset_axes((1.02, 0, 0.03, 1)), format="%g")
    bar.set_label("plants", size=8, labelpad=1)
    bar.minorticks_off()
    bar.ax.tick_params(labelsize=8)


def headroom(ax: Axes, share: float) -> None:
    """Make space above the data, for a legend."""
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + share * (high - low))


def legend(ax: Axes, handles: Sequence[Any] = (), names: Sequence[str] = (), **style: Any) -> None:
    given = (handles, names) if handles else ()
    options: Any = {"fontsize": 8, "title_fontsize": 8, "framealpha": 0.85, "edgecolor": "none"}
    ax.legend(*given, **options | style)


def _finish(ax: Axes) -> None:
    """Finish a figure's text.

    Users' text is never mathematics, and gets a font that has its letters.
    """
    ax.title.set_fontsize(10)
    texts: list[Text] = [ax.title, ax.xaxis.label, ax.yaxis.label, *ax.texts]
    if key := ax.get_legend():
        texts += [key.get_title(), *key.get_texts()]
    for axis in ax.xaxis, ax.yaxis:
        if isinstance(axis.get_major_locator(), ticker.FixedLocator):
            texts += axis.get_ticklabels()
        else:
            set_ticks(axis)
    for text in texts:
        text.set_parse_math(False)
        text.set_usetex(False)
        if rare := sorted({_font_with(letter) for letter in text.get_text()} - {""}, reverse=True):
            text.set_fontfamily([*text.get_fontfamily(), *rare])


@functools.cache
def _font_with(letter: str) -> str:
    """Return the installed font for a letter that matplotlib's own lacks, or ''."""
    if letter.isascii():
        return ""
    if font_manager.get_font(font_manager.findfont("DejaVu Sans")).get_char_index(ord(letter)):
        return ""
    fonts = sorted(
        font_manager.fontManager.ttflist,
        key=lambda f: ("Last Resort" in f.name, "Sans" not in f.name, f.weight != 400, f.name),
    )
    for font in fonts:
        try:
            if font_manager.get_font(font.fname).get_char_index(ord(letter)):
                return font.name
        except (OSError, RuntimeError):  # a font that has gone since matplotlib listed it
            continue
    return ""
