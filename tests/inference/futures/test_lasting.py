import numpy as np
import pytest
from scipy import stats

from fitgrowth.census.census import make_steps
from fitgrowth.inference.futures import lasting
from tests.stands import quietly
from tests.vigour import census_of


def test_the_filter_is_the_multivariate_normal(steady):
    steps = make_steps(census_of(steady[:6, :20]))
    scores = np.random.default_rng(1).standard_normal((20, 5))
    loglik, mean, variance = lasting._filter(steps, scores[steps.plant, steps.step], 0.6, 0.5)
    correlation = np.exp(-np.abs(np.arange(5) - np.arange(5)[:, None]) / 2.5)
    covariance = 0.6 * correlation + 0.4 * np.eye(5)
    dense = stats.multivariate_normal(cov=covariance).logpdf(scores).sum()
    assert loglik - 50 * np.log(2 * np.pi) == pytest.approx(dense)
    with_state, last = np.sqrt(0.6) * correlation[-1], steps.step == 4
    weights = np.linalg.solve(covariance, with_state)
    np.testing.assert_allclose(mean[last], (scores @ weights)[steps.plant[last]])
    np.testing.assert_allclose(variance[last], 1 - with_state @ weights)


def test_good_growers_stay_good_under_the_default_noise(steady, steady_fit):
    first, table = (rows for _, rows in quietly(steady_fit.predict, [9, 16]).groupby("time"))
    now, after, seen = (steady[time, table["plant"].astype(int)] for time in (8, 9, 16))
    by_size = np.polyval(np.polyfit(now, after, 2), now)
    assert np.std(first["size"] - after) < 0.7 * np.std(by_size - after)
    assert np.mean((table["lower"] < seen) & (seen < table["upper"])) > 0.95
    assert (table["lower"] > now).all()


def test_independent_residuals_show_no_lasting_differences(density_fit):
    assert not lasting.estimate(density_fit.steps, density_fit._central[1]).is_evident
