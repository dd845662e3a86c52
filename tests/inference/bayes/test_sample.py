import pickle
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import fitgrowth as fg
from fitgrowth.inference.bayes import inference_data
from fitgrowth.inference.bayes.arviz_versions import az
from fitgrowth.inference.effects import of_posterior
from tests import vigour
from tests.benchmarks.posteriors import by_default
from tests.benchmarks.sbc import KEPT, ranks
from tests.stands import AT_400, NOISE, quietly, row, stand

SHORT = {"draws": 250, "tune": 100, "chains": 2, "seed": 1, "progress": False}
ONLY_A = {"fixed": {"kappa": 0.016, "alpha": 2460, "delta": 0.8} | NOISE, "noise": "independent"}


def tiny_stand():
    return stand(3, plants=8, days=[0, 7, 14])


@pytest.fixture(scope="module")
def post(chenopodium):
    return quietly(fg.sample, chenopodium, fg.Richards(), by="density", **SHORT)


def test_the_posterior_agrees_with_the_profiles(post, density_fit):
    summary, profiled = post.summary(), density_fit.summary()
    assert list(summary.columns) == [
        "parameter",
        "group",
        "estimate",
        "lower",
        "upper",
        "r_hat",
        "ess",
        "mostly_prior",
    ]
    assert (post.divergences, post.replicate, post.varying) == (0, "increment", [])
    assert (post.replicates()["widening"] == 1).all()
    assert not summary["mostly_prior"].any()
    width = (profiled["upper"] - profiled["lower"])[:-1]
    for column in ("estimate", "lower", "upper"):
        assert ((summary[column] - profiled[column])[:-1].abs() < 0.2 * width).all()


def test_contrasts_probabilities_and_hdi(post):
    contrast = post.contrast("a").iloc[0]
    assert (contrast["contrast"], contrast["probability"]) == ("800 - 400", 1)
    assert contrast["lower"] < 0.157 < contrast["upper"]
    middle = row(post, "a", "400")["estimate"]
    assert post.probability(f"a > {middle}", group=400) == pytest.approx(0.5, abs=0.01)
    assert post.probability("1 < a < 1.2") == 0
    assert post.probability("delta > 2/3", group=400) == 1
    tails, densest = (post.summary(interval=kind).iloc[-1] for kind in ("equal-tailed", "hdi"))
    assert densest["upper"] < tails["upper"]  # shared_sd piles up at 0
    with pytest.raises(fg.FitError, match="must compare"):
        post.probability("print(1) > 0")


def test_effects_agree_with_the_draws_and_with_the_fit(post, density_fit, monkeypatch):
    monkeypatch.setattr(of_posterior, "_PEAK_DRAWS", 100)
    table, wanted = quietly(fg.effects, post, "a").contrasts(), post.contrast("a")
    assert list(table) == ["contrast", "estimate", "se", "df", "lower", "upper", "probability"]
    np.testing.assert_allclose(table[["lower", "upper"]], -wanted[["upper", "lower"]])
    assert (table["contrast"].item(), table["probability"].item()) == ("400 - 800", 0)
    assert (
        quietly(fg.effects, post, "a").anova()["p_value"].item() == 1 / post.draws("a")["400"].size
    )
    for of in "growth", "peak_time":
        ours, theirs = (quietly(fg.effects, r, of).means() for r in (post, density_fit))
        ends = ["estimate", "lower", "upper"]
        assert ((ours[ends] - theirs[ends]).abs().max(axis=1) < theirs["se"]).all(), of


def test_a_report_has_the_treatments_and_the_method(post, tmp_path):
    page = fg.report(post, tmp_path / "post.html").read_text()
    for phrase in "What the treatments do", "sampled by NUTS", "The replicate is the increment":
        assert phrase in page


def test_arviz_works_on_idata(post):
    idata = post.idata
    assert list(idata.posterior["group"]) == ["400", "800"]
    assert "a[400]" in az.summary(idata, var_names=["a"]).index
    assert idata.log_likelihood["size"].dims == ("chain", "draw", "step")
    observed, replicated = idata.observed_data["size"], idata.posterior_predictive["size"]
    inside = (replicated < observed).mean(["chain", "draw"])
    assert stats.kstest(inside, "uniform").statistic < 0.06
    assert np.log(idata.prior["a"]).std() == pytest.approx(1, abs=0.1)
    assert pickle.loads(pickle.dumps(replicated)).equals(replicated)


