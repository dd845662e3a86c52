"""What the search and the sampler need of any part of a likelihood."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census.steps import Steps
from fitgrowth.likelihood.departures import Departure, owner
from fitgrowth.models.base import Model, Parameter
from fitgrowth.models.spatial import is_spatial
from fitgrowth.models.values import by_name

EFFECT = Parameter("shared effect", positive=False)
"""A step's own u. It is no parameter of a fit, but derivatives are taken in it too."""


class StepInformation(NamedTuple):
    """What each step tells of some parameters, and of its own effect u."""

    given_effect: Any
    with_effect: Any
    effect: Any

    @classmethod
    def from_joint(cls, joint: Any) -> "StepInformation":
        """From matrices over the parameters and then u."""
        return cls(joint[..., :-1, :-1], joint[..., :-1, -1], joint[..., -1, -1])

    def joint(self) -> Floats:
        cross = self.with_effect[:, :, None]
        return np.block([[self.given_effect, cross], [cross.mT, self.effect[:, None, None]]])

    def on_scale(self, columns: Ints, slope: Floats) -> "StepInformation":
        """About chosen parameters, on a scale in which their natural values have this slope."""
        chosen = self.given_effect[:, columns[:, None], columns]
        return StepInformation(
            chosen * slope[:, :, None] * slope[:, None, :],
            self.with_effect[:, columns] * slope,
            self.effect,
        )

    def marginal(self, variance: float) -> Floats:
        """With u integrated out: its Schur complement."""
        share = variance / (1 + variance * self.effect)
        cross = self.with_effect
        return self.given_effect - share[:, None, None] * cross[:, :, None] * cross[:, None, :]


class Scores(NamedTuple):
    """For each step, on the natural scale of its parameters.

    Attributes:
        squares: The sum of its squared residuals.
        effect: Its likeliest u.
        by_variance: The derivative of `loglik` in shared_sd^2, which does not vanish at 0.
        of_plots: Where steps are tied together, each plot's information. That of a step is then
            only a guide.
        raw_gradient: There, the gradient in the variances whose sds are parameters.
    """

    loglik: Any
    gradient: Any
    information: StepInformation
    squares: Any
    effect: Any
    by_variance: Any
    of_plots: Any = None
    raw_gradient: Any = None

    @classmethod
    def without_effect(
        cls, loglik: Floats, gradient: Floats, information: Floats, squares: Floats
    ) -> "Scores":
        none = np.zeros(len(loglik))
        parts = StepInformation(information, np.zeros(gradient.shape), none)
        return cls(loglik, gradient, parts, squares, none, none)


class Increments(NamedTuple):
    """Derivatives of the log-likelihood of single observations, given their step's effect u.

    They are on the link scale, for chosen parameters, of which `EFFECT` may be one.

    Attributes:
        at: The place of each in the flat arrays of the steps. They make up whole steps, in order.
        gradient: Over (observation, column).
        curvature: Minus the second derivatives, as observed.
        columns, factors: If they are given, parameter j has the derivatives of `columns[j]`, each
            times the observation's `factors[:, j]`. That is far less to keep where there are many.
    """

    at: Ints
    gradient: Floats
    curvature: Floats
    columns: Any = None
    factors: Any = None

    def summed(self, cell: Ints) -> tuple[Floats, Floats]:
        """The gradient and the curvature in all the parameters, for cells that count from 0."""
        count = int(cell.max()) + 1
        width = self.gradient.shape[1] if self.columns is None else len(self.columns)
        gradient, curvature = np.zeros((count, width)), np.zeros((count, width**2))
        for rows in np.array_split(
            np.argsort(cell, kind="stable"), len(cell) * width**2 // 2**22 + 1
        ):
            first, second = np.nan_to_num(self.gradient[rows]), np.nan_to_num(self.curvature[rows])
            if self.columns is not None:
                factors = self.factors[rows]
                first = first[:, self.columns] * factors
                second = second[:, self.columns[:, None], self.columns] * factors[:, None]
                second *= factors[:, :, None]
            cells, starts = np.unique(cell[rows], return_index=True)
            gradient[cells] += np.add.reduceat(first, starts)
            curvature[cells] += np.add.reduceat(second.reshape(len(rows), -1), starts)
        return gradient, curvature.reshape(count, width, width)


