"""Does `compare` pick the model that made the data? python -m tests.benchmarks.selection"""

import numpy as np
import pandas as pd

import fitgrowth as fg
from tests.stands import AT_400, DAYS, NOISE, quietly

TRUTHS = {
    "Richards": (fg.Richards(), AT_400),
    "TakadaIwasa": (fg.TakadaIwasa(), {"r": 0.2, "k0": 3000, "susceptibility": 0.03}),
    "AikmanWatkinson": (
        fg.AikmanWatkinson(),
        {"g": 400, "k": 50_000, "w_max": 3000, "phi1": 4, "phi2": 3},
    ),
}


def census_of(name, seed):
    model, values = TRUTHS[name]
    rng = np.random.default_rng(seed)
    return fg.simulate(model, values | NOISE, rng.lognormal(np.log(0.6), 0.25, 60), DAYS, seed=rng)


def fits_to(census):
    return {
        name: quietly(fg.fit, census, model, intervals="curvature")
        for name, (model, _) in TRUTHS.items()
    }


if __name__ == "__main__":
    picked = [
        (name, quietly(fg.compare, fits_to(census_of(name, seed))).index[0])
        for name in TRUTHS
        for seed in range(10)
    ]
    print(pd.DataFrame(picked, columns=["made by", "picked"]).value_counts())
