import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats

import fitgrowth as fg
from fitgrowth.inference.specification import Specification
from tests import field, vigour
from tests.stands import quietly, row
from tests.vigour import POWER, census_of, grown

KINDS = np.array(["ash", "oak"] * 40)
OF_OAK = KINDS == "oak"


def two_species(seed, rate, steps=4):
    """`rate` is dv/dt for the whole plot. Oaks die three times as often."""
    rng = np.random.default_rng(seed)
    sizes = [rng.lognormal(np.log(20), 0.5, len(KINDS))]
    for _ in range(steps):
        end = integrate.solve_ivp(lambda t, v: rate(v), (0, 1), sizes[-1], rtol=1e-9).y[:, -1]
        sizes.append(end * rng.lognormal(0, np.where(OF_OAK, 0.02, 0.01)))
    return np.array(sizes)


@pytest.fixture(scope="module")
def sizes():
    return two_species(1, lambda v: np.where(OF_OAK, 0.05 * v**1.3, 0.3 * v**0.8))


@pytest.fixture(scope="module")
def census(sizes):
    return census_of(sizes, species=KINDS, soil=np.linspace(0, 1, len(KINDS)))


@pytest.fixture(scope="module")
def by_species(census):
    return fg.fit(census, POWER, by="species")


def plain_loglik(sizes, predicted, boxcox, sigma):
    error = special.boxcox(sizes[1:], boxcox) - special.boxcox(predicted, boxcox)
    return stats.norm.logpdf(error, scale=sigma).sum() + (boxcox - 1) * np.log(sizes[1:]).sum()


def test_each_species_has_its_value_on_the_fast_path(by_species):
    for kind, a in {"ash": 0.8, "oak": 1.3}.items():
        assert row(by_species, "a", kind)["lower"] < a < row(by_species, "a", kind)["upper"]
    assert by_species.plan.accuracy.nodes == 16
    assert by_species.test_effect("a").p_value < 1e-6
    assert by_species.test_effect("a").replicate == "plant"
    assert by_species.test_effect("c").df == 1
    assert by_species.test(a=1.3, group="oak").p_value > 0.05
    assert by_species.median_size("a", "oak") != by_species.median_size("a", "ash")


def test_it_is_the_maximum_of_a_plain_likelihood(sizes, by_species):
    def cost(x):
        a, shift, sigma = (np.where(OF_OAK, *pair) for pair in (x[:2], (x[2], 0), np.exp(x[3:5])))
        predicted = grown(sizes[:-1], np.exp(x[6:, None] + shift), a)
        return -plain_loglik(sizes, predicted, x[5], sigma)

    oak, ash = (by_species.params(group=kind) for kind in ("oak", "ash"))
    shift, sigmas = np.log(oak["c"] / ash["c"]), np.log([oak["sigma"], ash["sigma"]])
    x = np.r_[oak["a"], ash["a"], shift[0], sigmas, oak["boxcox"], np.log(ash["c"])]
    assert np.ptp(shift) < 1e-9
    assert -cost(x) == pytest.approx(by_species.loglik, abs=2e-3)
    assert -optimize.minimize(cost, x).fun == pytest.approx(by_species.loglik, abs=2e-3)
    with pytest.raises(fg.FitError, match="Choose one kind with group="):
        by_species.params()


