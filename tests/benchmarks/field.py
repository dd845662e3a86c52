"""The models on real stands: FITGROWTH_FIELD_DATA=FOLDER python -m tests.benchmarks.field"""

import os
from pathlib import Path

import pandas as pd

import fitgrowth as fg
from fitgrowth.inference.rivals import rank_models
from tests.inference.test_project import errors
from tests.stands import quietly

if __name__ == "__main__":
    pd.set_option("display.width", 200)
    folder = Path(os.environ["FITGROWTH_FIELD_DATA"])
    radiata, spruce = (
        fg.read_census(folder / "reference" / f"{name}.csv", area=area)
        for name, area in [("radiata", 1600), ("hauersteig4", 2500)]
    )
    stems = pd.read_csv(folder / "field" / "karnataka.csv.gz")
    forest = fg.read_census(stems, size="D", time=False, area=1)
    print(quietly(fg.fit, forest, fg.Dercole(smallest=10, largest=350)), flush=True)

    print("Worst relative errors of Hara's model, projected from the first census")
    for census in (radiata, fg.datasets.chenopodium_simulated()):
        times = sorted(set(census.table["time"]))
        for model in (fg.Hara(), fg.Hara(diffusion_degree=2)):
            fit = quietly(fg.fit, census, model, by="plot", intervals="curvature")
            found = quietly(fg.project, fit, times, start=times[0], draws=0)
            print(census.source, model, errors(found, census).round(3), sep="\n", flush=True)

    for census in (radiata, spruce):
        table = quietly(rank_models, census)
        print(census.source, table[["loglik", "parameters", "delta_aic"]].round(1), sep="\n")
        print(*table.attrs["warnings"], sep="\n", flush=True)
