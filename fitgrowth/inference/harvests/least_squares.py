"""Curves by least squares, as a likelihood that the search, the profiles and the tests can take."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import optimize

from fitgrowth.arrays import Floats
from fitgrowth.census.steps import Steps
from fitgrowth.inference.mle.search import Search, from_starts
from fitgrowth.inference.part import Part
from fitgrowth.likelihood.design import make_design
from fitgrowth.likelihood.step_likelihood import Scores, StepLikelihood
from fitgrowth.models.base import Model
from fitgrowth.models.noise import SIGMA

_SIGMA = replace(SIGMA, common=True, meaning="residual sd")


class Curves(Model):
    """A curve for each of some groups, which stand where steps otherwise do.

    Attributes:
        counts: The number of observations of each group, by its name.
    """

    counts: Mapping[str, int]

    @abstractmethod
    def errors(self, group: str, values: Floats) -> Floats:
        """Those of a group's observations, at these values of `parameters`."""


class _Squares(StepLikelihood):
    """Normal errors of one variance."""

    model: Curves

    def __init__(self, model: Curves) -> None:
        self.counts = np.array(list(model.counts.values()))
        frame = pd.DataFrame({"plot": list(model.counts), "start": 0.0, "end": 1.0})
        step = np.repeat(np.arange(len(frame)), self.counts)
        super().__init__(Steps(frame, step, step, step, *np.ones((4, len(step)))), model, [_SIGMA])
        scales = self.scales()
        self._least = np.array(
            [0 if p.positive else scales.get(p.name, 1) for p in model.parameters]
        )

    def scores(self, local: Floats) -> Scores:
        with np.errstate(all="ignore"):
            found = [self._of(*row) for row in zip(self.model.counts, local, strict=True)]
        return Scores.without_effect(*map(np.array, zip(*found, strict=True)))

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


def least_squares(model: Curves, fixed: Mapping[str, float]) -> Search:
    """The last coefficient is the log of sigma."""
    likelihood, groups = _Squares(model), pd.Series(list(model.counts))
    options = {"groups": groups, "regressions": {}, "scales": likelihood.scales()}
    design = make_design(likelihood.steps, likelihood.parameters, fixed, **options)
    part = Part(likelihood, design, groups, "shared")
    found = from_starts(part, part.objective())

    def errors(shape: Floats) -> Floats:
        return np.nan_to_num(
            all_errors(found, np.append(shape, 0)), nan=1e3, posinf=1e3, neginf=1e3
        )

    # The search stops where the likelihood no longer matters; least squares wants more digits.
    tight = dict.fromkeys(["xtol", "ftol", "gtol"], 1e-15)
    exact = optimize.least_squares(
        errors, found.best.coefficients[:-1], "3-point", max_nfev=50, **tight
    )
    polished = found.objective(np.append(exact.x, np.log(max(np.mean(exact.fun**2), 1e-18)) / 2))
    if polished.value >= found.best.value - 1e-6:
        found.best, found.converged = polished, found.converged or exact.success
    return found


def all_errors(found: Search, coefficients: Floats) -> Floats:
    model = found.objective.likelihood.model
    assert isinstance(model, Curves)
    rows: Sequence[Floats] = list(found.objective.design.local(coefficients)[:, :-1])
    with np.errstate(all="ignore"):
        return np.concatenate(list(map(model.errors, model.counts, rows)))
