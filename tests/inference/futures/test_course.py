import numpy as np
import pytest
from scipy import stats

import fitgrowth as fg
from fitgrowth.inference.futures import course
from fitgrowth.inference.futures.step_totals import StepTotals
from tests.stands import quietly
from tests.vigour import census_of, grown


def totals(fit, times, **options):
    table = quietly(fg.project, fit, times, **options).summary()
    return table.query("quantity == 'total'")[["estimate", "lower", "upper"]].to_numpy()


def test_the_expected_growth_is_that_of_a_plain_gaussian_process(steady):
    sizes = steady[[0, 1, 3, 4, 7]] * np.array([1, 1, 0.9, 0.9, 0.8])[:, None]
    table = census_of(sizes).table
    table["time"] = table["time"].map(dict(enumerate([0, 1, 3, 4, 7])))
    record = StepTotals.of(quietly(fg.fit, fg.read_census(table), fg.Asymmetry()).steps)
    lengths, middles = np.array([1, 2, 1, 3, 2.0]), np.array([0.5, 2, 3.5, 5.5, 8])
    growth = np.log(np.diff(sizes.sum(axis=1)) / lengths[:4])
    lag = np.sqrt(3) * np.abs(middles - middles[:, None]) / 14
    means, weights = [], []
    for smooth, white in zip(course._SMOOTH_SD.ravel(), course._WHITE_SD.ravel(), strict=True):
        k = 1e3 + smooth**2 * (1 + lag) * np.exp(-lag) + np.diag(white**2 * 1.5 / lengths)
        means.append(k[4, :4] @ np.linalg.solve(k[:4, :4], growth - growth.mean()))
        weights.append(stats.multivariate_normal(cov=k[:4, :4]).pdf(growth - growth.mean()))
    expected = course.GrowthTrend(record).ahead(
        middles[4:], lengths[4:], 1, np.random.default_rng(0)
    )[0]
    assert expected == pytest.approx(growth.mean() + np.average(means, weights=weights))


def test_absolute_growth_is_carried_on_and_a_relative_pace_is_asked_for(steady, steady_fit):
    estimate, lower, upper = totals(steady_fit, [16])[0]
    assert estimate == pytest.approx(steady[16].sum(), rel=0.01)
    assert lower < steady[16].sum() < upper < 1.5 * estimate
    compounded = grown(steady[8], 8 * steady_fit.params()["c"][-1], steady_fit.params()["a"]).sum()
    assert totals(steady_fit, [16], course="model")[0, 0] == pytest.approx(compounded, rel=0.03)


@pytest.mark.parametrize("model", [fg.Richards(), fg.Hara(), fg.AikmanWatkinson()], ids=repr)
def test_every_model_shares_out_the_same_total(steady, model):
    census = fg.read_census(census_of(steady[:9]).table, area=100)
    fit = quietly(fg.fit, census, model, intervals="curvature")
    found = totals(fit, [16, 100], course="stand", draws=0)[:, 0]
    yearly = (steady[8].sum() - steady[0].sum()) / 8
    assert found == pytest.approx(steady[8].sum() + np.array([8, 92]) * yearly, rel=0.02)


def test_units_do_not_matter(steady, steady_fit):
    table = census_of(1000 * steady[:9]).table.eval("time = 365 * time + 40")
    other = quietly(fg.fit, fg.read_census(table), steady_fit.model, intervals="curvature")
    np.testing.assert_allclose(totals(other, [5880]), 1000 * totals(steady_fit, [16]), rtol=1e-3)


def test_a_time_course_that_foretold_the_past_is_kept(density_fit):
    plants, equation = (
        quietly(fg.project, density_fit, [140, 200], draws=0, method=method)
        for method in ("plants", "equation")
    )
    assert "model's own time course" in plants.assumptions[0]
    np.testing.assert_allclose(*(p.moments().iloc[:, 1:4] for p in (plants, equation)), rtol=0.01)
    carried = quietly(fg.project, density_fit, [200], draws=0, course="stand")
    assert "absolute growth goes on" in carried.assumptions[0]


def test_a_time_that_cannot_be_reached_leaves_the_earlier_ones(steady):
    model = fg.Asymmetry(size_effect="power")
    fit = quietly(fg.fit, census_of(steady[:4]), model, fixed={"a": 2}, intervals="curvature")
    cut, near = (quietly(fg.project, fit, t, course="model", draws=20) for t in ([3.5, 30], [3.5]))
    assert "The forecast ends at 3.5" in cut.warnings[0]
    np.testing.assert_allclose(*(p.moments()["sd"] for p in (cut, near)), rtol=0.01)
    assert set(quietly(fit.predict, [3.5, 30], course="model")["time"]) == {3.5}
    assert set(quietly(fit.predict, [30, 1e9])["time"]) == {30}
    with pytest.raises(fg.FitError, match="course='stand'"):
        fit.predict([30], course="model")


def test_recruits_keep_their_growth_from_a_cohort_that_starts_earlier(steady):
    sizes = steady[:7].copy()
    sizes[:2, 50:] = np.nan
    fit = quietly(fg.fit, census_of(sizes), fg.Asymmetry(), intervals="curvature")
    at_6, at_7 = totals(fit, [6, 7], start=0, draws=0)[:, 0]
    assert at_7 - at_6 == pytest.approx(np.diff(steady[6:8, :50].sum(axis=1))[0], rel=0.25)


def test_one_step_without_growth_is_not_the_end_of_it(steady):
    sizes = np.vstack([steady[:9], steady[8] + np.random.default_rng(0).normal(0, 0.5, 200)])
    fit = quietly(fg.fit, census_of(sizes), fg.Asymmetry(), intervals="curvature")
    assert totals(fit, [14])[0, 2] > steady[13].sum()


def test_a_final_size_that_the_data_do_not_show_is_not_used():
    rng = np.random.default_rng(0)
    sizes = np.exp(np.cumsum(rng.normal(0.3 + rng.normal(0, 0.02, (7, 1)), 0.05, (7, 80)), axis=0))
    fit = quietly(fg.fit, census_of(sizes), fg.Richards(size_effect="power"))
    assert "do not determine" in quietly(fg.project, fit, [10], draws=0).assumptions[0]
