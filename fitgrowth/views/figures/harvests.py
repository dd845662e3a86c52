"""Harvests with their curves: size and yield against density, or size against time."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fitgrowth.census.table.cells import natural_order
from fitgrowth.inference.harvests.curve import CurveFit
from fitgrowth.inference.harvests.result import HarvestFit
from fitgrowth.inference.harvests.yields import YieldFit
from fitgrowth.views.figures import canvas
from fitgrowth.views.figures.canvas import COLOURS, DASHES, MARKERS, Panel

_MOST_GROUPS = 12


def yields(source: Any) -> list[Panel]:
    """Return the panels of a law of yield.

    A bar at the peak is its interval, where the data show one.
    """
    fit = canvas.require(source, YieldFit, "the result of fit_yield")
    roles, optima = fit.harvest.roles, fit.optimum().set_index("group")

    def panel(per: str, ax: Axes) -> None:
        shown = _points_and_curves(ax, fit, np.geomspace, of_area=per == "area")
        words = "yield of an area" if per == "area" else "size of a plant"
        if roles["per"] == per and roles["size"] not in ("size", "yield"):
            words += f" ({canvas.short(roles['size'], 18)})"
        ax.set(xlabel=canvas.short(roles["density"]), ylabel=words)
        if per == "plant":
            ax.set(xscale="log", yscale="log", title=fit.law)
            _key(ax, shown, "lower left")
            return
        for name, colour in shown.items():
            if (peak := optima.loc[name])["peak"]:
                ends, height = (max(peak["lower"], 0), peak["upper"]), [peak["yield"]] * 2
                ax.plot(ends, height, color=colour, lw=4, alpha=0.3, solid_capstyle="butt")
                ax.set_title("bar: interval of the peak")

    return [partial(panel, per) for per in ("plant", "area")]


def curves(source: Any) -> list[Panel]:
    fit = canvas.require(source, CurveFit, "the result of fit_curve")
    size = fit.harvest.roles["size"]

    def panel(ax: Axes) -> None:
        shown = _points_and_curves(ax, fit, np.linspace)
        is_one_column = "column" not in fit.harvest.factors
        ax.set(xlabel=_axis_label(fit), ylabel=canvas.short(size) if is_one_column else "size")
        _key(ax, shown, "best")

    return [panel]


def _points_and_curves(ax: Axes, fit: Any, spaced: Any, *, of_area: bool = False) -> dict[str, str]:
    """Draw each group, and return the colours of those that are shown."""
    table, axis, colours = fit.harvest.table, fit.harvest.axis, {}
    groups = canvas.evenly(sorted(table["group"].unique(), key=natural_order), _MOST_GROUPS)
    for i, (name, label) in enumerate(zip(groups, canvas.all_short(groups, 20), strict=True)):
        rows, colours[name] = table[table["group"] == name], COLOURS[i % 6]
        along = spaced(rows[axis].min(), rows[axis].max(), 200)
        curve = fit.predict(along, name) * (along if of_area else 1)
        ax.plot(along, curve, color=colours[name], ls=DASHES[i // 6], lw=1.2)
        sizes, marker = rows["size"] * (rows[axis] if of_area else 1), MARKERS[(i + i // 6) % 6]
        ax.plot(rows[axis], sizes, marker, color=colours[name], ms=3.2, alpha=0.75, label=label)
    return colours


def _key(ax: Axes, groups: dict[str, str], place: str) -> None:
    if len(groups) > 1:
        style: Any = {"fontsize": 7, "columnspacing": 0.4, "handletextpad": 0.1}
        canvas.legend(ax, loc=place, ncols=1 + (len(groups) > 4), **style)


def _axis_label(fit: HarvestFit) -> str:
    roles = fit.harvest.roles
    return (
        f"days since {roles['origin']}"
        if "origin" in roles
        else canvas.short(roles[fit.harvest.axis])
    )


def residuals(fit: HarvestFit) -> list[Panel]:
    def panel(ax: Axes) -> None:
        table = fit.residuals()
        ax.axhline(0, color=canvas.GREY, lw=0.8)
        canvas.cloud(
            ax, table[fit.harvest.axis], table["residual"], log=fit.harvest.axis == "density"
        )
        ax.set(xlabel=_axis_label(fit), ylabel="residual, in sds")

    return [panel]
