import json
import subprocess
import sys

import pytest

import fitgrowth as fg
from tests.stands import stand


def run(*args):
    command = [sys.executable, "-m", "fitgrowth", *map(str, args)]
    return subprocess.run(command, capture_output=True, text=True)


def test_the_main_job_prints_the_answer():
    done = run("fit", fg.datasets.path(), "--by", "density")
    assert done.returncode == 0, done.stderr
    for phrase in [
        "108 plants in 2 plots, 9 censuses",
        "In group 800, a = 1.31",
        "large plants take more than their share",
        "The size asymmetry (a) changes with density",
        "logistic",
    ]:
        assert phrase in done.stdout
    assert "Profiling" in done.stderr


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
    ],
)
def test_errors_exit_with_2_and_no_traceback(args, message):
    done = run("fit", *args)
    assert done.returncode == 2
    assert message in done.stderr
    assert "Traceback" not in done.stderr
