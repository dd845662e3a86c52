from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fitgrowth as fg
from tests import recruiting
from tests.stands import quietly, row


@pytest.fixture(scope="module")
def trial():
    """Eight plots, half of which recruit three times as fast."""
    census, model, _ = recruiting.forest(2, plots=8, steps=4, rates=[1, 3])
    return census, model


@pytest.fixture(scope="module")
def fit(trial):
    return quietly(fg.fit, *trial, by="treatment")


def test_each_groups_rate_is_its_recruits_over_its_area_and_time(fit):
    counts = fit.census.summary().groupby("plot")["recruits"].sum()
    for group, total in counts.groupby(fit.census.covariate("treatment")).sum().items():
        estimate = row(fit, "recruit_rate", str(group))["estimate"]
        assert estimate == pytest.approx(total / (4 * 2 * 20), rel=1e-2)
    assert set(fit.parameters.query("part == 'recruitment'").index) == set(recruiting.RECRUITS)


def test_a_treatments_effect_on_recruitment_is_found(fit):
    assert fit.test_effect("recruit_rate").p_value < 0.02
    assert fit.test(recruit_cv=0).p_value < 0.001
    contrast = fg.effects(fit, "recruit_rate").contrasts().iloc[0]
    assert contrast["lower"] < 1.5 - 4.5 < contrast["upper"] < 0
    with pytest.raises(fg.FitError, match="Growth and recruitment are fitted apart"):
        fit.test(a=1, recruit_size=12)


def test_a_bootstrap_redraws_the_recruits(trial):
    fit = quietly(fg.fit, *trial, by="treatment", replicate="increment", intervals="curvature")
    test = fit.test_effect("recruit_rate")
    assert fg.bootstrap(test, runs=39, seed=0).p_value == pytest.approx(1 / 40)


def test_formulas_on_plots_and_on_time(trial):
    formulas = {"recruit_rate": "log(treatment) + time"}
    fit = quietly(fg.fit, *trial, formulas=formulas)
    slopes = fit.coefficients().set_index("term")
    for term, truth in ("log(treatment)", 1), ("time", 0):
        assert slopes.loc[term, "lower"] < truth < slopes.loc[term, "upper"]
    recruited = quietly(fg.project, fit, [25], draws=0).summary().query("quantity == 'recruited'")
    expected = 10 * np.exp(slopes["estimate"] @ [1, np.log(3), 22.5])
    assert recruited["estimate"].iloc[1] == pytest.approx(expected, rel=0.03)


def test_a_column_of_plants_groups_growth_but_not_the_count(trial):
    census, model = trial
    table = census.table.assign(kind=census.table["plant"].astype(int) % 2)
    census = replace(census, table=table)
    with pytest.raises(fg.FitError, match="counted for the whole plot"):
        fg.fit(census, model, formulas={"recruit_rate": "kind"})
    fit = quietly(
        fg.fit, census, model, by="kind", noise=fg.Noise(vigour=True), intervals="curvature"
    )
    groups = fit.summary().groupby("parameter")["group"].agg(list)
    assert (groups["a"], groups["recruit_rate"]) == (["0", "1"], ["all"])
    future = quietly(fg.project, fit, [30], plot="0", draws=20)
    assert any("kinds of the first plants" in text for text in future.assumptions)


def test_plots_that_differ_get_rates_of_their_own(trial):
    fit = quietly(fg.fit, *trial, intervals="curvature")
    assert fit.varying == ["recruit_rate"]
    rates = fit.plot_values()["estimate"].to_numpy()
    assert rates[1::2].min() > rates[::2].max()
    assert (
        row(fit, "recruit_rate_sd")["lower"] < np.log(3) / 2 < row(fit, "recruit_rate_sd")["upper"]
    )


def test_a_fit_and_its_projection_are_saved_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = fg.load(tmp_path / "fit.nc")
    assert (loaded.model, loaded.loglik) == (fit.model, pytest.approx(fit.loglik))
    options = {"plot": "0", "draws": 20, "thinning": fg.Thinning(22, fraction=0.2)}
    future = quietly(fg.project, loaded, [30], **options)
    pd.testing.assert_frame_equal(
        future.summary(), quietly(fg.project, fit, [30], **options).summary(), rtol=1e-3
    )
    future.save(tmp_path / "future.nc")
    pd.testing.assert_frame_equal(fg.load(tmp_path / "future.nc").summary(), future.summary())
    page = fg.report(future, tmp_path / "future.html").read_text()
    assert "Recruits add" in page
    assert "Thinning takes" in page


