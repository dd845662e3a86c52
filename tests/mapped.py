"""Mapped stands, grown and scored over all pairs in plain NumPy, with nothing of the package's."""

import numpy as np
import pandas as pd
from scipy import special, stats
from scipy.integrate import solve_ivp
from scipy.spatial.distance import cdist

import fitgrowth as fg
from tests.stands import quietly

KERNELS = {
    "exponential": lambda x: np.exp(-x),
    "gaussian": lambda x: np.exp(-(x**2) / 2),
    "cauchy": lambda x: (1 + x**2) ** -2,
}
TRUTH = {"a": 0.8, "c": 0.5, "crowding": 0.5, "reach": 1.2, "dominance": 1.0}
NOISE = {"boxcox": 0.5, "sigma": 0.25}
SPACING = 2.0


def ground(place, box, reach, decay="exponential", points=64):
    """The integral of K about each place over a rectangle, by Gauss's rule in its four quarters."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    t = (nodes + 1) / 2
    nodes, weights = t**3, 1.5 * t**2 * weights  # which crowds them where K has its point
    found = np.zeros(len(place))
    for i, (x, y) in enumerate(place):
        for wide in x - box[0], box[1] - x:
            for high in y - box[2], box[3] - y:
                distance = np.hypot(wide * nodes[:, None], high * nodes)
                own = np.broadcast_to(reach, len(place))[i]
                found[i] += wide * high * weights @ KERNELS[decay](distance / own) @ weights
    return found


def shares(place, size, box, values, decay="exponential", species=None, points=64):
    """What each j adds to each Z_i."""
    column = {name: np.reshape(value, (-1, 1)) for name, value in values.items()}
    terms = KERNELS[decay](cdist(place, place) / column["reach"]) * size
    terms *= 2 / (1 + (size[:, None] / size) ** column["dominance"])
    if "kin" in values:
        terms *= np.where(species[:, None] == species, column["kin"], 1)
    np.fill_diagonal(terms, 0)
    stocking = size.sum() / ((box[1] - box[0]) * (box[3] - box[2]))
    return terms / ground(place, box, values["reach"], decay, points)[:, None] / stocking


def power_law(size, a, pace):
    return (size ** (1 - a) + (1 - a) * pace) ** (1 / (1 - a))


def richards(place, size, founders, values, duration, decay="exponential"):
    kernel = KERNELS[decay](cdist(place, place) / values["reach"])
    room = np.maximum(KERNELS[decay](cdist(place, founders) / values["reach"]).sum(axis=1), 1)

    def rate(_, v):
        share, delta = kernel @ v / (values["alpha"] * room), values["delta"]
        return values["kappa"] * v ** values["a"] * (share ** (delta - 1) - 1) / (1 - delta)

    return solve_ivp(rate, (0, duration), size, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]


def density(end, predicted, values):
    exponent, seen = values["boxcox"], ~np.isnan(end)
    residual = special.boxcox(end, exponent) - special.boxcox(predicted, exponent)
    return (stats.norm.logpdf(residual, 0, values["sigma"]) + (exponent - 1) * np.log(end))[
        seen
    ].sum()


def steps_of(table):
    """For each step its plants at the start, with their `end`, and its duration."""
    times, alive = np.unique(table["time"]), table.dropna(subset="size")
    for start, end in zip(times[:-1], times[1:], strict=True):
        now, later = (alive[alive["time"] == time].set_index("plant") for time in (start, end))
        yield now.assign(end=later["size"]), end - start


def loglik(table, box, values, decay="exponential", points=64):
    """Of `Neighbourhood`. A value may be a mapping from species."""
    total = 0.0
    for now, duration in steps_of(table):
        own = {
            n: now["sp"].map(v).to_numpy(dtype=float) if isinstance(v, dict) else v
            for n, v in values.items()
        }
        size, species = now["size"].to_numpy(), np.asarray(now.get("sp"))
        parts = shares(now[["x", "y"]].to_numpy(), size, box, own, decay, species, points)
        if "crowding" in own:
            loss = own["crowding"] * (parts.sum(axis=1) - 1)
        else:
            named = [name.removeprefix("crowding_") for name in own if name.startswith("crowding_")]
            group = np.where(np.isin(species, named), species, "others")
            loss = sum(
                own[f"crowding_{name}"] * parts[:, group == name].sum(axis=1) for name in named
            )
        predicted = power_law(size, own["a"], own["c"] * duration * np.exp(-loss))
        total += density(now["end"].to_numpy(), predicted, own)
    return total


def places(rng, side, layout):
    """Over a square, at one plant to the square of `SPACING`."""
    count = int(side / SPACING)
    if layout == "grid":
        return SPACING * (np.column_stack(np.divmod(np.arange(count**2), count)) + 0.5)
    centres = rng.uniform(0, side, (count**2 // 6, 2))
    return (
        centres[rng.integers(len(centres), size=count**2)] + rng.normal(0, 2.5, (count**2, 2))
    ) % side


def stand(seed, side=30, layout="clumped", steps=2, margin=0, soil=0.0, deaths=0.0, **values):
    """A table of the plants in a square, cut from one that is wider by `margin` on every side.

    Without a margin the model holds exactly. `soil` is the sd of patches in the log pace.
    """
    rng, values, whole = (
        np.random.default_rng([seed, 17]),
        TRUTH | NOISE | values,
        side + 2 * margin,
    )
    place = places(rng, whole, layout) - margin
    box, plant = (-margin, side + margin) * 2, np.arange(len(place))
    species = rng.choice(["ash", "elm", "oak", "yew"], len(place), p=[0.45, 0.3, 0.2, 0.05])
    waves = rng.normal(0, 0.2, (2, 12))
    patches = soil * np.cos(place @ waves + rng.uniform(0, 7, 12)).sum(axis=1) / np.sqrt(6)
    size, tables = rng.lognormal(np.log(60), 0.6, len(place)), []
    for time in range(steps + 1):
        table = pd.DataFrame({"plant": plant, "time": time, "size": size, "sp": species[plant]})
        tables.append(table.assign(x=place[plant, 0], y=place[plant, 1]))
        if time == steps:
            break
        own = {
            n: table["sp"].map(v).to_numpy(dtype=float) if isinstance(v, dict) else v
            for n, v in values.items()
        }
        z = shares(place[plant], size, box, own, species=species[plant], points=12).sum(axis=1)
        cut = (np.abs(place[plant] - side / 2) <= side / 2).all(axis=1)
        z *= size.sum() / whole**2 / (size[cut].sum() / side**2)  # as Z is of the plot's own mean
        median = power_law(
            size, own["a"], own["c"] * np.exp(patches[plant] - own["crowding"] * (z - 1))
        )
        drawn = special.boxcox(median, own["boxcox"]) + rng.normal(0, own["sigma"], len(size))
        lives = rng.exponential(size=len(size)) > deaths * np.exp(
            own.get("crowding_m", 0) * (z - 1)
        )
        size, plant = special.inv_boxcox(drawn, own["boxcox"])[lives], plant[lives]
    table = pd.concat(tables, ignore_index=True)
    return table[table["x"].between(0, side) & table["y"].between(0, side)]


def census_of(table, side=30, **options):
    options = {"position": ("x", "y"), "outline": (0, side, 0, side), "plot": False} | options
    return quietly(fg.read_census, table, **options)
