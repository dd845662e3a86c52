import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import fitgrowth as fg
from fitgrowth.inference.mle.standard_tests import standard_tests
from fitgrowth.views.figures import canvas, estimates
from tests.stands import AT_400, DAYS, quietly, row, stand, trial


def assert_open(fit, name):
    found = row(fit, name)
    assert not found["identified"]
    assert np.isinf([found["lower"], found["upper"]]).any()
    assert any(name in text and "Asymmetry" in text and "fixed" in text for text in fit.warnings)


def assert_a_as_without_a_curve(fit, tolerance):
    free = quietly(fg.fit, fit.census, fg.Asymmetry())
    columns = ["estimate", "lower", "upper"]
    assert row(fit, "a")["identified"]
    assert list(row(fit, "a")[columns]) == pytest.approx(
        list(row(free, "a")[columns]), abs=tolerance
    )


@pytest.mark.parametrize("noise", ["shared", "independent"])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_stand_that_still_grows_exponentially(seed, noise):
    census = stand(seed, params={"a": 1.1, "c": 0.05}, model=fg.Asymmetry(), days=range(0, 45, 5))
    fit = quietly(fg.fit, census, fg.Richards(), noise=noise)
    assert_open(fit, "alpha")
    assert_open(fit, "delta")
    assert_open(fit, "kappa")
    assert row(fit, "a")["lower"] - 0.03 < 1.1 < row(fit, "a")["upper"] + 0.03


@pytest.fixture(scope="module")
def exponential():
    options = {"model": fg.Asymmetry(), "days": range(0, 45, 5)}
    census = trial(1, [(n, 72, {"a": 1.1, "c": 0.05}) for n in (400, 800)], **options)
    return quietly(fg.fit, census, fg.Richards(), by="density")


def test_an_undetermined_curve_keeps_its_rows_of_tests_and_is_tested_on_request(exponential):
    results = {finding.result.hypothesis: finding.result for finding in standard_tests(exponential)}
    assert len(results) == 10
    assert results["a = 1"].p_value < 0.05 < results["the same a in every group"].p_value
    for words, asked in (
        ("delta = 2", exponential.test(delta=2)),
        ("the same alpha in every group", exponential.test_effect("alpha")),
    ):
        assert np.isnan(results[words].p_value)
        assert "do not determine" in results[words].method
        assert (results[words].df, asked.p_value > 0.05) == (asked.df, True)


def test_a_named_value_outside_an_open_interval_is_still_tested(field_data):
    census = fg.read_census(field_data / "experiments" / "lettuce.txt", plot="trt")
    fit = quietly(fg.fit, census, fg.Richards(), by="trt")
    results = {finding.result.hypothesis: finding.result for finding in standard_tests(fit)}
    assert not fit.summary().query("parameter == 'delta'")["identified"].any()
    assert results["delta = 0"].p_value == pytest.approx(0.011, abs=0.001)


def test_a_report_draws_an_undetermined_value_as_its_interval(exponential):
    panels = estimates.profiles(exponential, ["a", "alpha"], 6, trace_undetermined=False)
    of_a, of_alpha = canvas.draw(panels, Figure().subplots(1, 2)).axes
    assert max(max(line.get_ydata()) for line in of_a.lines) == pytest.approx(1, abs=0.01)
    assert [text.get_text() for text in of_alpha.texts] == ["2 of 2 not determined"]
    arrows = [line for line in of_alpha.lines if line.get_marker() in "<>"]
    bounds = exponential.summary().query("parameter == 'alpha'")[["lower", "upper"]].to_numpy()
    assert [np.isfinite(line.get_xdata()[0]) for line in arrows] == list(np.isinf(bounds).ravel())


