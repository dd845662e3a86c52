"""Redraw the papers' model figures: python docs/gallery.py [FOLDER]"""

import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import fitgrowth as fg

COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
STYLE = {
    "axes.prop_cycle": plt.cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.frameon": False,
}


def panels(rows, columns):
    figure, axes = plt.subplots(
        rows, columns, figsize=(3.6 * columns, 2.9 * rows), layout="constrained"
    )
    return figure, axes.ravel()


def shades(count):
    return plt.cm.viridis(np.linspace(0, 0.85, count))


def damgaard():
    figure, axes = panels(1, 3)
    size = np.linspace(0, 10, 100)
    for a in (1, 2):
        axes[0].plot(size, (size + 1) ** a - 1, label=f"a = {a}")
    axes[0].set(title="Fig. 1", xlabel="size", ylabel="size effect f(v)")
    axes[0].legend()
    first = [0.5, 0.55, 0.6, 0.65, 0.7]
    for ax, (density, rows) in zip(
        axes[1:], fg.datasets.damgaard_table1().groupby("density"), strict=True
    ):
        values = dict(zip(rows["parameter"], rows["estimate"], strict=True))
        table = fg.simulate(fg.Richards(), values, first, range(129)).table
        for start, (_, plant), colour in zip(first, table.groupby("plant"), shades(5), strict=True):
            ax.plot(plant["time"], plant["size"], color=colour, label=f"{start:.2f}")
        ax.set(title=f"Fig. 3: {density} plants/m²", xlabel="day", ylabel="size", ylim=(0, 4000))
    axes[2].legend(title="first size", reverse=True, loc="upper left")
    return figure


def takada_iwasa():
    figure, axes = panels(2, 3)
    model, first, times = fg.TakadaIwasa(), stats.norm(30, 6).pdf, [0, 5, 10, 15, 25]
    size = np.linspace(1, 321, 1000)

    def values(asd):
        return {"r": 0.2, "k0": 320, "susceptibility": asd}

    for asd in (0.2, 0.6, 1.0):
        axes[0].plot(size, model.steady_state(values(asd)).density(size), label=f"ASD = {asd}")
    axes[0].set_title("Fig. 1: steady states")
    axes[0].legend()
    for ax, asd, letter in zip(axes[1:5], (0.2, 0.6, 1.0, 0.0), "abcd", strict=True):
        for (time, classes), colour in zip(
            model.transient(values(asd), first, times).groupby("time"), shades(5), strict=True
        ):
            ax.plot(classes["size"], classes["density"], color=colour, label=f"t = {time:g}")
        if asd:
            ax.plot(size, model.steady_state(values(asd)).density(size), "k:", label="steady")
        ax.set(title=f"Fig. 2{letter}: ASD = {asd}", ylim=(0, 0.07))
    axes[1].legend(ncols=2, loc="upper right")
    dying = fg.solve_forward(
        first, [*times, 80], mortality=lambda t, x: 0.1 * (x < 100), **model.forward(values(0.6))
    )
    frequency = dying.density / dying.moments()["number"].to_numpy()[:, None]
    for curve, colour in zip(frequency, [*shades(5), COLOURS[1]], strict=True):
        last = axes[5].plot(dying.sizes, curve, color=colour)
    steady = axes[5].plot(size, model.steady_state(values(0.6)).density(size), "k:")
    axes[5].legend(last + steady, ["t = 80", "steady, no deaths"])
    axes[5].set(title="Fig. 3: ASD = 0.6, deaths below 100", ylim=(0, 0.07))
    for ax in axes:
        ax.set(xlabel="weight", ylabel="frequency", xlim=(0, 330))
    return figure


