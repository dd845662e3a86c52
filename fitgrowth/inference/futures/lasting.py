"""Lasting differences between plants, estimated from the residuals of a fit that has no vigour.

A plant's residual growth per unit time has the sd of its step, times a power of its relative size.
Divided by that sd, it is an Ornstein-Uhlenbeck process plus white noise. A Kalman filter gives the
likelihood of the process's share and time scale, and each plant's state after each step.
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from fitgrowth.arrays import Floats
from fitgrowth.census.steps import Steps
from fitgrowth.likelihood.forecast import Forecast

_CANDIDATES = np.array(list(itertools.product(np.linspace(0.05, 0.95, 10), [0.5, 1, 2, 4])))
"""Equally likely shares of the variance, and time scales in spans of the plot's record."""
_LARGEST_SCORE = 3.0
"""A typing error counts for no more than this."""
_PRIOR_PLANTS = 4
"""In the sd of a step, the model's own sd counts as so many plants."""
_EVIDENT = np.log(20)
"""The log Bayes factor above which the plants are taken to differ."""


class ResidualProcess(NamedTuple):
    """How much of the plants' residual growth lasts, and what is known of each plant's.

    Attributes:
        share, time_scale: The lasting share of the variance, and its time scale in spans.
        is_evident: Whether the data show that share to be above 0.
        size_power: The power of relative size in the sd.
        sd: For each step, the sd at the mean size.
        mean, variance: For each plant of each step, its lasting state after that step.
    """

    share: float
    time_scale: float
    is_evident: bool
    size_power: float
    sd: Floats
    mean: Floats
    variance: Floats


def estimate(steps: Steps, forecast: Forecast) -> ResidualProcess:
    """Return the process, for a fit's steps and what it expects of them."""
    relative = steps.size / _means(steps, steps.size)[steps.step]
    residual = (steps.end - forecast.median) / steps.duration
    power = _size_power(steps, np.abs(residual), np.log(relative))
    residual /= relative**power
    residual -= _means(steps, residual)[steps.step]
    # The mean absolute value, which outliers move less than they move the root mean square.
    observed = np.sqrt(np.pi / 2) * steps.total(np.abs(residual))
    expected = _means(steps, forecast.cv * forecast.median / steps.duration / relative**power)
    sd = (observed + _PRIOR_PLANTS * expected) / (steps.residuals - 0.5 + _PRIOR_PLANTS)
    scores = np.clip(residual / sd[steps.step], -_LARGEST_SCORE, _LARGEST_SCORE)

    independent, *logliks = (_filter(steps, scores, *each)[0] for each in [(0, 1), *_CANDIDATES])
    share, time_scale = special.softmax(logliks) @ _CANDIDATES
    evidence = special.logsumexp(logliks, b=1 / len(logliks)) - independent
    states = _filter(steps, scores, share, time_scale)[1:]
    return ResidualProcess(share, time_scale, bool(evidence > _EVIDENT), power, sd, *states)


def _means(steps: Steps, values: Floats) -> Floats:
    return steps.total(values) / steps.total(1 + 0 * values)


def _size_power(steps: Steps, spread: Floats, log_size: Floats) -> float:
    """Return the slope of a gamma regression of `spread` on log size, between 0 and 1."""

    def deviance(power: float) -> float:
        scale = _means(steps, spread * np.exp(-power * log_size)) + 1e-300
        return float(steps.residuals @ np.log(scale) + power * log_size[steps.measured].sum())

    return scipy.optimize.minimize_scalar(deviance, bounds=(0, 1), method="bounded").x


def _filter(
    steps: Steps, scores: Floats, share: float, time_scale: float
) -> tuple[float, Floats, Floats]:
    """Return the log-likelihood, and the mean and variance of each standard normal state."""
    spans = steps.by_plot(steps.frame["duration"].to_numpy())[steps.plot]
    time = (steps.middle / (time_scale * spans))[steps.step]
    place = (np.arange(len(steps)) - steps.first_steps[steps.plot])[steps.step]
    before = np.zeros((3, steps.plant.max() + 1)) + np.array([[0], [1], [-np.inf]])
    after, loglik = np.empty((2, len(scores))), 0.0
    for i in range(place.max() + 1):  # the i-th steps of all the plots at once
        at = np.flatnonzero(place == i)
        mean, variance, then = before[:, steps.plant[at]]
        correlation = np.exp(then - time[at])
        mean, variance = correlation * mean, 1 - correlation**2 * (1 - variance)
        error, total = scores[at] - np.sqrt(share) * mean, share * variance + 1 - share
        loglik -= np.nansum(np.log(total) + error**2 / total) / 2
        gain = steps.measured[at] * np.sqrt(share) * variance / total
        after[:, at] = mean + gain * np.nan_to_num(error), variance * (1 - gain * np.sqrt(share))
        before[:, steps.plant[at]] = *after[:, at], time[at]
    return loglik, after[0], after[1]
