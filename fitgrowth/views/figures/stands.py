"""Whole stands: size distributions, their moments, and the thinning line."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fitgrowth.arrays import Floats
from fitgrowth.census.census import Census
from fitgrowth.census.wording import time_label
from fitgrowth.forward.projection import Projection
from fitgrowth.inference.harvests.thinning_line import ThinningLine, thinning_line
from fitgrowth.inference.projection.by_equation import obstacle
from fitgrowth.inference.projection.project import project
from fitgrowth.inference.result import Result
from fitgrowth.views.figures import canvas
from fitgrowth.views.figures.canvas import BLUE, COLOURS, DASHES, GREY, RED, Panel

_MOMENTS = {"number": "plants", "mean": "mean", "sd": "sd of", "skewness": "skewness of"}
_BARS: Any = {"fill": True, "color": BLUE, "alpha": 0.35, "label": "observed"}


def within_censuses(result: Result, times: Any, start: float, plot: str, draws: int) -> Projection:
    """Return a projection within the censuses, by the forward equation if that applies."""
    method = "plants" if obstacle(result) else "equation"
    return project(result, times, start=start, plot=plot, draws=draws, method=method)


def _projected(source: Any, plot: Any, most: int) -> list[tuple[Projection, Any]]:
    """Return each chosen plot with its projection.

    A result is projected from the plot's first census.
    """
    if isinstance(source, Result):
        frame, projections = source.steps.frame, []
        for name in canvas.chosen_plots(list(frame["plot"].unique()), plot, most):
            of_plot = frame[frame["plot"] == name]
            times = np.union1d(of_plot["start"], of_plot["end"])
            projections.append((within_censuses(source, times, times[0], name, 40), name))
        return projections
    projection = canvas.require(source, Projection, "a projection, or a result of fit or sample")
    names = projection.plots
    return [(projection, n) for n in (canvas.chosen_plots(names, plot, most) if names else [None])]


def distributions(source: Any, plot: Any, most: int) -> list[Panel]:
    if not getattr(source, "predicts_growth", True):
        names = canvas.chosen_plots(list(source.steps.frame["plot"]), plot, most)
        return [partial(_standing, source, name) for name in names]
    times = len(source.times) if isinstance(source, Projection) else 3
    projections = _projected(source, plot, most // min(times, 3))
    first = isinstance(source, Result)  # its projection starts from the sizes observed then
    by = canvas.treatments(source if first else None)
    return [
        partial(distribution, projection, name, time, by)
        for projection, name in projections
        for time in canvas.evenly(list(projection.times[first:]), most // len(projections))
    ]


def distribution(
    projection: Projection, name: Any, time: float, by: Sequence[str], ax: Axes
) -> None:
    census, sizes = projection.census, np.empty(0)
    if census is not None:
        table = census.table
        sizes = table["size"][(table["plot"] == name) & np.isclose(table["time"], time, 1e-9)]
        sizes = sizes.dropna().to_numpy()
    projected_over(ax, projection, name, time, sizes, ("observed", "projected"))
    ax.set_title(canvas.title(census, name, time, by=by) if census else f"time {time:g}")


def projected_over(
    ax: Axes, projection: Projection, name: Any, time: float, sizes: Floats, labels: Sequence[str]
) -> None:
    """Draw a plot's projected plants in classes of size, over a histogram of some `sizes`."""
    cells, numbers = projection.edges, np.asarray(projection.numbers)
    if numbers.ndim == 3:
        numbers = numbers[list(projection.plots or ()).index(name)]
    below = np.r_[0, np.cumsum(numbers[list(projection.times).index(time)])]
    low, high = np.interp(np.array([0.002, 0.998]) * below[-1], below, cells)
    classes = int(np.clip(2 * len(sizes) ** (1 / 3), 8, 30)) if len(sizes) else 40
    edges = _classes(ax, np.r_[low, high, sizes], classes)
    if len(sizes):
        ax.stairs(np.histogram(sizes, edges)[0], edges, **_BARS | {"label": labels[0]})
    table = projection.stand_table(edges)
    rows = table[(table["time"] == time) & (name is None or table["plot"] == name)]
    ax.stairs(rows["estimate"], edges, color=RED, lw=1.5, label=labels[1])
    if projection.level:
        band: Any = {"fill": True, "color": RED, "alpha": 0.15, "lw": 0}
        label = f"{projection.level:.0%} band"
        ax.stairs(rows["upper"], edges, baseline=rows["lower"].to_numpy(), label=label, **band)
    _label_sizes(ax, projection.census)