class Wall(NamedTuple):
    """A penalty that keeps the model's parameters where it is defined, and its derivatives.

    Each is for each step.
    """

    value: Floats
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
        parameters: The model's, those of the noise, and the `departures`, which are the
            coefficients of the steps' traits.
        of_model: The model's, with their departures.
        counts: The number of observations in each step.
        own_variance: Whether the model gives the residuals' variance, in place of sigma.
        counts_are_data: Whether the number of observations is itself an outcome.
        ties_steps: Whether a plot's steps depend on each other.
        may_be_open: The parameters for which an open interval is an answer, and no fault.
        frozen: The model as a key of JAX's cache, if JAX computes this part.
    """

    counts: Ints
    own_variance = counts_are_data = ties_steps = False
    may_be_open: tuple[str, ...] = ()
    frozen: Any = None

    def __init__(
        self,
        steps: Steps,
        model: Model,
        noise: Sequence[Parameter] = (),
        departures: Sequence[Departure] = (),
    ) -> None:
        self.steps, self.model, self.departures = steps, model, tuple(departures)
        self.parameters = (*model.parameters, *noise, *departures)
        self.of_model = [p for p in self.parameters if owner(p) in model.parameters]

    def limits(self) -> Mapping[str, tuple[float, float]]:
        """As the model's, and so are `scales`."""
        return self.model.limits(self.steps)

    def scales(self) -> Mapping[str, Any]:
        return self.model.scales(self.steps)

    def horizons(self) -> Mapping[str, float]:
        """For a distance, the most that the plots can tell."""
        return self.model.horizons(self.steps) if is_spatial(self.model) else {}

    def on(self, steps: Steps) -> "StepLikelihood":
        """Of other steps."""
        raise NotImplementedError(f"{type(self).__name__} has no steps to choose from.")

    def named(self, local: Floats) -> dict[str, Any]:
        return by_name(self.parameters, local)

    def columns(self, chosen: Sequence[Parameter]) -> Ints:
        """Their places in `local`, and for `EFFECT` its place in a joint information."""
        return np.array([(*self.parameters, EFFECT).index(p) for p in chosen], dtype=int)

    def shared_sd(self, local: Floats) -> float:
        """With the sign that a search left it with, and 0 if this part has no shared effects."""
        return 0.0

    @abstractmethod
    def scores(self, local: Floats) -> Scores:
        """A step that cannot be evaluated has -inf, and a gradient of 0."""

    def solved(self, local: Floats) -> Scores:
        """The same, for values that will not be asked for again."""
        return self.scores(local)

    def slopes(self, local: Floats) -> tuple[Floats, Floats]:
        """Only the `loglik` and `gradient` of that."""
        return self.solved(local)[:2]

    def increments(
        self, local: Floats, scores: Scores, chosen: Sequence[Parameter]
    ) -> Iterator[Increments]:
        """Every observation, in pieces that fit in memory. `scores` are those at `local`."""
        raise NotImplementedError(f"{type(self).__name__} has no plants to judge against.")

    def traced(self, local: Any) -> tuple[Any, Any]:
        """The `loglik` and `gradient` of `scores`, for values that JAX is tracing."""

        def outside(values: Any) -> tuple[Floats, Floats]:
            return self.slopes(np.asarray(values))

        return jax.pure_callback(outside, (local[:, 0], local), local, vmap_method="sequential")

    @property
    def fuses(self) -> bool:
        """Whether `traced` calls no Python, and is quick to compile into a larger function."""
        return False

    def rough(self) -> "StepLikelihood | None":
        """A much cheaper likelihood that is near enough to tell where the maxima lie."""
        return None

    def simpler(self) -> "StepLikelihood | None":
        """One with only the first of the parameters, whose maximum is a good start."""
        return None

    def prepare(self) -> None:  # noqa: B027 (optional, so not abstract)
        """Called before a search."""

    def wall(self, local: Floats) -> Wall | None:
        return None

    def room(self, local: Floats, other: Floats) -> Floats | None:
        """For each step, the share of the way to `other` that goes only a little into a wall."""
        return None

    def redrawn(self, local: Floats, rng: np.random.Generator) -> "StepLikelihood | None":
        """The likelihood of new outcomes from the same starts, or None if none can be drawn."""
        return None

    def without(self, plants: Any) -> "StepLikelihood | None":
        """With these of the steps' plants competing but not observed. None if there is no need."""
        return None

    def at_the_edge(self, local: Floats) -> Any:
        """Which plants have neighbours that matter beyond the outline, if a buffer applies."""
        return None

    def agrees(self, local: Floats, *, slack: float = 1) -> bool:
        """Whether `scores` is exact at `local`."""
        return True

    def refine(self) -> bool:
        """Make `scores` more exact. False if it cannot be."""
        return False
