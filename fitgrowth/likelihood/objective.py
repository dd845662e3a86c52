"""The log-likelihood as a function of a design's coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fitgrowth.census.steps import Floats
from fitgrowth.likelihood.design import Design, link
from fitgrowth.likelihood.part import Scores, StepInformation, StepLikelihood
from fitgrowth.likelihood.random_effects import Volume, given_own

_WALL = 1e3
"""The curvature of the soft wall at a search limit, on the link scale."""


class Point(NamedTuple):
    """The objective at some coefficients. `value` includes the walls; `loglik` does not."""

    coefficients: Floats
    value: float
    gradient: Floats
    information: Floats
    loglik: float
    at_limit: list[str]
    escape: float = 0.0
    """A better shared_sd, where it is so near 0 that its gradient hides the way up."""


@dataclass(frozen=True, eq=False)
class Objective:
    """A likelihood under a design, with soft walls that keep a search within `limits`."""

    likelihood: StepLikelihood
    design: Design
    limits: Mapping[str, tuple[float, float]]
    """On the link scale."""
    volume: Volume | None = None
    """What integrates out the design's random effects, if it has any."""

    @property
    def shared(self) -> bool:
        return self.design.held.get("shared_sd") != 0

    def widened(self) -> "Objective":
        """With the walls twice as far apart, to see whether a result rests on them."""
        limits = {n: (1.5 * a - 0.5 * b, 1.5 * b - 0.5 * a) for n, (a, b) in self.limits.items()}
        return replace(self, limits=limits)

    def scores(self, coefficients: Floats) -> Scores:
        return self.likelihood.scores(self.design.local(coefficients), shared=self.shared)

    def agrees(self, coefficients: Floats, slack: float = 1) -> bool:
        local = self.design.local(coefficients)
        return self.likelihood.agrees(local, shared=self.shared, slack=slack)

    def step_information(self, coefficients: Floats) -> StepInformation:
        local, slope = self.design.natural(self.design.linked(coefficients))
        return self._split(self.likelihood.scores(local, shared=self.shared), slope)

    def by_plot(self, local: Floats, chosen: list[int]) -> tuple[Floats, Floats, Any]:
        """Each plot's score and information on the link scale, for the chosen terms.

        What the steps' own parameters can take up is left out. The third array says whether
        anything is left, which for a plot of one plant there may not be.
        """
        logged = [term.parameter.positive for term in self.design.terms.values()]
        slope = np.where(logged, local[:, self.design.columns], 1.0)
        scores = self.likelihood.scores(local, shared=self.shared)
        whole = self._split(scores, slope).marginal(local[0, -1] ** 2)
        gradient = scores.gradient[:, self.design.columns] * slope
        by_step = (*given_own(self.design, gradient, whole), np.einsum("kii->ki", whole))
        score, information, most = (self.likelihood.steps.by_plot(a)[:, chosen] for a in by_step)
        information = information[:, :, chosen]
        return score, information, np.einsum("pii->pi", information) > 1e-9 * most

    def _split(self, scores: Scores, slope: Floats) -> StepInformation:
        columns = self.design.columns
        slope = np.where(columns == scores.gradient.shape[1] - 1, 0.0, slope)
        rows = scores.fisher[:, columns] * slope[:, :, None]
        return StepInformation(
            rows[:, :, columns] * slope[:, None, :], rows[:, :, -1], scores.fisher[:, -1, -1]
        )

    def __call__(self, coefficients: Floats) -> Point:
        design = self.design
        linked = design.linked(coefficients)
        local, slope = design.natural(linked)
        scores = self.likelihood.scores(local, shared=self.shared)
        loglik = float(scores.loglik.sum())
        failed = Point(
            coefficients, -np.inf, np.zeros(design.size), np.eye(design.size), -np.inf, []
        )
        if not np.isfinite(loglik):
            return failed

        with np.errstate(all="ignore"):
            sd, escape, floor = local[0, -1], 0.0, self.likelihood.wall(local)
            if floor is not None:
                scores = scores._replace(
                    gradient=scores.gradient + floor.gradient,
                    fisher=scores.fisher + floor.information,
                )
            parts = self._split(scores, slope)
            gradient = scores.gradient[:, design.columns] * slope
            information = parts.marginal(sd**2)
            by_variance, z = scores.gradient[:, -1].sum(), coefficients[design.random]
            if self.volume is not None:
                share, by_linked, by_its_variance = self.volume(linked, sd**2)
                loglik += share - float(z @ z) / 2
                gradient, by_variance = gradient + by_linked, by_variance + by_its_variance
            if "shared_sd" in design.terms:  # always the last term
                gradient[:, -1] = by_variance / len(gradient)
                gradient[:, -1] *= 2 * sd
                information[:, -1, -1] = 2 * (sd * parts.effect / (1 + sd**2 * parts.effect)) ** 2
                information[0, -1, -1] += 2 * max(-by_variance, 0.0)
                wanted = 2 * by_variance / np.sum(parts.effect**2)
                escape = np.sqrt(wanted) if wanted > 10 * sd**2 else 0.0

            low, high = np.reshape([self.limits[name] for name in design.terms], (-1, 2)).T
            beyond = linked - np.clip(linked, low, high)
            wall = _WALL / len(linked) / np.square([term.unit for term in design.terms.values()])
            diagonal = np.arange(len(design.terms))
            information[:, diagonal, diagonal] += wall * (beyond != 0)
            point = Point(
                coefficients,
                loglik - float(np.sum(wall * beyond**2)) / 2 + (floor.value if floor else 0.0),
                design.gather(gradient - wall * beyond),
                design.gather_matrix(information),
                loglik,
                [name for name, out in zip(design.terms, beyond.T, strict=True) if out.any()],
                escape,
            )
        point.gradient[design.random] -= z
        point.information[np.diag_indices(len(z))] += 1
        sound = np.abs(point.information).max(initial=0) < 1e150 and abs(loglik) < 1e100
        return point if sound else failed


def search_limits(likelihood: StepLikelihood) -> dict[str, tuple[float, float]]:
    """Limits on the link scale: the model's for these data, the parameter's own, or wide ones."""
    given = {"sigma": (1e-40, 1e40), **likelihood.model.limits(likelihood.steps)}
    limits = {}
    for parameter in likelihood.parameters:
        start, reach = parameter.start, 100 * max(1.0, abs(parameter.start))
        wide = (start / 1e9, start * 1e9) if parameter.positive else (start - reach, start + reach)
        low, high = given.get(parameter.name) or parameter.limits or wide
        limits[parameter.name] = (link(parameter, low), link(parameter, high))
    return limits
