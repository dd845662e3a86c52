"""Whole commands, against the last release in one run: python -m tests.benchmarks.release JOB...

The jobs are `command`, `experiments`, `gradient`, `interrupt`, `posteriors`, `widths`,
`forecasts`, and each fit of `tests.benchmarks.fits`. It needs git and FITGROWTH_FIELD_DATA.
"""

import compileall
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from tests.benchmarks import fits, trials
from tests.benchmarks.timing import machine

RELEASE, ROOT = "c3cd270", Path(__file__).parents[2]
DATA = Path(os.environ.get("FITGROWTH_FIELD_DATA", ""))
RADIATA, SPRUCE = (DATA / "reference" / f"{name}.csv" for name in ("radiata", "hauersteig4"))
BUNDLED = [ROOT / "datasets" / "chenopodium_simulated.csv", "--by", "density"]
EXPERIMENTS = {
    "lettuce": [DATA / "experiments" / "lettuce.txt", "--plot", "trt", "--by", "trt"],
    "seedlings": [DATA / "experiments" / "spruce-seedlings.rda", "--size", "Diameter"]
    + ["--by", "Competition", "--by", "Fertilizer"],
    "marsh": [DATA / "experiments" / "marsh.csv"]
    + ["--plot", "pot", "--plant", "plant_num", "--by", "species"],
    "spacing_slow": [ROOT / "tests" / "cases" / "spacing_slow.csv"]
    + ["--plot", "spacing", "--plot", "rep", "--by", "spacing"],
    "pine-spacing": [DATA / "field" / "pine-spacing.rda"]
    + ["--plot", "Spacing", "--plot", "Rep", "--by", "Spacing"]
    + [f"--size=h{year}={year}" for year in range(1, 6)],
    "hauersteig": [DATA / "field" / "hauersteig.csv"]
    + ["--size", "dbh**2", "--partial", "skip", "--by", "plot"],
}
GRADIENT = """
import sys, timeit, itertools, numpy as np, fitgrowth as fg
fit = fg.fit(fg.read_census(sys.argv[1]), fg.Richards(size_effect="power"), intervals="curvature")
search = (getattr(fit, "_estimates", 0) or fit._searches)[0]  # as the release calls them
points = (search.best.coefficients + 1e-12 * i for i in itertools.count())
print(np.median(timeit.repeat(lambda: search.objective(next(points)), number=1, repeat=400)))
"""
FORECAST = """
import sys, time, fitgrowth as fg
path, model, call = sys.argv[1:]
fit = fg.fit(fg.read_census(path), getattr(fg, model)(mortality=True), intervals="curvature")
start = time.process_time()
fg.project(fit, [2015, 2020]) if call == "project" else fit.predict([2015, 2020])
print(time.process_time() - start)
"""
SIMULATE = """
import sys, tests.stands
for seed, path in enumerate(sys.argv[1:]):
    tests.stands.papers_design(seed, shared_sd=0.16).table.to_csv(path, index=False)
"""
MEANS = """
import json, sys, fitgrowth as fg
fits = (fg.fit(fg.read_census(path), fg.Richards(), by="density") for path in sys.argv[1:])
print(json.dumps([list(fg.project(f, [140, 200], draws=0).moments()["mean"]) for f in fits]))
"""


