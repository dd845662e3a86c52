from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fitgrowth as fg
from tests import field
from tests.stands import quietly, refitted_errors, row

CASES = Path(__file__).parents[2] / "cases"
POWER = fg.Asymmetry(size_effect="power")
QUICK = {"intervals": "curvature"}


def plots(seed, exponents, plants=40, steps=2, vigour=0.0, **columns):
    """Plots that grow by a power of size, in closed form. `plants` may differ between them."""
    rng, tables = np.random.default_rng(seed), []
    for i, (a, n) in enumerate(
        zip(exponents, np.broadcast_to(plants, len(exponents)), strict=True)
    ):
        sizes, pace = [rng.lognormal(0, 0.5, n)], 0.2 * rng.lognormal(0, vigour, n)
        for _ in range(steps):
            grown = (sizes[-1] ** (1 - a) + (1 - a) * pace) ** (1 / (1 - a))
            sizes.append(grown * rng.lognormal(0, 0.02, n))
        table = (
            pd.DataFrame(sizes)
            .rename_axis("time")
            .melt(var_name="plant", value_name="size", ignore_index=False)
        )
        tables.append(table.assign(plot=f"p{i:02}", **{k: v[i] for k, v in columns.items()}))
    return quietly(fg.read_census, pd.concat(tables))


def own_estimates(census):
    table = quietly(fg.fit, census, POWER, by="plot", replicate="increment", **QUICK).summary()
    return table.query("parameter == 'a'")["estimate"].to_numpy()


def width(found):
    return found["upper"] - found["lower"]


@pytest.fixture(scope="module")
def growers():
    return quietly(fg.fit, plots(1, [0.8], plants=60, steps=4, vigour=0.3), POWER)


@pytest.fixture(scope="module")
def two_groups():
    a = np.random.default_rng(2).normal([0.7, 0.8] * 6, 0.08)
    return quietly(fg.fit, plots(2, a, density=[1, 2] * 6), POWER, by="density", **QUICK)


def test_where_the_model_holds_in_single_plots_nothing_changes(chenopodium, density_fit):
    before = fg.fit(chenopodium, fg.Richards(), by="density", replicate="increment")
    assert density_fit.replicate == "increment"
    pd.testing.assert_frame_equal(density_fit.summary(), before.summary())
    assert set(density_fit.replicates()["widening"]) == {1}


def test_the_published_likelihood_keeps_increments(growers, two_groups):
    for census in growers.census, two_groups.census:
        assert quietly(fg.fit, census, POWER, noise="independent", **QUICK).replicate == "increment"


def test_a_profile_that_the_replicates_replace_is_rough_but_near(growers):
    plain = quietly(fg.fit, growers.census, POWER, replicate="increment").summary()
    ours = growers.summary().merge(growers.replicates())
    logged = ours["parameter"].isin(["c", "sigma"])
    widths = [np.log(t["upper"][logged] / t["lower"][logged]) for t in (ours, plain)]
    assert (widths[0] / widths[1]).max() > 1.2
    assert ours["widening"][logged].tolist() == pytest.approx(list(widths[0] / widths[1]), rel=0.02)


def test_plants_change_only_the_uncertainty(growers):
    before = quietly(fg.fit, growers.census, POWER, replicate="increment")
    assert (growers.replicate, growers.loglik) == ("plant", before.loglik)
    assert growers.summary()["estimate"].equals(before.summary()["estimate"])
    about = growers.replicates().iloc[0]
    assert about["replicates"] == 60
    assert about["widening"] == pytest.approx(width(row(growers, "a")) / width(row(before, "a")))
    assert about["widening"] > 1.5
    assert "allow for that, as they are clustered by plant" in " ".join(growers.warnings)
    assert "do not allow for that, and may be too narrow. Use replicate='plant'" in " ".join(
        before.warnings
    )


