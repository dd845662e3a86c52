import numpy as np
import pytest
from scipy import integrate, stats

import fitgrowth as fg
from tests.stands import quietly

FIRST = stats.norm(30, 6)


def values(asd):
    return {"r": 0.2, "k0": 320, "susceptibility": asd}


@pytest.mark.parametrize("asd", [0, 0.2, 0.6, 1])
def test_the_solver_follows_the_characteristics_to_the_steady_state(asd):
    model, times = fg.TakadaIwasa(), [0, 5, 10, 20, 80]
    solved = quietly(fg.solve_forward, FIRST.pdf, times, **model.forward(values(asd)))
    exact = model.transient(values(asd), FIRST.pdf, times)
    for (_, classes), found in zip(
        exact.groupby("time"), solved.moments().itertuples(), strict=True
    ):
        mean = np.average(classes["size"], weights=classes["number"])
        assert found.mean == pytest.approx(mean, rel=0.002)
        # Half a cell is the least spread that a grid can hold.
        sd = np.sqrt(np.average((classes["size"] - mean) ** 2, weights=classes["number"]))
        assert found.sd == pytest.approx(sd, rel=0.005, abs=0.27)
    steady = model.steady_state(values(asd))
    assert steady.lower == 320 / (1 + asd)
    if asd:
        inside = classes[classes["number"] > 1e-4]
        np.testing.assert_allclose(inside["density"], 320 / (asd * inside["size"] ** 2), rtol=0.01)
        assert np.abs(solved.density[-1] - steady.density(solved.sizes)).integrate("size") < 0.03
    else:
        assert mean == pytest.approx(320, rel=1e-4)


def test_the_weighted_steady_state_is_equation_11():
    steady = fg.TakadaIwasa(rank="weighted").steady_state(values(0.001), density=4)
    assert steady.density(250) == pytest.approx(320 / (0.004 * 250**3))
    assert integrate.quad(steady.density, steady.lower, 320)[0] == pytest.approx(1)


def test_single_plants_are_logistic_with_ties_counting_half():
    first = np.array([5.0, 9, 5, 300, 2])
    census = fg.simulate(fg.TakadaIwasa(), values(0.5), first, [0, 10], area=2)
    final = 320 / (1 + 0.5 * np.array([2.5, 1, 2.5, 0, 4]) / 2)
    expected = final / (1 + (final / first - 1) * np.exp(-2))
    np.testing.assert_allclose(census.table.query("time == 10")["size"], expected, rtol=1e-8)


def test_the_weighted_rank_matches_a_plain_sum():
    first = np.array([5.0, 9, 30, 2])

    def rate(time, size):
        shade = (size * (size > size[:, None])).sum(axis=1)
        return 0.2 * size * np.maximum(0, 1 - size * (1 + 0.01 * shade) / 320)

    expected = integrate.solve_ivp(rate, (0, 20), first, rtol=1e-10, atol=1e-10).y[:, -1]
    census = fg.simulate(fg.TakadaIwasa(rank="weighted"), values(0.01), first, [0, 20])
    np.testing.assert_allclose(census.table.query("time == 20")["size"], expected, rtol=1e-6)


def test_survivors_of_the_mortality_barrier_settle_as_a_thinner_stand():
    model = fg.TakadaIwasa()
    found = (
        fg.solve_forward(
            FIRST.pdf, [0, 80], mortality=lambda t, x: 0.1 * (x < 100), **model.forward(values(0.6))
        )
        .moments()
        .iloc[-1]
    )
    asd = 0.6 * found["number"]
    assert 0.4 < found["number"] < 0.5
    assert found["mean"] == pytest.approx(320 * np.log1p(asd) / asd, rel=0.005)
