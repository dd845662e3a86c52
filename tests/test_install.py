import json
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_the_main_job_runs_outside_the_checkout(tmp_path, route):
    def run(*command):
        return subprocess.run(
            command, cwd=tmp_path, check=True, capture_output=True, text=True
        ).stdout

    run(sys.executable, "-m", "venv", "env")
    python = str(tmp_path / "env" / "bin" / "python")
    source = f"git+{ROOT.as_uri()}"
    if route == "wheel":
        run(python, "-m", "pip", "wheel", "--no-deps", str(ROOT))
        source = str(next(tmp_path.glob("fitgrowth-*.whl")))
    run(python, "-m", "pip", "install", source)
    path = Path(
        run(python, "-I", "-c", "import fitgrowth as fg; print(fg.datasets.path())").strip()
    )
    assert path.is_relative_to(tmp_path)
    assert (path.parents[1] / "py.typed").exists()
    printed = run(
        str(tmp_path / "env" / "bin" / "fitgrowth"), "fit", path, "--by", "density", "--json"
    )
    found = {(row["parameter"], row["group"]): row for row in json.loads(printed)["parameters"]}
    assert found["a", "800"]["estimate"] == pytest.approx(1.31, abs=0.01)
