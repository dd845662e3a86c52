import numpy as np
import pandas as pd
import pytest

import fitgrowth as fg
from fitgrowth.inference.mle.optimise import maximise
from fitgrowth.inference.specification import Specification
from tests import field, vigour
from tests.stands import quietly, refitted_errors, row
from tests.vigour import POWER, census_of


def check(fit, name):
    return fit.checks().set_index("check").loc[name]


def test_vigour_no_longer_passes_for_asymmetry(vigorous, size_alone):
    assert row(size_alone, "a")["lower"] > 1
    assert "noise='full'" in check(size_alone, "successive residuals")["consequence"]
    assert vigorous.converged
    assert vigorous.checks()["passed"].all()
    for name, truth in {"a": 0.9, "vigour_sd": 0.3, "error_sd": 0.1, "growth_cv": 0}.items():
        assert row(vigorous, name)["lower"] <= truth <= row(vigorous, name)["upper"]
    assert row(vigorous, "error_sd")["estimate"] == pytest.approx(0.1, rel=0.15)
    assert row(vigorous, "vigour_time")["lower"] > 20
    assert vigorous.warnings == []
    assert list(fg.compare({"size": size_alone, "full": vigorous}).index) == ["full", "size"]


def test_each_plants_vigour_is_in_the_residuals(vigorous, size_alone):
    found = vigorous.residuals().groupby("plant")["vigour"].last()
    truth = vigour.stand(0, error_sd=0.1)[1][found.index.astype(int)]
    assert np.corrcoef(found, truth)[0, 1] > 0.93
    assert np.polyfit(found, truth, 1)[0] == pytest.approx(1, abs=0.12)
    assert "vigour" not in size_alone.residuals()


def test_its_values_give_its_likelihood(vigorous):
    found = fg.loglik(vigorous.census, POWER, vigorous.params())
    assert found == pytest.approx(vigorous.loglik, abs=2e-3)
    assert vigorous.n_parameters == 1 + 10 + 2 + 5


def test_a_variance_is_tested_on_its_boundary(vigorous):
    assert vigorous.test(error_sd=0).p_value < 1e-3
    assert vigorous.test(growth_cv=0).p_value > 0.05


def test_it_is_saved_and_reported_with_both_values(vigorous, size_alone, tmp_path):
    vigorous.save(tmp_path / "fit.nc")
    loaded = fg.load(tmp_path / "fit.nc")
    assert loaded.loglik == pytest.approx(vigorous.loglik, abs=1e-6)
    assert loaded.summary().equals(vigorous.summary())
    page = fg.report(loaded, tmp_path / "report.html").read_text(encoding="utf-8")
    for words, fit in ("By size alone", size_alone), ("Given vigour", vigorous):
        assert f"{words}: a = {row(fit, 'a')['estimate']:.2f}"[:-1] in page
    for phrase in "answer different questions", "Kalman filter", "in each step alone":
        assert phrase in page


def test_the_bootstrap_draws_from_the_filter(vigorous):
    objective, rng = vigorous._estimates[0].objective, np.random.default_rng(0)
    step_params = objective.design.step_params(vigorous._estimates[0].best.coefficients)
    redrawn = objective.likelihood.redrawn(step_params, rng)
    residuals = redrawn.exact(step_params).residuals(redrawn.steps.end)
    assert (residuals.mean(), residuals.std()) == pytest.approx((0, 1), abs=0.05)
    assert not np.allclose(redrawn.steps.end, objective.likelihood.steps.end)
    assert fg.bootstrap(vigorous.test(a=1.1), runs=3, seed=1).p_value == 0.25


def test_a_term_at_its_limit_has_no_interval_from_the_curvature(size_alone):
    fit = quietly(fg.fit, size_alone.census, POWER, noise="full", intervals="curvature")
    at_limit = fit.summary().set_index("parameter").loc[fit._estimates[0].best.at_limit]
    assert len(at_limit)
    assert np.isinf(at_limit[["lower", "upper"]].to_numpy(dtype=float)).all()


