import numpy as np
import pandas as pd

import fitgrowth as fg
from datasets.make_chenopodium_simulated import field_sheet, simulated_table
from tests.stands import AT_400, AT_800


def test_the_bundled_census_is_what_its_script_makes():
    saved, made = pd.read_csv(fg.datasets.path()), simulated_table()
    np.testing.assert_allclose(saved["size"], made["size"], rtol=1e-4)
    assert list(saved["status"]) == list(made["status"])
    assert (saved["status"] == "dead").any()


def test_the_field_sheet_is_that_census_with_one_slip():
    path = fg.datasets.path("field_sheet_simulated.csv")
    assert path.read_text() == field_sheet(simulated_table())
    sheet, tidy = fg.read_census(path, plot="bed"), fg.datasets.chenopodium_simulated()
    ratio = sheet.table["size"] / tidy.table["size"]
    assert ratio[abs(ratio - 1) > 1e-3].round(2).tolist() == [10]
    assert sheet.problems["detail"].iloc[-1] == "size from 341.4 to 9653"
    assert sheet.columns["Area (m2)"] == "area"


def test_table_1():
    table = fg.datasets.damgaard_table1()
    assert table.pivot(index="parameter", columns="density", values="estimate").to_dict() == {
        400: AT_400,
        800: AT_800,
    }


def test_the_real_examples_load():
    assert fg.datasets.sitka().summary()["alive"].tolist() == [25] * 5 + [54] * 5
    assert list(fg.datasets.kenyon_pines().plots.index) == ["10", "15"]
