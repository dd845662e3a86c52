"""A harvest against density: the size of a plant, and the yield of an area."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fitgrowth.inference.harvests.yields import YieldFit
from fitgrowth.views.figures import canvas
from fitgrowth.views.figures.canvas import COLOURS, DASHES, Panel

_MOST_GROUPS = 12


def yields(source: Any) -> list[Panel]:
    """Return the panels of a law of yield.

    A bar at the peak is its interval, where the data show one.
    """
    fit = canvas.require(source, YieldFit, "the result of fit_yield")
    table, roles, optima = fit.harvest.table, fit.harvest.roles, fit.optimum().set_index("group")
    groups = canvas.evenly(list(optima.index), _MOST_GROUPS)

    def panel(per: str, ax: Axes) -> None:
        power = int(per == "area")
        for i, name in enumerate(groups):
            rows, colour, peak = table[table["group"] == name], COLOURS[i % 6], optima.loc[name]
            density = np.geomspace(rows["density"].min(), rows["density"].max(), 100)
            ax.plot(
                density,
                fit.predict(density, name) * density**power,
                color=colour,
                ls=DASHES[i // 6],
                lw=1.2,
            )
            marker = "osD^vP"[(i + i // 6) % 6]
            ax.plot(
                rows["density"],
                rows["size"] * rows["density"] ** power,
                marker,
                color=colour,
                ms=3.2,
                alpha=0.75,
                label=canvas.short(name, 14),
            )
            if power and peak["peak"]:
                ends = max(peak["lower"], 0), peak["upper"]
                ax.plot(
                    ends, [peak["yield"]] * 2, color=colour, lw=4, alpha=0.3, solid_capstyle="butt"
                )
        words = "yield of an area" if power else "size of a plant"
        named = roles["per"] == per and roles["size"] not in ("size", "yield")
        ax.set(
            xlabel=canvas.short(roles["density"]),
            ylabel=words + f" ({canvas.short(roles['size'], 18)})" * named,
        )
        if power:
            ax.set_title("bar: interval of the peak" * bool(optima["peak"].any()))
            return
        ax.set(xscale="log", yscale="log", title=fit.law)
        if len(groups) > 1:
            canvas.legend(
                ax,
                loc="lower left",
                ncols=1 + (len(groups) > 4),
                fontsize=7,
                columnspacing=0.4,
                handletextpad=0.1,
            )

    return [partial(panel, per) for per in ("plant", "area")]


def residuals(fit: YieldFit) -> list[Panel]:
    def panel(ax: Axes) -> None:
        table = fit.residuals()
        ax.axhline(0, color=canvas.GREY, lw=0.8)
        canvas.cloud(ax, table["density"], table["residual"], log=True)
        ax.set(xlabel=canvas.short(fit.harvest.roles["density"]), ylabel="residual, in sds")

    return [panel]