def _classes(ax: Axes, sizes: Floats, count: int) -> Floats:
    wide = canvas.is_wide(sizes)
    ax.set_xscale("log" if wide else "linear")
    low, high = sizes.min(), sizes.max()
    low, high = (low, high) if low < high else (low - 0.5, high + 0.5)
    return (np.geomspace if wide else np.linspace)(low, high, count + 1)


def _label_sizes(ax: Axes, census: Census | None) -> None:
    ax.set(xlabel=canvas.size_label(census) if census else "size", ylabel="plants in the class")
    canvas.headroom(ax, 0.2)
    canvas.legend(ax, **canvas.ACROSS_THE_TOP)


def _standing(result: Any, name: str, ax: Axes) -> None:
    steps = result.steps
    k = list(steps.frame["plot"]).index(name)
    sizes = steps.size[steps.step == k]
    edges = _classes(ax, np.r_[steps.size.min(), sizes.max(initial=np.median(steps.size))], 16)
    ax.stairs(np.histogram(sizes, edges)[0], edges, **_BARS)
    ax.stairs(result.fitted_counts(name, edges), edges, color=RED, lw=1.5, label="fit")
    ax.set_title(canvas.title(result.census, name, by=canvas.treatments(result)))
    _label_sizes(ax, result.census)


def moments(source: Any, plot: Any) -> list[Panel]:
    projections = _projected(source, plot, 4 if isinstance(source, Result) else len(COLOURS))
    census = projections[0][0].census
    observed = census and census.summary().rename(columns={"alive": "number"})
    tables = [projection.moments(bands=bool(projection.level)) for projection, _ in projections]

    def panel(moment: str, ax: Axes) -> None:
        lines = []
        for i, ((_, name), table) in enumerate(zip(projections, tables, strict=True)):
            rows = table if name is None else table[table["plot"] == name]
            colour, marker = COLOURS[i % len(COLOURS)], "_" if len(rows) == 1 else ""
            style: Any = {"color": colour, "ls": DASHES[i % len(DASHES)], "marker": marker}
            lines += ax.plot(rows["time"], rows[moment], **style)
            if f"{moment}_lower" in rows:
                ends = rows[f"{moment}_lower"], rows[f"{moment}_upper"]
                ax.fill_between(rows["time"], *ends, color=colour, alpha=0.15, lw=2 * bool(marker))
            if census:
                of_plot = observed[observed["plot"] == name]
                ax.plot(
                    of_plot["time"], of_plot[moment], canvas.MARKERS[i % 6], color=colour, ms=3.5
                )
        words = "size" if census is None or moment == "skewness" else canvas.size_label(census)
        ax.set_ylabel(_MOMENTS[moment] + f" {words}" * (moment != "number"))
        ax.set_xlabel(time_label(census))
        if moment == "number":
            ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
            if census:
                by = canvas.treatments(source if isinstance(source, Result) else None)
                labels = canvas.plot_names(census, by, 22)
                names = [labels[name] for _, name in projections]
                canvas.legend(ax, lines, names, title="lines projected, points observed")

    return [partial(panel, moment) for moment in _MOMENTS]


def thinning(source: Any) -> list[Panel]:
    line = source if isinstance(source, ThinningLine) else thinning_line(canvas.split(source)[0])
    points = line.points.dropna(subset=["density", "mean"])
    used = points[points["thinning"]]

    def panel(ax: Axes) -> None:
        for _, of_plot in points.groupby("plot"):
            ax.plot(of_plot["density"], of_plot["mean"], ".-", color=GREY, lw=0.6, ms=3, alpha=0.5)
        ax.plot(used["density"], used["mean"], "o", color=BLUE, ms=3.5, label="thinning")
        ends = used["density"].agg(["min", "max"]).to_numpy() * [0.95, 1.05]
        slope = f"slope {line.slope:.2f} ({line.lower:.2f} to {line.upper:.2f})"
        ax.plot(ends, np.exp(line.intercept) * ends**line.slope, color=RED, label=slope)
        ax.set(xscale="log", yscale="log", xlabel="plants per unit area", ylabel="mean size")
        canvas.legend(ax, loc="lower left")

    return [panel]
