"""Residuals against size, by step, against normal quantiles, and against the one before."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import special

from fitgrowth.census.wording import time_label
from fitgrowth.inference.residuals import size_ranks, successive
from fitgrowth.inference.result import Result
from fitgrowth.views.figures import canvas
from fitgrowth.views.figures.canvas import BLUE, GREY, RED, Panel

_RESIDUAL = "residual (sd)"


def residuals(source: Any) -> list[Panel]:
    result = canvas.require(source, Result, "a result of fit or sample")
    table: pd.DataFrame = result.residuals().assign(step=result.steps.step[result.steps.measured])
    table = table[np.isfinite(table["residual"])]
    residual = table["residual"]

    def by_size(ax: Axes) -> None:
        rank = 100 * size_ranks(table)
        canvas.cloud(ax, rank, residual)
        tenths = np.floor(rank / (10 if len(table) > 200 else 20))
        means = rank.groupby(tenths).mean(), residual.groupby(tenths).mean()
        ax.plot(*means, "o-", color=RED, ms=3, label="mean")
        ax.axhline(0, color=GREY, lw=0.8)
        ax.set(xlabel="size (percentile within the step)", ylabel=_RESIDUAL, title="Against size")
        canvas.legend(ax, loc="upper left")

    def by_step(ax: Axes) -> None:
        plot = pd.factorize(table["plot"])[0]
        place = 0.5 + 0.5 * (plot - plot.max() / 2) / (plot.max() + 1)
        when = table["start"] + (table["end"] - table["start"]) * place
        steps = table.assign(when=when).groupby("step")
        time, mean, sd = steps["when"].first(), steps["residual"].mean(), steps["residual"].std()
        alpha = float(np.clip(60 / len(time), 0.05, 1))
        ax.vlines(time, mean - sd, mean + sd, BLUE, lw=1, alpha=alpha, rasterized=len(time) > 500)
        ax.plot(time, mean, "o", color=RED, ms=3, alpha=alpha**0.5, rasterized=len(time) > 500)
        for level in -1, 0, 1:
            ax.axhline(level, color=GREY, lw=0.8, ls=":" if level else "-")
        ax.set(xlabel=time_label(result.census), ylabel=_RESIDUAL)
        ax.set_xlim(table["start"].min(), table["end"].max())
        ax.set_title("Mean ± sd in each step")

    def quantiles(ax: Axes) -> None:
        n = len(residual)
        tail = np.unique(np.geomspace(1, (n + 1) / 2, 150).astype(int)) - 1
        shown = np.arange(n) if n <= 500 else np.r_[tail, n - 1 - tail]
        normal = special.ndtri((shown + 0.5) / n)
        ax.scatter(normal, np.sort(residual)[shown], 8, BLUE, linewidths=0)
        ax.axline((0, 0), slope=1, color=GREY, lw=0.8)
        ax.set(xlabel="normal quantile", ylabel=_RESIDUAL, title="Normal quantiles")

    def correlation(ax: Axes) -> None:
        before, after = successive(table)
        ax.set(xlabel="residual in one step (sd)", ylabel="in the next step (sd)")
        if len(before) < 3 or not (before.std() and after.std()):
            ax.set_title("Successive residuals")
            note = "too few plants have two steps"
            ax.text(0.5, 0.5, note, ha="center", color=GREY, transform=ax.transAxes)
            return
        canvas.cloud(ax, before, after)
        ends = np.array([before.min(), before.max()])
        ax.plot(ends, np.polyval(np.polyfit(before, after, 1), ends), color=RED)
        ax.axhline(0, color=GREY, lw=0.8)
        ax.set_title(f"Successive residuals, r = {np.corrcoef(before, after)[0, 1]:z.2f}")

    return [by_size, by_step, quantiles, correlation]
