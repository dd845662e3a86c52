from functools import partial

import numpy as np
import pytest

import fitgrowth as fg
from tests.stands import AT_400, DAYS, NOISE, quietly, stand

by_equation = partial(fg.project, method="equation")


def errors(projection, census):
    """The worst relative error in number, mean and sd over the censuses, for each plot."""
    both = projection.moments().merge(census.summary(), on=["plot", "time"], suffixes=("", "_seen"))
    both["number_seen"] = both["alive"]
    both["sd_seen"] *= np.sqrt(1 - 1 / both["alive"])
    found = {
        name: (both[name] / both[f"{name}_seen"] - 1).abs() for name in ("number", "mean", "sd")
    }
    return both.assign(**found).groupby("plot")[list(found)].max()


@pytest.fixture(scope="module")
def hara_fit(chenopodium):
    return quietly(fg.fit, chenopodium, fg.Hara(), by="density")


@pytest.mark.slow
def test_hara_returns_the_radiata_censuses(field_data):
    census = fg.read_census(field_data / "reference" / "radiata.csv")
    fit = quietly(fg.fit, census, fg.Hara())
    found = quietly(by_equation, fit, census.summary()["time"], start=1994, draws=0)
    assert (errors(found, census).iloc[0] < [0.02, 0.02, 0.06]).all()


def test_hara_follows_tenfold_growth(hara_fit):
    projection = quietly(by_equation, hara_fit, DAYS, start=0, draws=0)
    found = errors(projection, hara_fit.census)
    assert (found.loc["simulated-400", ["mean", "sd"]] < [0.05, 0.15]).all()
    assert np.isfinite(projection.moments().drop(columns="plot")).all(axis=None)
    assert projection.density.dims == ("plot", "time", "size")


def test_a_quadratic_beyond_the_observed_sizes_warns_and_stays_finite(chenopodium):
    early = fg.read_census(chenopodium.table.query("time <= 22"))
    fit = quietly(fg.fit, early, fg.Hara(), fixed={"boxcox": 0.25})
    projection = quietly(by_equation, fit, [30, 60], draws=0)
    assert any("beyond the observed sizes" in text for text in projection.warnings)
    assert any("stay as in the last step" in text for text in projection.assumptions)
    assert np.isfinite(projection.density).all()


def test_interval_rates_return_the_next_census():
    census = stand(1, plants=500, days=DAYS[:5])
    fit = quietly(fg.fit, census, fg.Hara(rates="interval"), fixed={"boxcox": 0.25})
    found = quietly(by_equation, fit, DAYS[:5], start=0, draws=0)
    assert (errors(found, census).iloc[0] < [1e-9, 0.02, 0.05]).all()


@pytest.mark.parametrize("method", ["equation", "plants"])
def test_the_mean_field_of_richards_matches_a_large_stand(method):
    census = stand(2, plants=20_000)
    fit = fg.fit(census, fg.Richards(), noise="independent", fixed=AT_400 | NOISE)
    found = fg.project(fit, DAYS, start=0, draws=0, method=method)
    assert (errors(found, census).iloc[0] < [1e-9, 0.01, 0.03]).all()


def test_a_thin_tail_does_not_take_over_an_asymmetric_stand(density_fit):
    plot = "simulated-800"
    first = density_fit.census.table.query("plot == @plot and time == 0")["size"]
    runs = [
        fg.simulate(fg.Richards(), density_fit.params(plot), first, DAYS, seed=i) for i in range(20)
    ]
    sizes = np.concatenate([run.table.query("time == 128")["size"] for run in runs])
    found = quietly(by_equation, density_fit, [128], start=0, plot=plot, draws=0).moments()
    assert found["mean"][0] == pytest.approx(sizes.mean(), rel=0.01)
    assert found["sd"][0] == pytest.approx(sizes.std(), rel=0.1)


@pytest.mark.slow
def test_bands_hold_good_and_bad_years():
    fit = quietly(fg.fit, stand(3, shared_sd=0.16), fg.Richards())
    table = fg.project(fit, [30], start=22).moments(bands=True).iloc[0]
    now = fit.census.table.query("time == 22")["size"]
    means = [
        fg.simulate(fg.Richards(), fit.params(), now, [22, 30], seed=seed).summary()["mean"][1]
        for seed in range(100)
    ]
    assert table["mean_lower"] < table["mean"] < table["mean_upper"]
    width = np.log(table["mean_upper"] / table["mean_lower"])
    assert 0.8 < width / (3.92 * np.log(means).std()) < 1.5


def test_deaths_need_a_mortality(density_fit):
    with pytest.warns(fg.FitgrowthWarning, match="mortality=True"):
        found = fg.project(density_fit, [140, 160], draws=0).moments()
    assert list(found.columns) == ["time", "number", "mean", "sd", "skewness", "kurtosis", "plot"]
    alive = density_fit.census.summary().query("time == 128")["alive"]
    np.testing.assert_allclose(found["number"], np.repeat(alive, 2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": [100]}, "before the census at 128"),
        ({"times": [100], "start": 50}, "no census at start=50"),
        ({"times": [1e7]}, "steps after the last census"),
        ({"times": ["2020-01-01"]}, "no dates"),
        ({"times": [140], "plot": "west"}, "no fitted plot 'west'"),
        ({"times": [140], "method": "equation", "course": "stand"}, "Leave course= out"),
    ],
)
def test_bad_input_is_named(density_fit, options, message):
    with pytest.raises(fg.FitgrowthError, match=message):
        fg.project(density_fit, draws=0, **options)