def test_arviz_draws_its_trace_and_predictive_check(post):
    plt.switch_backend("agg")
    az.plot_trace(post.idata, var_names=["a"])
    (az.plot_ppc_dist if hasattr(az, "plot_ppc_dist") else az.plot_ppc)(post.idata)
    drawn = [sum(len(ax.lines) for ax in plt.figure(n).axes) for n in plt.get_fignums()]
    plt.close("all")
    assert len(drawn) == 2
    assert min(drawn) >= 4


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_loo_leaves_out_steps_and_is_that_of_arviz(post):
    table = quietly(fg.compare, {"one": post})
    assert list(table.columns) == [
        "elpd_loo",
        "se",
        "p_loo",
        "delta_elpd",
        "delta_se",
        "weight",
        "max_pareto_k",
        "unit",
        "part",
    ]
    assert table.loc["one", "unit"] == "step"
    loo = az.loo(post.idata)
    assert table.loc["one", "elpd_loo"] == pytest.approx(
        loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo
    )


def test_an_increment_given_the_rest_of_its_step_is_a_ratio_of_likelihoods():
    census = stand(2, plants=12, shared_sd=0.2)
    values = AT_400 | NOISE | {"shared_sd": 0.2, "interval_power": 0}
    fixed = {name: value for name, value in values.items() if name != "sigma"}
    post = quietly(
        fg.sample, census, fg.Richards(), fixed=fixed, **SHORT | {"draws": 5, "tune": 20}
    )
    values["sigma"] = float(post.idata.posterior["sigma"][0, 0])
    table = census.table.copy()
    before = table.query("time == 93")
    gone = (table["plant"] == before["plant"][before["size"].idxmax()]) & (table["time"] == 128)
    table.loc[gone, ["size", "status"]] = np.nan, "dead"
    whole, rest = (fg.loglik(c, fg.Richards(), values) for c in (census, fg.read_census(table)))
    found = inference_data.pointwise(post._specification, post._draws, "increment")[0, 0, -1]
    assert found == pytest.approx(whole - rest, abs=0.02)


def test_given_priors_match_quadrature_and_a_seed_repeats():
    census, fixed = tiny_stand(), ONLY_A["fixed"]
    options = ONLY_A | {"priors": {"a": pm.Uniform.dist(1.16, 1.3)}}
    first, second = (
        quietly(fg.sample, census, fg.Richards(), **options, **SHORT) for _ in range(2)
    )
    pd.testing.assert_frame_equal(first.summary(), second.summary())
    assert first.priors["a"].startswith("Uniform")
    grid = np.linspace(1.16, 1.22, 41)[:-1] + 0.00075
    weights = special.softmax([fg.loglik(census, fg.Richards(), fixed | {"a": a}) for a in grid])
    spread = np.sqrt(np.cov(grid, aweights=weights, ddof=0))
    assert float(first.idata.posterior["a"].mean()) == pytest.approx(
        weights @ grid, abs=0.25 * spread
    )


def test_a_posterior_is_projected_with_bands(post):
    table = quietly(fg.project, post, [30], start=22, draws=24).moments(bands=True)
    seen = post.census.summary().query("time == 30")["mean"]
    np.testing.assert_allclose(table["mean"], seen, rtol=0.02)
    assert (table["mean_lower"] < table["mean_upper"]).all()


def test_a_posterior_is_saved_and_drawn(post, tmp_path):
    post.save(tmp_path / "post.nc")
    loaded = fg.load(tmp_path / "post.nc")
    pd.testing.assert_frame_equal(loaded.summary(), post.summary())
    assert (loaded.seed, loaded.warnings) == (post.seed, post.warnings)
    assert az.from_netcdf(tmp_path / "post.nc").posterior["a"].shape == (2, 250, 2)
    values, heights = fg.plot.posteriors(loaded, "a").axes[0].lines[0].get_data()
    assert values[heights.argmax()] == pytest.approx(row(post, "a", "400")["estimate"], abs=0.003)
    plt.close("all")


