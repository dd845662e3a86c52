import multiprocessing
import os
import time
from concurrent import futures
from functools import partial

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from scipy import stats

import fitgrowth as fg
from fitgrowth.inference import workers
from tests import plain
from tests.stands import AT_400, DAYS, NOISE, quietly, row, stand

# With a = 1 and boxcox = 0, the log increments of one step are a normal sample with mean c.
NORMAL = {"fixed": {"a": 1, "boxcox": 0}, "noise": "independent"}
DESIGN = {"densities": [400, 800], "plants": [36, 72], "times": DAYS, "first_size": 0.6}


@pytest.fixture(scope="module")
def five():
    growth = np.array([0.31, 0.52, 0.44, 0.61, 0.38])
    sizes = {"0": np.arange(10.0, 15), "1": np.arange(10.0, 15) * np.exp(growth)}
    census = fg.read_census(pd.DataFrame(sizes), size={"0": 0, "1": 1})
    return growth, fg.fit(census, fg.Asymmetry(), **NORMAL)


def test_a_bootstrap_gives_students_t_where_chi_squared_does_not(five):
    growth, fit = five
    exact, plain_test = stats.ttest_1samp(growth, 0.34), fit.test(c=0.34)
    found = fg.bootstrap(plain_test, runs=399, seed=1)
    assert found.statistic == plain_test.statistic
    assert found.p_value == pytest.approx(exact.pvalue, abs=0.03)
    assert plain_test.p_value != pytest.approx(exact.pvalue, abs=0.03)
    assert "399 runs with seed 1" in found.method

    interval = fg.bootstrap(fit, runs=399, seed=1).iloc[0]
    width = np.ptp(exact.confidence_interval())
    assert interval["upper"] - interval["lower"] == pytest.approx(width, rel=0.12)
    assert interval["failed"] == 0


def test_a_bootstrap_with_good_and_bad_years_agrees_with_the_f_reference():
    fit = fg.fit(stand(3, shared_sd=0.16), fg.Richards(), intervals="curvature")
    test = fit.test(delta=0.9 * row(fit, "delta")["estimate"])
    assert fg.bootstrap(test, runs=60, seed=1).p_value == pytest.approx(test.p_value, abs=0.15)
    assert fg.bootstrap(fit.test(shared_sd=0), runs=19, seed=1).p_value == 0.05


@pytest.mark.slow
def test_the_cut_of_shared_sd_is_that_of_a_normal_variance():
    fixed = {"a": 1.16, "alpha": 2460, "delta": 0.8} | NOISE
    fit = fg.fit(stand(3, shared_sd=0.16), fg.Richards(), fixed=fixed)
    found = fg.bootstrap(fit, "shared_sd", runs=199, seed=1).iloc[0]
    # Eight steps' effects about a fitted mean: 8 v' / v is chi-squared on 7 degrees of freedom.
    share = stats.chi2.ppf(np.linspace(0, 1, 2001)[1:-1], 7) / 8
    ratios = 8 * (share - 1 - np.log(share))
    assert np.mean(ratios < found["cut"]) == pytest.approx(0.95, abs=0.04)
    assert found["lower"] < 0.16 < found["upper"]
    assert found["failed"] == 0


def test_deaths_are_bootstrapped(chenopodium):
    model = fg.Richards(mortality=True)
    fit = fg.fit(chenopodium, model, by="density", fixed={"b_m": 0}, intervals="curvature")
    test = fit.test_effect("a_m")
    assert fg.bootstrap(test, runs=300, seed=1).p_value == pytest.approx(test.p_value, abs=0.08)


def test_power_is_that_of_the_t_test():
    design = {"densities": [1, 2], "plants": 20, "times": [0, 1], "first_size": 50}
    values, effect = {"a": 1, "sigma": 0.1}, {"c": [0.5, 0.57]}
    fixed = {"a": 1, "boxcox": 0, "sigma": 0.1}
    found = fg.power(fg.Asymmetry(), values, effect=effect, **design, fixed=fixed, runs=60, seed=1)
    exact = stats.norm.sf(1.96 - 0.07 / (0.1 * np.sqrt(2 / 20)))
    assert found.loc[0, "lower"] < exact < found.loc[0, "upper"]
    assert found.loc[0, "failed"] == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"effect": {"a": [1, 2, 3]}}, "each of 2 densities"),
        ({"effect": {"A": [1, 2]}}, "no parameter 'A'"),
        ({"densities": [400]}, "two or more"),
        ({"params": AT_400}, "Give sigma"),
        ({"executor": 2}, "concurrent.futures"),
    ],
)
def test_a_bad_design_is_named(change, message):
    options = {"params": AT_400 | NOISE, "effect": {"a": [1.1, 1.2]}} | DESIGN | change
    with pytest.raises(fg.FitError, match=message):
        fg.power(fg.Richards(), **options)


