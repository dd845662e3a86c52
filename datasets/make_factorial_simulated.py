"""Write factorial_simulated.csv: density by fertiliser in four blocks, with invented values.

Crowding halves a plant's final size and makes competition asymmetric. Fertiliser raises the final
size by 40%. Blocks and plots differ at random in the rate and the final size.
"""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import fitgrowth as fg

WEEKS = [0, 2, 4, 6, 8, 10, 12]
PLANTS, ASYMMETRY = {"low": 12, "high": 24}, {"low": 1.0, "high": 1.25}


def simulated_table():
    rng, plots = np.random.default_rng(27), []
    model = fg.Richards(size_effect="power")
    for block, soil in zip("ABCD", rng.lognormal(0, 0.15, 4), strict=True):
        for density, fertiliser in product(PLANTS, ["none", "added"]):
            final = 1200 / PLANTS[density] * soil * (1.4 if fertiliser == "added" else 1)
            a = rng.normal(ASYMMETRY[density], 0.02)
            values = {
                "kappa": 0.6 * 10 ** (1 - a) * rng.lognormal(0, 0.04),
                "a": a,
                "alpha": final * rng.lognormal(0, 0.06),
                "delta": 2,
                "boxcox": 0,
                "sigma": 0.02,
            }
            first = rng.lognormal(1, 0.2, PLANTS[density])
            table = fg.simulate(model, values, first, WEEKS, seed=rng).table
            wide = table.pivot(index="plant", columns="time", values="size").round(2)
            design = {"plot": len(plots) + 1, "block": block, "density": density}
            design |= {"fertiliser": fertiliser, "plant": np.arange(len(wide)) + 1}
            sizes = {f"mass_week{week}": wide[week].to_numpy() for week in WEEKS}
            plots.append(pd.DataFrame(design | sizes))
    return pd.concat(plots, ignore_index=True)


if __name__ == "__main__":
    simulated_table().to_csv(Path(__file__).with_name("factorial_simulated.csv"), index=False)
