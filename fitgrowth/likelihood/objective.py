"""The log-likelihood as a function of a design's coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fitgrowth.arrays import Floats
from fitgrowth.likelihood.design import Design, link
from fitgrowth.likelihood.random_effects import Volume, given_own
from fitgrowth.likelihood.step_likelihood import Scores, StepInformation, StepLikelihood
from fitgrowth.models.noise import SHARED_SD, is_even

_WALL = 1e3
"""The curvature of the soft wall at a search limit, on the link scale."""
_NEAR_ZERO = 0.02


class Point(NamedTuple):
    """The objective at some coefficients. `value` includes the walls; `loglik` does not."""

    coefficients: Floats
    value: float
    gradient: Floats
    information: Floats
    loglik: float
    at_limit: list[str]
    escape: Floats | None = None
    """Coefficients worth a try, where this is so near a saddle that the gradient hides the way."""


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
        return SHARED_SD in self.design.parameters and self.design.held.get(SHARED_SD.name) != 0

    def is_even(self, name: str) -> bool:
        """Whether a parameter's sign does not matter, so that its values end at 0."""
        return is_even(self.design.terms[name].parameter)

    def folded(self, coefficients: Floats) -> Floats:
        """The same point or points, with no even parameter below 0."""
        folded, even = np.array(coefficients), list(self.design.even)
        folded[..., even] = np.abs(folded[..., even])
        return folded

    def at_zero(self, coefficients: Floats) -> Floats:
        """With every even parameter at 0."""
        return np.where(np.isin(range(len(coefficients)), list(self.design.even)), 0, coefficients)

    def at_usual(self, coefficients: Floats) -> Floats:
        """With every even parameter at a usual value."""
        moved = np.array(coefficients)
        moved[list(self.design.even)] = [term.usual for term in self.design.even.values()]
        return moved

    def other_peaks(self, coefficients: Floats, rows: Floats | None = None) -> list[Floats]:
        """Starts for a higher peak in each even parameter that is near 0, and free of `rows`."""
        usual, places = self.at_usual(coefficients), np.arange(len(coefficients))
        return [
            np.where(places == i, usual, coefficients)
            for i in self.design.even
            if abs(coefficients[i]) < _NEAR_ZERO and (rows is None or not rows[:, i].any())
        ]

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
        information = self.likelihood.scores(local, shared=self.shared).information
        return information.on_scale(self.design.columns, slope)

    def by_plot(self, local: Floats, chosen: list[int]) -> tuple[Floats, Floats, Any]:
        """Each plot's score and information on the link scale, for the chosen terms.

        What the steps' own parameters can take up is left out. The third array says whether
        anything is left, which for a plot of one plant there may not be.
        """
        logged = [term.parameter.positive for term in self.design.terms.values()]
        slope = np.where(logged, local[:, self.design.columns], 1.0)
        scores = self.likelihood.scores(local, shared=self.shared)
        parts = scores.information.on_scale(self.design.columns, slope)
        whole = parts.marginal(self.likelihood.shared_sd(local) ** 2)
        gradient = scores.gradient[:, self.design.columns] * slope
        by_step = (*given_own(self.design, gradient, whole), np.einsum("kii->ki", whole))
        score, information, most = (self.likelihood.steps.by_plot(a)[:, chosen] for a in by_step)
        information = information[:, :, chosen]
        return score, information, np.einsum("pii->pi", information) > 1e-9 * most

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
            sd, floor = self.likelihood.shared_sd(local), self.likelihood.wall(local)
            gradient, parts, escape = scores.gradient, scores.information, None
            if floor is not None:
                gradient = gradient + floor.gradient
                parts = parts._replace(given_effect=parts.given_effect + floor.information)
            parts = parts.on_scale(design.columns, slope)
            gradient, information = gradient[:, design.columns] * slope, parts.marginal(sd**2)
            by_variance, z = scores.by_variance.sum(), coefficients[design.random]
            if self.volume is not None:
                share, by_linked, by_its_variance = self.volume(linked, sd**2)
                loglik += share - float(z @ z) / 2
                gradient, by_variance = gradient + by_linked, by_variance + by_its_variance
            if SHARED_SD.name in design.terms:
                i = list(design.terms).index(SHARED_SD.name)
                gradient[:, i] = 2 * sd * by_variance / len(gradient)
                information[:, i, i] = 2 * (sd * parts.effect / (1 + sd**2 * parts.effect)) ** 2
                information[0, i, i] += 2 * max(-by_variance, 0.0)
                if (wanted := 2 * by_variance / np.sum(parts.effect**2)) > 10 * sd**2:
                    escape = coefficients.copy()
                    escape[design.slices[SHARED_SD.name]] = np.sqrt(wanted)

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
    given = likelihood.model.limits(likelihood.steps)
    limits = {}
    for parameter in likelihood.parameters:
        start, reach = parameter.start, 100 * max(1.0, abs(parameter.start))
        wide = (start / 1e9, start * 1e9) if parameter.positive else (start - reach, start + reach)
        low, high = given.get(parameter.name) or parameter.limits or wide
        limits[parameter.name] = (link(parameter, low), link(parameter, high))
    return limits
