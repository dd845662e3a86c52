"""Curves by least squares, as a likelihood that the search, the profiles and the tests can take."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from fitgrowth.arrays import Floats
from fitgrowth.inference.mle.estimate import Estimate
from fitgrowth.inference.mle.intervals import Intervals, traced_intervals
from fitgrowth.inference.mle.planner import wald_intervals
from fitgrowth.inference.mle.search import from_starts
from fitgrowth.inference.plan import GROWTH, SMALL_SAMPLE, Choice, Topic
from fitgrowth.inference.submodel import Submodel
from fitgrowth.likelihood.design import make_design
from fitgrowth.likelihood.observation_model import ObservationModel, Scores
from fitgrowth.models.base import Model
from fitgrowth.models.noise import SIGMA

_SIGMA = replace(SIGMA, common=True, meaning="residual sd")


@dataclass(frozen=True)
class Groups:
    """The independent blocks of a harvest's likelihood, as steps are those of a census's."""

    names: tuple[str, ...]
    reference_size = None

    def __len__(self) -> int:
        return len(self.names)

    def select(self, chosen: Any) -> "Groups":
        return Groups(tuple(compress(self.names, chosen)))


class Curves(Model):
    """A curve for each of some groups. Its methods receive `Groups` in place of steps.

    Attributes:
        counts: The number of observations of each group, by its name.
    """

    counts: Mapping[str, int]

    @abstractmethod
    def errors(self, group: str, values: Floats) -> Floats:
        """Return the errors of a group's observations, at these values of `parameters`."""


class _Squares(ObservationModel):
    """Normal errors of one variance."""

    model: Curves

    def __init__(self, model: Curves) -> None:
        self.counts = np.array(list(model.counts.values()))
        groups: Any = Groups(tuple(model.counts))
        super().__init__(groups, model, [_SIGMA])
        scales = self.scales()
        self._least = np.array(
            [0 if p.positive else scales.get(p.name, 1) for p in model.parameters]
        )

    def scores(self, step_params: Floats) -> Scores:
        with np.errstate(all="ignore"):
            groups = [self._of(*row) for row in zip(self.model.counts, step_params, strict=True)]
        return Scores.without_effect(*map(np.array, zip(*groups, strict=True)))

    def _of(self, group: str, row: Floats) -> tuple[float, Floats, Floats, float]:
        values, sigma, n = row[:-1], row[-1], self.model.counts[group]

        def errors(at: Floats) -> Floats:
            return self.model.errors(group, at) / sigma

        moves = 1e-6 * np.maximum(np.abs(values), self._least)
        slopes = np.array([errors(values - h) - errors(values + h) for h in np.diag(moves)])
        slopes /= 2 * moves[:, None]
        error, fisher = errors(values), np.zeros((len(row), len(row)))
        squares = float(error @ error)
        fisher[:-1, :-1], fisher[-1, -1] = slopes @ slopes.T, 2 * n / sigma**2
        gradient = np.r_[slopes @ error, (squares - n) / sigma]
        if not np.isfinite(gradient.sum() + fisher.sum()):
            return -np.inf, np.zeros(len(row)), np.zeros(fisher.shape), squares
        return -squares / 2 - n * np.log(sigma * np.sqrt(2 * np.pi)), gradient, fisher, squares


def least_squares(model: Curves, fixed: Mapping[str, float], level: float) -> Intervals:
    """Return the estimate with its profile intervals. Its last coefficient is the log of sigma."""
    estimate = _estimate(model, fixed)
    return traced_intervals(estimate.choosing(*wald_intervals(estimate.submodel, "profile")), level)


def _estimate(model: Curves, fixed: Mapping[str, float]) -> Estimate:
    likelihood, groups = _Squares(model), pd.Series(list(model.counts))
    options = {"groups": groups, "regressions": {}, "scales": likelihood.scales()}
    design = make_design(likelihood.steps, likelihood.parameters, fixed, **options)
    submodel = Submodel(GROWTH, likelihood, design, groups)
    reference = Choice(Topic.DISTRIBUTION, GROWTH, SMALL_SAMPLE, "sigma is estimated.")
    estimate = from_starts(submodel.choosing(reference))

    def errors(shape: Floats) -> Floats:
        return np.nan_to_num(
            all_errors(estimate, np.append(shape, 0)), nan=1e3, posinf=1e3, neginf=1e3
        )

    # The search stops where the likelihood no longer matters; least squares wants more digits.
    tight = dict.fromkeys(["xtol", "ftol", "gtol"], 1e-15)
    exact = optimize.least_squares(
        errors, estimate.best.coefficients[:-1], "3-point", max_nfev=50, **tight
    )
    polished = estimate.objective(np.append(exact.x, np.log(max(np.mean(exact.fun**2), 1e-18)) / 2))
    if polished.value >= estimate.best.value - 1e-6:
        return replace(estimate, best=polished, converged=estimate.converged or exact.success)
    return estimate


def all_errors(estimate: Estimate, coefficients: Floats) -> Floats:
    model = estimate.objective.likelihood.model
    assert isinstance(model, Curves)
    rows: Sequence[Floats] = list(estimate.objective.design.step_params(coefficients)[:, :-1])
    with np.errstate(all="ignore"):
        return np.concatenate(list(map(model.errors, model.counts, rows)))
