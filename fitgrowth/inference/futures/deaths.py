"""A plot's rate of death, carried on from its recent steps, and its slope on relative size.

The rate has the gamma posterior of a Poisson count, with older steps discounted. The prior has the
rate of the other plots, and as much weight as their spread allows (empirical Bayes). For a single
plot it is Jeffreys' prior, so a plot with no death so far may still have some. The log of the rate
then takes a random walk, and changes at random in each step.
"""

from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census.steps import Steps
from fitgrowth.inference.futures.step_totals import StepTotals

_MEMORY = 0.5
"""In spans of the plot's record."""
_JEFFREYS = 0.5
_WALK_SD, _STEP_SD = 0.7, 0.4
"""Of the log rate: after one span, and from step to step."""
_SLOPE_MEAN, _SLOPE_SD = -0.5, 0.75
"""The prior of the slope: small plants are more often the ones that die."""


class GammaPrior(NamedTuple):
    """A prior of a rate, as so many deaths in so much time lived."""

    deaths: float
    exposure: float


def priors(steps: Steps, record: StepTotals) -> list[GammaPrior]:
    """Return each plot's prior, from the recent steps of the others."""
    of_plots = np.split(np.arange(len(steps)), steps.first_steps[1:])
    weights = np.concatenate([record.only(of_plot).recency(_MEMORY) for of_plot in of_plots])
    deaths, exposure = (steps.by_plot(weights * each) for each in (record.deaths, record.exposure))
    shape, known = _JEFFREYS, exposure > 0
    if (df := known.sum() - 1) > 1 and (total := deaths.sum()):
        # By the method of moments. A discounted count varies less than a Poisson one.
        expected = exposure[known] * total / exposure.sum()
        by_chance = weights**2 @ record.exposure / exposure.sum()
        excess = max(np.sum((deaths[known] - expected) ** 2 / expected) - by_chance * df, 0)
        # It is raised by its own standard error, as few deaths cannot show plots to be alike.
        excess += by_chance * np.sqrt(2 * df)
        shape = max((total - expected @ expected / total) / excess, _JEFFREYS)
    per_death = (exposure.sum() - exposure) / (_JEFFREYS + deaths.sum() - deaths)
    return [GammaPrior(shape, shape * time) for time in per_death]


def log_rates(
    record: StepTotals,
    prior: GammaPrior,
    past: Ints,
    middle: Floats,
    draws: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Return a plot's median log rates of death, and draws of the departures from them.

    They are for the `past` steps of its record, and then for later steps with these middles.
    """
    weights = record.recency(_MEMORY)
    shape = prior.deaths + weights @ record.deaths
    exposure = prior.exposure + weights @ record.exposure
    lags = np.diff(middle, prepend=record.middle[-1]) / record.span
    walk, passing = rng.standard_normal((2, draws, len(middle)))
    changes = _WALK_SD * np.cumsum(np.sqrt(lags) * walk, axis=1) + _STEP_SD * passing
    # In a past step, the prior is one death at the plot's rate.
    shapes = np.r_[1 + record.deaths[past], shape]
    exposures = np.r_[exposure / shape + record.exposure[past], exposure]
    medians = special.gammaincinv(shapes, 0.5)
    drawn = np.log(rng.gamma(shapes, size=(draws, len(shapes))) / medians)
    columns = np.minimum(np.arange(len(past) + len(middle)), len(past))
    changes = np.pad(changes, [(0, 0), (len(past), 0)])
    return np.log(medians / exposures)[columns], drawn[:, columns] + changes


def size_slope(steps: Steps) -> tuple[float, float]:
    """Return the slope of the log rate of death on log size within a step, and its standard error.

    It is by Cox's partial likelihood, with each step as one risk set. Unlike the slope on absolute
    size, it does not confound a plant's size with the age of its stand.
    """
    known, deaths = ~np.isnan(steps.died), steps.total(steps.died)
    log_size = np.log(steps.size)
    log_size -= (steps.total(log_size) / np.diff(steps.offsets))[steps.step]

    def moments(slope: float) -> tuple[Floats, Floats]:
        risk = known * np.exp(slope * log_size)
        total, first, second = (steps.total(risk * log_size**power) + 1e-300 for power in range(3))
        return first / total, second / total - (first / total) ** 2

    def score(slope: float) -> float:
        of_data = np.nansum(steps.died * log_size) - deaths @ moments(slope)[0]
        return float(of_data - (slope - _SLOPE_MEAN) / _SLOPE_SD**2)

    slope = scipy.optimize.newton(score, _SLOPE_MEAN, x1=0.0, disp=False)
    return slope, float(deaths @ moments(slope)[1] + _SLOPE_SD**-2) ** -0.5
