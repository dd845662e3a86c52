"""The jackknife against real refits: python -m tests.benchmarks.jackknife

It needs FITGROWTH_FIELD_DATA.
"""

import numpy as np

import fitgrowth as fg
from tests import field
from tests.stands import quietly, refitted_errors

CASES = [
    *((name, fg.Asymmetry()) for name in ("radiata", "spruce", "herbicide", "macleish")),
    ("macleish", fg.Asymmetry(size_effect="power")),
    ("radiata", fg.Richards()),
]

if __name__ == "__main__":
    for name, model in CASES:
        census = fg.read_census(field.table(name))
        fit = quietly(fg.fit, census, model, replicate="plant", intervals="curvature")
        found, real = refitted_errors(fit, ["a", "boxcox", "sigma"])
        print(
            name,
            model,
            "a, boxcox, sigma:",
            found.round(4),
            "over refits",
            np.round(found / real, 3),
            flush=True,
        )
