import numpy as np
import pandas as pd
import pytest

import fitgrowth as fg
from tests.stands import quietly

QUANTITIES = ["number", "total", "mean", "sd", "gini", "q10", "q50", "q90"]


@pytest.fixture(scope="module")
def projection(size_alone):
    return quietly(fg.project, size_alone, [10, 12], draws=40)


def test_the_summary_starts_as_the_census_is(projection):
    table, census = projection.summary(), projection.census
    assert list(table) == ["plot", "time", "quantity", "estimate", "lower", "upper"]
    sizes, seen = census.table.query("time == 10")["size"], census.summary().iloc[-1]
    expected = [300, sizes.sum(), *seen[["mean", "sd", "gini"]], *sizes.quantile([0.1, 0.5, 0.9])]
    now = table.query("time == 10").set_index("quantity").loc[QUANTITIES]
    for column in "estimate", "lower", "upper":
        np.testing.assert_allclose(now[column][:5], expected[:5], rtol=1e-3)
        np.testing.assert_allclose(now[column][5:], expected[5:], rtol=0.02)


def test_totals_are_per_area_where_that_is_known(size_alone):
    for area in None, 400:
        census = fg.read_census(size_alone.census.table.query("time < 3"), area=area)
        fit = quietly(fg.fit, census, size_alone.model, intervals="curvature")
        found = quietly(fg.project, fit, [3], draws=0).summary().set_index("quantity")["estimate"]
        assert list(found.index) == QUANTITIES + ["number_per_area", "total_per_area"] * bool(area)
    assert found["total_per_area"] == pytest.approx(found["total"] / 400)


def test_a_stand_table_counts_the_plants_of_each_class(projection):
    sizes = projection.census.table.query("time == 10")["size"]
    edges = [0, *sizes.quantile([0.25, 0.8]), np.inf]
    table = projection.stand_table(edges)
    assert table["largest"].tolist() == 2 * edges[1:]
    np.testing.assert_allclose(table["estimate"][:3], [75, 165, 60], atol=3)  # a cell's worth
    with pytest.raises(fg.FitError, match="rising order"):
        projection.stand_table([3, 2])


def test_it_is_saved_whole_and_reported(projection, tmp_path):
    projection.save(tmp_path / "future.nc")
    loaded = fg.load(tmp_path / "future.nc")
    pd.testing.assert_frame_equal(loaded.summary(), projection.summary())
    pd.testing.assert_frame_equal(*(p.moment_rates(bands=True) for p in (loaded, projection)))
    assert loaded.density_band()[1].equals(projection.density_band()[1])
    assert repr(loaded) == repr(projection)
    page = fg.report(loaded, tmp_path / "future.html").read_text(encoding="utf-8")
    assert "From 10 to 12, the plot is expected to go from 300 plants to 300, their" in page
    assert "absolute growth goes on" in page
    with pytest.raises(fg.FitgrowthError, match="would be overwritten"):
        fg.report(loaded, tmp_path / "future.nc")


def test_a_solution_of_ones_own_rates_is_saved(tmp_path):
    found = fg.solve_forward([4.0, 5.0], [0, 1], growth=1.0, bounds=(0, 15), cells=100)
    found.save(tmp_path / "own.nc")
    pd.testing.assert_frame_equal(fg.load(tmp_path / "own.nc").moments(), found.moments())
    assert found.summary()["estimate"][:2].tolist() == pytest.approx([2, 9])


def test_the_figure_joins_the_past_to_the_forecast(projection):
    total, _, sizes = fg.plot.forecast(projection).axes
    past, future = (line.get_ydata() for line in total.lines)
    np.testing.assert_allclose(past, projection.census.table.groupby("time")["size"].sum())
    assert future[0] == past[-1] < future[-1]
    assert [text.get_text() for text in sizes.get_legend().get_texts()][:2] == ["10", "12"]