class Version:
    def __init__(self, source, folder):
        self.source, self.folder = source, folder
        compileall.compile_dir(Path(source, "fitgrowth"), quiet=1)  # as pip does at an install
        self.empty_cache()

    def empty_cache(self):
        """That of fitgrowth, and those of PyTensor and Numba."""
        cache = tempfile.mkdtemp(dir=self.folder)
        self.env = os.environ | {
            "PYTHONPATH": os.pathsep.join(map(str, [self.source, ROOT])),
            "FITGROWTH_CACHE": cache,
            "PYTENSOR_FLAGS": f"base_compiledir={cache}/pytensor",
            "NUMBA_CACHE_DIR": f"{cache}/numba",
        }

    def start(self, *arguments):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        command = [sys.executable, *map(str, arguments)]
        # A shell's background job ignores Ctrl-C, and would pass that on.
        heard = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
        return subprocess.Popen(command, env=self.env, cwd=self.folder, preexec_fn=heard, **pipes)

    def run(self, *arguments, check=True):
        before, start, process = os.times(), time.perf_counter(), self.start(*arguments)
        printed = process.communicate()[0]
        self.cpu = sum(os.times()[2:4]) - sum(before[2:4])
        self.status = process.returncode
        assert self.status == 0 or not check, arguments
        return time.perf_counter() - start, printed

    def fit(self, *arguments):
        return self.run("-m", "fitgrowth", "fit", *arguments)[0]

    def interrupted(self, after, *arguments):
        """The seconds from Ctrl-C to the end."""
        process = self.start("-m", "fitgrowth", *arguments)
        time.sleep(after)
        start = time.perf_counter()
        process.send_signal(signal.SIGINT)
        process.communicate()
        return time.perf_counter() - start


