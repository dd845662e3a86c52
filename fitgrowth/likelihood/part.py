"""What the search and the sampler need of any part of a likelihood."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fitgrowth.census.steps import Floats, Ints, Steps
from fitgrowth.models.base import Model, Parameter


class Scores(NamedTuple):
    """For each step. The last entry of `gradient` is for v = shared_sd^2; of `fisher`, for u."""

    loglik: Any
    gradient: Any
    fisher: Any
    effect: Any
    squares: Any


class StepInformation(NamedTuple):
    """What each step tells of the free parameters (link scale) and of its own effect u."""

    given_effect: Floats
    with_effect: Floats
    effect: Floats

    def marginal(self, variance: float) -> Floats:
        """With u integrated out: its Schur complement."""
        share = variance / (1 + variance * self.effect)
        cross = self.with_effect
        return self.given_effect - share[:, None, None] * cross[:, :, None] * cross[:, None, :]


class Increments(NamedTuple):
    """Derivatives of the log-likelihood of single observations, given their step's effect u.

    They are on the link scale, for chosen columns of `local`, of which the last stands for u.

    Attributes:
        at: The place of each in the flat arrays of the steps. They make up whole steps, in order.
        gradient: Over (observation, column).
        curvature: Minus the second derivatives, as observed.
    """

    at: Ints
    gradient: Floats
    curvature: Floats


class Wall(NamedTuple):
    """A penalty that keeps the model's parameters where it is defined, and its derivatives."""

    value: float
    gradient: Floats
    information: Floats


class Check(NamedTuple):
    """A test of one assumption: what was found, and what follows if it fails."""

    check: str
    finding: str
    p_value: float
    passed: bool
    consequence: str


class StepLikelihood(ABC):
    """A sum over steps. Its methods take `local`: for each step, a row of parameter values.

    Attributes:
        parameters: The model's, then those of the noise. The last is always shared_sd.
        counts: The number of observations in each step.
        own_variance: Whether the model gives the residuals' variance, in place of sigma.
        counts_are_data: Whether the number of observations is itself an outcome.
        frozen: The model as a key of JAX's cache, if JAX computes this part.
    """

    counts: Ints
    own_variance = counts_are_data = False
    frozen: Any = None

    def __init__(self, steps: Steps, model: Model, noise: Sequence[Parameter]) -> None:
        self.steps, self.model = steps, model
        self.parameters = (*model.parameters, *noise)

    @abstractmethod
    def scores(self, local: Floats, *, shared: bool) -> Scores:
        """A step that cannot be evaluated has -inf, and a gradient of 0."""

    def increments(self, local: Floats, scores: Scores, columns: Ints) -> Iterator[Increments]:
        """Every observation, in pieces that fit in memory. `scores` are those at `local`."""
        raise NotImplementedError(f"{type(self).__name__} has no plants to judge against.")

    def wall(self, local: Floats) -> Wall | None:
        return None

    def redrawn(self, local: Floats, rng: np.random.Generator) -> "StepLikelihood | None":
        """The likelihood of new outcomes from the same starts, or None if none can be drawn."""
        return None

    def without(self, plant: int) -> "StepLikelihood | None":
        """With a plant that still competes but is not observed, or None if there is no need."""
        return None

    def agrees(self, local: Floats, *, shared: bool, slack: float = 1) -> bool:
        """Whether `scores` is exact at `local`."""
        return True

    def refine(self) -> bool:
        """Make `scores` more exact. False if it cannot be."""
        return False