def test_the_jackknife_of_a_mean_is_exact():
    growth = np.random.default_rng(3).standard_t(3, 12) / 20 + 0.5
    sizes = {"0": np.arange(10.0, 22), "1": np.arange(10.0, 22) * np.exp(growth)}
    census = fg.read_census(pd.DataFrame(sizes), size={"0": 0, "1": 1})
    fixed = {"a": 1, "boxcox": 0, "sigma": 0.01}
    found = fg.fit(census, POWER, fixed=fixed, replicate="plant").summary().iloc[1]
    error = np.sqrt(np.sum((growth - growth.mean()) ** 2)) / 11 / growth.mean()
    assert np.log(found["upper"] / found["estimate"]) == pytest.approx(
        stats.t.ppf(0.975, 12) * error, rel=0.02
    )


def test_the_jackknife_is_that_of_real_refits(growers):
    np.testing.assert_allclose(*refitted_errors(growers, ["a", "boxcox", "sigma"]), rtol=0.05)


@pytest.mark.parametrize(
    ("model", "names"),
    [
        (fg.Richards(), ["a", "boxcox"]),
        (
            fg.Hara(growth_degree=1, diffusion_degree=0, per_step=False, mortality=False),
            ["b_g", "a_d"],
        ),
    ],
    ids=["richards", "hara"],
)
def test_so_it_is_with_shared_effects_and_an_own_variance(model, names):
    census = plots(4, [0.8], plants=30, steps=6, vigour=0.2)
    fixed = {"alpha": 30, "delta": 1} if "a" in names else {"boxcox": 1}
    fit = quietly(fg.fit, census, model, fixed=fixed, replicate="plant", **QUICK)
    np.testing.assert_allclose(*refitted_errors(fit, names), rtol=0.15)


def test_intervals_tests_and_profiles_agree(growers, two_groups):
    for fit, group in (growers, "all"), (two_groups, "2"):
        found, profile = row(fit, "a", group), fit.profile("a", group)
        for end in "lower", "upper":
            assert fit.test(a=found[end], group=group).p_value == pytest.approx(0.05, abs=1e-3)
        assert profile.interval == pytest.approx((found["lower"], found["upper"]))
        assert profile.credibility_interval == pytest.approx(
            profile.interval, abs=0.05 * width(found)
        )


def test_replicate_plots_give_the_t_test_of_their_own_estimates(two_groups):
    own = own_estimates(two_groups.census)
    exact, test = stats.ttest_ind(own[::2], own[1::2]), two_groups.test_effect("a")
    assert (two_groups.replicate, test.replicate) == ("plot", "plot")
    assert "on 1 and 10 df, against 12 plots" in test.method
    assert stats.t.isf(test.p_value / 2, 10) == pytest.approx(abs(exact.statistic), rel=0.1)
    half = np.ptp(exact.confidence_interval()) / np.sqrt(2)
    assert width(row(two_groups, "a", "1")) == pytest.approx(half, rel=0.1)


def test_blocks_are_those_of_a_two_way_analysis_of_variance():
    density, block = np.tile([1, 2, 3], 4), np.repeat(list("ABCD"), 3)
    a = np.random.default_rng(5).normal(
        0.5 + 0.04 * density + np.repeat([0, 0.1, 0.2, 0.3], 3), 0.04
    )
    census = plots(5, a, plants=60, density=density, block=block)
    fit = quietly(fg.fit, census, POWER, formulas={"a": "C(density) + block"}, **QUICK)
    own = own_estimates(census).reshape(4, 3)
    rest = own - own.mean(axis=0) - own.mean(axis=1, keepdims=True) + own.mean()
    variance = np.sum(rest**2) / 6
    test = fit.test_effect("a", term="C(density)")
    assert "on 2 and 6 df" in test.method
    assert stats.f.isf(test.p_value, 2, 6) == pytest.approx(
        4 * own.mean(axis=0).var(ddof=1) / variance, rel=0.25
    )
    found = fit.coefficients().set_index("term").loc["C(density)[T.3]"]
    assert width(found) == pytest.approx(
        2 * stats.t.ppf(0.975, 6) * np.sqrt(variance / 2), rel=0.15
    )


def test_a_large_plot_does_not_outvote_the_others():
    a = [0.9, 0.6, 0.62, 0.58, 0.6, 0.62, 0.58, 0.6]
    census = plots(6, a, plants=[400] + [30] * 7, density=[1] * 4 + [2] * 4)
    assert quietly(fg.fit, census, POWER, by="density", **QUICK).test_effect("a").p_value > 0.2


