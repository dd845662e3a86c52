import numpy as np
import pandas as pd
import pytest

import fitgrowth as fg


def test_without_an_advantage_of_size_none_die_or_all():
    census = fg.simulate_thinning({"phi1": 20, "phi2": 0}, [100, 1000, 10_000, 100_000], seed=1)
    assert list(census.summary().groupby("plot", sort=False)["alive"].last()) == [600, 600, 600, 0]


def test_with_it_stands_thin_along_the_line():
    census = fg.simulate_thinning(
        {"phi1": 20, "phi2": 20}, [1000, 3000], range(0, 51, 2), replicates=2, seed=1
    )
    line = fg.thinning_line(census)
    last = line.points.query("time == 50")
    np.testing.assert_allclose(last["density"], 190, rtol=0.1)
    np.testing.assert_allclose(last["mean"], 2.5, rtol=0.1)
    assert line.slope == pytest.approx(-1.4, abs=0.07)
    assert line.lower < line.slope < line.upper


def test_the_rate_is_the_papers():
    values = {"g": 25, "k": 7000, "w_max": 100, "phi1": 5, "phi2": 7}
    size = np.array([0.05, 1.0, 1.2, 2.0])
    s = (size / 7000) ** (2 / 3)
    share = 1 / (1 + (s.sum() / 0.01) ** 5 * (s.mean() / s) ** 7)
    rate = 25 * s * share - 25 * 100 ** (-4 / 3) * 7000 ** (-2 / 3) * size**2
    after = fg.simulate(fg.AikmanWatkinson(), values, size, [0, 1e-3], area=0.01).table["size"][
        1::2
    ]
    assert rate[0] < 0
    np.testing.assert_allclose((after - size) / 1e-3, np.maximum(rate, 0), rtol=1e-3, atol=1e-10)


def test_it_asks_for_the_area(chenopodium):
    with pytest.raises(fg.FitError, match="needs the area of plot .* area="):
        fg.fit(fg.read_census(chenopodium.table.drop(columns="area")), fg.AikmanWatkinson())


def thinning_stand(rng, slope):
    """Three steps without deaths, then eight along a line, with noise in each."""
    alive = np.r_[[400] * 4, (400 * np.cumprod(rng.uniform(0.75, 0.9, 8))).astype(int)]
    change = slope * np.diff(np.log(alive)) + rng.normal(0, 0.03, 11) + (np.arange(11) < 4)
    means = np.exp(np.r_[0, np.cumsum(change)])
    tables = [
        pd.DataFrame({"plant": np.arange(n), "time": time, "size": mean})
        for time, (n, mean) in enumerate(zip(alive, means, strict=True))
    ]
    return fg.read_census(pd.concat(tables))


def test_the_interval_of_a_thinning_line_covers():
    rng = np.random.default_rng(2)
    lines = [fg.thinning_line(thinning_stand(rng, -1.5), level=0.8) for _ in range(40)]
    assert 26 <= sum(line.lower < -1.5 < line.upper for line in lines) <= 38
    assert lines[0].summary()["steps"][0] == 7
    assert lines[0].test(lines[0].upper).p_value == pytest.approx(0.2)


def test_a_stand_that_does_not_thin_has_no_line():
    with pytest.raises(fg.FitError, match="thinning in 0 steps"):
        fg.thinning_line(
            fg.simulate_thinning({"phi1": 20, "phi2": 0}, [100, 200, 300, 400], seed=1)
        )
