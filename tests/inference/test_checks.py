import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import fitgrowth as fg
from fitgrowth.inference import checks
from tests import plain, stands
from tests.stands import AT_400, quietly


def failed(census, **options):
    fit = quietly(fg.fit, census, fg.Richards(), intervals="curvature", **options)
    table = fit.checks()
    assert sum("Check failed" in text for text in fit.warnings) == (~table["passed"]).sum()
    return table[~table["passed"]].set_index("check")["consequence"].to_dict()


def test_the_true_model_passes():
    assert failed(stands.papers_design(1, shared_sd=0.16)) == {}


def test_residuals_are_those_of_the_plain_likelihood(density_fit):
    plot = "simulated-400"
    found, values = (
        density_fit.residuals().query("plot == @plot and start == 14"),
        density_fit.params(plot),
    )
    predicted = plain.grow(found["size"].to_numpy(), 8, 36, values)
    errors = np.subtract(*special.boxcox([found["observed"], predicted], values["boxcox"]))
    sd = values["sigma"] * 8 ** values["interval_power"]
    np.testing.assert_allclose(found["residual"], errors / sd, atol=1e-4)


def test_errors_of_measurement_are_named():
    census = stands.with_errors(stands.papers_design(1), 0.03, seed=1)
    assert "errors of measurement" in failed(census, by="density")["successive residuals"]


def test_good_and_bad_growers_are_named():
    census = stands.with_growers(1, 0.03)
    assert "good or bad growers" in failed(census, by="density")["successive residuals"]


def test_replicate_plots_that_differ_are_named():
    plots = [(400, 36, AT_400 | {"a": a}) for a in (1.13, 1.19)]
    assert "replicate plots" in failed(stands.trial(1, plots, shared_sd=0.16))


def test_the_p_values_of_bias_and_shape_are_those_of_scipy():
    residual = pd.Series(np.random.default_rng(1).standard_t(8, 90))
    fifth = pd.Series(np.arange(90) ** 2 % 5)
    samples = [residual[fifth == each] for each in fifth.unique()]
    assert checks._bias(residual, fifth).p_value == pytest.approx(stats.f_oneway(*samples).pvalue)
    found = checks._shape(residual.to_numpy()).p_value
    assert found == pytest.approx(stats.jarque_bera(residual).pvalue)