def test_all_plants_compete_each_by_its_own_values():
    def rate(v, kappa=(0.3, 0.15)):
        return np.where(OF_OAK, *kappa) * v * (1 - v.mean() / 60)

    census = census_of(sizes := two_species(2, rate), species=KINDS)
    options = {"fixed": {"a": 1, "delta": 2}, "noise": "independent", "intervals": "curvature"}
    model = fg.Richards(size_effect="power")
    fit = quietly(fg.fit, census, model, formulas={"kappa": "species"}, **options)
    oak, ash = (fit.params(group=kind) for kind in ("oak", "ash"))
    assert (oak["kappa"], ash["kappa"], oak["alpha"]) == pytest.approx((0.3, 0.15, 60), rel=0.05)

    def fitted(t, v):
        return np.where(OF_OAK, oak["kappa"], ash["kappa"]) * v * (1 - v.mean() / oak["alpha"])

    ends = [integrate.solve_ivp(fitted, (0, 1), v, rtol=1e-10).y[:, -1] for v in sizes[:-1]]
    expected = plain_loglik(sizes, np.array(ends), oak["boxcox"], oak["sigma"])
    assert fit.loglik == pytest.approx(expected, abs=2e-3)


def test_a_number_for_each_plant_and_the_middle_of_the_step(sizes, census):
    formulas = {"a": "time + species", "c": "species + soil"}
    fit = quietly(fg.fit, census, POWER, formulas=formulas, intervals="curvature")
    named = fit.coefficients().set_index(["parameter", "term"])["estimate"]
    soil, middle = np.linspace(0, 1, len(KINDS)), np.arange(4)[:, None] + 0.5
    a = (
        named["a", "Intercept"]
        + named["a", "time"] * middle
        + named["a", "species[T.oak]"] * OF_OAK
    )
    shift = named["c", "species[T.oak]"] * OF_OAK + named["c", "soil"] * soil
    summary = fit.summary().groupby("parameter")["estimate"]
    c, boxcox, sigma = (summary.get_group(name).to_numpy() for name in ("c", "boxcox", "sigma"))
    # The coefficients of c are at the reference size, and its rows are of an average plant.
    shift = shift - (a - a.mean(axis=1, keepdims=True)) * np.log(fit.plan.reference_size)
    predicted = grown(sizes[:-1], c[:, None] * np.exp(shift - shift.mean()), a)
    assert fit.loglik == pytest.approx(plain_loglik(sizes, predicted, boxcox, sigma), abs=2e-3)
    assert fit.test_effect("c", term="soil").p_value > 0.01


def test_mortality_takes_covariates():
    rng, kinds = np.random.default_rng(3), np.array(["ash", "oak"] * 300)
    sizes = vigour.stand(3, plants=600, steps=2, vigour_sd=0)[0]
    dies = rng.random(sizes[1:].shape) < np.where(kinds == "oak", 0.3, 0.1)
    sizes[1:][np.maximum.accumulate(dies)] = np.nan
    model = fg.Asymmetry(size_effect="power", mortality=True)
    options = {"formulas": {"a_m": "species"}, "fixed": {"b_m": 0}, "intervals": "curvature"}
    fit = quietly(fg.fit, census_of(sizes, species=kinds), model, **options)
    survival = quietly(fit.predict, [3]).groupby(lambda i: 0)["survival"].agg(["max", "min"])
    for kind, predicted in zip(("ash", "oak"), survival.iloc[0], strict=True):
        own = ~np.isnan(sizes[:, kinds == kind])
        lived = own[1:].sum() / own[:-1].sum()
        assert row(fit, "a_m", kind)["estimate"] == pytest.approx(np.log(-np.log(lived)), abs=1e-3)
        assert predicted == pytest.approx(lived, abs=0.01)
    assert fit.fitted_rates()["M"].round(6).nunique() == 2


@pytest.fixture(scope="module")
def weather():
    """a differs at random between years, and rain is no cause of it."""
    rng = np.random.default_rng(5)
    sizes = vigour.stand(4, a=list(rng.normal(0.9, 0.15, 10)), vigour_sd=0)[0]
    table, rain = census_of(sizes).table, rng.normal(size=11)
    return quietly(fg.read_census, table.assign(rain=rain[table["time"].astype(int)]))


