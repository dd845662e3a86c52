import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import fitgrowth as fg
from tests import plain
from tests.stands import AT_400, AT_800, NOISE, papers_design, quietly, row, stand, trial


@pytest.mark.parametrize("name", ["radiata", "hauersteig4"])
def test_reference_maxima_and_interval(field_data, reference, name):
    census = fg.read_census(field_data / "reference" / f"{name}.csv")
    shared = quietly(fg.fit, census, fg.Richards())
    assert shared.converged
    assert shared.loglik == pytest.approx(reference[name]["shared"]["loglik"], abs=0.05)
    published = quietly(fg.fit, census, fg.Richards(), noise="independent")
    assert "more than independent noise allows" in " ".join(published.warnings)
    expected = reference[name]["independent"]
    assert published.loglik == pytest.approx(expected["loglik"], abs=0.05)
    assert list(row(published, "a")[["lower", "upper"]]) == pytest.approx(
        expected["a_profile_95"], abs=0.002
    )


def test_maximum_and_profile_bound_match_plain_scipy():
    census = stand(5, plants=20)
    fit = fg.fit(census, fg.Richards(), noise="independent", fixed={"boxcox": 0.25, "delta": 0.8})
    steps = list(plain.steps_of(census.table))

    def highest(**held):
        free = [name for name in ("kappa", "a", "alpha", "sigma") if name not in held]

        def cost(x):
            moved = {
                name: (AT_400 | NOISE)[name] * np.exp(v / 100)
                for name, v in zip(free, x, strict=True)
            }
            return -plain.loglik(steps, AT_400 | NOISE | moved | held, tolerance=1e-8)

        return -optimize.minimize(
            cost, np.zeros(len(free)), options={"eps": 1e-5, "gtol": 1e-2}
        ).fun

    assert fit.loglik == pytest.approx(highest(), abs=0.005)
    drop = fit.loglik - highest(a=row(fit, "a")["upper"])
    assert drop == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=0.02)
    assert fit.aic == pytest.approx(8 - 2 * fit.loglik)


def test_table_1_is_recovered_and_the_effect_found(density_fit):
    assert density_fit.converged
    assert density_fit.warnings == []
    summary = density_fit.summary()
    assert list(summary.columns) == [
        "parameter",
        "group",
        "estimate",
        "lower",
        "upper",
        "identified",
    ]
    for density, truth in ("400", AT_400), ("800", AT_800):
        for name, value in truth.items():
            found = row(density_fit, name, density)
            assert abs(found["estimate"] - value) < found["upper"] - found["lower"]
            assert found["estimate"] == pytest.approx(value, rel=0.06)
    effect = density_fit.test_effect("a")
    assert effect.df == 1
    assert effect.p_value < 1e-6
    assert effect.non_overlap


def test_good_and_bad_years_are_estimated_and_widen_the_intervals():
    census = papers_design(6, shared_sd=0.16)
    shared = fg.fit(census, fg.Richards())
    published = quietly(fg.fit, census, fg.Richards(), noise="independent")
    assert row(shared, "shared_sd")["lower"] < 0.16 < row(shared, "shared_sd")["upper"]
    wide, narrow = (
        row(f, "delta")["upper"] - row(f, "delta")["lower"] for f in (shared, published)
    )
    assert wide > 3 * narrow
    assert shared.loglik == pytest.approx(
        fg.loglik(census, fg.Richards(), shared.params()), abs=0.005
    )


def test_equal_durations_leave_interval_power_out():
    fit = fg.fit(stand(7, days=range(0, 128, 14)), fg.Richards())
    assert "interval_power" not in set(fit.summary()["parameter"])
    assert fit.params()["interval_power"] == 0


def test_a_formula_recovers_its_slope():
    densities = [200, 400, 800, 1600]
    plots = [(d, 36, AT_400 | {"a": 1.16 * (d / 400) ** 0.05}) for d in densities]
    fit = fg.fit(trial(8, plots), fg.Richards(), formulas={"a": "log(density)"})
    slope = fit.coefficients().set_index("term").loc["log(density)"]
    assert slope["estimate"] == pytest.approx(0.05, abs=0.002)
    assert slope["lower"] < slope["estimate"] < slope["upper"]
    assert row(fit, "a", "1600")["estimate"] == pytest.approx(1.16 * 4**0.05, abs=0.01)
    whole, term = fit.test_effect("a"), fit.test_effect("a", term="log(density)")
    assert whole.df == 1
    assert whole.statistic == pytest.approx(term.statistic, abs=0.01)


