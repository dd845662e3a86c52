import numpy as np
import pandas as pd
import pytest

import fitgrowth as fg

DATES = {"2020-06-01": -1.0, "2020-07-01": -0.5}


def plants(seed, count):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        [(i, date) for date in DATES for i in range(count)], columns=["plant", "date"]
    )
    table["height"], table["diameter"] = rng.lognormal([3, 1], 0.3, (len(table), 2)).T
    noise = rng.normal(table["date"].map(DATES), 0.5)
    return table.assign(weight=table["height"] * table["diameter"] ** 2 * np.exp(noise))


def test_weights_are_unbiased_for_each_date():
    fitted = fg.allometry(plants(1, 5000))
    np.testing.assert_allclose(
        fitted.summary()[["a1", "a2", "residual_sd"]], [[1, 2, 0.5]] * 2, atol=0.06
    )
    marked = plants(2, 5000)
    census = fitted.apply(
        fg.read_census(marked.drop(columns="weight"), size="height * diameter**2")
    )
    # Without the correction these would be 12% too low.
    np.testing.assert_allclose(
        census.summary()["mean"], marked.groupby("date")["weight"].mean(), rtol=0.03
    )


def test_a_census_without_a_harvest_is_named():
    fitted = fg.allometry(plants(1, 20).head(20))
    with pytest.raises(fg.CensusError, match="No plants were harvested at time 30"):
        fitted.apply(fg.read_census(plants(2, 5), size="height"))
    with pytest.raises(fg.CensusError, match="has 3 plants"):
        fg.allometry(plants(1, 3))
