from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import fitgrowth as fg
from tests import field, vigour
from tests.stands import quietly
from tests.vigour import POWER, census_of, grown

BASELINES = ["as in the last step", "in proportion to size"]


def rmse(sizes, shares):
    gained = np.diff(sizes, axis=0)
    scale = gained.sum(axis=1) / shares.sum(axis=1)
    return np.sqrt(np.mean((gained - shares * scale[:, None]) ** 2))


def shares_by_size(sizes, a):
    """With each step's pace found from its total."""
    for start, end in zip(sizes[:-1], sizes[1:], strict=True):
        most = 0.9 * start.max() ** (1 - a) / abs(a - 1)
        pace = optimize.brentq(lambda c: np.sum(grown(start, c, a) - end), 0, most)  # noqa: B023
        yield grown(start, pace, a) - start


def test_the_last_censuses_are_scored_as_by_hand(vigorous, size_alone):
    table = fg.validate({"size": size_alone, "full": vigorous})
    assert list(table) == ["model", "rmse", "log_score", "coverage"]
    assert table["model"][0] == "full"
    assert table.attrs["increments"] == 600
    sizes, found = vigour.stand(0, error_sd=0.1)[0], table.set_index("model")
    a = quietly(fg.fit, census_of(sizes[:-2]), POWER, intervals="curvature").params()["a"]
    expected = {
        "size": rmse(sizes[-3:], np.array(list(shares_by_size(sizes[-3:], a)))),
        BASELINES[0]: rmse(sizes[-3:], np.diff(sizes[-4:-1], axis=0)),
        BASELINES[1]: rmse(sizes[-3:], sizes[-3:-1]),
    }
    assert found["rmse"][list(expected)].tolist() == pytest.approx([*expected.values()], rel=1e-3)
    assert found.loc["full", "coverage"] == pytest.approx(0.95, abs=0.03)
    assert found["log_score"].idxmax() == "full"


def test_each_plot_is_predicted_from_the_others():
    sizes = {
        name: vigour.stand(i, 60, 3, a, 0)[0]
        for i, (name, a) in enumerate([("x", 0.7), ("y", 1.2)])
    }
    table = pd.concat(census_of(own).table.assign(plot=name) for name, own in sizes.items())
    census = fg.read_census(table)
    fit = quietly(fg.fit, census, POWER, intervals="curvature")
    with ThreadPoolExecutor(2) as pool:
        found = fg.validate(fit, hold="plot", executor=pool).set_index("model")["rmse"]
    errors = []
    for own, other in zip(sizes.values(), reversed(sizes.values()), strict=True):
        a = quietly(fg.fit, census_of(other), POWER, intervals="curvature").params()["a"]
        errors.append(rmse(own, np.array(list(shares_by_size(own, a)))))
    assert found[repr(POWER)] == pytest.approx(np.sqrt(np.mean(np.square(errors))), rel=1e-3)

    with pytest.raises(fg.FitError, match="needs a value of a that"):
        fg.validate(quietly(fg.fit, census, POWER, by="plot", intervals="curvature"), hold="plot")


def test_a_time_course_is_given_the_steps_total(density_fit):
    found = quietly(fg.validate, density_fit, censuses=1).set_index("model")
    assert found.index[0] == repr(density_fit.model)
    assert found["coverage"].iloc[0] > 0.88


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hold": "plot"}, "only one plot"),
        ({"censuses": 10}, "leaves none"),
        ({"hold": "x"}, "hold"),
    ],
)
def test_a_bad_request_is_explained(size_alone, options, message):
    with pytest.raises(fg.FitgrowthError, match=message):
        fg.validate(size_alone, **options)


def test_the_spruce(field_data):
    census = fg.read_census(field.table("spruce"))
    fits = {
        n: quietly(fg.fit, census, POWER, noise=n, intervals="curvature")
        for n in ("shared", "full")
    }
    found = fg.validate(fits).set_index("model")["rmse"]
    assert found["full"] < min(0.9 * found["shared"], *found[BASELINES])