def test_the_curvature_of_a_search_limit_gives_no_bound():
    options = {"model": fg.Asymmetry(size_effect="power"), "days": range(0, 20, 5)}
    census = trial(1, [(400, 72, {"a": -0.5, "c": 0.1}), (800, 72, {"a": 1, "c": 0.1})], **options)
    census = fg.read_census(
        census.table.eval("size = 100 * size").assign(density=lambda t: t["plot"])
    )
    fit = quietly(fg.fit, census, fg.Asymmetry(), by="density", intervals="curvature")
    walled, free = (row(fit, "a", group) for group in ("p0", "p1"))
    assert walled["estimate"] == pytest.approx(0.001, rel=0.5)
    assert (walled["lower"], walled["upper"], free["identified"]) == (-np.inf, np.inf, True)


@pytest.mark.parametrize("steps", [1, 2, 3, 5])
def test_few_steps(steps):
    with pytest.warns(fg.FitgrowthWarning) as caught:
        fit = fg.fit(stand(steps, days=DAYS[2 : 3 + steps]), fg.Richards())
    assert [str(warning.message) for warning in caught] == fit.warnings
    assert any("shared_sd is held at 0" in text for text in fit.warnings)
    for name in ("kappa", "alpha", "delta"):
        assert_open(fit, name)
    assert_a_as_without_a_curve(fit, 0.01)
    with pytest.warns(fg.FitgrowthWarning, match="not testable"):
        assert np.isnan(fit.test(delta=1).p_value)
    assert fit.test(a=1).p_value < 0.05


@pytest.mark.parametrize("plots", [3, 8])
def test_replicates_of_one_step_do_not_tell_the_time_course(plots):
    whole = trial(1, [(400, 25, AT_400)] * plots, shared_sd=0.16).table
    census = fg.read_census(whole[whole["time"].isin(DAYS[1:3])])
    fit = quietly(fg.fit, census, fg.Richards(), intervals="curvature")
    for name in ("kappa", "alpha", "delta"):
        assert_open(fit, name)
    assert row(fit, "alpha")["estimate"] > 1e3 * census.table["size"].mean()
    assert any(("through 1 step" if plots > 3 else "Too few steps") in t for t in fit.warnings)
    assert row(fit, "a")["lower"] < AT_400["a"] < row(fit, "a")["upper"]


def test_holding_the_shape_makes_few_steps_enough():
    census = stand(4, days=[0, 14, 30, 65, 93, 128])
    fit = fg.fit(census, fg.Richards(), fixed={"delta": 0.8})
    assert fit.summary()["identified"].all()
    assert row(fit, "alpha")["estimate"] == pytest.approx(AT_400["alpha"], rel=0.02)


@pytest.mark.parametrize("censuses", [2, 3, 4])
@pytest.mark.parametrize("plot", [1, 2, 3, 4])
def test_hauersteig_cut_short(field_data, plot, censuses):
    table = pd.read_csv(field_data / "field" / "hauersteig.csv").dropna(subset="dbh")
    table = table.query("plot == @plot and obs == 1 and year >= 1925")
    table = table[table["year"].isin(sorted(set(table["year"]))[:censuses])]
    census = fg.read_census(table, plant="tree", time="year", size="(dbh / 10)**2")
    fit = quietly(fg.fit, census, fg.Richards())
    for name in ("kappa", "alpha", "delta"):
        assert_open(fit, name)
    assert_a_as_without_a_curve(fit, 0.005)


def test_a_step_without_growth_has_no_rate():
    table = stand(5, days=[0, 7, 14]).table
    last = table[table["time"] == 14]
    shrunk = last.assign(time=21, size=last["size"] * np.linspace(0.93, 1.03, len(last)))
    fit = quietly(fg.fit, fg.read_census(pd.concat([table, shrunk])), fg.Asymmetry())
    assert not row(fit, "c", "14 to 21")["identified"]
    assert row(fit, "a")["identified"]


def test_plants_that_never_change_give_no_confident_number():
    table = pd.DataFrame([(p, t, 10.0 + p) for p in range(20) for t in range(3)])
    census = fg.read_census(table.set_axis(["plant", "time", "size"], axis=1))
    with pytest.raises(fg.FitError, match="No plant's size changes"):
        fg.fit(census, fg.Asymmetry())
