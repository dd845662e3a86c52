"""The figures show the numbers that they stand for, and users' text as it was typed."""

import base64
import io
import re
import warnings
from html import unescape

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import fitgrowth as fg
from fitgrowth.views import report_figures
from fitgrowth.views.figures import canvas
from tests.stands import AT_400, DAYS, quietly, row, stand

NAMES = ["<script>alert(1)</script>", "$x_1$", "[red]", "=1+1", "区画1", "_$\\frac$"]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def named_fit():
    """Its plants' growth levels off with size, which Asymmetry cannot follow."""
    tables = [stand(i, 30, AT_400, DAYS[3:5], plot=name).table for i, name in enumerate(NAMES)]
    table = pd.concat(tables)
    table["size"] = table["size"].clip(upper=np.quantile(table["size"], 0.7))
    return quietly(fg.fit, fg.read_census(table), fg.Asymmetry(), by="plot")


# Matplotlib 3.10 calls names that a newer pyparsing has deprecated.
@pytest.mark.filterwarnings("error", "ignore:.*deprecated.*use .[a-z_]+.$")
@pytest.mark.parametrize("name", ["trajectories", "growth", "profiles", "residuals", "rates"])
def test_axes_are_labelled_and_names_break_no_figure(named_fit, name):
    if not canvas._font_with("区"):  # Matplotlib brings a font of last resort only from 3.11 on
        warnings.filterwarnings("ignore", "Glyph .* missing")
    figure = getattr(fg.plot, name)(named_fit)
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert all(ax.get_xlabel() and ax.get_ylabel() for ax in figure.axes)


def test_growth_shows_the_increments_on_the_given_axes(density_fit):
    figure, ax = plt.subplots()
    assert fg.plot.growth(density_fit, plot="simulated-400", start=14, ax=ax) is figure
    table = density_fit.census.table.query("plot == 'simulated-400'")
    sizes = table.pivot(index="plant", columns="time", values="size").sort_values(14)
    points = np.c_[sizes[14], (sizes[22] - sizes[14]) / 8]
    np.testing.assert_allclose(ax.collections[0].get_offsets(), points)
    fitted = np.interp(points[:, 0], *ax.lines[0].get_data())
    assert np.mean(fitted / points[:, 1]) == pytest.approx(1, abs=0.02)
    with pytest.raises(fg.FitError, match="4 panels"):
        fg.plot.residuals(density_fit, ax=ax)


def test_profiles_peak_at_the_estimates(density_fit):
    values, heights = fg.plot.profiles(density_fit, "a").axes[0].lines[0].get_data()
    assert values[heights.argmax()] == pytest.approx(row(density_fit, "a", "400")["estimate"], 1e-3)


def test_fitted_rates_pass_through_their_classes(density_fit):
    axes = fg.plot.rates(density_fit, plot="simulated-400", start=22, bins=3).axes
    binned = fg.hara_table(density_fit.census, 3).query("plot == 'simulated-400' and time == 22")
    line = next(line for line in axes[0].lines if line.get_label() == "fit")
    np.testing.assert_allclose(np.interp(binned["size"], *line.get_data()), binned["G"], rtol=0.03)


def test_a_projection_is_drawn_over_its_census(density_fit):
    found = quietly(fg.project, density_fit, [22, 30], start=14, draws=0)
    observed, projected = fg.plot.distributions(found, plot="simulated-400").axes[1].patches
    assert observed.get_data().values.sum() == 36
    assert projected.get_data().values.sum() == pytest.approx(36, rel=0.01)
    line, points = fg.plot.moments(found).axes[1].lines[:2]
    np.testing.assert_allclose(line.get_ydata(), points.get_ydata()[3:5], rtol=0.02)


def test_the_thinning_line_has_its_slope():
    rows = [
        (t, plant, (200 / n) ** 1.5)
        for t, n in enumerate([200, 170, 140, 120, 90])
        for plant in range(n)
    ]
    census = fg.read_census(pd.DataFrame(rows, columns=["time", "plant", "size"]))
    x, y = np.log(fg.plot.thinning(census).axes[0].lines[-1].get_data())
    assert np.diff(y) / np.diff(x) == pytest.approx(-1.5)


def test_a_report_keeps_text_as_text_and_owns_up_to_a_poor_model(named_fit, tmp_path):
    page = fg.report(named_fit, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert not re.search(r"(src|href)=\"(?!data:)", page)
    drawn = "".join(base64.b64decode(svg).decode() for svg in re.findall(r'base64,([^"]+)', page))
    for name in NAMES:
        assert f">{name}<" in unescape(page)
        assert f"plot {name}" in unescape(drawn)
    assert "than their share" not in page
    assert (
        page.index("The model fails") < page.index("not determine the size") < page.index("Methods")
    )


def test_a_notebook_gets_escaped_html(named_fit):
    shown = named_fit._repr_html_()
    assert "&lt;script&gt;alert(1)" in shown
    assert "<script" not in shown
    assert "$x_1$" in repr(named_fit)
    assert "a = 1" in named_fit.test(a=1)._repr_html_()


@pytest.mark.slow
def test_a_comparison_is_reported_and_its_code_reproduces_it(tmp_path, density_fit, monkeypatch):
    rival = fg.fit(density_fit.census, fg.Asymmetry(), by="density")
    table = fg.compare({"richards": density_fit, "asymmetry": rival})
    page = unescape(fg.report(table, tmp_path / "report.html").read_text(encoding="utf-8"))
    assert f"{table.index[0]} ranks first" in page
    monkeypatch.chdir(fg.datasets.path().parent)
    found = {}
    exec(re.search("<code>(.*)</code>", page, re.DOTALL)[1], found)
    pd.testing.assert_series_equal(found["result"]["aic"], table["aic"])
    table.to_parquet(tmp_path / "table.parquet")


def test_single_steps_that_are_fitted_ahead_give_the_same_figures(density_fit):
    ahead = report_figures.data_figures(density_fit.census, density_fit.model, density_fit.level)
    blocks = ahead[0](density_fit)
    assert blocks == report_figures.data_figures()[0](density_fit)
    assert "in each step alone" in blocks[0].title