def test_a_parameter_without_replicate_plots_is_clustered_by_plant():
    census = plots(7, [0.7, 0.8], density=[1, 2])
    fit = quietly(fg.fit, census, fg.Richards(), formulas={"a": "density"}, **QUICK)
    units = fit.replicates().groupby("parameter")["replicate"].first()
    assert (units["a"], units["kappa"]) == ("plant", "plot")


def test_deaths_are_clustered_by_plot():
    rng = np.random.default_rng(8)
    table = plots(8, [0.8] * 8, plants=60, steps=1, density=[1, 2] * 4).table
    risk = table["plot"].map(
        dict(zip(table["plot"].unique(), [0.2, 0.3, 0.5, 0.6, 0.3, 0.5, 0.4, 0.2], strict=True))
    )
    died = (table["time"] == 1) & (rng.random(len(table)) < risk)
    table = table.assign(size=table["size"].mask(died), status=np.where(died, "dead", "alive"))
    model = fg.Asymmetry(size_effect="power", mortality=True)
    fit = quietly(fg.fit, fg.read_census(table), model, by="density", fixed={"b_m": 0}, **QUICK)
    own = np.log(-np.log(table.query("time == 1").groupby("plot")["size"].count() / 60)).to_numpy()
    half = np.ptp(stats.ttest_ind(own[::2], own[1::2]).confidence_interval()) / np.sqrt(2)
    assert fit.test_effect("a_m").replicate == "plot"
    assert width(row(fit, "a_m", "1")) == pytest.approx(half, rel=0.1)


def test_a_bootstrap_resamples_the_same_unit(growers, two_groups):
    for fit, group, words in (growers, "all", "60 plants"), (two_groups, "1", "12 plots"):
        usual = row(fit, "a", group)
        found = fg.bootstrap(fit, "a", runs=399, seed=1).iloc[0]
        assert width(found) == pytest.approx(width(usual), rel=0.2)
        test = fg.bootstrap(fit.test(a=usual["lower"], group=group), runs=399, seed=1)
        assert test.p_value == pytest.approx(0.05, abs=0.04)
        assert f"bootstrap of {words}" in test.method


def test_bands_widen_with_the_intervals(growers):
    """Within the censuses, the bands of the forward equation hold only the parameters."""
    before = quietly(fg.fit, growers.census, POWER, replicate="increment", **QUICK)
    bands = [
        quietly(fg.project, fit, [4], start=3, draws=60, cells=100, method="equation").moments(
            bands=True
        )
        for fit in (growers, before)
    ]
    wide, narrow = (band["sd_upper"].iloc[0] - band["sd_lower"].iloc[0] for band in bands)
    assert 1.3 < wide / narrow < 3


def test_power_with_differing_plots_is_that_of_the_t_test():
    design = {"densities": [1, 2], "plants": 30, "times": [0, 1], "first_sd": 0.5, "plots": 4}
    options = {"effect": {"a": [0.7, 0.9]}, "fixed": {"boxcox": 0}, "runs": 40, "seed": 1}
    found = fg.power(POWER, {"c": 0.2, "sigma": 0.005}, **design, **options, plot_sd={"a": 0.12})
    exact = stats.nct.sf(stats.t.ppf(0.975, 6), 6, 0.2 / (0.12 * np.sqrt(2 / 4)))
    assert found.loc[0, "lower"] < exact < found.loc[0, "upper"] < 0.8


def test_power_falls_when_plants_differ():
    design = {"densities": [1, 2], "plants": 30, "times": [0, 1, 2, 3], "first_sd": 0.5}
    options = {"effect": {"a": [0.7, 0.75]}, "fixed": {"boxcox": 0}, "runs": 10, "seed": 1}
    alike, unlike = (
        fg.power(POWER, {"c": 0.2, "sigma": 0.005}, **design, **options, plant_sd=sd).loc[
            0, "power"
        ]
        for sd in (0, 0.3)
    )
    assert (alike, unlike < 0.4) == (1, True)
    with pytest.raises(fg.FitError, match="0 or more"):
        fg.power(POWER, {"c": 0.2, "sigma": 0.005}, **design, **options, plot_sd={"a": -1})


