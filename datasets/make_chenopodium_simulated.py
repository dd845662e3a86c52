"""Write a simulated stand at each density of damgaard_table1.csv, tidy and as a field sheet."""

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


def field_sheet(table):
    """The text of a wide sheet with a title, deaths in words, and one slipped decimal point."""
    slipped = (table["density"] == 400) & (table["plant"] == "7") & (table["day"] == 44)
    size = table["size"].mask(slipped, table["size"] * 10)
    table = table.assign(
        Bed=table["density"].map({400: "north", 800: "south"}),
        Tag=table["plant"].astype(int),
        cell=size.map("{:.4g}".format).where(size.notna(), "dead"),
        date=(pd.Timestamp("2025-05-05") + pd.to_timedelta(table["day"], "D")).dt.date,
    ).rename(columns={"density": "Density", "area": "Area (m2)"})
    wide = table.pivot(index=["Bed", "Density", "Area (m2)", "Tag"], columns="date", values="cell")
    return "Simulated density trial: plant size\n\n" + wide.to_csv(lineterminator="\n")


if __name__ == "__main__":
    folder, table = Path(__file__).parent, simulated_table()
    table.to_csv(folder / "chenopodium_simulated.csv", index=False, float_format="%.5g")
    (folder / "field_sheet_simulated.csv").write_text(field_sheet(table))