def test_plots_of_unlike_lengths_are_the_replicates():
    tables = [
        census_of(vigour.stand(i, 30 + 5 * i, 4 + i % 2, a)[0]).table.assign(plot=i)
        for i, a in enumerate([0.6, 0.8, 1.1, 1.3])
    ]
    options = {"noise": "vigour", "fixed": {"vigour_time": np.inf}, "intervals": "curvature"}
    fit = quietly(fg.fit, fg.read_census(pd.concat(tables)), POWER, **options)
    none, expected = {"error_sd": 0, "error_power": 0.5}, 0
    for i, table in enumerate(tables):
        sizes = table.pivot(index="time", columns="plant", values="size").to_numpy()
        expected += vigour.dense_loglik(sizes, np.arange(len(sizes)), fit.params(i) | none)
    assert fit.loglik == pytest.approx(expected, abs=2e-3)
    assert fit.replicates().loc[0, ["replicate", "df"]].tolist() == ["plot", 3]
    assert row(fit, "a")["upper"] - row(fit, "a")["lower"] > 0.6


def test_the_jackknife_agrees_with_refits():
    census = census_of(vigour.stand(2, plants=40, steps=5)[0])
    options = {"noise": fg.Noise(vigour=True), "fixed": {"vigour_time": np.inf, "growth_cv": 0}}
    fit = quietly(fg.fit, census, POWER, replicate="plant", intervals="curvature", **options)
    found, refitted = refitted_errors(fit, ["a"])
    assert found == pytest.approx(refitted, rel=0.15)
    assert "error_sd" not in fit.params()


@pytest.mark.parametrize(
    ("steps", "held"),
    [(1, ["vigour_sd", "vigour_time", "error_sd"]), (2, ["vigour_time", "error_sd"])],
)
def test_a_term_that_the_censuses_cannot_tell_is_held(steps, held):
    census = census_of(vigour.stand(3, steps=steps)[0])
    specification = Specification(census, POWER, noise="full")
    assert set(held) == set(specification.growth.design.held) & {*held, "vigour_sd", "growth_cv"}
    assert all(f"{name} is held at" in specification.plan.warnings[-1] for name in held)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (fg.Hara(), {"noise": "full"}, "has no sigma"),
        (POWER, {"noise": "ful"}, "no noise 'ful'"),
        (POWER, {"fixed": {"error_sd": 0.1}}, "Use noise='full'"),
        (POWER, {"noise": "full", "formulas": {"vigour_sd": "time"}}, "common to all"),
        (POWER, {"noise": "vigour", "fixed": {"shared_sd": 0.1}}, "has no shared_sd"),
    ],
)
def test_a_bad_request_is_explained(size_alone, model, options, message):
    with pytest.raises(fg.FitError, match=message):
        fg.fit(size_alone.census, model, **options)


def test_simulate_gives_the_vigour_and_the_errors_that_are_asked_for():
    values = {"a": 1.0, "c": 0.1, "vigour_sd": 0.3, "vigour_time": 2.0, "boxcox": 0}
    table = fg.simulate(POWER, values, np.full(4000, 10.0), [0, 1, 2, 3], seed=1).table
    own = np.diff(np.log(table.pivot(index="time", columns="plant", values="size")), axis=0) / 0.1
    assert own.std(axis=1) == pytest.approx(0.3, rel=0.04)
    assert np.corrcoef(own)[0] == pytest.approx(np.exp([0, -0.5, -1]), abs=0.04)

    values = {"a": 1.0, "c": 0.1, "error_sd": 0.2, "growth_cv": 0.3, "boxcox": 0}
    table = fg.simulate(POWER, values, np.full(4000, 100.0), [0, 1, 2], seed=2).table
    changes = np.diff(np.log(table.pivot(index="time", columns="plant", values="size")), axis=0)
    errors = 0.2**2 / (100 * np.exp([0, 0.1, 0.2]))
    expected = np.diag(0.03**2 + errors[1:] + errors[:-1]) - errors[1] * (1 - np.eye(2))
    np.testing.assert_allclose(np.cov(changes), expected, atol=1e-4)


def test_the_spruce(field_data):
    census = fg.read_census(field.table("spruce"))
    plain, full = (
        quietly(fg.fit, census, POWER, noise=noise, intervals="curvature")
        for noise in ("shared", "full")
    )
    assert full.loglik - plain.loglik > 900
    assert check(full, "successive residuals")["passed"]
    assert check(full, "normal residuals")["passed"]
    search = full._estimates[0]
    for start in search.starts:
        found = maximise(search.objective, search.objective(start)).point
        assert found.loglik == pytest.approx(full.loglik, abs=0.01)
