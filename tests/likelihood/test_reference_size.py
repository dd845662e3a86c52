import numpy as np
import pandas as pd
import pymc as pm
import pytest

import fitgrowth as fg
from fitgrowth.inference.mle import intervals
from fitgrowth.inference.specification import Specification
from tests import plain
from tests.stands import AT_400, DAYS, papers_design, quietly, row, trial
from tests.vigour import POWER, census_of, stand

QUICK = {"intervals": "curvature"}
FORMS = ["power", "shifted"]


def scaled(census, factor):
    return quietly(fg.read_census, census.table.assign(size=census.table["size"] * factor))


@pytest.fixture(scope="module")
def densities():
    plots = [(d, 25, AT_400 | {"a": 1.1 + d / 10_000}) for d in (200, 400, 800, 1600)]
    return trial(1, plots, days=DAYS[1:], shared_sd=0.1)


@pytest.fixture(scope="module")
def drifting():
    truth = {"a": np.linspace(0.8, 1.2, 8), "c": 0.2 * 50 ** -np.linspace(-0.2, 0.2, 8)}
    return fg.simulate(POWER, truth | {"sigma": 0.02}, np.geomspace(10, 40, 150), range(9), seed=1)


def test_a_forecast_with_a_drifting_exponent_is_free_of_the_unit(drifting):
    fits = {
        unit: quietly(fg.fit, scaled(drifting, unit), POWER, formulas={"a": "time"}, **QUICK)
        for unit in (1e-3, 1, 1e3)
    }
    means = [quietly(fit.predict, [10])["size"].mean() / unit for unit, fit in fits.items()]
    assert means == pytest.approx([means[1]] * 3, rel=1e-3)
    start = drifting.table.query("time < 8")["size"]
    assert fits[1].plan.reference_size == pytest.approx(np.exp(np.log(start).mean()))


def test_the_rates_of_steps_are_still_those_of_the_paper(drifting, monkeypatch):
    fit = quietly(fg.fit, drifting, POWER, formulas={"a": "time"}, **QUICK)
    rates = fit.summary().query("parameter == 'c'")
    np.testing.assert_allclose(rates["estimate"], 0.2 * 50 ** -np.linspace(-0.2, 0.2, 8), rtol=0.1)
    np.testing.assert_allclose(rates["estimate"], fit.params()["c"], rtol=1e-6)
    assert fg.loglik(drifting, POWER, fit.params()) == pytest.approx(fit.loglik, abs=0.01)
    singly = quietly(
        fg.fit, drifting, POWER, formulas={"a": "time"}, replicate="increment", **QUICK
    )
    monkeypatch.setattr(intervals, "_MOST_ONE_BY_ONE", 0)
    bulk = quietly(fg.fit, drifting, POWER, formulas={"a": "time"}, replicate="increment", **QUICK)
    pd.testing.assert_frame_equal(bulk.summary(), singly.summary(), rtol=1e-3)


@pytest.mark.parametrize("form", FORMS)
def test_a_common_rate_is_common_at_the_reference_size(densities, form):
    model = fg.Richards(size_effect=form)
    fit = quietly(fg.fit, densities, model, formulas={"a": "log(density)"}, noise="independent")
    size, total = fit.plan.reference_size, 0.0
    effect = {"power": lambda a: size**a, "shifted": lambda a: (size + 1) ** a - 1}[form]
    values = {plot: fit.params(plot) for plot in densities.plots.index}
    speeds = [each["kappa"] * effect(each["a"]) for each in values.values()]
    assert speeds == pytest.approx([speeds[0]] * 4, rel=1e-9)
    for plot, table in densities.table.groupby("plot"):
        if form == "shifted":
            total += plain.loglik(list(plain.steps_of(table)), values[plot])
        else:
            total += fg.loglik(fg.read_census(table), model, values[plot])
    assert total == pytest.approx(fit.loglik, abs=0.01)
    exponents = np.array([each["a"] for each in values.values()])
    mean = exponents.mean() if form == "power" else np.exp(np.log(exponents).mean())
    kappa = row(fit, "kappa")
    assert kappa["estimate"] == pytest.approx(speeds[0] / effect(mean), rel=1e-6)
    assert fit.test(kappa=kappa["lower"]).p_value == pytest.approx(0.05, abs=0.003)


