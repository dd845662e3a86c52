import io
import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import fitgrowth as fg
from tests.stands import stand


def run(*args):
    command = [sys.executable, "-m", "fitgrowth", *map(str, args)]
    return subprocess.run(command, capture_output=True, text=True)


def test_the_main_job_prints_and_reports_the_answer(tmp_path):
    outputs = ["--report", tmp_path / "report.html", "--save", tmp_path / "fit.nc"]
    done = run("fit", fg.datasets.path(), "--by", "density", *outputs)
    assert done.returncode == 0, done.stderr
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "passes its 5 checks" in page
    assert fg.load(tmp_path / "fit.nc").converged
    for phrase in [
        "108 plants in 2 plots, 9 censuses",
        "In group 800, a = 1.31",
        "large plants take more than their share",
        "The size asymmetry (a) changes with density",
        "logistic",
    ]:
        assert phrase in done.stdout
        assert phrase in page
    assert "Profiling" in done.stderr


def test_check_shows_columns_counts_and_problems(tmp_path):
    path = tmp_path / "trial.csv"
    path.write_text("Block;n;DAP1;DAP2\n[red];1;20,5;2,1\n[red];2;12;\n[red];3;14;15\n")
    roles = ["--plot", "block", "--plant", "n", "--size", "DAP1=0", "--size", "DAP2=5"]
    done = run("check", path, *roles, "--output", tmp_path / "problems.csv")
    lines = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert {"Block plot", "DAP2 size"} <= set(lines)
    assert any(line.startswith("[red] 5 2 1 0 0 0") for line in lines)
    assert "trial.csv 2 [red] 1 5 a slipped decimal point? DAP from 20.5 to 2.1" in lines
    assert list(pd.read_csv(tmp_path / "problems.csv")["row"]) == [3, 2]


def test_json_is_strict_and_has_open_bounds_as_null(tmp_path):
    stand(1, days=[14, 22, 30]).table.to_csv(tmp_path / "short.csv", index=False)
    done = run(
        "fit", tmp_path / "short.csv", "--json", "--fixed", "delta=2/3", "--size-effect", "power"
    )
    found = json.loads(done.stdout, parse_constant=pytest.fail)
    assert {"parameters", "loglik", "aic", "tests", "warnings"} <= found.keys()
    rows = {row["parameter"]: row for row in found["parameters"]}
    assert rows["alpha"]["upper"] is None
    assert rows["alpha"]["identified"] is False
    assert rows["delta"]["estimate"] == 2 / 3
    assert [test["hypothesis"] for test in found["tests"]] == ["a = 1", "a = 0"]


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["nowhere.csv"], "Cannot open nowhere.csv"),
        ([fg.datasets.path(), "--plant", "plnt"], "Did you mean 'plant'"),
        ([fg.datasets.path(), "--model", "richard"], "Did you mean 'richards'"),
        ([fg.datasets.path(), "--fixed", "delta"], "NAME=VALUE"),
        ([fg.datasets.path(), "--report", fg.datasets.path()], "would be overwritten"),
        ([fg.datasets.path(), "--save", "nowhere/fit.nc"], "Cannot write"),
    ],
)
def test_errors_exit_with_2_and_no_traceback(args, message):
    done = run("fit", *args)
    assert done.returncode == 2
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    assert "Searching" not in done.stderr


def test_simulate_then_project_write_csv(tmp_path):
    path, values = (
        tmp_path / "stand.csv",
        ["--param", "a=1", "--param", "c=0.1", "--param", "sigma=0.02"],
    )
    done = run(
        "simulate",
        "--model",
        "asymmetry",
        *values,
        "--times",
        "0,5",
        "--first-size",
        50,
        "--seed",
        1,
        "--output",
        path,
    )
    assert done.returncode == 0, done.stderr
    table = pd.read_csv(path).assign(plot="=1+1")
    table.to_csv(path, index=False)
    done = run("project", path, "--model", "asymmetry", "--times", "10")
    found = pd.read_csv(io.StringIO(done.stdout)).iloc[0]
    assert found["mean"] == pytest.approx(
        table.query("time == 5")["size"].mean() * np.exp(0.5), rel=0.02
    )
    assert found["plot"] == "'=1+1"
    assert "stay as in the last step" in done.stderr
    for target, message in (
        (path, "would be overwritten"),
        (tmp_path / "no" / "x.csv", "Cannot write"),
    ):
        assert message in run("project", path, "--times", "10", "--output", target).stderr


def test_bayes_prints_intervals_and_contrasts():
    short = ["--draws", 40, "--tune", 40, "--chains", 2, "--seed", 1]
    done = run("fit", fg.datasets.path(), "--by", "density", "--bayes", *short)
    assert done.returncode == 0, done.stderr
    for phrase in ["equal-tailed", "a differs: 800 - 400 is 0.1", "LogNormal", "--draws"]:
        assert phrase in done.stdout


@pytest.mark.slow
def test_compare_ranks_what_applies(tmp_path, chenopodium):
    chenopodium.table.drop(columns="area").to_csv(tmp_path / "trial.csv", index=False)
    found = json.loads(run("compare", tmp_path / "trial.csv", "--by", "density", "--json").stdout)
    assert found["models"][0]["model"] == "richards"
    assert len(found["models"]) == 4
    assert any("aikman-watkinson is left out" in text for text in found["warnings"])


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "fitgrowth", "fit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert "--bayes" in done.stdout
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert not loaded & {"jax", "pymc", "matplotlib"}


def test_importing_and_fitting_load_neither_pymc_nor_matplotlib_and_compile_once(tmp_path):
    stand(1, days=[14, 22]).table.to_csv(tmp_path / "trial.csv", index=False)
    command = [sys.executable, "-X", "importtime", "-m", "fitgrowth", "fit", tmp_path / "trial.csv"]
    command += ["--model", "asymmetry", "--json"]
    env = os.environ | {"FITGROWTH_CACHE": str(tmp_path / "cache"), "JAX_LOG_COMPILES": "1"}

    def once():
        done = subprocess.run(command, capture_output=True, text=True, env=env, check=True)
        loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
        assert not loaded & {"pymc", "matplotlib"}
        return done.stdout, "diffrax" in loaded, done.stderr.count("compilation cache hit")

    (printed, traced, reused), again = once(), once()
    assert (traced, reused) == (True, 0)
    assert again[:2] == (printed, False)
    assert again[2] >= 2