def test_recruits_count_in_a_comparison_only_if_all_have_them(trial, fit):
    census, model = trial
    pooled = quietly(fg.fit, census, model, intervals="curvature")
    plain = quietly(fg.fit, census, replace(model, recruitment=None), intervals="curvature")
    table = fg.compare({"by": fit, "pooled": pooled})
    assert table.loc["by", "loglik"] == pytest.approx(fit.loglik)
    table = fg.compare({"pooled": pooled, "plain": plain})
    assert table["loglik"].tolist() == pytest.approx([plain.loglik] * 2)
    with pytest.warns(fg.FitgrowthWarning, match="had .* recruits, but the model has no recruit"):
        plain.predict([25])


def test_a_back_test_counts_recruits_if_a_model_has_them():
    census, model, _ = recruiting.forest(1, plots=3, steps=4)
    models = {"with": model, "without": replace(model, recruitment=None)}
    fits = {name: quietly(fg.fit, census, m, intervals="curvature") for name, m in models.items()}
    errors = quietly(fg.validate, fits, hold="future").groupby("model")["number_error"].mean()
    assert errors["with"] < 0.6 * errors["without"]


def test_a_census_without_recruits_has_a_rate_of_zero(trial):
    census, model = trial
    first = census.table[census.table["plant"].astype(int) <= 60]
    fit = quietly(fg.fit, replace(census, table=first), model, intervals="curvature")
    assert any("has no recruit" in text for text in fit.warnings)
    summary = quietly(fg.project, fit, [30], plot="0", draws=20).summary().set_index("quantity")
    assert summary.loc["recruited", "upper"] == 0
    with pytest.raises(fg.FitError, match="No step has recruits"):
        fit.test(recruit_rate=1)


@pytest.mark.parametrize("method", ["plants", "equation"])
def test_the_times_asked_for_do_not_change_the_recruits_and_none_is_too_small(method):
    census, model, _ = recruiting.forest(1)
    fit = quietly(fg.fit, replace(census, smallest=12.0), model, intervals="curvature")
    once, yearly = (
        quietly(fg.project, fit, times, draws=0, method=method) for times in ([50], range(41, 51))
    )
    rows = "time == 50 and quantity in ['number', 'recruited', 'q10']"
    ours, theirs = (p.summary().query(rows)["estimate"] for p in (yearly, once))
    np.testing.assert_allclose(ours, theirs, rtol=0.01)
    recruited = yearly.summary().query("quantity == 'recruited'")["estimate"]
    np.testing.assert_allclose(np.diff(recruited), 2 * fit.params()["recruit_rate"], rtol=0.1)
    assert once.stand_table([0, 11.5])["estimate"].item() < 0.2


def test_stocking_is_not_extrapolated_to_a_flood_of_recruits():
    census, model, _ = recruiting.forest(3, steps=3, stocking=True)
    future = quietly(fg.project, quietly(fg.fit, census, model), [45]).summary()
    most_in_a_step = census.summary()["recruits"].max()
    assert future.set_index("quantity").loc["recruited", "upper"] < 6 * 15 * most_in_a_step


def test_a_step_into_a_partial_census_has_no_count():
    census, model, _ = recruiting.forest(1, steps=4)
    table = census.table
    skipped = (table["time"] == 10) & (table["plant"].astype(int) <= 55)
    census = quietly(fg.read_census, table[~skipped], area=2)
    fit = quietly(fg.fit, census, model, intervals="curvature")
    assert any("5 to 10, 10 to 15 are not counted" in text for text in fit.warnings)


def test_one_step_cannot_show_overdispersion():
    census, model, _ = recruiting.forest(3, steps=1)
    fit = quietly(fg.fit, census, model)
    assert fit.plan.held["recruit_cv"] == 0.5
    assert row(fit, "recruit_rate")["identified"]


def test_the_posterior_agrees_with_the_fit():
    census, model, truth = recruiting.forest(1)
    fit = quietly(fg.fit, census, model)
    post = quietly(fg.sample, census, model, draws=200, tune=300, chains=2, seed=0)
    for name in truth:
        lower, upper = row(fit, name)[["lower", "upper"]]
        assert abs(row(post, name)["estimate"] - row(fit, name)["estimate"]) < (upper - lower) / 4
    # The median of the default 200 futures has a Monte Carlo error of 4% in the recruits.
    ours, theirs = (
        quietly(fg.project, result, [60], draws=draws).summary().set_index("quantity")
        for result, draws in [(post, 1600), (fit, 200)]
    )
    for quantity in "number", "total", "recruited":
        assert ours.loc[quantity, "estimate"] == pytest.approx(
            theirs.loc[quantity, "estimate"], 0.1
        )