def test_a_covariate_of_steps_is_clustered_by_step(weather):
    fit = quietly(fg.fit, weather, POWER, formulas={"a": "rain"}, intervals="curvature")
    found, own = fit.test_effect("a"), fit.step_by_step()
    line = stats.linregress(
        weather.table.groupby("time")["rain"].first().iloc[:-1], own["estimate"]
    )
    assert (found.replicate, found.p_value > 0.05) == ("step", True)
    assert stats.chi2.sf(found.statistic, 1) < 0.01
    slope = fit.coefficients().set_index("term").loc["rain"]
    assert 1 < (slope["upper"] - slope["lower"]) / (2 * 2.31 * line.stderr) < 2
    assert fit.checks().set_index("check").loc["drift", "passed"]


def test_a_drift_is_found_and_followed():
    exponents = list(np.linspace(0.65, 1.35, 10))
    census = census_of(vigour.stand(6, a=exponents, vigour_sd=0)[0])
    with pytest.warns(fg.FitgrowthWarning) as caught:
        fit = fg.fit(census, POWER, intervals="curvature")
    rise = re.search(r"a rises by about (\S+)", str(caught[-1].message))
    assert float(rise[1]) == pytest.approx(0.7, abs=0.05)
    own = fit.step_by_step()
    assert own["estimate"].tolist() == pytest.approx(exponents, abs=0.08)
    assert np.sum((own["lower"] < exponents) & (own["upper"] > exponents)) >= 8
    assert len(fg.plot.drift(fit).axes) == 1

    fit = fg.fit(census, POWER, formulas={"a": "time"}, intervals="curvature")
    assert fit.params()["a"] == pytest.approx(exponents, abs=0.03)
    later = quietly(fit.predict, [11])
    now = census.table.query("time == 10").set_index("plant")["size"][later["plant"]].to_numpy()
    slope = np.polyfit(np.log(now * later["size"]) / 2, np.log(later["size"] - now), 1)[0]
    assert slope == pytest.approx(1.35 + 0.7 / 9, abs=0.04)


def test_it_is_saved_with_its_covariates(by_species, tmp_path):
    by_species.save(tmp_path / "fit.nc")
    loaded = fg.load(tmp_path / "fit.nc")
    assert loaded.loglik == pytest.approx(by_species.loglik, abs=1e-9)
    pd.testing.assert_frame_equal(*(quietly(fit.predict, [5]) for fit in (loaded, by_species)))
    assert loaded.test_effect("a").p_value == pytest.approx(by_species.test_effect("a").p_value)


def test_a_saved_formula_is_run_only_if_it_is_arithmetic(weather, tmp_path):
    for formula, runs in ("log(time + 1)", True), ("np.log(time + 1)", False):
        fit = quietly(fg.fit, weather, POWER, formulas={"a": formula}, intervals="curvature")
        fit.save(tmp_path / "fit.nc")
        if runs:
            assert len(quietly(fg.load(tmp_path / "fit.nc").predict, [11])) == 300
        else:
            with pytest.raises(fg.FitError, match="came from a file"):
                quietly(fg.load(tmp_path / "fit.nc").predict, [11])


def test_a_missing_value_names_its_rows(census, weather):
    table = census.table.assign(species=census.table["species"].mask(census.table["plant"] == "7"))
    with pytest.raises(fg.CensusError, match="empty in 4 rows: plant '7' of plot '1' at 0,"):
        fg.fit(fg.read_census(table), POWER, by="species")
    table = weather.table.assign(rain=weather.table["rain"].mask(weather.table["time"] == 3))
    with pytest.raises(fg.CensusError, match="'rain' is empty in 300 rows: .* at 3"):
        fg.fit(quietly(fg.read_census, table), POWER, formulas={"a": "rain"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formulas": {"c": "species + time"}}, "takes up the effect of time"),
        ({"formulas": {"a": "0 + soil"}}, "Add an intercept"),
        ({"formulas": {"a": "log(soil)"}}, "not finite for 0"),
        ({"by": "plant"}, "fit_each"),
    ],
)
def test_a_bad_request_is_explained(census, options, message):
    with pytest.raises(fg.FitError, match=message):
        fg.fit(census, POWER, **options)