def test_too_few_draws_get_a_warning():
    # ArviZ caps the ESS of n draws at n log10(n), so 40 cannot reach 400 however well they mix.
    post = quietly(fg.sample, tiny_stand(), fg.Richards(), **ONLY_A, **SHORT | {"draws": 20})
    assert not post.converged
    assert any("(ESS) is below 400 for a" in text for text in post.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"detla": pm.Normal.dist()}}, "Did you mean 'delta'"),
        ({"priors": {"a": 1.2}}, "unnamed PyMC distribution"),
        ({"varying": ["a"], "by": "density"}, "replicate plots"),
        ({"varying": ["boxcox"]}, "cannot vary"),
        ({"replicate": "plot", "by": "density"}, "needs a parameter that replicate plots share"),
        ({"replicate": "plants"}, "Did you mean 'plant'"),
        ({"draws": 0}, "at least 1"),
    ],
)
def test_bad_options_are_named(chenopodium, options, message):
    with pytest.raises(fg.FitError, match=message):
        fg.sample(chenopodium, fg.Richards(), **options)


def test_ranks_are_not_extreme_in_a_short_calibration():
    found = np.ravel([list(ranks(seed).values()) for seed in range(2)])
    assert stats.kstest((found + 0.5) / (KEPT + 1), "uniform").pvalue > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bundled", "radiata", "spruce", "lettuce"])
def test_defaults_converge(field_data, name):
    assert by_default(name, seed=1).converged


@pytest.mark.slow
def test_the_interval_of_a_on_radiata(field_data, reference):
    census = fg.read_census(field_data / "reference" / "radiata.csv")
    post = quietly(fg.sample, census, fg.Richards(), noise="independent", seed=1, progress=False)
    assert post.converged
    assert "Check failed: The smallest fifth" in " ".join(post.warnings)
    expected = reference["radiata"]["independent"]["a_profile_95"]
    assert list(row(post, "a")[["lower", "upper"]]) == pytest.approx(expected, abs=0.01)


@pytest.mark.slow
def test_a_script_with_no_main_guard_samples_an_exponential_stand_after_a_fit(tmp_path):
    script = """
import jax.numpy as jnp, numpy as np, fitgrowth as fg
values = {"a": 1.1, "c": 0.05, "boxcox": 0.25, "sigma": 0.12}
census = fg.simulate(fg.Asymmetry(), values, np.linspace(5, 15, 40), range(0, 45, 5), seed=1)
fg.fit(census, fg.Richards())
print(fg.sample(census, fg.Richards(), draws=300, chains=2, seed=1).warnings, jnp.ones(1).dtype)
"""
    (tmp_path / "script.py").write_text(script)
    printed = subprocess.check_output(
        [sys.executable, tmp_path / "script.py"], text=True, timeout=900
    )
    assert "rests on the prior" in printed
    assert printed.strip().endswith("float32")


def test_vigour_and_covariates_are_sampled(tmp_path):
    census = vigour.census_of(vigour.stand(1, 40, 5)[0], species=["ash", "oak"] * 20)
    options = {"formulas": {"a": "time + species", "c": "species"}, "noise": fg.Noise(vigour=True)}
    fit = quietly(fg.fit, census, vigour.POWER, intervals="curvature", **options)
    post = quietly(
        fg.sample, census, vigour.POWER, draws=150, chains=2, seed=1, progress=False, **options
    )
    ours, theirs = post.coefficients(), fit.coefficients()
    assert list(ours["term"]) == list(theirs["term"])
    widths = theirs["upper"] - theirs["lower"]
    assert (abs(ours["estimate"] - theirs["estimate"]) < widths / 5).all()
    assert row(post, "vigour_sd")["estimate"] == pytest.approx(
        row(fit, "vigour_sd")["estimate"], abs=0.04
    )
    contrast, slope = post.contrast("c").iloc[-1], ours.iloc[-1]  # of the kinds, not of the steps
    assert contrast["contrast"] == "oak - ash"
    assert np.sign(contrast[["lower", "upper"]]).tolist() == np.sign(slope[2:]).tolist()[1:]
    post.save(tmp_path / "post.nc")
    assert len(quietly(fg.load(tmp_path / "post.nc").predict, [6])) == 40
    assert quietly(fg.compare, [post])["unit"].tolist() == ["plant"]
