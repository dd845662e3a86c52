"""A benchmark runs seldom, so a move in the package or the tests would break it unseen."""

import importlib
from pathlib import Path

import pytest

NAMES = [
    path.stem
    for path in Path(__file__).parent.glob("*.py")
    if path.stem not in ("peer", "test_imports")
]


@pytest.mark.parametrize("name", sorted(NAMES))
def test_it_can_be_imported_without_field_data(name, monkeypatch):
    monkeypatch.delenv("FITGROWTH_FIELD_DATA", raising=False)
    if name == "forward":
        pytest.importorskip("pde", reason="its rival, py-pde, is not installed")
    assert importlib.import_module(f"tests.benchmarks.{name}").__doc__
