import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, optimize, special

import fitgrowth as fg
from fitgrowth.inference.mle import intervals
from fitgrowth.inference.mle.optimise import maximise
from fitgrowth.inference.mle.standard_tests import standard_tests
from fitgrowth.likelihood.growth import GrowthLikelihood
from tests import field, plain
from tests.benchmarks import trials
from tests.stands import AT_400, papers_design, quietly, trial


@pytest.mark.parametrize("model", [fg.Richards(), fg.Asymmetry()], ids=repr)
def test_a_constrained_maximum_is_that_of_scipy(model):
    fit = quietly(
        fg.fit, papers_design(1, shared_sd=0.1), model, by="density", intervals="curvature"
    )
    objective, best = fit._estimates[0].objective, fit._estimates[0].best
    one, other = (objective.design.quantity("a", group).contrast for group in (400, 800))
    rows = np.array([one - other, objective.design.quantity("boxcox").contrast])
    start = best.coefficients + 0.003 * rows[0] + 0.02 * rows[1]
    found, converged = maximise(objective, objective(start), rows)

    free = linalg.null_space(rows)
    free = free @ np.linalg.inv(np.linalg.cholesky(free.T @ best.information.dense() @ free)).T

    def cost(z):
        point = objective(start + free @ z)
        return min(-point.value, 1e100), -point.gradient @ free

    plain = optimize.minimize(cost, np.zeros(free.shape[1]), jac=True, options={"gtol": 1e-3})
    assert converged
    np.testing.assert_allclose(rows @ found.coefficients, rows @ start, atol=1e-12)
    assert found.value == pytest.approx(-plain.fun, abs=1e-3)


def test_young_stands_on_a_flat_ridge_take_a_bounded_number_of_evaluations(monkeypatch):
    rng, times = np.random.default_rng(1), np.arange(5)
    growth = 100 * rng.lognormal(0, 0.1, (10, 5, 1)) * rng.lognormal(0, 0.2, (10, 5, 16))
    index = pd.MultiIndex.from_product(
        [range(10), times, range(16)], names=["plot", "time", "plant"]
    )
    table = pd.DataFrame({"size": growth.cumsum(axis=1).ravel()}, index).reset_index()
    calls, solved = [], GrowthLikelihood.solved
    monkeypatch.setattr(
        GrowthLikelihood, "solved", lambda *given: calls.append(1) or solved(*given)
    )
    fit = quietly(fg.fit, fg.read_census(table.eval("group = plot % 2")), fg.Richards(), by="group")
    assert len(standard_tests(fit)) == 10
    assert any("do not determine" in text for text in fit.warnings)
    assert len(calls) < 2000


@pytest.mark.parametrize(
    ("name", "by", "highest"),
    [
        ("lettuce", "trt", -931.168),
        ("marsh", "species", -4251.918),
        ("pines", "Spacing", -15893.67),
    ],
)
def test_the_peak_at_the_end_of_a_ridge_is_found_without_a_profile(field_data, name, by, highest):
    """The values are the highest that any profile of release 0.1.0 led to."""
    folder = field_data / "experiments"
    census = {
        "lettuce": lambda: fg.read_census(folder / "lettuce.txt", plot="trt"),
        "marsh": lambda: fg.read_census(folder / "marsh.csv", plot="pot", plant="plant_num"),
        "pines": field.FILES["pine-spacing"],
    }[name]()
    fit = quietly(fg.fit, census, fg.Richards(), by=by, intervals="curvature")
    assert fit.loglik > highest - 0.005


def test_each_step_alone_has_the_exponent_that_scipy_finds():
    """Large plants put the rate and the exponent on a narrow, curved ridge."""
    census = fg.datasets.chenopodium_simulated()
    fit = fg.fit(census, fg.Richards(), by="density", intervals="curvature")
    found, steps = fit.step_by_step(), list(plain.steps_of(census.table))

    def best(size, end, boxcox):
        def residuals(values):
            a, rate = values[0], np.exp(values[1]) * size.mean() ** (1 - values[0])
            grown = integrate.solve_ivp(
                lambda _, v: rate * ((v + 1) ** a - 1), (0, 1), size, rtol=1e-8
            ).y[:, -1]
            return np.nan_to_num(special.boxcox(end, boxcox) - special.boxcox(grown, boxcox))

        start = [1, np.log(np.log(np.nanmean(end) / size.mean()))]
        return optimize.least_squares(residuals, start, max_nfev=40).x[0]

    expected = [best(size, end, 0.25) for size, end, *_ in steps[-2:]]
    assert found["estimate"].tolist()[-2:] == pytest.approx(expected, abs=0.005)
    assert np.isfinite(found[["lower", "upper"]]).all(axis=None)


def test_default_hara_converges_on_the_kenyon_pines():
    fit = quietly(fg.fit, fg.datasets.kenyon_pines(), fg.Hara(), intervals="curvature")
    nested = quietly(fg.fit, fit.census, fg.Hara(growth_degree=1), intervals="curvature")
    assert fit.converged
    assert fit.loglik > nested.loglik


@pytest.mark.parametrize("replicate", ["increment", "plant", "plot"])
def test_intervals_in_bulk_are_those_found_one_by_one(monkeypatch, replicate):
    census = trial(1, [(400, 30, AT_400 | {"a": a}) for a in np.linspace(1.14, 1.18, 6)])
    singly = quietly(fg.fit, census, fg.Asymmetry(), replicate=replicate)
    monkeypatch.setattr(intervals, "_MOST_ONE_BY_ONE", 0)
    bulk = quietly(fg.fit, census, fg.Asymmetry(), replicate=replicate)
    ours, wanted = (fit.summary().merge(fit.replicates()) for fit in (bulk, singly))
    pd.testing.assert_frame_equal(ours.drop(columns="df"), wanted.drop(columns="df"), rtol=0.01)


def test_a_quick_profile_is_the_whole_one_as_far_as_a_figure_shows_it():
    fit = quietly(fg.fit, papers_design(1, shared_sd=0.1), fg.Richards(), intervals="curvature")
    for name in "a", "delta":
        quick, whole = (fit.profile(name, quick=quick).curve for quick in (True, False))
        heights = [np.exp(curve["loglik"] - fit.loglik) for curve in (quick, whole)]
        expected = np.interp(quick["value"], whole["value"], heights[1])
        np.testing.assert_allclose(heights[0], expected, atol=0.02)
        assert heights[0].iloc[[0, -1]].max() < 0.011
        assert quick["density"].isna().all()


def assert_no_step_has_a_better_rate(fit):
    estimate = fit._estimates[0]
    scores, values = estimate.objective.likelihood.scores, estimate.step_params
    assert fit.converged
    for rate in np.median(values[:, 1]) * np.geomspace(1e-4, 30, 40):
        other = np.where(np.arange(values.shape[1]) == 1, rate, values)
        assert (scores(other).loglik < scores(values).loglik + 1e-3).all()


@pytest.mark.parametrize("form", ["power", "shifted"])
def test_steps_that_hardly_grow_reach_their_best_rates(form):
    census, model = fg.read_census(trials.grasses()), fg.Asymmetry(size_effect=form)
    assert_no_step_has_a_better_rate(quietly(fg.fit, census, model, intervals="curvature"))


def test_typing_errors_and_steps_without_growth_do_not_stall_the_marsh(field_data):
    path, model = field_data / "experiments" / "marsh.csv", fg.Asymmetry(size_effect="power")
    census = fg.read_census(path, plot="pot", plant="plant_num")
    assert_no_step_has_a_better_rate(quietly(fg.fit, census, model, by="species"))