def test_an_exponent_without_its_rate_gets_a_reference_size(census):
    size = Specification(census, POWER, formulas={"a": "species"}).plan.reference_size
    assert size == pytest.approx(np.exp(np.log(census.table.query("time < 4")["size"]).mean()))


def test_hara_by_species_is_a_fit_of_each_with_a_floor_for_each():
    census = fg.read_census(Path(__file__).parents[2] / "cases" / "by_species.csv")
    model = fg.Hara(growth_degree=1, diffusion_degree=0, per_step=False, mortality=False)
    options = {"noise": "independent", "fixed": {"boxcox": 1}, "intervals": "curvature"}
    together = quietly(fg.fit, census, model, by="species", **options)
    apart = quietly(fg.fit_each, census, model, "species", **options)
    assert together.loglik == pytest.approx(apart["loglik"].unique().sum(), abs=2e-3)
    rows = together._specification.likelihood._floors
    step_params = together._estimates[0].objective.design.step_params(
        together._estimates[0].best.coefficients
    )
    own = [together.params(group=kind)["a_d"] for kind in ("oak", "ash")]
    floors = np.unique(np.round(np.matvec(rows, step_params) / rows[..., 2], 12))
    assert floors == pytest.approx(sorted(own))


def test_radiata(field_data):
    census = fg.read_census(field.table("radiata"))
    plain, aged = (
        quietly(fg.fit, census, POWER, formulas=formulas, intervals="curvature")
        for formulas in ({}, {"a": "log(time - 1993.5)"})
    )
    assert aged.loglik - plain.loglik > 180
    passed = [fit.checks().set_index("check").loc["drift", "passed"] for fit in (plain, aged)]
    assert passed == [False, True]


def test_weather_that_is_not_yet_known_stays_as_it_last_was(weather):
    table = weather.table.assign(rain=weather.table["rain"].mask(weather.table["time"] == 10))
    census = quietly(fg.read_census, table)
    fit = quietly(fg.fit, census, POWER, formulas={"a": "rain"}, intervals="curvature")
    notes = quietly(fit.predict, [11]).attrs["warnings"]
    assert "Beyond the census, rain stays as it last was." in notes


def test_a_variance_on_its_floor_has_no_test_between_plants(field_data):
    """The kinds are dealt at random, and a test of b_d would give p = 0.00007."""
    census = field.kinds(field.table("spruce"), 43)
    fit = quietly(fg.fit, census, fg.Hara(mortality=False), by="group", intervals="curvature")
    with pytest.warns(fg.FitgrowthWarning, match="rests on its floor"):
        assert np.isnan(fit.test_effect("b_d").p_value)
    upper = fit.coefficients().set_index("parameter")["upper"]
    assert np.isinf(upper).to_dict() == {
        "a_g": False,
        "b_g": False,
        "c_g": False,
        "a_d": True,
        "b_d": True,
    }


def test_an_interval_agrees_with_its_test_under_two_clusterings(field_data):
    """The slope on time is clustered by plot and by step, whose intervals have other centres."""
    census = fg.read_census(field.table("herbicide"))
    options = {"formulas": {"a": "time"}, "intervals": "curvature"}
    p_value = quietly(fg.fit, census, POWER, **options).test_effect("a").p_value
    slope = quietly(fg.fit, census, POWER, **options, level=1 - p_value).coefficients()
    slope = slope.set_index(["parameter", "term"]).loc["a", "time"]
    assert slope["upper"] == pytest.approx(0, abs=0.01 * abs(slope["lower"]))


def test_a_test_of_several_terms_names_them(weather):
    fit = quietly(fg.fit, weather, POWER, formulas={"a": "rain + time"}, intervals="curvature")
    assert "it tests the terms rain, time together" in fit.test_effect("a").method
    assert fit.test_effect("a", term="rain").note == ""
