"""The models on real stands: FITGROWTH_FIELD_DATA=FOLDER python -m tests.benchmarks.field"""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import fitgrowth as fg
from fitgrowth.models.catalogue import GROWTH_MODELS
from fitgrowth.models.spatial import spatial_terms
from tests.inference.projection.test_project import errors
from tests.stands import quietly


def misfit(fit):
    """The mean standardised residual in the smallest, middle and largest fifth of each step."""
    steps = fit.steps
    residual = pd.Series(
        fit._specification.likelihood.exact(fit._step_params()[0]).residuals(steps.end)
    )
    fifth = pd.Series(steps.size).groupby(steps.step).rank(pct=True).mul(5).apply(np.ceil)
    return residual.groupby(fifth).mean()[[1, 3, 5]].round(2).tolist()


def ranking(census):
    fits = {
        name: quietly(fg.fit, census, kind(mortality=False), intervals="curvature")
        for name, kind in GROWTH_MODELS.items()
        if not spatial_terms(kind()).uses_map
    }
    table = fg.compare(fits)[["parameters", "delta_aic"]].round()
    return table.assign(residuals=[misfit(fits[name]) for name in table.index])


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
            found = quietly(fg.project, fit, times, start=times[0], draws=0, method="equation")
            print(census.source, model, errors(found, census).round(3), sep="\n", flush=True)

    for census in (radiata, spruce):
        print(census.source, ranking(census), sep="\n", flush=True)