def released(folder, *paths):
    """A new folder with the release's files, or some of them."""
    (source := Path(folder, "release")).mkdir()
    archive = subprocess.check_output(["git", "archive", RELEASE, *paths], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
    return source


def show(name, before, now):
    print(f"{name}: {before:.3g} against {now:.3g}, {before / now:.2f} x", flush=True)


def command(old, new):
    readme = [*BUNDLED, "--report", "report.html"]

    def first_run(version):
        version.empty_cache()
        return version.fit(*readme)

    firsts = [[first_run(old), first_run(new)] for _ in range(3)]
    show("The README's command, empty cache", *np.median(firsts, axis=0))
    print(f"  with all cores busy throughout: {new.cpu / os.cpu_count():.3g}")
    show("Again", *np.median([[old.fit(*readme), new.fit(*readme)] for _ in range(15)], axis=0))
    for path in SPRUCE, RADIATA:
        show(f"{path.name}, first and second run", new.fit(path), new.fit(path))


def experiments(old, new):
    """Each with a report and a warm cache, and over the README's command by the same version."""
    cases = dict(EXPERIMENTS)
    for table in trials.trees, trials.grasses:
        table().to_csv(path := Path(new.folder, f"{table.__name__}.csv"), index=False)
        cases[f"simulated {table.__name__}"] = [path, "--by", "treatment"]

    def timed(version, arguments):
        return version.fit(*arguments, "--report", "report.html")

    for version in old, new:  # these compile what the others need
        for arguments in BUNDLED, cases["seedlings"], cases["hauersteig"]:
            timed(version, arguments)
    usual = np.median([timed(old, BUNDLED) for _ in range(3)])
    for name, arguments in cases.items():
        # The machine's speed drifts, so each run follows one of the README's.
        runs = [[timed(new, BUNDLED), timed(new, arguments), new.cpu] for _ in range(9)]
        readme, now, cpu = np.median(runs, axis=0)
        ratios = np.percentile([run[1] / run[0] for run in runs], [25, 50, 75])
        show(name, before := timed(old, arguments), now)
        print(f"  over the README's: {before / usual:.1f} against {ratios[1]:.2f}")
        print(f"  quartiles of the pairs: {ratios[0]:.2f} and {ratios[2]:.2f}")
        print(f"  with all cores busy throughout: {cpu / os.cpu_count() / readme:.2f}")


def one_fit(name, old, new):
    """From an empty cache, and again unless compiling is a small part of it."""
    for run in ["empty cache"] + ["again"] * (name not in ("scbi", "scbi-neighbours")):
        found = [v.run("-m", "tests.benchmarks.fits", name)[1].split() for v in (old, new)]
        seconds, memory, loglik = np.array(found, dtype=float).T
        show(f"{name}, {run}", *seconds)
        print("  GB: {:.2f} against {:.2f}; loglik {:.2f} against {:.2f}".format(*memory, *loglik))


def gradient(old, new):
    times = [[float(v.run("-c", GRADIENT, RADIATA)[1]) for v in (old, new)] for _ in range(3)]
    show("One value and gradient, ms", *1e3 * np.median(times, axis=0))


def interrupt(old, new):
    for after, *arguments in (
        (3, "compare"),
        (6, "fit"),
        (14, "fit", "--bayes"),
        (30, "fit", "--bayes"),
    ):
        new.empty_cache()
        print(*arguments, f"at {after} s: {new.interrupted(after, *arguments, SPRUCE):.2f} s")


def sampled(version, seed, *arguments):
    """The seconds that a posterior takes from empty caches."""
    version.empty_cache()
    seconds, printed = version.run(
        "-m", "fitgrowth", "fit", *arguments, "--bayes", "--json", f"--seed={seed}"
    )
    found = json.loads(printed)
    r_hat, ess = np.transpose([(row["r_hat"], row["ess"]) for row in found["parameters"]])
    print(
        f"  seed {seed}: {seconds:.0f} s, {found['divergences']} divergences after "
        f"{found.get('retries')}, R-hat {r_hat.max():.4f}, ESS {ess.min():.0f}",
        flush=True,
    )
    return seconds


def posteriors(old, new):
    seconds = [[sampled(version, seed, RADIATA) for version in (old, new)] for seed in (1, 2, 3)]
    before, now = np.median(seconds, axis=0)
    show("The posterior of radiata", before, now)
    for name, arguments, seeds in (
        ("marsh", EXPERIMENTS["marsh"], (1, 2, 3)),
        ("Hara on radiata", [RADIATA, "--model", "hara"], (1,)),
    ):
        took = np.median([sampled(new, seed, *arguments) for seed in seeds])
        print(f"{name}: {took:.0f} s, {took / now:.1f} times radiata's", flush=True)


def widths(old, new):
    """Of the bundled census's credibility intervals, over those of the release."""

    def of(version):
        options = "--bayes", "--json", "--seed=1", "--draws=4000"
        rows = json.loads(version.run("-m", "fitgrowth", "fit", *BUNDLED, *options)[1])[
            "parameters"
        ]
        return {(row["parameter"], row["group"]): row["upper"] - row["lower"] for row in rows}

    before = of(old)
    print({key: round(width / before[key], 2) for key, width in of(new).items()})


def forecasts(old, new):
    """The CPU of the first forecast of the pines, from an empty cache and without their fit."""

    def cpu(version, *arguments):
        version.empty_cache()
        return float(version.run("-c", FORECAST, RADIATA, *arguments)[1])

    for model in "Richards", "Asymmetry", "Hara":
        show(f"project, {model}", cpu(old, model, "project"), cpu(new, model, "project"))
        print(f"  predict: {cpu(new, model, 'predict'):.3g}", flush=True)
    paths = [Path(new.folder, f"{seed}.csv") for seed in range(20)]
    new.run("-c", SIMULATE, *paths)
    before, now = (np.array(json.loads(v.run("-c", MEANS, *paths)[1])) for v in (old, new))
    print("The change in forecasts of simulated means:", np.abs(now / before - 1).max(1).round(4))


JOBS = {
    "forecasts": forecasts,
    "command": command,
    "experiments": experiments,
    "gradient": gradient,
    "interrupt": interrupt,
    "posteriors": posteriors,
    "widths": widths,
} | {name: partial(one_fit, name) for name in fits.FITS}

if __name__ == "__main__":
    if not RADIATA.exists():
        sys.exit("Set FITGROWTH_FIELD_DATA to the folder of public field data.")
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        source = released(folder, "fitgrowth", "datasets")
        for job in sys.argv[1:] or JOBS:
            JOBS[job](Version(source, folder), Version(ROOT, folder))
