import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import fitgrowth as fg
from fitgrowth.census.census import make_steps
from tests.stands import quietly, row

TRUTH = {"a_g": 0.3, "b_g": 0.2, "c_g": 0.01, "a_d": 0.02, "b_d": 0.01, "c_d": 0.002}


def two_censuses(start, end, duration=2.0, plot="1"):
    frame = pd.DataFrame({"plot": plot, "plant": np.arange(len(start)), "time": 0.0, "size": start})
    after = frame.assign(time=duration, size=end, status=np.where(np.isnan(end), "dead", "alive"))
    return pd.concat([frame.assign(status="alive"), after])


@pytest.fixture(scope="module")
def diffused():
    """Single plants, by small steps of the stochastic equation itself."""
    rng, dt = np.random.default_rng(1), 0.004
    start = size = rng.uniform(2, 10, 3000)
    for _ in range(500):
        g, d = (np.polyval([TRUTH[f"{c}_{rate}"] for c in "cba"], size) for rate in "gd")
        size = size + g * dt + np.sqrt(d * dt) * rng.standard_normal(len(size))
        size = np.where(rng.random(len(size)) < np.exp(-0.5 - 0.3 * size) * dt, np.nan, size)
    return fg.read_census(two_censuses(start, size))


def test_the_coefficients_of_the_continuous_process_are_recovered(diffused):
    fit = fg.fit(diffused, fg.Hara(diffusion_degree=2), level=0.99)
    for name, value in (TRUTH | {"a_m": -0.5, "b_m": -0.3}).items():
        found = fit.summary().set_index("parameter").loc[name]
        assert found["lower"] < value < found["upper"], name
    assert fit.test(c_g=0).p_value < 0.001
    assert fit.test(b_m=0).p_value < 0.001
    assert fit.loglik == pytest.approx(fit.growth_loglik + fit.survival_loglik)
    assert fit.loglik == pytest.approx(fg.loglik(diffused, fg.Hara(), fit.params()), abs=0.005)


@pytest.mark.parametrize(("degree", "fixed"), [(0, {}), (None, {"b_d": 0, "c_d": 0})])
def test_interval_rates_with_constant_d_are_least_squares(diffused, degree, fixed):
    model = fg.Hara(rates="interval", diffusion_degree=degree)
    with pytest.warns(fg.FitgrowthWarning, match="spread differs"):  # the true D rises with size
        found = fg.fit(diffused, model, fixed=fixed | {"boxcox": 1}).params()
    wide = diffused.table.pivot(index="plant", columns="time", values="size").dropna()
    expected, squares, *_ = np.polyfit(wide[0], (wide[2] - wide[0]) / 2, 2, full=True)
    np.testing.assert_allclose(
        [found[name][0] for name in ("c_g", "b_g", "a_g")], expected, rtol=1e-5
    )
    assert found["a_d"][0] == pytest.approx(2 * squares[0] / len(wide), rel=1e-3)


def test_the_interval_likelihood_is_as_defined(diffused):
    values = {
        "a_g": 0.3,
        "b_g": 0.4,
        "c_g": 0.02,
        "a_d": 0.4,
        "boxcox": 0.3,
        "a_m": -1,
        "b_m": -0.2,
    }
    start, end = diffused.table.pivot(index="plant", columns="time", values="size").to_numpy().T
    p, dead = start + 2 * (0.3 + 0.4 * start + 0.02 * start**2), np.isnan(end)
    error = special.boxcox(end, 0.3) - special.boxcox(p, 0.3)
    growth = stats.norm.logpdf(error, scale=np.sqrt(0.8) * p**-0.7) - 0.7 * np.log(end)
    survival = stats.bernoulli.logpmf(dead, 1 - np.exp(-2 * np.exp(-1 - 0.2 * start)))
    found = fg.loglik(diffused, fg.Hara(rates="interval", diffusion_degree=0), values)
    assert found == pytest.approx(growth[~dead].sum() + survival.sum(), abs=1e-4)


