import numpy as np
import pytest

import fitgrowth as fg
from tests.stands import quietly


def test_criteria_and_weights(chenopodium, density_fit):
    pooled = quietly(fg.fit, chenopodium, fg.Richards(), intervals="curvature")
    near = fg.fit(chenopodium, fg.Richards(), by="density", fixed={"interval_power": 0})
    table = fg.compare({"pooled": pooled, "by density": density_fit, "near": near})
    assert list(table.index) == ["near", "by density", "pooled"]
    k, n, deviance = 13, 845, -2 * density_fit.loglik
    assert list(table.loc["by density", ["aic", "aicc", "bic"]]) == pytest.approx(
        [deviance + 2 * k, deviance + 2 * k * n / (n - k - 1), deviance + k * np.log(n)]
    )
    assert table["weight"].iloc[0] == pytest.approx(
        1 / (1 + np.exp((near.aic - density_fit.aic) / 2))
    )


def test_other_observations_or_sizes_are_refused(chenopodium, density_fit):
    table = chenopodium.table
    for other, message in [
        (table[table["plant"] != "1"], "different observations"),
        (table.assign(size=table["size"] * 10), "different sizes"),
    ]:
        fit = quietly(
            fg.fit, fg.read_census(other), fg.Richards(), by="density", intervals="curvature"
        )
        with pytest.raises(fg.FitError, match=message):
            fg.compare({"first": density_fit, "second": fit})
    with pytest.raises(fg.FitError, match="results of fit or sample"):
        fg.compare({"model": fg.Richards()})
