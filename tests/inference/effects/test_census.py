"""The effects of a census, against R's lm, lmer and emmeans, and against plain formulas."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fitgrowth as fg
from fitgrowth.census import inequality
from fitgrowth.inference.effects.multiplicity import adjusted
from tests import field
from tests.inference.effects import designs
from tests.inference.effects.designs import BY
from tests.stands import quietly

FROM_R = pd.read_csv(Path(__file__).with_name("emmeans.csv"))
WHOLE = {"by": BY, "block": "block", "whole_plot": "density"}
WITHIN = {"of": "relative_growth", "by": ["density", "kind"], "block": "block"}
CASES = {
    "unbalanced": (designs.unbalanced, "density", {"by": BY, "block": "block"}),
    "holm": (
        lambda: designs.unbalanced().query("block != 'B'"),
        "block",
        {"by": ["block", "density"], "adjust": "holm"},
    ),
    "whole plots": (designs.table, "density", WHOLE),
    "whole plots, one lost": (lambda: designs.table().query("plot != 7"), "fertiliser", WHOLE),
    "within plots": (designs.lost_plants, "kind", WITHIN),
    "between plots": (designs.lost_plants, "density", WITHIN),
    "empty cell": (designs.with_an_empty_cell, "block", {"by": ["block", "density"]}),
}


def effects(census, of="size", **options):
    return quietly(fg.effects, census, of, **options)


def long(rows, **options):
    columns = ["plot", "group", "plant", "time", "size", "status"]
    return quietly(fg.read_census, pd.DataFrame(rows, columns=columns), **options)


@pytest.mark.parametrize("case", CASES)
def test_tests_means_and_contrasts_are_those_of_emmeans(case):
    rows, factor, options = CASES[case]
    result = effects(designs.census(rows()), **options)
    anova, means, contrasts = (
        FROM_R[(FROM_R["case"] == case) & (FROM_R["table"] == name)]
        for name in ("anova", "means", "contrasts")
    )
    tests = result.anova().dropna()
    assert list(tests["term"]) == [term.replace("site", "block") for term in anova["name"]]
    # R rounds F to three decimals, and its df to two.
    np.testing.assert_allclose(tests["statistic"], anova["estimate"], atol=2e-3, rtol=1e-4)
    np.testing.assert_allclose(tests[["df", "residual_df"]], anova[["se", "df"]], rtol=2e-3)
    np.testing.assert_allclose(tests["p_value"], anova["p"], rtol=2e-3)
    columns = ["estimate", "se", "df", "lower"]
    np.testing.assert_allclose(result.means(factor)[columns], means[columns], rtol=1e-4)
    ours = result.contrasts(factor)
    assert list(ours["contrast"]) == list(contrasts["name"])
    np.testing.assert_allclose(ours[[*columns, "p_value"]], contrasts[[*columns, "p"]], rtol=1e-4)


def test_each_term_of_a_split_plot_is_tested_against_its_own_unit():
    within = effects(designs.census(designs.lost_plants()), **WITHIN)
    assert list(within.anova()["replicate"]) == ["plot", "plant", "plant"]
    assert list(effects(designs.census(), **WHOLE).anova()["replicate"]) == [
        "whole plot",
        "plot",
        "plot",
    ]
    gini = effects(designs.census(), "gini", by=["density", "kind"]).anova()
    assert list(gini["replicate"]) == ["plot", "subplot", "subplot"]
    assert list(gini["residual_df"]) == pytest.approx([14, 28, 28])


def test_an_empty_cell_is_named_with_the_terms_that_it_costs():
    with pytest.warns(
        fg.FitgrowthWarning, match="'A, low'.*not estimable: density.*block, block:d"
    ):
        fg.effects(designs.census(designs.with_an_empty_cell()), "size", by=["block", "density"])


def test_the_spruce_seedlings_are_as_in_r(field_data):
    census = fg.read_census(field_data / "experiments" / "spruce-seedlings.rda", size="Diameter")
    growth = fg.effects(census, "growth", by=["Competition", "Fertilizer"])
    assert list(growth.anova()["statistic"].round(4)) == [47.2015, 123.9890, 0.0701]
    assert set(growth.anova()["residual_df"]) == {68}
    means = growth.means("Competition")
    assert list(means["estimate"].round(7)) == [0.6414583, 0.9568576]
    assert set(means["se"].round(8)) == {0.03246143}
    pair = growth.contrasts().set_index("contrast").loc["C, F - NC, NF"]
    assert list(pair[["estimate", "se", "p_value"]]) == pytest.approx(
        [0.1957813, 0.06492287, 0.01847136], abs=5e-8
    )


def test_the_lettuce_is_as_in_r(field_data):
    census = fg.read_census(field_data / "experiments" / "lettuce.txt", plot="trt")
    with pytest.warns(fg.FitgrowthWarning, match="compares just these plots"):
        size = fg.effects(census, "size", by="trt", at=40)
    assert list(size.anova().iloc[0, 1:4]) == pytest.approx([3.4952, 2, 51], abs=5e-5)
    assert list(size.means()["estimate"].round(5)) == [88.0, 84.46667, 82.15556]
    assert set(size.means()["se"].round(6)) == {1.574423}
    assert list(size.contrasts()["p_value"].round(8)) == [0.26048388, 0.03016921, 0.55662974]


def test_names_and_order_of_levels_change_nothing():
    rows = designs.lost_plants()
    renamed = rows.replace({"none": "a control", "high": 900, "low": 10, "x": "zz"})[::-1]
    for options in {"by": BY}, WITHIN:
        before, after = (effects(designs.census(each), **options) for each in (rows, renamed))
        pd.testing.assert_frame_equal(before.anova(), after.anova(), rtol=1e-6)
    assert list(after.means("density")["density"]) == ["10", "900"]


def test_contrasts_within_levels_are_families_of_their_own():
    result = effects(designs.census(), by=BY, block="block")
    within = result.contrasts("fertiliser", within="density")
    plain = effects(designs.census(), by=BY, block="block", adjust="none").contrasts()
    same = plain.set_index("contrast").loc[["high, added - high, none", "low, added - low, none"]]
    assert list(within.columns[:2]) == ["contrast", "density"]
    np.testing.assert_allclose(within.iloc[:, 2:], same)


@pytest.mark.parametrize(("means", "df"), [(3, 1), (4, 2.5), (12, 40), (50, 9e4)])
def test_tukeys_method_is_the_studentized_range(means, df):
    t = np.array([0.4, 2.0, 4.5])
    p_values, cuts = adjusted(t, np.full(3, df), means, "tukey", 0.9)
    range_ = stats.studentized_range(means, df)
    np.testing.assert_allclose(p_values, range_.sf(t * np.sqrt(2)), rtol=1e-6)
    assert range_.cdf(cuts[0] * np.sqrt(2)) == pytest.approx(0.9, rel=1e-6)


def test_the_measures_of_inequality_have_their_published_values():
    few_large, many_small = np.array([50 / 9] * 9 + [50]), np.array([2.0] * 5 + [18] * 5)
    assert [inequality.gini(few_large), inequality.gini(many_small)] == pytest.approx([4 / 9] * 2)
    assert inequality.lorenz_asymmetry(few_large) == pytest.approx(1.46)
    assert inequality.lorenz_asymmetry(many_small) == pytest.approx(0.74)
    size = np.arange(1.0, 5)
    dominance = [inequality.growth_dominance(size, size**power) for power in range(3)]
    assert dominance == pytest.approx([-0.25, 0, 0.18])
    tied = [
        inequality.growth_dominance(np.array([1.0, 1, 2]), np.array(g))
        for g in ([1, 3, 4], [3, 1, 4])
    ]
    assert tied == [0, 0]


@pytest.mark.parametrize("of", ["gini", "cv", "skewness"])
def test_a_plots_value_is_that_of_the_summary(of):
    census = designs.census()
    expected = census.summary().query("time == 4")[of]
    np.testing.assert_allclose(effects(census, of, by="plot", at=4).means()["estimate"], expected)


def test_single_plots_are_compared_by_a_jackknife_and_welchs_anova():
    census = designs.census(designs.table().query("plot <= 3"))
    sizes = [
        rows["size"].to_numpy() for _, rows in census.table.query("time == 12").groupby("plot")
    ]
    n, total = np.array([*map(len, sizes)]), np.array([*map(sum, sizes)])
    result = effects(census, "total", by="plot")
    variance = n * np.array([each.var(ddof=1) for each in sizes])
    np.testing.assert_allclose(result.means()[["estimate", "se"]], np.c_[total, np.sqrt(variance)])
    weight = 1 / variance
    spread = np.sum((1 - weight / weight.sum()) ** 2 / (n - 1))
    between = weight @ (total - np.average(total, weights=weight)) ** 2 / 2
    welch = [between / (1 + spread / 4), 2, 8 / (3 * spread)]
    assert list(result.anova().iloc[0, 1:4]) == pytest.approx(welch, rel=1e-6)


def fates():
    lives = {
        "grows": [(2, "alive"), (4, "alive"), (8, "alive")],
        "dies": [(1, "alive"), (2, "alive"), (None, "dead")],
        "is cut": [(3, "alive"), (None, "removed")],
        "is missed": [(1, "alive"), (None, "missing"), (3, "alive")],
        "joins": [(None, "missing"), (1, "alive"), (2, "alive")],
    }
    rows = [
        (plot, plot % 2, plant, time, size and size * (1 + plot), status)
        for plot in range(4)
        for plant, life in lives.items()
        for time, (size, status) in zip([0, 1, 4], life, strict=False)
    ]
    return long(rows, area=2)


@pytest.mark.parametrize(
    ("of", "at", "expected"),
    [
        ("size", None, 2 * 13 / 3),
        ("total", None, 2 * 13 / 2),
        ("size", 1, 2 * 7 / 3),
        ("growth", None, 2 * (6 + 2) / 2 / 4),
        ("growth", (1, 4), 2 * (4 + 1) / 2 / 3),
        ("relative_growth", None, np.log(4 * 3) / 2 / 4),
        ("survival", None, 2 / 3),
        ("survival", (0, 1), 1),
        ("growth_dominance", None, 1 - (1 / 3 * 1 / 4 + 2 / 3 * 5 / 4)),
    ],
)
def test_each_quantity_takes_the_plants_that_it_should(of, at, expected):
    means = effects(fates(), of, by="group", at=at).means()
    assert means["estimate"][0] == pytest.approx(expected)


def test_what_is_left_out_or_does_not_vary_is_said():
    assert "leaves out 4 plants not measured" in effects(fates(), by="group", at=1).warnings[0]
    survival = effects(fates(), "survival", by="group")
    assert survival.anova()["p_value"].isna().all()
    assert "do not vary" in survival.warnings[0]


def staggered(times):
    rng = np.random.default_rng(0)
    return long(
        (plot, plot % 2, plant, time, (1 + time) * rng.uniform(1, 1.2), "alive")
        for plot, own in enumerate(times)
        for plant in range(4)
        for time in own
    )


def test_the_default_time_is_the_last_that_all_plots_share():
    census = staggered([[0, 7, 9], [0, 7, 14, 16], [0, 7, 14, 21], [0, 7, 14, 21]])
    assert effects(census, by="group").when == "at time 7"
    later = effects(census, by="group", at=14)
    assert "1 of the 4 plots, as not measured then: '0'" in later.warnings[0]
    assert later.anova()["residual_df"][0] == 1
    assert effects(staggered([[0, 20], [0, 21]] * 2), by="group").when == "at time 20–21"


def test_plots_with_no_shared_census_give_only_rates():
    census = staggered([[0, 5], [2, 7], [10, 15], [12, 17]])
    assert "its own first to its last" in effects(census, "growth", by="group").warnings[0]
    with pytest.raises(fg.FitError, match="share no census"):
        effects(census, by="group")


def test_excluded_outliers_stay_out_of_sizes_and_growth():
    rows = designs.table()
    rows.loc[0, "mass_week12"] *= 10
    kept, excluded = (quietly(fg.read_census, rows, outliers=how) for how in ("keep", "exclude"))
    assert "slipped decimal point" in effects(kept, by=BY).warnings[0]
    for of in "size", "growth":
        expected = effects(designs.census(rows[1:]), of, by=BY).means()
        pd.testing.assert_frame_equal(effects(excluded, of, by=BY).means(), expected)


def test_over_time_is_each_time_on_its_own():
    census = designs.census()
    course = effects(census, "growth", by=BY, block="block").over_time("density")
    assert list(course["time"].unique()) == [1, 3, 5, 7, 9, 11]
    alone = effects(census, "growth", by=BY, block="block", at=(4, 6)).means("density")
    np.testing.assert_allclose(course.query("time == 5").iloc[:, 2:], alone.iloc[:, 1:])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"of": "ginni"}, "Did you mean 'gini'"),
        ({"by": "densty"}, "Did you mean 'density'"),
        ({"by": "time"}, "is the time"),
        ({"by": 3}, "name of a column"),
        ({"block": "density"}, "both a treatment and a block"),
        ({"at": 5}, "No plot was measured at 5"),
        ({"at": (0, 4)}, "takes one time"),
        ({"of": "growth", "at": (4, 0)}, "earlier"),
        ({"adjust": "sidak"}, "'holm'"),
        ({"by": ["plot", "plant"]}, "No treatment has a replicate"),
        ({"by": ["density", "kind"], "block": "block", "whole_plot": "density"}, "split-split"),
    ],
)
def test_bad_arguments_are_explained(options, message):
    with pytest.raises(fg.FitgrowthError, match=message):
        effects(designs.census(), **{"by": "density"} | options)


@pytest.mark.parametrize("of", ["growth", "gini"])
def test_halves_of_a_real_plot_seldom_differ(field_data, of):
    deals = (field.halves(field.table("radiata").query("time < 1998"), seed) for seed in range(40))
    assert sum(effects(deal, of, by="group").anova()["p_value"][0] < 0.05 for deal in deals) <= 5


def test_a_plot_that_died_out_counts_with_no_survivor_and_no_total():
    rows = [
        (
            plot,
            plot % 2,
            plant,
            time,
            None if gone else 1 + time + plant,
            "dead" if gone else "alive",
        )
        for plot in range(6)
        for plant in range(3)
        for time in range(2 if plot == 0 else 3)
        for gone in [plot == 0 and time == 1]
    ]
    for of, expected in ("survival", [2 / 3, 1]), ("total", [8, 12]), ("size", [4, 4]):
        result = effects(long(rows), of, by="group")
        assert result.when.endswith("time 2")
        assert list(result.means()["estimate"]) == pytest.approx(expected)


def test_whole_plots_keep_their_error_where_their_plants_all_agree():
    rows = designs.table()
    rows["mass_week12"] = rows.groupby("plot")["mass_week12"].transform("mean")
    census = quietly(designs.census, rows)
    plain, split = (
        effects(census, by=by).anova().iloc[0, 1:5] for by in ("density", ["density", "kind"])
    )
    assert list(split) == pytest.approx(list(plain), rel=1e-3)


def test_blocks_never_turn_plants_into_the_replicates_in_silence():
    rows = designs.table().query("fertiliser == 'none'")
    with pytest.raises(fg.FitError, match="leave the plots no residual df"):
        effects(
            designs.census(rows.query("density == 'low' or block == 'A'")),
            by="density",
            block="block",
        )
    one_plot = quietly(
        fg.read_census, rows.assign(plant=rows.index).drop(columns="plot"), plot=False
    )
    assert (
        "plot=['density', 'block']" in effects(one_plot, by="density", block="block").warnings[-1]
    )


def test_plants_with_no_label_or_a_changing_one_are_named():
    table = designs.census().table
    first = (table["plot"] == "1") & (table["plant"] == "1")
    blank = effects(fg.read_census(table.assign(kind=table["kind"].mask(first))), by="kind")
    assert "leaves out 1 plant with an empty kind" in blank.warnings[0]
    without = effects(fg.read_census(table[~first]), by="kind")
    pd.testing.assert_frame_equal(blank.anova(), without.anova())
    slipped = table.assign(kind=table["kind"].mask(first & (table["time"] == 12), "z"))
    assert (
        "changes over time for 1 plant"
        in effects(quietly(fg.read_census, slipped), by="kind").warnings[0]
    )


def test_the_total_of_a_single_plant_has_no_jackknife():
    census = quietly(
        designs.census, designs.table().query("plot <= 2 or (plot == 3 and plant == 1)")
    )
    assert list(effects(census, "total", by="plot").means()["estimate"].isna()) == [
        False,
        False,
        True,
    ]
