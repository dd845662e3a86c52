import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import fitgrowth as fg
from tests.stands import quietly, row

TABLE = [
    (3, 4, "B", 1.743607355, 6.974429420, 0.223524051),
    (1, 3, "A", 3.246887843, 9.740663530, 1.222635353),
    (1.5, 4, "B", 4.5, 18, 1.125),
    (0, 2, "A", 2.638045048, 5.276090097, 1.796449258),
    (3, 2, "C", 0, 0, 0),
]
MODEL = fg.Dercole(smallest=10, largest=100)
TRUTH = {"mortality": 3.0, "seeding": 9.0, "shading": 0.001}


def at(mortality, seeding):
    return fg.Dercole().equilibrium({"mortality": mortality, "seeding": seeding})


@pytest.mark.parametrize(("mortality", "seeding", "region", "total", "first", "last"), TABLE)
def test_the_table(mortality, seeding, region, total, first, last):
    found = at(mortality, seeding)
    assert found.region == region
    assert [found.total, *found.density([0, 1])] == pytest.approx([total, first, last], rel=1e-6)
    assert fg.Dercole().persists({"mortality": mortality, "seeding": seeding}) == (region != "C")


def test_large_mortality_keeps_its_digits_and_the_border_is_continuous():
    found = at(30, 32)
    assert [found.total, found.density(0)] == pytest.approx([4, 128], rel=1e-9)
    assert found.density(1) == pytest.approx(1.0527e-11, rel=5e-5, abs=0)
    assert [at(3, 4).k, at(1, 3).k] == pytest.approx([1.462272, 0.601097], abs=1e-6)
    x = np.linspace(0, 1, 5)
    for side, region in (1e-9, "A"), (-1e-9, "B"):
        assert at(1.5, 4 + side).region == region
        np.testing.assert_allclose(
            at(1.5, 4 + side).density(x), 4.5 / ((1 - x) * 1.5 - 2) ** 2, rtol=1e-8
        )


@pytest.mark.parametrize("seeding", [4, 2])
def test_the_transient_reaches_the_equilibrium_or_dies_out(seeding):
    params = {"mortality": 6, "seeding": 2 * seeding, "growth": 2, "shading": 0.5}
    solved = fg.solve_forward(lambda x: 12 / (1 + x) ** 10, [0, 8], **fg.Dercole().forward(params))
    expected = 4 * at(3, seeding).density(solved.sizes)
    np.testing.assert_allclose(solved.density[-1], expected, rtol=0.002, atol=1e-6)
    np.testing.assert_allclose(fg.Dercole().equilibrium(params).density(solved.sizes), expected)


def test_the_discrete_system_converges_to_the_continuum():
    params = {"mortality": 1, "seeding": 3}
    totals = [
        fg.Dercole().discrete(params, np.full(n, 1 / n), [0, 12])[-1].sum() for n in (200, 400)
    ]
    assert 2 * totals[1] - totals[0] == pytest.approx(3.246887843, rel=1e-3)


def test_the_log_log_slope():
    plane = fg.Dercole().plane([1.5, 5], 4, bins=[0.1, 0.3, 0.9])
    exact = [4.5 / ((1 - x) * 1.5 - 2) ** 2 for x in (0.2, 0.6)]
    assert plane["alpha"][0] == pytest.approx(np.log(exact[0] / exact[1]) / np.log(3))
    assert list(plane["region"]) == ["B", "C"]


def one_census(seed, params=TRUTH):
    rng, equilibrium = np.random.default_rng(seed), fg.Dercole().equilibrium(params)
    x = np.linspace(0.1, 1, 5000)
    below = integrate.cumulative_trapezoid(equilibrium.density(x), x, initial=0)
    size = 100 * np.interp(rng.uniform(0, below[-1], rng.poisson(below[-1])), below, x)
    return fg.read_census(pd.DataFrame({"plant": range(len(size)), "dbh": size}), time=False)


@pytest.fixture(scope="module")
def fit():
    return fg.fit(one_census(1), MODEL)


def test_a_fit_recovers_the_rates_and_the_margin(fit):
    margin = 9 * (1 - np.exp(-3)) / 3 - 1
    for name, value in (TRUTH | {"margin": margin}).items():
        assert row(fit, name)["lower"] < value < row(fit, name)["upper"], name
    equilibrium, size = fg.Dercole().equilibrium(fit.params()), fit.census.table["size"]
    expected = (
        np.log(equilibrium.density(size / 100) / 100).sum()
        - integrate.quad(equilibrium.density, 0.1, 1)[0]
    )
    assert fit.loglik == pytest.approx(expected, abs=1e-4)
    assert fg.loglik(fit.census, MODEL, fit.params()) == pytest.approx(expected, abs=1e-4)


def test_the_interval_of_seeding_is_its_profile(fit):
    size, seeding = fit.census.table["size"] / 100, row(fit, "seeding")["upper"]

    def loglik(mortality):
        found = at(mortality, seeding)
        return np.log(found.density(size) * len(size) / found.above(0.1) / 100).sum() - len(size)

    best = max(map(loglik, np.linspace(2, 4, 400)))
    assert 2 * (fit.loglik - best) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.03)


def test_a_stand_on_the_brink_has_an_open_margin():
    census = one_census(2, {"mortality": 3, "seeding": 3.16, "shading": 1e-5})
    assert not row(quietly(fg.fit, census, MODEL), "margin")["identified"]


@pytest.mark.slow
def test_a_posterior_agrees_with_the_fit(fit):
    post = quietly(
        fg.sample, fit.census, MODEL, draws=200, tune=80, chains=1, seed=1, progress=False
    )
    for name in ("margin", "seeding"):
        assert row(fit, name)["lower"] < row(post, name)["estimate"] < row(fit, name)["upper"]
    replicated = post.idata.posterior_predictive["size"]
    assert replicated.mean() == pytest.approx(fit.census.table["size"].mean(), rel=0.01)


def test_plots_that_differ_widen_a_derived_value_too():
    tables = [
        one_census(i, TRUTH | {"seeding": seeding}).table.assign(plot=i)
        for i, seeding in enumerate([7, 8, 9, 10, 11, 12])
    ]
    census = quietly(fg.read_census, pd.concat(tables).drop(columns="time"), time=False, area=1)
    fit = quietly(
        fg.fit, census, MODEL, fixed={name: TRUTH[name] for name in ("mortality", "shading")}
    )
    about = fit.replicates().set_index("parameter").loc["seeding"]
    assert (about["replicate"], about["df"]) == ("plot", pytest.approx(5, abs=0.5))
    exact = stats.ttest_1samp([7, 8, 9, 10, 11, 12], 0).confidence_interval()
    assert list(row(fit, "seeding")[["lower", "upper"]]) == pytest.approx(exact, rel=0.08)


def test_limits_are_asked_for(fit):
    with pytest.raises(fg.FitError, match="largest possible diameter"):
        fg.fit(fit.census, fg.Dercole())
    with pytest.raises(fg.FitError, match="above largest=50"):
        fg.fit(fit.census, fg.Dercole(largest=50))