def test_tests_in_the_power_form_are_free_of_the_unit(densities):
    model, results = fg.Richards(size_effect="power"), []
    for unit in 1e-3, 1, 1e3:
        census = scaled(densities, unit)
        regressed = quietly(fg.fit, census, model, formulas={"a": "log(density)"}, **QUICK)
        grouped = quietly(fg.fit, census, model, by="density", fixed={"delta": 0.8}, **QUICK)
        tests = regressed.test_effect("a"), grouped.test_effect("kappa")
        results.append([value for test in tests for value in (test.statistic, test.p_value)])
    np.testing.assert_allclose(results, [results[1]] * 3, rtol=0.02, atol=1e-4)


def test_groups_rates_are_compared_at_the_typical_size_or_as_in_the_paper(densities):
    model, options = (
        fg.Richards(size_effect="power"),
        {"by": "density", "fixed": {"delta": 0.8}, "replicate": "increment"},
    )
    fit = quietly(fg.fit, densities, model, **options, **QUICK)
    null = quietly(fg.fit, densities, model, formulas={"kappa": "1"}, **options, **QUICK)
    assert fit.test_effect("kappa").statistic == pytest.approx(
        2 * (fit.loglik - null.loglik), abs=0.01
    )
    in_that_unit = scaled(densities, 1 / null.plan.reference_size)
    same = quietly(fg.fit, in_that_unit, model, **options, **QUICK).test_effect("kappa", size=1)
    assert same.statistic == pytest.approx(fit.test_effect("kappa").statistic, abs=0.01)
    assert abs(fit.test_effect("kappa", size=1).statistic - same.statistic) > 1
    with pytest.raises(fg.FitError, match="size= applies only"):
        fit.test_effect("a", size=1)


@pytest.mark.parametrize(
    "priors", [None, {"c": pm.LogNormal.dist(-2, 5)}], ids=["default", "given"]
)
def test_a_posterior_reports_the_rate_of_the_paper(priors):
    census, options = census_of(stand(1, 60, 3, vigour_sd=0.0)[0]), {"formulas": {"a": "time"}}
    fit = quietly(fg.fit, census, POWER, **options, **QUICK)
    post = quietly(
        fg.sample,
        census,
        POWER,
        **options,
        priors=priors,
        draws=200,
        chains=2,
        seed=1,
        progress=False,
    )
    ours, wanted = (r.summary().query("parameter == 'c'")["estimate"] for r in (post, fit))
    np.testing.assert_allclose(ours, wanted, rtol=0.1)
    np.testing.assert_allclose(post.idata.posterior["c"].median(["chain", "draw"]), ours, rtol=1e-6)


def test_the_shifted_rate_has_the_interval_and_test_of_the_papers_own_coefficients():
    """With two densities both formulas are saturated, so the model is that of `by`."""
    census, options = (
        papers_design(3, days=DAYS[3:]),
        {"noise": "independent", "fixed": {"delta": 0.8}},
    )
    both = dict.fromkeys(["kappa", "a", "alpha", "sigma"], "log(density)")
    ours = quietly(fg.fit, census, fg.Richards(), formulas=both, **options)
    wanted = quietly(fg.fit, census, fg.Richards(), by="density", **options)
    assert (ours.plan.reference_size is None, wanted.plan.reference_size) == (False, None)
    pd.testing.assert_frame_equal(ours.summary(), wanted.summary(), rtol=3e-3)
    for group in None, 400:
        tests = [fit.test(kappa=0.03, group=group) for fit in (ours, wanted)]
        assert (tests[0].df, tests[0].statistic) == (
            tests[1].df,
            pytest.approx(tests[1].statistic, abs=0.02),
        )
    assert "at a size of" in ours.test_effect("kappa").hypothesis


def test_one_shifted_rate_for_all_of_a_formula_is_tested_without_the_reference_size(densities):
    both = dict.fromkeys(["kappa", "a"], "log(density)")
    test = quietly(fg.fit, densities, fg.Richards(), formulas=both, **QUICK).test(kappa=0.016)
    assert (test.df, test.note) == (2, "tested without the reference size.")


def test_a_formula_of_one_column_can_vary(densities):
    model = fg.Richards(size_effect="power")
    sizes = [
        Specification(densities, model, formulas={"a": text}).plan.reference_size
        for text in ("1", "0 + log(density)")
    ]
    assert [size is None for size in sizes] == [True, False]
