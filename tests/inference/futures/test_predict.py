import numpy as np
import pytest

import fitgrowth as fg
from tests import vigour
from tests.stands import quietly
from tests.vigour import POWER, census_of


def test_with_nothing_unknown_it_is_the_exact_distribution():
    """Log size is then a normal walk, and the hazard is constant."""
    values = {"a": 1.0, "c": 0.1, "boxcox": 0.0, "a_m": np.log(0.05), "b_m": 0.0}
    model, sizes = fg.Asymmetry(size_effect="power", mortality=True), np.geomspace(5, 50, 300)
    census = fg.simulate(model, values | {"sigma": 0.1}, sizes, [0, 1, 2], seed=1)
    fit = quietly(fg.fit, census, model, fixed=values | {"sigma": 0.1, "interval_power": 0})
    table = fit.predict([2, 2.5, 6], level=0.9)
    assert list(table) == ["plot", "plant", "time", "size", "lower", "upper", "survival"]
    now = census.table.query("time == 2 and status == 'alive'").set_index("plant")["size"]
    assert table["plant"].tolist() == now.index.repeat(3).tolist()
    ahead = table["time"].to_numpy() - 2
    median = now[table["plant"]].to_numpy() * np.exp(0.1 * ahead)
    for name, z in {"size": 0, "lower": -1.645, "upper": 1.645}.items():
        errors = np.log(table[name] / median) - z * 0.1 * np.sqrt(ahead)
        assert errors.groupby(ahead).mean().abs().max() < 0.002
        assert errors.abs().max() < 0.04
    np.testing.assert_allclose(table["survival"], np.exp(-0.05 * ahead))
    assert table.equals(fit.predict([2, 2.5, 6], level=0.9))


def test_it_knows_each_plants_vigour(vigorous, size_alone):
    sizes, values = vigour.stand(0, error_sd=0.1)[0], size_alone.params()
    by_size = vigour.grown(sizes[6], values["c"][6:9].sum(), values["a"])
    for fit, most in (vigorous, 0.6), (size_alone, 0.7):
        table = fit.predict([9], start=6)
        seen = sizes[9, table["plant"].astype(int)]
        assert 0.9 < np.mean((table["lower"] < seen) & (seen < table["upper"])) < 0.99
        assert np.std(np.log(table["size"] / seen)) < most * np.std(np.log(by_size / sizes[9]))


def test_project_carries_vigour(vigorous):
    """From the first census nothing is known of a plant, and vigour alone widens the sizes."""
    last = vigour.stand(0, error_sd=0.1)[0][-1]
    found = fg.project(vigorous, [0, 10], start=0, draws=20).moments(bands=True).iloc[-1]
    assert (found["number"], found["mean"]) == pytest.approx((300, last.mean()), rel=0.05)
    assert found["sd"] == pytest.approx(last.std(), rel=0.1)
    assert found["sd_lower"] < found["sd"] < found["sd_upper"]
    values = {name: vigorous.params()[name] for name in ("a", "c", "boxcox", "sigma")}
    without = fg.simulate(POWER, values, vigour.stand(0)[0][0], range(11), seed=0).summary()
    assert without["sd"].iloc[-1] < 0.75 * found["sd"]


def test_plants_and_the_equation_agree_where_plants_do_not_differ():
    census = census_of(vigour.stand(7, vigour_sd=0)[0])
    fits = [
        quietly(fg.fit, census, POWER, intervals="curvature", **options)
        for options in ({}, {"noise": "tails", "fixed": {"tail_df": np.inf}})
    ]
    equation = fg.project(fits[0], [4.5, 8], start=2, draws=0, method="equation")
    plants = fg.project(fits[1], [4.5, 8], start=2, draws=0)
    np.testing.assert_allclose(*(p.moments().iloc[:, 1:4] for p in (equation, plants)), rtol=0.01)
    np.testing.assert_allclose(*(p.moment_rates()["mean"] for p in (equation, plants)), rtol=0.03)


def test_ranks_and_a_noise_of_growth_are_simulated_together():
    values, sizes = {"r": 0.3, "k0": 40.0, "susceptibility": 0.2}, [5.0, 1, 2, 2]
    plain, noisy = (
        fg.simulate(fg.TakadaIwasa(), values | more, sizes, [0, 1], seed=1).table["size"]
        for more in ({}, {"growth_cv": 1e-9})
    )
    np.testing.assert_allclose(noisy, plain, rtol=1e-7)


def test_a_pace_that_is_not_known_widens_the_interval(size_alone):
    ahead = size_alone.predict([11], course="model")
    assert "stay as in the last step" in ahead.attrs["assumptions"][0]
    known = size_alone.predict([10], start=9)
    widths = [np.log(table["upper"] / table["lower"]).mean() for table in (ahead, known)]
    assert widths[0] > 1.1 * widths[1]


def test_a_bad_request_is_explained(size_alone):
    for options, message in [
        ({"times": [3]}, "before the census"),
        ({"times": [12], "start": 2.5}, "no census at start"),
        ({"times": [12], "level": 95}, "level"),
    ]:
        with pytest.raises(fg.FitgrowthError, match=message):
            size_alone.predict(**options)
