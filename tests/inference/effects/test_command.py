"""What the command, the report and the figures say of treatments."""

import copy
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from typer.testing import CliRunner

import fitgrowth as fg
from datasets.make_factorial_simulated import simulated_table
from fitgrowth.cli import app
from fitgrowth.views import effects as words
from fitgrowth.views.figures import canvas
from tests import field
from tests.inference.effects import designs
from tests.inference.effects.designs import BY
from tests.inference.effects.test_census import staggered
from tests.stands import quietly

TRIAL = [fg.datasets.path("factorial_simulated.csv"), "--by", "density", "--by", "fertiliser"]
ONE_STEP = ["tests/cases/one_step_treatment.csv", "--by", "treatment"]


def run(*arguments):
    done = quietly(CliRunner().invoke, app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def test_the_bundled_trial_is_what_its_script_makes():
    pd.testing.assert_frame_equal(pd.read_csv(TRIAL[0]), simulated_table(), atol=0.011)


def test_a_fit_opens_with_the_treatments_and_gives_no_verdict_of_what_is_undetermined(tmp_path):
    printed = run("fit", *ONE_STEP, "--report", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    phrases = [
        "Growth differs between levels of treatment",
        "Size differs between levels of treatment",
        "no evidence that inequality differs",
        "a ratio of 1.",
        "Large plants take less than their share",
        "tests were made",
        "The data do not determine kappa",
    ]
    for text in printed, page:
        places = [text.index(phrase) for phrase in phrases]
        assert places == sorted(places)
        assert "(kappa) changes" not in text
        assert "Use size_effect" not in text
    assert " kappa  " not in printed
    assert " kappa  " in run("fit", *ONE_STEP, "--all")


def test_json_keeps_every_value_and_gains_the_effects():
    found = json.loads(run("fit", *ONE_STEP, "--json"), parse_constant=pytest.fail)
    assert {"kappa", "a", "alpha", "delta"} <= {row["parameter"] for row in found["parameters"]}
    assert [(each["of"], each["ratios"]) for each in found["effects"]] == [
        ("growth", False),
        ("size", False),
        ("gini", False),
        ("growth", True),
    ]
    assert found["number_of_tests"] == 5


def test_plots_that_end_early_do_not_cut_the_default_answer_short(tmp_path):
    census = staggered([[0, 7], [0, 7, 14, 21], [0, 7, 14], *[[0, 7, 14, 21]] * 2, [0, 7, 14]])
    census.table.to_csv(path := tmp_path / "trial.csv", index=False)
    found = json.loads(run("effects", path, "--by", "group", "--json"))
    assert [each["when"] for each in found["effects"][:2]] == [
        "from time 0 to time 14",
        "at time 14",
    ]


def test_the_command_is_the_function_and_needs_no_jax(tmp_path):
    options = ["--block", "block", "--of", "growth", "--at", "0,6", "--within", "density"]
    script = "import sys, fitgrowth.cli as c; c.app(standalone_mode=False)\n"
    script += "assert 'jax' not in sys.modules"
    command = [sys.executable, "-c", script, "effects", *TRIAL, *options, "--json"]
    (found,) = json.loads(subprocess.check_output(command))["effects"]
    expected = fg.effects(designs.census(), "growth", by=BY, block="block", at=(0, 6))
    pd.testing.assert_frame_equal(pd.DataFrame(found["anova"]), expected.anova())
    contrasts = pd.DataFrame(found["contrasts"]).drop(columns="by")
    pd.testing.assert_frame_equal(contrasts, expected.contrasts(within="density"))
    printed = run("effects", *TRIAL, *options, "--figure", tmp_path / "growth.svg", "--over-time")
    assert "Differences between levels of fertiliser, adjusted by Tukey's method" in printed
    assert (tmp_path / "growth.svg").read_text().startswith("<?xml")


def test_harvests_have_a_command_whose_saved_result_can_be_compared(tmp_path):
    day, rng = np.tile(np.repeat([10, 20, 30, 40, 60, 90], 4), 2), np.random.default_rng(2)
    table = pd.DataFrame({"day": day, "weeds": np.repeat(["with", "without"], 24)})
    final = np.where(table["weeds"] == "with", 25, 35) * rng.lognormal(0, 0.1, 48)
    table.assign(weight=final / (1 + np.exp(5 - day / 7))).to_csv(
        path := tmp_path / "beet.csv", index=False
    )
    printed = run("curve", path, "--by", "weeds", "--boxcox", "0", "--save", tmp_path / "beet.nc")
    assert "The groups' curves differ" in printed
    assert "Peak growth differs between levels of weeds" in printed
    (found,) = json.loads(run("effects", tmp_path / "beet.nc", "--of", "alpha", "--json"))[
        "effects"
    ]
    assert found["contrasts"][0]["lower"] < -10 < found["contrasts"][0]["upper"] < 0


def test_a_sentence_has_the_direction_and_the_interval_of_its_contrast():
    size = fg.effects(designs.census(), "size", by=BY, block="block")
    assert words.sentences(size)[0] == (
        "Size differs between levels of density (F = 278 on 1 and 9 df, p < 0.0001): it is 125 in "
        "low and 63.6 in high, a difference of 61.7 (95% interval 53.3 to 70.0)."
    )


def test_the_methods_name_the_intervals_that_were_used(tmp_path):
    fit = quietly(fg.fit, designs.census(), fg.Asymmetry(size_effect="power"), by=BY)
    page = fg.report(fit, tmp_path / "report.html", block="block").read_text(encoding="utf-8")
    assert "profile-likelihood intervals, or for c curvature (Wald) intervals" in page
    assert "16 plots were analysed by a linear model, with additive blocks (block)" in page
    assert (
        fg.plot.growth(fit, plot=3, start=4).axes[0].get_title().startswith("plot 3 (high, none)")
    )
    plt.close("all")


@pytest.mark.parametrize("over_time", [False, True])
def test_the_figure_draws_each_mean_with_its_interval(over_time):
    gini = fg.effects(designs.census(), "gini", by=BY)
    (ax,) = fg.plot.effects(gini, by="density", over_time=over_time).axes
    means = (
        gini.over_time("density").sort_values("density", kind="stable")
        if over_time
        else gini.means("density")
    )
    bars = np.vstack([bar.lines[2][0].get_segments() for bar in ax.containers])
    np.testing.assert_allclose(bars[:, :, 1], means[["lower", "upper"]])
    assert ax.get_ylabel().startswith("Gini coefficient of mass")
    plt.close("all")


def test_no_two_labels_are_shortened_to_the_same_text():
    names = [
        f"nitrogen added in spring at {dose} kg on the clay of the lower field"
        for dose in (10, 100, 20)
    ]
    shown = canvas.all_short([*names, "control", names[0]], 14)
    assert len(set(shown)) == 4
    assert max(map(len, shown)) <= 14
    assert shown[3:] == ["control", shown[0]]


def test_an_open_asymmetry_is_not_drawn_and_its_warning_names_the_form(field_data, density_fit):
    table = field.table("herbicide")
    census = quietly(fg.read_census, table.assign(treat=table["plot"].str[:4]))
    fit = quietly(fg.fit, census, fg.Richards(), by="treat")
    assert any("to bound a in the form of the model that was fitted" in w for w in fit.warnings)

    def has_a_line(result, plot):
        figure = fg.plot.drift(result, plot=plot)
        plt.close(figure)
        return "fit" in [text.get_text() for text in figure.axes[0].get_legend().get_texts()]

    assert not has_a_line(fit, census.plots.index[-1])
    one_of_two = copy.copy(density_fit)
    one_of_two.summary = lambda: density_fit.summary().eval("identified = group == '400'")
    assert [has_a_line(one_of_two, plot) for plot in density_fit.census.plots.index] == [
        True,
        False,
    ]


def test_tables_follow_a_changed_level(chenopodium):
    effects = quietly(fg.effects, chenopodium, "size", by="density")
    effects.means(), effects.contrasts()
    effects.level = 0.5
    fresh = quietly(fg.effects, chenopodium, "size", by="density", level=0.5)
    pd.testing.assert_frame_equal(effects.means(), fresh.means())
    pd.testing.assert_frame_equal(effects.contrasts(), fresh.contrasts())
