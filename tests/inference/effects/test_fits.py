"""The effects of a fit: its parameters, growth at a common size, and the peak of growth."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fitgrowth as fg
from fitgrowth.views.effects import sentences
from tests import field
from tests.inference.effects import designs
from tests.inference.effects.designs import BY
from tests.stands import quietly, row

POWER = fg.Asymmetry(size_effect="power")


def fit(census, model=POWER, **options):
    return quietly(fg.fit, census, model, **{"intervals": "curvature"} | options)


def effects(source, of="growth", **options):
    return quietly(fg.effects, source, of, **options)


def grown(size, c, a, duration):
    return (size ** (1 - a) + (1 - a) * c * duration) ** (1 / (1 - a))


def trial(seed, plots, times=(0, 1, 3), plot_sd=0.0, plants=30, sigma=0.01):
    """Each plot is (group, c, a, typical first size). Steps have their own pace."""
    rng, tables = np.random.default_rng(seed), []
    for plot, (group, c, a, first) in enumerate(plots):
        sizes, c = [rng.lognormal(np.log(first), 0.4, plants)], c * rng.lognormal(0, plot_sd)
        for k, duration in enumerate(np.diff(times)):
            noise = rng.lognormal(0, sigma, plants)
            sizes.append(grown(sizes[-1], c / (1 + k), a, duration) * noise)
        table = pd.DataFrame(sizes, pd.Index(times, name="time"))
        table = table.melt(var_name="plant", value_name="size", ignore_index=False).reset_index()
        tables.append(table.assign(plot=plot, group=group))
    return pd.concat(tables)


TWO = [("slow", 0.5, 0.5, 14), ("fast", 0.4, 0.8, 8)]


def true_growth(c, a, size=10):
    return (grown(size, c, a, 1) + grown(size, c / 2, a, 2) - 2 * size) / 3


@pytest.fixture(scope="module")
def factorial():
    return fit(designs.census(designs.table().iloc[:, :7]), by=BY)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (POWER, {}),
        (POWER, {"noise": "full"}),
        (fg.Richards(), {}),
        (fg.Hara(mortality=False), {}),
    ],
    ids=["power", "vigour", "undetermined curve", "hara"],
)
def test_growth_at_a_common_size_is_the_simulated_one_under_any_model(model, options):
    result = fit(fg.read_census(trial(0, TWO, plants=60)), model, by="group", **options)
    means = effects(result, at=10).means()
    expected = [true_growth(0.4, 0.8), true_growth(0.5, 0.5)]
    np.testing.assert_allclose(means["estimate"], expected, rtol=0.02)
    assert ((means["se"] / means["estimate"]).between(0.001, 0.02)).all()


@pytest.mark.parametrize("replicates", [1, 3])
def test_its_standard_error_is_the_spread_of_its_estimates(replicates):
    logs, errors = [], []
    for seed in range(30):
        table = trial(seed, TWO * replicates, plot_sd=0.05 * (replicates > 1), sigma=0.04)
        pair = effects(fit(fg.read_census(table), by="group"), at=6).contrasts().iloc[0]
        logs.append(np.log(pair["estimate"]))
        errors.append(pair["se"] / pair["estimate"])
    truth = np.log(true_growth(0.4, 0.8, 6) / true_growth(0.5, 0.5, 6))
    assert np.mean(logs) == pytest.approx(truth, abs=3 * np.std(logs) / np.sqrt(30))
    # With few plots the error of `a` has a floor, which errs on the wide side.
    assert 0.8 < np.median(errors) / np.std(logs, ddof=1) < 1.5


def test_blocks_leave_the_plots_as_the_replicates_of_growth(factorial):
    plain, blocked = (effects(factorial, block=block).anova() for block in (None, "block"))
    assert set(blocked["replicate"]) == {"plot"}
    assert (plain["residual_df"].max(), blocked["residual_df"].max()) == (12, 9)
    both = effects(factorial).contrasts("density")
    pd.testing.assert_frame_equal(effects(factorial, by="density").contrasts(), both)


def test_a_plot_that_ended_early_is_standardised_to_the_others():
    table = trial(1, [("one", 0.5, 0.5, 10), ("other", 0.5, 0.5, 10)] * 3, sigma=0.001)
    short = table[~(table["plot"].isin([0, 2]) & (table["time"] == 3))]
    pair = effects(fit(fg.read_census(short), by="group")).contrasts()
    assert pair["estimate"][0] == pytest.approx(1, abs=0.01)


def test_treatments_within_a_plot_and_one_that_does_not_grow():
    table = trial(2, [*TWO, ("still", 0.0, 0.5, 10)], times=(0, 1))
    table.loc[(table["group"] == "still") & (table["time"] == 1), "size"] *= 0.97
    census = quietly(
        fg.read_census, table.assign(plant=table["group"] + table["plant"].astype(str), plot=1)
    )
    result = effects(fit(census, by="group"), at=10)
    expected = [grown(10, 0.4, 0.8, 1) - 10, grown(10, 0.5, 0.5, 1) - 10, np.nan]
    np.testing.assert_allclose(result.means()["estimate"], expected, rtol=0.04)
    assert "'still' plants of that size did not grow" in " ".join(result.warnings)


@pytest.mark.parametrize("size", ["Diameter", "Diameter * 1000"])
def test_both_treatments_of_the_spruce_show_in_any_unit(field_data, size):
    census = fg.read_census(field_data / "experiments" / "spruce-seedlings.rda", size=size)
    result = fit(census, fg.Richards(), by=["Competition", "Fertilizer"])
    assert (effects(result).anova()["p_value"][:2] < 0.01).all()
    # Treatments may interact on one scale only, so each verdict on that names its scale.
    assert sentences(effects(result))[-1].startswith("With effects as ratios, ")
    of_census = effects(census, "growth", by=["Competition", "Fertilizer"])
    assert sentences(of_census)[-1].startswith("With effects as differences, ")


def test_the_ratio_of_one_step_covers_the_2_that_it_was_made_with():
    census = fg.read_census("tests/cases/one_step_treatment.csv")
    pair = effects(fit(census, fg.Richards(), by="treatment")).contrasts().iloc[0]
    assert pair["contrast"] == "control / weeded"
    assert pair["lower"] < 1 / 2 < pair["upper"] < 1


def test_a_parameter_is_compared_as_by_an_anova_of_the_plots_own_values():
    rng = np.random.default_rng(3)
    exponents = np.tile([0.5, 0.65], 4) + np.repeat(rng.normal(0, 0.1, 4), 2)
    exponents += rng.normal(0, 0.05, 8)
    table = trial(3, [(i % 2, 2 * 10**-a, a, 10) for i, a in enumerate(exponents)], sigma=0.02)
    census = fg.read_census(table.assign(rep=table["plot"] // 2))
    result, alone = fit(census, by="group"), fit(census, by="plot").summary()
    exponents = alone.query("parameter == 'a'")["estimate"].to_numpy()
    for block, test in (None, stats.ttest_ind), ("rep", stats.ttest_rel):
        expected, pair = (
            test(*exponents.reshape(4, 2).T),
            effects(result, "a", block=block).contrasts(),
        )
        assert pair["df"][0] == expected.df
        assert pair["estimate"][0] / pair["se"][0] == pytest.approx(expected.statistic, rel=0.2)
    assert effects(result, "a").means()["estimate"][1] == row(result, "a", "1")["estimate"]


def test_a_term_of_a_formula_is_tested_whatever_its_levels_are_called():
    rows, p_values = designs.unbalanced().iloc[:, :7], []
    for table in rows, rows.replace({"none": "a control", "low": "a few"}):
        result = fit(designs.census(table), formulas={"a": "density * fertiliser"})
        tests = [result.test_effect("a", term=term) for term in BY]
        p_values.append([test.p_value for test in tests])
    np.testing.assert_allclose(*np.log(p_values), rtol=0.01)
    wald = effects(result, "a").anova()["p_value"][:2]
    np.testing.assert_allclose(np.log(wald), np.log(p_values[0]), rtol=0.25, atol=0.2)


def test_a_factor_is_tested_at_the_mean_of_a_number_that_it_interacts_with():
    rows = designs.table().iloc[:, :7].assign(soil=lambda table: table["plot"] + 50.0)
    statistics = [
        fit(designs.census(rows), formulas={"a": formula})
        .test_effect("a", term="density")
        .statistic
        for formula in ("density * I(soil)", "density * center(soil)")
    ]
    assert statistics[0] == pytest.approx(statistics[1], rel=1e-3)


def test_coefficients_have_the_errors_and_tests_of_their_intervals(factorial):
    result = fit(factorial.census, formulas={"a": "density + fertiliser + block"})
    table = result.coefficients()
    assert set(table["df"]) == {10}
    width = 2 * stats.t.ppf(0.975, 10) * table["se"]
    np.testing.assert_allclose(table["upper"] - table["lower"], width)
    low, p_value = table.set_index("term").loc["density[T.low]"], table["p_value"][2]
    assert p_value == pytest.approx(result.test_effect("a", term="fertiliser").p_value, rel=0.01)
    at_that_level = fit(result.census, formulas=result.arguments["formulas"], level=1 - p_value)
    bounds = at_that_level.coefficients().loc[2, ["lower", "upper"]].astype(float)
    assert bounds.abs().min() == pytest.approx(0, abs=1e-6)
    pair = effects(result, "a", by="density").contrasts().iloc[0]
    assert -pair["estimate"] == pytest.approx(low["estimate"])
    assert pair["se"] == pytest.approx(low["se"], rel=0.15)


def test_the_peak_of_a_symmetric_stand_is_that_of_the_richards_curve():
    values = {"kappa": 0.6, "a": 1.0, "alpha": 80.0, "delta": 2.0, "boxcox": 0, "sigma": 0.002}
    model, first = fg.Richards(size_effect="power"), np.linspace(1, 3, 20)
    result = fit(fg.simulate(model, values, first, np.arange(13.0), seed=0), model, fixed={"a": 1})
    estimates = result.params()
    kappa, alpha, delta = (estimates[name] for name in ("kappa", "alpha", "delta"))
    time = np.log(((2 / alpha) ** (1 - delta) - 1) / (delta - 1)) / kappa
    growth = kappa * alpha * delta ** (delta / (1 - delta))
    for of, expected, truth in ("peak_time", time, np.log(39) / 0.6), ("peak_growth", growth, 12):
        mean = effects(result, of).means().iloc[0]
        assert mean["estimate"] == pytest.approx(expected, rel=1e-6)
        assert abs(mean["estimate"] - truth) < 3 * mean["se"] < 0.01 * truth


def test_an_undetermined_parameter_gives_no_verdict():
    result = fit(
        fg.read_census("tests/cases/one_step_treatment.csv"), fg.Richards(), by="treatment"
    )
    for of in "alpha", "peak_growth":
        compared = effects(result, of)
        assert compared.anova()["p_value"].isna().all()
        assert compared.means()["estimate"].isna().all()
        assert "determine" in compared.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"of": "gini"}, "needs no fit"),
        ({"of": "c"}, "Use of='growth'"),
        ({"of": "a", "by": "block"}, "does not differ with block"),
        ({"of": "a", "at": 3}, "has none"),
        ({"of": "peak_time"}, "no growth curve"),
        ({"at": -1}, "at"),
        ({"at": 1e9}, "without bound"),
    ],
)
def test_bad_arguments_are_explained(factorial, options, message):
    with pytest.raises(fg.FitError, match=message):
        effects(factorial, **options)


@pytest.mark.parametrize(
    ("of", "by_block", "no_effect"), [("a", (0.1, 1), 0), ("growth", (0, 1.3), 1)]
)
def test_blocks_that_lack_treatments_make_no_effect(of, by_block, no_effect):
    layout = [(0, 0), (1, 0), (1, 1), (2, 0), (2, 1), (3, 0), (3, 1), (4, 1)]
    exponents = [0.3 + by_block[0] * block for block, _ in layout]
    plots = [
        (group, 2 * 10**-a * by_block[1] ** block, a, 10)
        for (block, group), a in zip(layout, exponents, strict=True)
    ]
    table = trial(4, plots, plants=200, sigma=0.02)
    table["rep"] = [layout[plot][0] for plot in table["plot"]]
    result = fit(fg.read_census(table), by="group")
    plain, blocked = (effects(result, of, block=block).contrasts() for block in (None, "rep"))
    assert abs(plain["estimate"][0] - no_effect) > 0.08
    assert blocked["estimate"][0] == pytest.approx(no_effect, abs=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_a_treatment_that_barely_grows_hides_no_other(seed):
    plots = [(name, c, 0.5, 10) for name, c in {"a": 0.004, "b": 0.3, "c": 0.9}.items()] * 4
    census = quietly(fg.read_census, trial(seed, plots, times=(0, 1), plot_sd=0.05))
    pair = effects(fit(census, by="group", fixed={"a": 0.5})).contrasts().iloc[-1]
    assert pair["contrast"] == "b / c"
    assert 0.25 < pair["lower"] < pair["upper"] < 0.4


def test_a_formula_gives_tests_of_just_its_own_terms(factorial):
    census = fg.read_census(
        factorial.census.table.assign(dose=lambda t: t["plot"].astype(int) % 4 * 10)
    )
    additive = fit(census, fg.Asymmetry(), formulas={"a": "density + fertiliser"})
    compared = effects(additive, "a")
    assert list(compared.anova()["p_value"].isna()) == [False, False, True]
    assert "density:fertiliser is not in the formula" in compared.warnings[-1]
    assert effects(additive).by == BY
    slope = fit(census, formulas={"a": "dose"})
    test = effects(slope, "a").anova().iloc[0]
    assert test["df"] == 1
    assert test["p_value"] == pytest.approx(slope.coefficients()["p_value"][1], abs=0.05)


def test_growth_under_an_undetermined_effect_of_size_says_so():
    table = field.table("herbicide")[["plot", "plant", "time", "size"]]
    census = quietly(fg.read_census, table.assign(treat=table["plot"].str[:-2]))
    shifted, power = (fit(census, model, by="treat") for model in (fg.Asymmetry(), POWER))
    assert "does not determine how growth" in " ".join(effects(shifted).warnings)
    assert "does not determine how growth" not in " ".join(effects(power).warnings)
