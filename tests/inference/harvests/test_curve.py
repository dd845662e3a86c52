import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import fitgrowth as fg
from tests.stands import row


def test_rat43_gives_the_certified_values(field_data):
    table = pd.read_csv(field_data / "reference" / "rat43.csv")
    found = fg.fit_curve(table["time"], table["size"])
    estimates = [row(found, name)["estimate"] for name in ("alpha", "kappa", "delta")]
    certified = [699.64151270, 0.75962938329, 2.2792483859, 8786.4049080]
    assert [*estimates, found.rss] == pytest.approx(certified, rel=1e-6)


@pytest.mark.parametrize("delta", [0, 2 / 3, 1, 2, 4])
def test_an_exact_curve_is_recovered(delta):
    time = 2000 + np.arange(1.0, 16)
    decay = np.exp(-0.5 * (time - (2000 if delta < 1 else 2006)))
    size = 80 * (np.exp(-decay) if delta == 1 else (1 + (delta - 1) * decay) ** (1 / (1 - delta)))
    found = fg.fit_curve(time, size + 1e-4 * np.cos(3 * time))
    assert [found.params[name] for name in ("kappa", "alpha", "delta")] == pytest.approx(
        [0.5, 80, delta], abs=1e-3
    )
    np.testing.assert_allclose(found.predict(time), size, atol=1e-3)


def test_the_interval_is_that_of_the_f_test():
    time = np.arange(12.0)
    size = 50 / (1 + np.exp(-(time - 5))) + np.random.default_rng(1).normal(1, 0.4, 12)
    found = fg.fit_curve(time, size, delta=2)
    alpha = row(found, "alpha")["upper"]
    held = optimize.least_squares(
        lambda x: alpha / (1 + np.exp(-x[0] * (time - x[1]))) - size, [1, 5]
    )
    assert (2 * held.cost / found.rss - 1) * 9 == pytest.approx(stats.f.ppf(0.95, 1, 9), rel=0.01)


def test_heights_that_never_level_off_have_no_asymptote():
    ages, heights = [0, 2, 5, 15, 30, 45, 60, 70], [0.4, 0.8, 1.6, 4.4, 7.9, 10.6, 14.1, 16.3]
    with pytest.warns(fg.FitgrowthWarning, match="asymptote is undetermined"):
        found = fg.fit_curve(ages, heights)
    assert row(found, "alpha")["upper"] == np.inf
    assert 16.3 < row(found, "alpha")["lower"] < 100


@pytest.mark.parametrize(
    ("size", "message"),
    [([3] * 6, "flat"), ([6, 5, 4, 3, 2, 1], "fall with time"), ([1, 2], "6 times and 2 sizes")],
)
def test_bad_series_are_named(size, message):
    with pytest.raises(fg.FitError, match=message):
        fg.fit_curve(range(6), size)
