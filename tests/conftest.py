import json
import os
from pathlib import Path

import pytest

import fitgrowth as fg
from tests import field, vigour
from tests.stands import quietly

# The suite shares one compilation cache between its processes, and leaves the user's alone.
os.environ.setdefault("FITGROWTH_CACHE", str(Path(__file__).parents[1] / ".cache" / "jax"))


@pytest.fixture(scope="session")
def field_data():
    return field.folder()


@pytest.fixture(scope="session")
def reference(field_data):
    return json.loads((field_data / "reference" / "richards.json").read_text())


@pytest.fixture(scope="session")
def chenopodium():
    return fg.datasets.chenopodium_simulated()


@pytest.fixture(scope="session")
def density_fit(chenopodium):
    return fg.fit(chenopodium, fg.Richards(), by="density")


@pytest.fixture(scope="session")
def size_alone():
    """A simulated stand whose plants differ in vigour, and are measured with errors."""
    return quietly(fg.fit, vigour.census_of(vigour.stand(0, error_sd=0.1)[0]), vigour.POWER)


@pytest.fixture(scope="session")
def vigorous(size_alone):
    return quietly(fg.fit, size_alone.census, vigour.POWER, noise="full")
