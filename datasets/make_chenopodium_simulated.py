"""Write chenopodium_simulated.csv: a simulated stand at each density of damgaard_table1.csv."""

from pathlib import Path

import numpy as np
import pandas as pd

import fitgrowth as fg

DAYS = [0, 7, 14, 22, 30, 44, 65, 93, 128]
AREA = 0.09
NOISE = {"boxcox": 0.25, "sigma": 0.12}
SEED = 2002


def suppression(day, size):
    """Deaths a day: once the canopy has closed, among plants far below the mean size."""
    return 0.012 * np.exp(-8 * size / size.mean()) * (day >= 30)


def simulated_table():
    rng = np.random.default_rng(SEED)
    tables = []
    for (density, plants), rows in fg.datasets.damgaard_table1().groupby(["density", "plants"]):
        census = fg.simulate(
            fg.Richards(),
            dict(zip(rows["parameter"], rows["estimate"], strict=True)) | NOISE,
            initial=rng.lognormal(np.log(0.6), 0.25, plants),
            times=DAYS,
            seed=rng,
            mortality=suppression,
            plot=f"simulated-{density}",
        )
        tables.append(census.table.assign(density=density, area=AREA))
    table = pd.concat(tables).rename(columns={"time": "day"})
    return table[["plot", "density", "area", "plant", "day", "size", "status"]]


if __name__ == "__main__":
    target = Path(__file__).with_name("chenopodium_simulated.csv")
    simulated_table().to_csv(target, index=False, float_format="%.5g")
