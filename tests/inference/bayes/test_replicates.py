"""Posteriors whose replicates are plots or plants."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import fitgrowth as fg
from fitgrowth.inference.bayes import arviz_versions, hierarchy, inference_data, priors
from fitgrowth.inference.bayes.sandwich import _Sandwich
from fitgrowth.inference.specification import Specification
from fitgrowth.views import methods, tables
from tests import vigour
from tests.stands import AT_400, DAYS, quietly, row, trial

SHORT = {"draws": 500, "tune": 100, "chains": 2, "seed": 1, "progress": False}
EXPONENTS = np.array([0.94, 1.0, 1.06, 0.98, 1.04, 1.1])
KNOWN = {"fixed": {"c": 0.05, "boxcox": 0.25}, "formulas": {"a": "C(density)"}}


@pytest.fixture(scope="module")
def plots():
    """Two groups of three plots, in each of which a is all but known."""
    each = zip([4, 4, 4, 8, 8, 8], EXPONENTS, strict=True)
    plots = [(density, 20, {"a": a, "c": 0.05}) for density, a in each]
    return trial(4, plots, model=vigour.POWER, days=[0, 40], sigma=0.003)


@pytest.fixture(scope="module")
def growers():
    """One plot whose plants keep their own paces, so that increments are no replicates."""
    census = vigour.census_of(vigour.stand(1, 40, 5)[0])
    return quietly(fg.sample, census, vigour.POWER, **SHORT), quietly(fg.fit, census, vigour.POWER)


def test_replicate_plots_give_the_exact_hierarchical_posterior(plots):
    flat = {"a_coefficients": pm.Normal.dist(0, 100)}
    longer = SHORT | {"draws": 1200, "tune": 400}  # for the bounds' Monte Carlo error
    post = quietly(fg.sample, plots, vigour.POWER, **KNOWN, priors=flat, **longer)
    assert (post.replicate, post.varying) == ("plot", ["a"])
    assert post.plan.varying == ["a"]
    # Six normal values in two groups, with a half-normal prior on their sd.
    groups, sd = EXPONENTS.reshape(2, 3), np.geomspace(0.01, 3, 2000)
    squares, difference = 3 * groups.var(axis=1).sum(), np.diff(groups.mean(axis=1)).item()
    weights = special.softmax(-3 * np.log(sd) - squares / (2 * sd**2) - sd**2 / (2 * 0.45**2))
    contrast = post.contrast("a").iloc[0]
    below = [
        weights @ stats.norm.cdf(x, difference, sd * np.sqrt(2 / 3))
        for x in (contrast["lower"], contrast["upper"], 0)
    ]
    assert below[:2] == pytest.approx([0.025, 0.975], abs=0.015)
    assert 1 - below[2] == pytest.approx(contrast["probability"], abs=0.05)
    assert weights[sd < row(post, "a_sd")["estimate"]].sum() == pytest.approx(0.5, abs=0.07)
    effect = quietly(fg.effects, post, "a")
    assert effect.contrasts()["probability"].item() == pytest.approx(1 - contrast["probability"])
    assert effect.anova()["replicate"].item() == "plot"
    two_sided = 2 * (1 - contrast["probability"])
    assert effect.anova()["p_value"].item() == pytest.approx(two_sided)
    assert post.arguments["varying"] == []
    assert list(post.plot_values()["estimate"]) == pytest.approx(EXPONENTS, abs=0.01)
    assert "Each of the 6 plots has its own a" in methods.paragraph(post)


@pytest.mark.parametrize(
    ("options", "varies"),
    [
        ({}, True),
        ({"replicate": "increment"}, False),
        ({"replicate": "plant"}, False),
        ({"noise": "independent"}, False),
        ({"noise": "independent", "replicate": "plot"}, True),
    ],
)
def test_plots_vary_only_if_they_are_the_replicates(plots, options, varies):
    assert ("a_sd" in fg.default_priors(plots, vigour.POWER, **KNOWN, **options)) == varies


@pytest.mark.parametrize(
    ("steps", "varying"),
    [(1, "a"), (2, "kappa a"), (3, "kappa a alpha"), (4, "kappa a alpha delta")],
)
def test_a_plot_has_only_as_much_of_its_own_curve_as_its_steps_can_show(steps, varying):
    census = trial(1, [(400, 10, AT_400)] * 3, days=DAYS[: steps + 1])
    assert hierarchy.hierarchical(Specification(census, fg.Richards())).varying == varying.split()


@pytest.mark.parametrize(("days", "varies"), [(DAYS, True), ([0, 1, 2, 3, 4], False)])
def test_the_final_size_varies_between_plots_only_if_the_fit_determines_it(days, varies):
    priors = fg.default_priors(trial(1, [(400, 10, AT_400)] * 3, days=days), fg.Richards())
    assert ("a_sd" in priors, "alpha_sd" in priors) == (True, varies)


def test_one_step_keeps_the_final_size_above_what_was_reached_and_marks_its_contrast():
    census = trial(4, [(4, 30, AT_400), (8, 30, AT_400)], days=[0, 7])
    known = {"kappa": AT_400["kappa"], "a": AT_400["a"], "delta": 1, "boxcox": 0.5}
    options = SHORT | {"draws": 100, "by": "density", "fixed": known}
    post = quietly(fg.sample, census, fg.Richards(), **options)
    reached = census.table.query("time == 7").groupby("plot")["size"].mean().min()
    assert post.idata.prior["alpha"].min() > reached
    post._mixing["mostly_prior"] = post._rows["parameter"] == "alpha"
    assert tables.marked_contrasts(post)["estimate"].item().endswith("(mostly prior)")


def test_the_prior_of_the_steps_rates_says_nothing_of_a_plots_exponent(plots):
    model = fg.pymc_model(plots, vigour.POWER, by="density")
    inputs = {"inputs": model.value_vars, "on_unused_input": "ignore", "mode": "FAST_COMPILE"}
    prior, point = model.compile_fn(model.logp(model["c"]), **inputs), model.initial_point()
    log_size = -priors.default_priors(Specification(plots, vigour.POWER).growth)["c"].slopes["a"]
    # The first plot's a rises by 0.3, and its plant of typical size grows as fast as before.
    first, sd = np.eye(6)[0], np.exp(point["a_sd_log__"])
    moved = {"a_z": 0.3 * first / sd, "c_log__": point["c_log__"] - 0.3 * first * log_size}
    assert prior(point | moved) == pytest.approx(prior(point))


def test_very_many_plots_are_clustered_instead(plots, monkeypatch):
    monkeypatch.setattr(hierarchy, "MOST_EFFECTS", 5)
    post = quietly(fg.sample, plots, vigour.POWER, **KNOWN, **SHORT)
    assert (post.replicate, post.varying) == ("plot", [])
    assert "so many" in " ".join(post.plan.table()["reason"])
    half = stats.t.ppf(0.975, 4) * 0.06 * np.sqrt(2 / 3)  # each group's three values have sd 0.06
    contrast = post.contrast("a").iloc[0]
    assert 0.8 < (contrast["upper"] - contrast["lower"]) / (2 * half) < 1.5


def test_plants_widen_the_intervals_to_those_of_the_fit(growers):
    post, fit = growers
    assert post.replicate == fit.replicate == "plant"
    table = post.replicates().set_index("parameter")
    assert table.loc["a", "method"] == "sandwich"
    assert table.loc["a", "widening"] > 1.4
    ours, theirs = (row(result, "a") for result in growers)
    width = theirs["upper"] - theirs["lower"]
    assert list(ours[["lower", "upper"]]) == pytest.approx(
        list(theirs[["lower", "upper"]]), abs=0.12 * width
    )
    assert post.plot_values().empty
    assert "open-faced sandwich" in methods.paragraph(post)
    assert not any("too narrow" in warning for warning in post.warnings)


def test_a_rare_kind_of_plant_has_the_few_df_of_its_own_plants():
    census = vigour.census_of(vigour.stand(1, 60, 5)[0], sp=["rare"] * 4 + ["ash", "oak"] * 28)
    fit = quietly(fg.fit, census, vigour.POWER, formulas={"a": "C(sp)"}, replicate="plant")
    estimate = fit._estimate("a")
    rows, robust = estimate.design.named_rows("a"), estimate.robust
    joint, quantiles = robust.joint(rows), np.linspace(0, 1, 402)[1:-1]
    sds = np.sqrt([joint.at_quantile(quantile).diagonal() for quantile in quantiles])
    variances = [robust.variances(row[None])[0] for row in rows]
    assert variances[2].df < 6 < 20 < variances[1].df
    for sd, variance in zip(sds.T, variances, strict=True):
        half = variance.error * stats.t.ppf(0.975, variance.df)
        assert 2 * stats.norm.sf(half / sd).mean() == pytest.approx(0.05, abs=0.02)


def test_the_diagnostics_are_of_the_draws_as_they_were_sampled(growers):
    post = growers[0]
    ess = arviz_versions.diagnostics(post.idata.unadjusted_posterior["a"].to_numpy()[..., None])[1]
    assert row(post, "a")["ess"] == pytest.approx(ess.item())


def test_idata_has_the_reported_draws_and_loo_the_sampled_ones(growers, tmp_path):
    post = growers[0]
    post.save(tmp_path / "post.nc")
    for result in post, fg.load(tmp_path / "post.nc"):
        pd.testing.assert_frame_equal(result.summary(), post.summary())
        reported, sampled = result.idata.posterior, result.idata.unadjusted_posterior
        np.testing.assert_allclose(reported["a"], post.draws("a")["all"])
        assert reported["a"].std() > 1.4 * sampled["a"].std()
    values = {name: draws[0, 0].to_numpy() for name, draws in sampled.data_vars.items()}
    pointwise = inference_data.pointwise(post._specification, post._draws, "step")[0, 0]
    assert pointwise.sum() == pytest.approx(fg.loglik(post.census, post.model, values), abs=0.01)


@pytest.mark.parametrize("prior_sd", [0.1, 1, 100])
def test_a_normal_posterior_becomes_that_of_the_robust_variance(prior_sd):
    """The data say 0 with variance 1, or robustly 6. The prior's mean is 2."""

    def posterior(variance):
        precision = 1 / variance + prior_sd**-2
        return 2 * prior_sd**-2 / precision, precision**-0.5

    (mean, sd), one = posterior(1), np.ones((1, 1))
    draws = stats.norm.ppf(np.linspace(0, 1, 4001)[1:-1], mean, sd)[:, None]
    slope = np.array([(2 - mean) / prior_sd**2])
    sandwich = _Sandwich(draws, one, one / prior_sd**2, slope, np.array([mean]))
    adjusted = sandwich.applied(draws, 6 * one)
    assert (adjusted.mean(), adjusted.std()) == pytest.approx(posterior(6), rel=0.01)