def test_a_saturated_formula_equals_by(chenopodium, density_fit):
    formulas = dict.fromkeys([*AT_400, "sigma"], "C(density)")
    fit = fg.fit(chenopodium, fg.Richards(), formulas=formulas)
    assert fit.loglik == pytest.approx(density_fit.loglik, abs=1e-3)
    pd.testing.assert_frame_equal(fit.summary(), density_fit.summary(), rtol=2e-3, atol=1e-3)


def test_everything_fixed_gives_loglik():
    census, values = stand(9), AT_400 | NOISE
    fit = fg.fit(census, fg.Richards(), fixed=values, noise="independent")
    assert fit.loglik == pytest.approx(fg.loglik(census, fg.Richards(), values), abs=0.002)
    assert list(row(fit, "a")[["estimate", "lower", "upper"]]) == [1.16] * 3


def test_level_and_curvature_intervals():
    census = stand(10)
    options = {"noise": "independent", "level": 0.8}
    profile = row(fg.fit(census, fg.Richards(), **options), "a")
    curvature = row(fg.fit(census, fg.Richards(), intervals="curvature", **options), "a")
    usual = row(fg.fit(census, fg.Richards(), noise="independent"), "a")
    width = profile["upper"] - profile["lower"]
    assert width / (usual["upper"] - usual["lower"]) == pytest.approx(1.2816 / 1.96, rel=0.02)
    assert curvature["upper"] - curvature["lower"] == pytest.approx(width, rel=0.05)


def test_the_power_form_is_free_of_the_unit_and_the_shifted_form_warns():
    power = fg.Richards(size_effect="power")
    table = stand(11, model=power).table
    found = []
    for unit in (1, 1e-4, 1e5):
        census = fg.read_census(table.assign(size=table["size"] * unit))
        found.append(row(fg.fit(census, power), "a")[["estimate", "lower", "upper"]].astype(float))
    np.testing.assert_allclose(found[1:], [found[0]] * 2, atol=2e-4)
    small = fg.read_census(table.assign(size=table["size"] * 1e-4))
    warnings = quietly(fg.fit, small, fg.Asymmetry()).warnings
    assert any("size_effect='power'" in text and "smaller unit" in text for text in warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "densty"}, "no column 'densty'. Did you mean 'density'"),
        ({"by": "plant"}, "coefficients differ within plots"),
        ({"fixed": {"detla": 1}}, "no parameter 'detla'. Did you mean 'delta'"),
        ({"fixed": ["delta"]}, "must be a mapping"),
        ({"formulas": {"b": "density"}}, "no parameter 'b'"),
        ({"formulas": {"a": "density + I(density**2)"}}, "2 plots cannot tell apart"),
        ({"formulas": {"a": "a ~ density"}}, "only a right-hand side"),
        ({"formulas": {"a": "density"}, "fixed": {"a": 1}}, "is fixed"),
        ({"noise": "white"}, "no noise 'white'"),
        ({"level": 95}, "between 0 and 1"),
    ],
)
def test_bad_options_are_named(chenopodium, options, message):
    with pytest.raises(fg.FitgrowthError, match=message):
        fg.fit(chenopodium, fg.Richards(), **options)


def test_unusable_censuses_are_named(chenopodium):
    table = chenopodium.table
    with pytest.raises(fg.CensusError, match="only one census"):
        fg.fit(fg.read_census(table[table["time"] == 0]), fg.Richards())
    with pytest.raises(fg.CensusError, match="read_census first"):
        fg.fit(table, fg.Richards())
    with pytest.raises(fg.FitError, match="3 measured increments cannot determine"):
        fg.fit(stand(1, plants=3, days=[0, 7]), fg.Richards())
    with pytest.raises(fg.FitError, match="needs the area"):
        fg.fit(fg.read_census(table.drop(columns="area")), fg.Richards(capacity="area"))


def test_a_plot_with_one_census_is_reported(chenopodium):
    table = chenopodium.table
    census = fg.read_census(table[(table["density"] == 800) | (table["time"] == 0)])
    with pytest.warns(fg.FitgrowthWarning, match="'simulated-400' .* no part in the fit"):
        fg.fit(census, fg.Richards())


@pytest.mark.slow
def test_a_search_begun_on_a_sample_of_the_steps_ends_at_the_maximum_of_all(monkeypatch):
    census = trial(1, [(400, 12, AT_400)] * 130, shared_sd=0.16)
    quick = fg.fit(census, fg.Richards(), intervals="curvature")
    assert quick._specification.growth.rough()
    monkeypatch.setattr(type(quick._specification.growth), "rough", lambda part: None)
    whole = fg.fit(census, fg.Richards(), intervals="curvature")
    assert quick.loglik == pytest.approx(whole.loglik, abs=0.001)
