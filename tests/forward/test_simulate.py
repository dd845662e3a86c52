import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import fitgrowth as fg
from tests.stands import AT_400, DAYS, stand


def wide(census):
    return census.table.pivot(index="plant", columns="time", values="size")


@pytest.mark.parametrize("delta", [0, 2 / 3, 1, 2])
def test_symmetric_plants_follow_the_richards_curve(delta):
    values = {"kappa": 0.05, "a": 1, "alpha": 100, "delta": delta}
    census = fg.simulate(fg.Richards(), values, [1, 2, 3], DAYS)
    decay = np.exp(-0.05 * np.array(DAYS))
    if delta == 1:
        expected = 100 * 0.02**decay
    else:
        expected = 100 * (1 - (1 - 0.02 ** (1 - delta)) * decay) ** (1 / (1 - delta))
    np.testing.assert_allclose(wide(census), np.outer([0.5, 1, 1.5], expected), rtol=1e-8)


def test_asymmetry_has_its_closed_form_and_equal_growth_at_zero():
    power = fg.simulate(
        fg.Asymmetry(size_effect="power"), {"a": 0.5, "c": [1, 2]}, [4, 9], [0, 2, 3]
    )
    np.testing.assert_allclose(wide(power), [[4, 9, 16], [9, 16, 25]], rtol=1e-8)
    shifted = fg.simulate(fg.Asymmetry(), {"a": 0, "c": 2}, [4, 9], [0, 2])
    np.testing.assert_allclose(wide(shifted), [[4, 8], [9, 13]], rtol=1e-8)


def test_noise_is_normal_on_the_box_cox_scale():
    noise = {"boxcox": 0.5, "sigma": 0.1, "interval_power": 0.5}
    census = fg.simulate(fg.Asymmetry(), {"a": 0, "c": 1} | noise, [21] * 2000, [0, 4], seed=1)
    error = special.boxcox(wide(census)[4], 0.5) - special.boxcox(25, 0.5)
    assert stats.kstest(error, stats.norm(0, 0.2).cdf).pvalue > 0.01


def test_deaths_follow_the_hazard():
    census = fg.simulate(
        fg.Asymmetry(), {"a": 0, "c": 1}, [1] * 2000, [0, 4], seed=2, mortality=lambda t, v: 0.1
    )
    assert census.summary()["dead"].iloc[1] / 2000 == pytest.approx(1 - np.exp(-0.4), abs=0.03)


def test_a_seed_repeats():
    pd.testing.assert_frame_equal(stand(1).table, stand(1).table)
    assert not stand(1).table.equals(stand(2).table)


@pytest.mark.parametrize(
    ("initial", "times", "message"),
    [([1, -1], [0, 1], "size -1"), ([1], [0, 2, 1], "1 follows 2"), ([], [0, 1], "non-empty")],
)
def test_bad_input_is_named(initial, times, message):
    with pytest.raises(fg.FitError, match=message):
        fg.simulate(fg.Richards(), AT_400, initial, times)


def test_explosive_growth_is_an_error():
    with pytest.raises(fg.FitError, match="cannot be solved from time 0 to 9"):
        fg.simulate(fg.Asymmetry(), {"a": 2, "c": 1}, [5], [0, 9])
