"""The stem map, the decay of competition with distance, and the matrix of species."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colors
from matplotlib.axes import Axes

from fitgrowth.errors import FitError
from fitgrowth.inference.result import Result
from fitgrowth.models.decay import DECAYS
from fitgrowth.views.figures import canvas
from fitgrowth.views.figures.canvas import COLOURS, DASHES, GREY, Panel

_RESULT = "a result of fit or sample"
_MOST_CURVES = 6


def _key(ax: Axes, drawn: Any, words: str, extend: str = "neither") -> None:
    bar = ax.figure.colorbar(drawn, ax.inset_axes((1.03, 0, 0.04, 1)), extend=extend)
    bar.set_label(words, size=8, labelpad=2)
    bar.ax.tick_params(labelsize=8)


def stem_map(source: Any, plot: Any, start: Any, most: int) -> list[Panel]:
    """Return the stem map of one step of each plot, by default its last."""
    result = canvas.require(source, Result, _RESULT)
    census, table = result.census, result.stem_map().dropna(subset="x")
    if start is not None:
        table = table[np.isclose(table["start"], census.as_times(start), rtol=1e-9)]
        if table.empty:
            raise FitError(f"No mapped step begins at start={start!r}. See census.steps().")
    table = table[table["start"] == table.groupby("plot")["start"].transform("max")]
    kinds = [name for name in ("crowding", "residual") if table[name].notna().any()]
    names = canvas.chosen_plots(list(table["plot"].unique()), plot, most // len(kinds))

    def panel(name: str, kind: str, ax: Axes) -> None:
        rows = table[table["plot"] == name].sort_values("size", ascending=False)
        corners = np.array(census.outlines[name])
        # National grid coordinates would fill the axis with digits.
        low = corners.min(axis=0)
        origin = np.where(np.abs(low) > 10 * np.ptp(corners, axis=0), np.floor(low), 0)
        ax.fill(*(corners - origin).T, fc="#f4f4f4", ec=GREY, lw=0.8)
        area = np.sqrt(rows["size"] / rows["size"].mean()) * min(5000 / len(rows), 60)
        style: Any = {"cmap": "RdBu", "vmin": -2.5, "vmax": 2.5}
        if kind == "crowding":
            style = dict(
                zip(("vmin", "vmax"), rows[kind].quantile([0.02, 0.98]), strict=True),
                cmap="viridis_r",
            )
        few, place = len(rows) <= 2000, rows[["x", "y"]].to_numpy() - origin
        style |= {
            "edgecolors": GREY,
            "linewidths": 0.3 * few,
            "rasterized": not few,
            "plotnonfinite": True,
        }
        dots = ax.scatter(place[:, 0], place[:, 1], area, rows[kind], **style)
        _key(
            ax, dots, "crowding, Z" if kind == "crowding" else "residual (blue: grew more)", "both"
        )
        for axis, header, shift in zip((ax.xaxis, ax.yaxis), census.position, origin, strict=True):
            axis.set_label_text(canvas.short(header, 16) + f" − {shift:.0f}" * bool(shift))
        times, by = rows[["start", "end"]].iloc[0], canvas.treatments(result)
        ax.set(aspect="equal", title=canvas.title(census, name, *times, by=by))

    return [partial(panel, name, kind) for name in names for kind in kinds]


def has_decay(result: Result) -> bool:
    return getattr(result.model, "decay", None) in DECAYS and "reach" in result.parameters.index


def decay(source: Any) -> list[Panel]:
    result = canvas.require(source, Result, _RESULT)
    if not has_decay(result):
        raise FitError(f"{result.model!r} has no decay. Fit Neighbourhood(), or Richards(decay=).")
    form, summary = DECAYS[result.model.decay], result.summary()
    rows = pd.DataFrame(
        canvas.evenly(summary[summary["parameter"] == "reach"].to_dict("records"), _MOST_CURVES)
    )
    widest = max(np.ptp(corners, axis=0).max() for corners in result.census.outlines.values())
    reaches = rows[["estimate", "lower", "upper"]].to_numpy(dtype=float)
    distance = np.linspace(0, min(3 * form.half * reaches[:, 0].max(), widest), 200)

    def panel(ax: Axes) -> None:
        for reach_values, group, colour, dashes in zip(
            reaches, canvas.all_short(rows["group"], 20), COLOURS, DASHES, strict=False
        ):
            line, lower, upper = np.asarray(
                form.kernel(distance / reach_values.clip(1e-9 * widest)[:, None])
            )
            ax.fill_between(distance, lower, upper, color=colour, alpha=0.18, lw=0)
            ax.plot(distance, line, color=colour, ls=dashes, label=group)
        ax.set(xlabel="distance, in the unit of the map", ylabel="weight of a neighbour")
        ax.set(xlim=(0, distance[-1]), ylim=(0, 1.02))
        ax.set_title(
            f"{result.model.decay} decay" + ", reach undetermined" * bool(np.isinf(reaches).any())
        )
        if len(rows) > 1:
            canvas.legend(ax)

    return [panel]


def has_matrix(result: Result) -> bool:
    return bool(getattr(result.model, "matrix_species", ()))


def species(source: Any) -> list[Panel]:
    result = canvas.require(source, Result, _RESULT)
    if not has_matrix(result):
        raise FitError(
            f"{result.model!r} has no matrix. Fit Neighbourhood(species=..., matrix=True)."
        )
    summary, effects = result.summary(), result.model.effects
    rows = summary[summary["parameter"].isin(effects.values())]
    rank = {name: i for i, name in enumerate(effects)}
    focal = sorted(rows["group"].unique(), key=lambda name: rank.get(name, len(rank)))
    value, lower, upper = (
        rows.pivot(index="group", columns="parameter", values=name)
        .loc[focal, list(effects.values())]
        .to_numpy(dtype=float)
        for name in ("estimate", "lower", "upper")
    )
    value = np.where(np.isfinite(lower + upper), value, np.nan)
    clear = (lower > 0) | (upper < 0)
    most = np.nanmax(np.abs(np.r_[value[clear] if clear.any() else value.ravel(), 1e-3]))

    def panel(ax: Axes) -> None:
        cells = ax.imshow(value, cmap="RdBu_r", norm=colors.CenteredNorm(0, most), aspect="auto")
        for (i, j), loss in np.ndenumerate(value):
            text = "?" if np.isnan(loss) else f"{loss:z.2f}" + "*" * int(clear[i, j])
            shade = "white" if abs(loss) > 0.6 * most else "black"
            ax.text(
                j,
                i,
                text,
                ha="center",
                va="center",
                color=shade,
                size=8 if len(effects) < 6 else 5.5,
            )
        _key(ax, cells, "loss of growth")
        ax.set_xticks(
            range(len(effects)),
            canvas.all_short(effects, 12),
            rotation=30,
            ha="right",
        )
        ax.set_yticks(range(len(focal)), canvas.all_short(focal, 14))
        ax.set(
            xlabel="neighbour", ylabel="plant that it acts on", title="* its interval excludes 0"
        )

    return [panel]
