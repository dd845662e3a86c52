"""Write the files that later releases must open: python -m tests.views.saved.make

Run it once for each format version, under each major version of ArviZ. Never rewrite a file of a
version that has been released.
"""

import json
from pathlib import Path

import arviz

import fitgrowth as fg
from fitgrowth.views.saved import VERSION
from tests.stands import DAYS, papers_design, quietly

if __name__ == "__main__":
    census = papers_design(1, days=DAYS[2:6])
    options = {"model": fg.Asymmetry(), "formulas": {"a": "log(density)"}}
    results = {
        "fit": fg.fit(census, **options),
        f"posterior_arviz{arviz.__version__[0]}": quietly(
            fg.sample, census, **options, draws=25, chains=2, seed=1, progress=False
        ),
    }
    for name, result in results.items():
        path = Path(__file__).with_name(f"version{VERSION}_{name}.nc")
        result.save(path)
        estimates = result.summary()["estimate"].tolist()
        path.with_suffix(".json").write_text(json.dumps(estimates) + "\n")