def test_every_growth_model_takes_the_same_mortality(diffused):
    fits = {
        "hara": fg.fit(diffused, fg.Hara(), intervals="curvature"),
        "with": quietly(fg.fit, diffused, fg.Asymmetry(mortality=True)),
        "without": quietly(fg.fit, diffused, fg.Asymmetry()),
    }
    assert fits["with"].survival_loglik == pytest.approx(fits["hara"].survival_loglik, abs=1e-3)
    assert "diffusion_degree=2" in fits["hara"].test(c_d=0).method
    table = fg.compare(fits)
    assert set(table["part"]) == {"growth"}
    assert table.loc["with", "aic"] == pytest.approx(table.loc["without", "aic"])
    del fits["without"]
    assert fg.compare(fits).loc["hara", "aic"] == pytest.approx(fits["hara"].aic)


def test_simulated_deaths_are_recovered_with_common_coefficients():
    values = {"a_g": 0.1, "b_g": 0.2, "a_d": 0.05, "boxcox": 1, "a_m": -1.5, "b_m": -0.2}
    model = fg.Hara(growth_degree=1, diffusion_degree=0, per_step=False)
    census = fg.simulate(model, values, np.linspace(3, 9, 1500), range(7), seed=2)
    fit = fg.fit(census, model, noise="independent", level=0.999)
    for name, value in values.items():
        assert row(fit, name)["lower"] < value < row(fit, name)["upper"], name


def test_steps_with_no_deaths_all_deaths_and_no_growth():
    rng = np.random.default_rng(3)
    start = rng.uniform(5, 10, 40)
    ends = {
        "none": start + rng.normal(0, 0.2, 40),
        "all": start * np.nan,
        "some": np.where(rng.random(40) < 0.3, np.nan, start - rng.gamma(4, 0.1, 40)),
        "still": start,
    }
    census = fg.read_census(
        pd.concat(two_censuses(start, end, plot=name) for name, end in ends.items())
    )
    fit = quietly(fg.fit, census, fg.Hara(), fixed={"boxcox": 1}, intervals="curvature")
    assert any("Every plant died in step all: 0 to 2" in text for text in fit.warnings)
    assert fit.params("none")["a_m"] == -np.inf
    assert np.isfinite(fit.summary()["estimate"]).all()
    for plot in ("none", "some", "still"):
        values = fit.params(plot) | {"c_d": [0]}
        g, d = (np.polyval([values[f"{c}_{rate}"][0] for c in "cba"], start) for rate in "gd")
        assert g.mean() == pytest.approx(np.nanmean(ends[plot] - start) / 2, abs=0.03)
        assert (d > 0).all()


def test_a_step_with_too_few_plants_is_named():
    census = fg.read_census(two_censuses([1.0, 2, 3, 4], [2.0, 3, 5, 9]))
    with pytest.raises(fg.FitError, match=r"Step 0 to 2 \(4 plants .*cannot determine 5"):
        fg.fit(census, fg.Hara())


def test_hara_table_is_equations_5_to_7():
    census = fg.read_census(two_censuses([1.0, 1.5, 2, 8, 9], [2, 4.5, np.nan, 9, 11]))
    table = fg.hara_table(census, [0, 3, 6, 10])
    assert list(table.columns[:7]) == ["plot", "time", "size", "n", "G", "D", "M"]
    np.testing.assert_allclose(
        table[["size", "n", "G", "D", "M", "G_se"]],
        [[1.5, 3, 1, 0.5, 1 / 6, 0.5], [4.5, 0, *[np.nan] * 4], [8.5, 2, 0.75, 0.125, 0, 0.25]],
    )
    assert list(fg.hara_table(census, 2)["n"]) == [3, 2]
    with pytest.warns(fg.FitgrowthWarning, match="2 plant-steps lie outside"):
        fg.hara_table(census, [0, 3])


def test_a_regression_that_would_shrink_a_plant_to_nothing_is_no_start():
    rng = np.random.default_rng(0)
    start = np.r_[0.1, rng.uniform(4, 18, 30)]
    end = np.r_[np.nan, 1.3 * start[1:] - 2 + rng.normal(0, 0.3, 30)]
    for values in fg.Hara().starts(make_steps(fg.read_census(two_censuses(start, end)))):
        assert 0.1 + 2 * (values["a_g"] + 0.1 * values["b_g"]) > 0
