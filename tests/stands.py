"""Simulated stands that several tests and benchmarks share."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

import fitgrowth as fg
from fitgrowth.forward.simulate import grow_plot, history_table, simulated_census
from fitgrowth.inference.mle.optimise import maximise
from tests import plain

DAYS = [0, 7, 14, 22, 30, 44, 65, 93, 128]
AT_400 = {"kappa": 0.016, "a": 1.16, "alpha": 2460.0, "delta": 0.80}
AT_800 = {"kappa": 0.0046, "a": 1.31, "alpha": 1070.0, "delta": 0.43}
NOISE = {"boxcox": 0.25, "sigma": 0.12}


def _table(seed, plants, params, days=DAYS, model=None, plot="1", **noise):
    rng, days = np.random.default_rng(seed), np.array(days, dtype=float)
    initial = rng.lognormal(np.log(0.6), 0.25, plants)
    history = grow_plot(model or fg.Richards(), NOISE | params | noise, initial, days, 1, rng)
    return history_table(history, days, plot)


def stand(seed, plants=72, params=AT_400, days=DAYS, **options):
    """One plot of the paper's design."""
    return simulated_census(_table(seed, plants, params, days, **options), 1)


def trial(seed, plots, **options):
    """A census of several plots, each given as (density, plants, params)."""
    tables = [
        _table([seed, i], plants, params, plot=f"p{i}", **options).assign(density=density)
        for i, (density, plants, params) in enumerate(plots)
    ]
    return simulated_census(pd.concat(tables))


def papers_design(seed, dense=AT_400, **options):
    """36 and 72 plants. By default density has no effect."""
    return trial(seed, [(400, 36, AT_400), (800, 72, dense)], **options)


def quietly(function, *args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fg.FitgrowthWarning)
        return function(*args, **kwargs)


def row(result, parameter, group="all"):
    return result.summary().set_index(["parameter", "group"]).loc[parameter, group]


def with_errors(census, sd, seed):
    """Each size as measured with a relative error."""
    errors = np.random.default_rng([seed, 99]).normal(0, sd, len(census.table))
    return fg.read_census(census.table.assign(size=census.table["size"] * np.exp(errors)))


def with_growers(seed, sd, shared_sd=0.0, dense=AT_400, tail_df=None, plots=((400, 36), (800, 72))):
    """The paper's design, in which each plant has its own kappa. The noise may be Student's."""
    rng, tables = np.random.default_rng([seed, 98]), []
    for i, (density, plants) in enumerate(plots):
        values = dense if density == 800 else AT_400
        values = values | {"kappa": values["kappa"] * rng.lognormal(0, sd, plants)}
        sizes = [rng.lognormal(np.log(0.6), 0.25, plants)]
        for duration in np.diff(DAYS) * rng.lognormal(0, shared_sd, len(DAYS) - 1):
            median = special.boxcox(
                plain.grow(sizes[-1], duration, plants, values), NOISE["boxcox"]
            )
            noise = rng.standard_t(tail_df, plants) if tail_df else rng.standard_normal(plants)
            drawn = np.maximum(
                median + NOISE["sigma"] * noise, special.boxcox(0.05, NOISE["boxcox"])
            )
            sizes.append(special.inv_boxcox(drawn, NOISE["boxcox"]))
        table = pd.DataFrame(sizes, pd.Index(DAYS, name="time")).melt(
            var_name="plant", value_name="size", ignore_index=False
        )
        tables.append(table.reset_index().assign(plot=f"p{i}", density=density))
    return simulated_census(pd.concat(tables))


def refitted_errors(fit, names):
    """Standard errors over plants on the link scale: the fit's, and by leaving out each in turn."""
    search = fit._estimates[0]
    objective, steps = search.objective, search.objective.likelihood.steps
    rows = np.array([objective.design.quantity(name).contrast for name in names])
    estimates = []
    for plant in np.unique(steps.plant[steps.measured]):
        others = replace(steps, end=np.where(steps.plant == plant, np.nan, steps.end))
        without = replace(objective, likelihood=objective.likelihood.on(others))
        estimates.append(
            rows @ maximise(without, without(search.best.coefficients)).point.coefficients
        )
    found = [search.robust.widest(row, 0.95).error for row in rows]
    return np.array(found), np.std(estimates, axis=0) * np.sqrt(len(estimates) - 1)