@pytest.fixture(scope="module")
def mixed():
    table = stand(1).table
    species = np.where(table["plant"].astype(int) % 2, "odd", "even")
    table = table.assign(species=species)
    table.loc[len(table)] = "1", "99", DAYS[-1], 5.0, "alive", "recruit"
    return fg.read_census(table)


def test_each_species_competes_with_all(mixed):
    with pytest.warns(fg.FitgrowthWarning, match="1 could not be fitted"):
        table = fg.fit_each(mixed, fg.Richards(), by="species", intervals="curvature")
    assert "two successive" in table.set_index("species").loc["recruit", "error"]
    even = table[table["species"] == "even"]
    planted = mixed.table.query("plant != '99'")
    wide = planted.pivot(index="plant", columns="time", values="size")
    others = wide.index.astype(int) % 2 == 1
    steps = [(a, np.where(others, np.nan, b), *rest) for a, b, *rest in plain.steps_of(planted)]
    values = dict(zip(even["parameter"], even["estimate"], strict=True))
    assert even["loglik"].iloc[0] == pytest.approx(plain.loglik(steps, values), abs=0.02)
    assert values["alpha"] == pytest.approx(AT_400["alpha"], rel=0.02)


def test_a_model_without_competition_fits_each_species_as_if_alone(mixed):
    table = quietly(fg.fit_each, mixed, fg.Asymmetry(), by="species", intervals="curvature")
    alone = fg.read_census(mixed.table.query("species == 'odd'"))
    wanted = fg.fit(alone, fg.Asymmetry(), intervals="curvature").summary()["upper"]
    np.testing.assert_allclose(table.query("species == 'odd'")["upper"], wanted, rtol=1e-4)


def die_once(mark, parent, item):
    if item == 3 and os.getpid() != parent and not mark.exists():
        mark.touch()
        os._exit(1)
    time.sleep(0.05)
    return item, os.getpid()


def test_dask_gives_the_same_results_and_survives_a_killed_worker(five, mixed, tmp_path):
    test = five[1].test(c=0.34)
    design = {"densities": [1, 2], "plants": 9, "times": [0, 1], "effect": {"c": [0.5, 0.6]}}
    calls = [
        lambda **on: fg.bootstrap(test, runs=20, seed=1, **on).p_value,
        lambda **on: fg.bootstrap(five[1], runs=20, seed=1, **on).to_csv(),
        lambda **on: quietly(
            fg.fit_each, mixed, fg.Asymmetry(), "species", **NORMAL, **on
        ).to_csv(),
        lambda **on: fg.power(
            fg.Asymmetry(), {"a": 1, "sigma": 0.1}, **design, **NORMAL, runs=6, seed=1, **on
        ).to_csv(),
    ]
    expected = [call() for call in calls]
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        assert [call(executor=client) for call in calls] == expected
        task = partial(die_once, tmp_path / "died", os.getpid())
        done = workers.run_all(task, range(12), client.get_executor(), "", False)
    assert (tmp_path / "died").exists()
    assert [item for item, _ in done] == list(range(12))
    assert os.getpid() not in {pid for _, pid in done}  # Dask itself did the lost task again
    with futures.ThreadPoolExecutor(3) as threads:
        assert calls[1](executor=threads) == expected[1]


def test_a_broken_process_pool_loses_nothing(tmp_path):
    task = partial(die_once, tmp_path / "died", os.getpid())
    with futures.ProcessPoolExecutor(2) as pool, pytest.warns(fg.FitgrowthWarning, match="lost"):
        done = workers.run_all(task, range(8), pool, "", False)
    assert [item for item, _ in done] == list(range(8))


def test_a_pool_that_would_fork_keeps_its_initializer(tmp_path):
    fork = multiprocessing.get_context("fork")
    with futures.ProcessPoolExecutor(1, fork, os.chdir, (tmp_path,)) as pool:
        found = workers.run_all(os.path.abspath, ["file"], pool, "", False)
    assert found == [str(tmp_path / "file")]