def aikman_watkinson():
    figure, axes = panels(3, 3)
    wide, narrow = [100, 300, 1000, 3000, 10_000, 30_000, 100_000], [300, 500, 1000, 2000, 4000]
    cases = [
        (20, 0, 0.05, wide),
        (20, 20, 0.05, wide),
        (5, 7, 0.05, wide),
        (5, 10, 0, wide),
        (5, 7, 0.05, narrow),
    ]
    for ax, letter, (phi1, phi2, g_cv, densities) in zip(axes, "abcde", cases, strict=False):
        census = fg.simulate_thinning(
            {"phi1": phi1, "phi2": phi2}, densities, plants=3000, g_cv=g_cv, seed=1
        )
        for plot, rows in census.summary().groupby("plot"):
            ax.loglog(
                rows["alive"] / census.plots["area"][plot],
                rows["mean"],
                "o-",
                color=COLOURS[0],
                ms=3,
                lw=1,
            )
        ends = np.array([80, 1.2 * densities[-1]])
        ax.plot(ends, 7000 * ends**-1.5, "k--", lw=1)
        title = f"Fig. 1{letter}: φ1 = {phi1}, φ2 = {phi2}" + ", equal g" * (not g_cv)
        ax.set(title=title, xlabel="plants/m²", ylabel="mean weight (g)", ylim=(0.005, 20))
    axes[5].axis("off")
    table = fg.simulate_thinning(
        {"phi1": 5, "phi2": 7}, [1000], [0, 10, 20, 35], plants=3000, seed=1
    ).table.dropna()
    scales = {"weight": lambda w: w, "log weight": np.log, "cube root of weight": np.cbrt}
    for ax, (name, scale) in zip(axes[6:], scales.items(), strict=True):
        for day, size in table[table["time"] > 0].groupby("time")["size"]:
            value = scale(size)
            ax.hist(
                (value - value.min()) / np.ptp(value),
                12,
                histtype="step",
                lw=1.5,
                label=f"day {day:g}",
            )
        ax.set(
            title="Fig. 2b: 1,000 plants/m²", xlabel=f"{name}, least to greatest", ylabel="plants"
        )
    axes[6].legend()
    return figure


def dercole():
    figure, axes = panels(3, 3)
    model, x = fg.Dercole(), np.linspace(0, 1, 200)
    mortality, seeding = np.linspace(0, 8, 81), np.linspace(0.05, 12, 90)
    plane = model.plane(mortality, seeding)
    grid = {
        name: plane.pivot(index="seeding", columns="mortality", values=name)
        for name in ("total", "alpha", "beta")
    }
    maps = [
        (axes[5], "total", [2, 4, 6, 8, 10], "Fig. 8: total number"),
        (axes[6], "alpha", [0.5, 1, 1.5, 2, 2.5], "Fig. 9: α, in 20 bins"),
        (axes[7], "beta", [0.3, 1, 2, 3, 4], "Fig. 10: β"),
        (axes[8], "alpha", [1.75, 2], "Fig. 11: α = 1.75 and 2"),
    ]
    for ax, name, levels, title in maps:
        ax.clabel(
            ax.contour(mortality, seeding, grid[name], levels, colors=COLOURS[0], linewidths=1)
        )
        ax.set_title(title)
    threshold = mortality[1:] / -np.expm1(-mortality[1:])
    for ax in (axes[0], *axes[5:]):
        ax.fill_between(mortality[1:], 0, threshold, color="0.88", lw=0)
        ax.set(xlabel="mortality", ylabel="seeding", xlim=(0, 8), ylim=(0, 12))
    axes[0].plot(2 - 2 / seeding[7:], seeding[7:], "k")
    axes[0].set_title("Figs. 2 and 3: regions")
    for region, place in {"A": (0.5, 8), "B": (3.5, 8), "C: dies out": (4.5, 2)}.items():
        axes[0].text(*place, region)
    for mu, sigma in [(1.5, 4), (1, 3), (3, 4)]:
        axes[1].plot(
            x,
            model.equilibrium({"mortality": mu, "seeding": sigma}).density(x),
            label=f"μ = {mu}, σ = {sigma}",
        )
    axes[1].set_title("Fig. 4: equilibria")
    axes[1].legend()
    transients = [
        (4, lambda x: 0.1 * (1 - x), np.arange(10), "Fig. 5: μ = 3, σ = 4, t = 0 to 9"),
        (4, lambda x: 12 / (1 + x) ** 10, np.arange(10) / 10, "Fig. 6: μ = 3, σ = 4, t = 0 to 0.9"),
        (2, lambda x: 12 / (1 + x) ** 10, np.arange(10) / 10, "Fig. 7: μ = 3, σ = 2, t = 0 to 0.9"),
    ]
    for ax, (sigma, first, times, title) in zip(axes[2:5], transients, strict=True):
        # Steps of whole cells carry the jump in the density without ripples.
        found = fg.solve_forward(
            first,
            times,
            steps=round(300 * times[-1]),
            **model.forward({"mortality": 3, "seeding": sigma}),
        )
        ax.set(prop_cycle=plt.cycler(color=shades(10)), title=title)
        ax.plot(found.sizes, found.density.T, lw=1)
    for ax in axes[1:5]:
        ax.set(xlabel="scaled diameter", ylabel="density")
    return figure


if __name__ == "__main__":
    warnings.simplefilter("error", fg.FitgrowthWarning)
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("figures")
    with plt.rc_context(STYLE):
        for draw in (damgaard, takada_iwasa, aikman_watkinson, dercole):
            draw().savefig(folder / f"{draw.__name__}.png", dpi=100)
