"""Default posteriors of real data: python -m tests.benchmarks.posteriors [NAME[=SEEDS]]...

It gives the time, the diagnostics and what rests on its prior. It needs FITGROWTH_FIELD_DATA.
"""

import os
import sys
import time
from pathlib import Path

import fitgrowth as fg
from tests import field
from tests.benchmarks.placebo import DEALS
from tests.benchmarks.timing import machine
from tests.stands import quietly


def _file(name, **options):
    path = Path(os.environ.get("FITGROWTH_FIELD_DATA", ""), name)
    return lambda: quietly(fg.read_census, path, **options)


_MARSH = _file("experiments/marsh.csv", plot="pot", plant="plant_num")
CASES = {
    "bundled": (fg.datasets.chenopodium_simulated, fg.Richards(), {"by": "density"}),
    "radiata": (_file("reference/radiata.csv"), fg.Richards(), {}),
    "spruce": (_file("reference/hauersteig4.csv"), fg.Richards(), {}),
    "lettuce": (_file("experiments/lettuce.txt", plot="trt"), fg.Richards(), {"by": "trt"}),
    "seedlings": (
        _file("experiments/spruce-seedlings.rda", size="Diameter"),
        fg.Richards(),
        {"by": ["Competition", "Fertilizer"]},
    ),
    "marsh": (_MARSH, fg.Richards(), {"by": "species"}),
    "marsh-asymmetry": (_MARSH, fg.Asymmetry(), {"by": "species"}),
    "scbi": (lambda: DEALS["4"](field.table("scbi"), 1), fg.Asymmetry(), {"by": "group"}),
    "garcinia": (field.FILES["garcinia"], fg.Asymmetry(size_effect="power"), {"noise": "full"}),
    "garcinia-richards": (field.FILES["garcinia"], fg.Richards(), {"noise": "full"}),
    "radiata-hara": (_file("reference/radiata.csv"), fg.Hara(), {}),
}


def by_default(name, **options):
    census, model, given = CASES[name]
    return quietly(fg.sample, census(), model, **given, **options, progress=False)


if __name__ == "__main__":
    print(machine())
    for name, _, seeds in (text.partition("=") for text in sys.argv[1:] or CASES):
        for seed in range(1, int(seeds or 3) + 1):
            start, post = time.perf_counter(), by_default(name, seed=seed)
            summary = post.summary()
            print(
                f"{name}, seed {seed}: {time.perf_counter() - start:.0f} s, "
                f"R-hat {summary['r_hat'].max():.4f}, ESS {summary['ess'].min():.0f}, "
                f"{post.divergences} divergences after {post.retries}, thinned by {post.thinning}; "
                f"mostly prior: {list(summary.query('mostly_prior')['parameter'].unique())}",
                flush=True,
            )
