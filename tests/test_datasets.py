import numpy as np
import pandas as pd

import fitgrowth as fg
from datasets.make_chenopodium_simulated import simulated_table
from tests.stands import AT_400, AT_800


def test_the_bundled_census_is_what_its_script_makes():
    saved, made = pd.read_csv(fg.datasets.path()), simulated_table()
    np.testing.assert_allclose(saved["size"], made["size"], rtol=1e-4)
    assert list(saved["status"]) == list(made["status"])
    assert (saved["status"] == "dead").any()


def test_table_1():
    table = fg.datasets.damgaard_table1()
    assert table.pivot(index="parameter", columns="density", values="estimate").to_dict() == {
        400: AT_400,
        800: AT_800,
    }


def test_the_real_examples_load():
    assert fg.datasets.sitka().summary()["alive"].tolist() == [25] * 5 + [54] * 5
    assert list(fg.datasets.kenyon_pines().plots.index) == ["10", "15"]