def test_each_group_has_its_replicate(two_groups):
    table = quietly(fg.fit_each, two_groups.census, POWER, "density", **QUICK).query(
        "parameter == 'a'"
    )
    assert table[["replicate", "replicates"]].to_numpy().tolist() == [["plot", 6]] * 2
    plants = quietly(fg.fit_each, two_groups.census, POWER, "density", replicate="plant", **QUICK)
    assert set(plants["replicates"]) == {240}


def test_plots_of_one_plant_are_named_and_left_out_of_the_checks():
    fit = quietly(fg.fit, fg.read_census(CASES / "tiny_plots.csv"), POWER, **QUICK)
    assert any("A single plant is measured in plot '1', '2'" in text for text in fit.warnings)
    assert fit.checks()["passed"].all()
    assert fit.replicates().iloc[0]["replicates"] == 20


@pytest.mark.slow
@pytest.mark.parametrize("name", ["radiata", "macleish"])
def test_the_jackknife_on_real_stands(field_data, name):
    fit = quietly(fg.fit, fg.read_census(field.table(name)), POWER, **QUICK)
    np.testing.assert_allclose(*refitted_errors(fit, ["a"]), rtol=0.15)


def test_halves_of_a_real_plot_seldom_differ(field_data):
    def p_values(seed):
        census = field.halves(field.table("radiata"), seed)
        for unit in "auto", "increment":
            yield (
                quietly(fg.fit, census, POWER, by="group", replicate=unit, **QUICK)
                .test_effect("a")
                .p_value
            )

    now, before = (np.array([list(p_values(seed)) for seed in range(12)]) < 0.05).sum(axis=0)
    assert now <= 1 < before


def test_the_widest_clustering_is_chosen_at_the_level_asked_for():
    """With many plants and few steps, the steps' t interval is the wider only at a high level."""
    census = plots(3, [0.8], plants=200, steps=6, vigour=0.3)
    estimate = quietly(fg.fit, census, POWER, formulas={"a": "time"}, **QUICK)._estimates[0]
    crossings = 0
    for quantity in estimate.quantities(["a"]):
        variances, units = estimate.robust.variances(quantity.contrast[None]), set()
        for level in 0.2, 0.95, 1 - 1e-9:
            widest = estimate.robust.widest(quantity.contrast, level)
            halves = [v.error * stats.t.ppf((1 + level) / 2, v.df) for v in variances]
            assert widest.unit == variances[np.argmax(halves)].unit
            units.add(widest.unit)
        crossings += len(units) > 1
    assert crossings


def test_a_bootstrap_of_a_boundary_test_keeps_its_mixture_weight():
    values = {"r": 0.4, "k0": 40.0, "susceptibility": 0.0006, "sigma": 0.03}
    initial = np.random.default_rng(1).lognormal(1, 0.4, 60)
    census = fg.simulate(fg.TakadaIwasa(), values, initial, [0, 2, 4, 6, 8], seed=2)
    fit = quietly(fg.fit, census, fg.TakadaIwasa(), noise="independent", replicate="plant", **QUICK)
    test = fit.test(susceptibility=0)
    assert 0.03 < test.p_value < 0.5
    assert fg.bootstrap(test, runs=1999, seed=1).p_value == pytest.approx(test.p_value, rel=0.3)


def test_a_draw_from_the_f_distribution_is_not_called_a_bootstrap():
    census = plots(3, [0.8, 0.9, 0.7, 0.85], steps=6)
    test = quietly(fg.fit, census, POWER, formulas={"a": "time"}, replicate="plant", **QUICK)
    test = test.test_effect("a")
    assert test.replicate == "step"
    with pytest.warns(fg.FitgrowthWarning, match="no bootstrap"):
        again = fg.bootstrap(test, runs=99, seed=1)
    assert (again.p_value, again.method) == (test.p_value, test.method)


def test_a_bootstrap_of_a_few_equal_plots_gives_their_t_test():
    census = plots(4, [0.7, 0.8, 0.78, 0.9, 0.66, 0.82], density=[1, 2] * 3)
    test = quietly(fg.fit, census, POWER, by="density", **QUICK).test_effect("a")
    assert fg.bootstrap(test, runs=999, seed=1).p_value == pytest.approx(test.p_value, abs=0.025)
