"""Write the files that later releases must open: python -m tests.storage.saved.make [NAME]...

Run it once for each format version, under each major version of ArviZ. Never rewrite a file of a
version that has been released.
"""

import sys
from pathlib import Path

import arviz

import fitgrowth as fg
from fitgrowth.storage.netcdf import VERSION
from tests import mapped
from tests.inference.harvests.test_yields import trial as harvest
from tests.stands import AT_400, DAYS, papers_design, quietly, trial
from tests.vigour import POWER, census_of, stand

if __name__ == "__main__":
    census = papers_design(1, days=DAYS[2:6])
    options = {"model": fg.Asymmetry(), "formulas": {"a": "log(density)"}}
    plots = [
        (d, 20, AT_400 | {"a": a}) for d, a in [(400, 1.1), (400, 1.2), (800, 1.15), (800, 1.3)]
    ]
    results = {
        "fit": fg.fit(census, **options),
        "varying": fg.fit(
            trial(1, plots, days=DAYS[2:5]), fg.Asymmetry(), by="density", varying="a"
        ),
        "drift": quietly(fg.fit, census_of(stand(1, 40, 5)[0]), POWER, formulas={"a": "time"}),
        "individuals": quietly(
            fg.fit,
            census_of(stand(1, 40, 5)[0], species=["ash", "oak"] * 20),
            POWER,
            formulas={"a": "time + species", "c": "species"},
            noise=fg.Noise(vigour=True),
        ),
        "neighbours": quietly(
            fg.fit,
            mapped.census_of(mapped.stand(1, 20, deaths=0.1), 20),
            fg.Neighbourhood(species="sp", mortality=fg.Mortality(crowding=True)),
            replicate="block",
        ),
        "widened": quietly(
            fg.sample, census_of(stand(1, 40, 5)[0]), POWER, draws=25, chains=2, seed=1
        ),
        "yield": fg.fit_yield(*harvest("holliday", 1)),
        f"posterior_arviz{arviz.__version__[0]}": quietly(
            fg.sample, census, **options, draws=25, chains=2, seed=1, progress=False
        ),
    }
    results["projection"] = fg.project(results["fit"], [50], draws=10, cells=40)
    for name, result in results.items():
        if sys.argv[1:] and name not in sys.argv:
            continue
        path = Path(__file__).with_name(f"version{VERSION}_{name}.nc")
        result.save(path)
        summary = result.summary().filter(
            ["parameter", "group", "quantity", "estimate", "lower", "upper"]
        )
        summary.to_csv(path.with_suffix(".csv"), index=False, float_format="%.10g")
