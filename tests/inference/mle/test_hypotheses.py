from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import fitgrowth as fg
from fitgrowth.inference.mle.hypotheses import likelihood_ratio
from fitgrowth.inference.mle.linear_hypotheses import given_values
from fitgrowth.inference.mle.lr_distribution import Reference
from fitgrowth.likelihood.objective import Objective
from tests.stands import papers_design, quietly, row, stand


@pytest.fixture(scope="module")
def years_fit():
    return quietly(fg.fit, papers_design(1, shared_sd=0.16), fg.Richards(), by="density")


@pytest.mark.parametrize(
    "values", [{"a": 1}, {"delta": 2 / 3}, {"delta": 2}, {"a": 1.1, "delta": 1}]
)
def test_the_statistic_is_that_of_a_separate_fit(years_fit, values):
    null = quietly(fg.fit, years_fit.census, fg.Richards(), by="density", fixed=values)
    result = years_fit.test(**values)
    assert result.df == 2 * len(values)
    assert result.statistic == pytest.approx(2 * (years_fit.loglik - null.loglik), abs=0.01)


def test_a_hypothesis_at_an_edge_of_the_likelihood_takes_few_points(monkeypatch):
    census = fg.read_census(fg.datasets.path("field_sheet_simulated.csv"), plot="bed")
    fit = quietly(fg.fit, census, fg.Richards(), by="density", intervals="curvature")
    nodes, evaluate = [], Objective.__call__

    def counted(objective, coefficients):
        nodes.append(objective.likelihood.accuracy.nodes)
        assert len(nodes) < 400
        return evaluate(objective, coefficients)

    monkeypatch.setattr(Objective, "__call__", counted)
    assert fit.test(delta=2).p_value < 1e-10
    assert set(nodes) == {16}


def test_an_effect_is_tested_against_a_common_value(years_fit):
    null = quietly(fg.fit, years_fit.census, fg.Richards(), by="density", formulas={"delta": "1"})
    result = years_fit.test_effect("delta")
    assert result.statistic == pytest.approx(2 * (years_fit.loglik - null.loglik), abs=0.01)
    assert "small-sample" in result.method
    assert result.p_value > stats.chi2.sf(result.statistic, 1)


def test_a_test_at_an_interval_end_has_its_level(years_fit):
    for name in ("a", "delta"):
        end = row(years_fit, name, "800")["lower"]
        assert years_fit.test(group=800, **{name: end}).p_value == pytest.approx(0.05, abs=0.002)


def test_the_published_likelihood_uses_chi_squared():
    result = fg.fit(stand(2), fg.Richards(), noise="independent").test(a=1.165)
    assert result.p_value == pytest.approx(stats.chi2.sf(result.statistic, 1))
    assert "chi-squared" in result.method


def test_the_small_sample_law_is_the_f_test_of_a_linear_model():
    n, nu, df, f = 16, 10, 2, 3.7
    reference = Reference(df, n, nu, n / nu)
    assert reference.p_value(n * np.log(1 + df * f / nu)) == pytest.approx(stats.f.sf(f, df, nu))
    assert reference.p_value(reference.cut(0.9)) == pytest.approx(0.1)


def test_a_of_zero_is_tested_in_the_power_form():
    power = fg.Asymmetry(size_effect="power")
    census = stand(3, params={"a": 0.0, "c": 2.0}, model=power, days=[0, 7, 14, 21])
    result = quietly(fg.fit, census, fg.Asymmetry()).test(a=0)
    free, null = (quietly(fg.fit, census, power, fixed=fixed) for fixed in (None, {"a": 0}))
    assert result.statistic == pytest.approx(2 * (free.loglik - null.loglik), abs=0.01)
    assert result.p_value > 0.01
    assert "power" in result.method


def test_shared_sd_on_its_boundary(years_fit, density_fit):
    assert years_fit.test(shared_sd=0).p_value < 1e-6
    assert density_fit.test(shared_sd=0).p_value == 1
    assert list(row(density_fit, "shared_sd")[["estimate", "lower"]]) == [0, 0]


def test_the_credibility_interval_is_that_of_the_normalised_profile(density_fit):
    profile = density_fit.profile("kappa", group=400)
    curve = profile.curve
    assert np.trapezoid(curve["density"], curve["value"]) == pytest.approx(1)
    inside = curve[curve["value"].between(*profile.credibility_interval)]
    assert np.trapezoid(inside["density"], inside["value"]) == pytest.approx(0.95, abs=0.01)
    at = curve.iloc[120]
    expected = density_fit.test(kappa=at["value"], group=400).statistic
    assert 2 * (density_fit.loglik - at["loglik"]) == pytest.approx(expected, abs=0.03)


def test_a_flat_profile_has_no_density():
    fit = quietly(fg.fit, stand(4, days=[0, 7, 14]), fg.Richards(), noise="independent")
    profile = fit.profile("alpha")
    assert profile.credibility_interval == (-np.inf, np.inf)
    assert profile.curve["density"].isna().all()


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.test(detla=1), "Did you mean 'delta'"),
        (lambda fit: fit.test(), "Give the values"),
        (lambda fit: fit.test(alpha=-1), "negative"),
        (lambda fit: fit.test(a=1, group=500), "no group of a '500'"),
        (lambda fit: fit.test_effect("boxcox"), "no effect to test"),
        (lambda fit: fit.profile("a"), "Choose one with group="),
        (lambda fit: fit.params(), "Choose one with plot="),
    ],
)
def test_bad_questions_are_named(density_fit, ask, message):
    with pytest.raises(fg.FitError, match=message):
        ask(density_fit)


def test_a_test_does_not_start_from_below_the_maximum(years_fit):
    """From a point that the hypothesis beats, the ratio would be 0 and p would be 1."""
    estimate = years_fit._estimates[0]
    short = replace(estimate, best=estimate.objective(estimate.starts[0]))
    result = likelihood_ratio(short, given_values(short, {"delta": 2}, None))
    assert result.statistic == pytest.approx(years_fit.test(delta=2).statistic, abs=0.05)
    assert "higher maximum" in result.note
