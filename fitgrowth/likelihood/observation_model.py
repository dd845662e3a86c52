"""`ObservationModel`: what the search, the robust covariance and the sampler need of a
likelihood.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census.steps import Steps
from fitgrowth.likelihood.within_plot import WithinPlotCoefficient, owner
from fitgrowth.models.base import Model, Parameter
from fitgrowth.models.spatial import spatial_terms
from fitgrowth.models.values import by_name

EFFECT = Parameter("shared effect", positive=False)
"""A step's own u. It is no parameter of a fit, but derivatives are taken in it too."""


class Accuracy(NamedTuple):
    """The settings of the fast solver.

    Attributes:
        tolerance: The error that it may make in log size.
        nodes: The number of sizes that stand for a step's plants, or None to solve for them all.
        cutoff: The distance to which a spatial model sums over neighbours.
    """

    tolerance: float
    nodes: int | None = None
    cutoff: float | None = None


class StepInformation(NamedTuple):
    """Each step's information about some parameters, and about its own effect u."""

    given_effect: Any
    with_effect: Any
    effect: Any

    @classmethod
    def from_joint(cls, joint: Any) -> "StepInformation":
        """Return the information from matrices over the parameters and then u."""
        return cls(joint[..., :-1, :-1], joint[..., :-1, -1], joint[..., -1, -1])

    def joint(self) -> Floats:
        cross = self.with_effect[:, :, None]
        return np.block([[self.given_effect, cross], [cross.mT, self.effect[:, None, None]]])

    def on_scale(self, columns: Ints, slope: Floats) -> "StepInformation":
        """Return the information about chosen parameters, on a scale with this slope."""
        chosen = self.given_effect[:, columns[:, None], columns]
        return StepInformation(
            chosen * slope[:, :, None] * slope[:, None, :],
            self.with_effect[:, columns] * slope,
            self.effect,
        )

    def marginal(self, variance: float) -> Floats:
        """Return the information with u integrated out, which is its Schur complement."""
        share = variance / (1 + variance * self.effect)
        cross = self.with_effect
        return self.given_effect - share[:, None, None] * cross[:, :, None] * cross[:, None, :]


class Scores(NamedTuple):
    """Each step's log-likelihood and its derivatives, on the natural scale of the parameters.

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
        """Return the gradient and the curvature in all the parameters, for cells that
        count from 0.
        """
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
    allowed_for_by: str | None = "plant"
    """The smallest unit of replication whose robust variance allows for a failure, if any does."""


class ObservationModel(ABC):
    """A log-likelihood that is a sum over independent blocks: steps, or plots if it `ties_steps`.

    It gives their `scores`, the derivatives of each observation (`increments`) and new outcomes
    (`redrawn`). Its methods take `step_params`: for each step, a row of parameter values.

    Attributes:
        parameters: The model's, those of the noise, and the `within_plot`, which are the
            coefficients of the steps' design rows.
        of_model: The model's, with their within-plot coefficients.
        counts: The number of observations in each step.
        own_variance: Whether the model gives the residuals' variance, in place of sigma.
        counts_are_data: Whether the number of observations is itself an outcome.
        ties_steps: Whether a plot's steps depend on each other.
        may_be_open: The parameters for which an open interval is an answer, and no fault.
        may_be_flat: Those of them that are free of units, and may have their maximum at a limit.
        frozen: The model as a key of JAX's cache, if JAX computes this part.
    """

    counts: Ints
    own_variance = counts_are_data = ties_steps = False
    may_be_open: tuple[str, ...] = ()
    may_be_flat: tuple[str, ...] = ()
    frozen: Any = None

    def __init__(
        self,
        steps: Steps,
        model: Model,
        noise: Sequence[Parameter] = (),
        within_plot: Sequence[WithinPlotCoefficient] = (),
    ) -> None:
        self.steps, self.model, self.within_plot = steps, model, tuple(within_plot)
        self.parameters = (*model.parameters, *noise, *within_plot)
        self.of_model = [p for p in self.parameters if owner(p) in model.parameters]

    def limits(self) -> Mapping[str, tuple[float, float]]:
        """Return the search limits of each parameter, taken from the model."""
        return self.model.limits(self.steps)

    def scales(self) -> Mapping[str, Any]:
        return self.model.scales(self.steps)

    def horizons(self) -> Mapping[str, float]:
        """Return the largest value of each distance parameter that the plots can show."""
        return spatial_terms(self.model).horizons(self.steps)

    def on(self, steps: Steps) -> "ObservationModel":
        """Return this likelihood for other steps."""
        raise NotImplementedError(f"{type(self).__name__} has no steps to choose from.")

    def named(self, step_params: Floats) -> dict[str, Any]:
        return by_name(self.parameters, step_params)

    def columns(self, chosen: Sequence[Parameter]) -> Ints:
        """Return the places of chosen parameters in `step_params`, with `EFFECT` after them all."""
        return np.array([(*self.parameters, EFFECT).index(p) for p in chosen], dtype=int)

    def shared_sd(self, step_params: Floats) -> float:
        """Return shared_sd with the sign that the search left it, or 0 if there is none."""
        return 0.0

    @abstractmethod
    def scores(self, step_params: Floats) -> Scores:
        """Return each step's log-likelihood, gradient and information.

        A step that cannot be evaluated has -inf, and a gradient of 0.
        """

    def solved(self, step_params: Floats) -> Scores:
        """Return `scores` without caching them, for values that will not be asked for again."""
        return self.scores(step_params)

    def slopes(self, step_params: Floats) -> tuple[Floats, Floats]:
        """Return only each step's log-likelihood and gradient."""
        return self.solved(step_params)[:2]

    def increments(
        self, step_params: Floats, scores: Scores, chosen: Sequence[Parameter]
    ) -> Iterator[Increments]:
        """Yield the derivatives of every observation, in pieces that fit in memory.

        `scores` are those at `step_params`.
        """
        raise NotImplementedError(f"{type(self).__name__} has no plants to cluster by.")

    def traced(self, step_params: Any) -> tuple[Any, Any]:
        """Return the `loglik` and `gradient` of `scores`, for values that JAX is tracing."""

        def outside(values: Any) -> tuple[Floats, Floats]:
            return self.slopes(np.asarray(values))

        return jax.pure_callback(
            outside, (step_params[:, 0], step_params), step_params, vmap_method="sequential"
        )

    @property
    def fuses(self) -> bool:
        """Whether `traced` calls no Python, and is quick to compile into a larger function."""
        return False

    def rough(self) -> "ObservationModel | None":
        """Return a much cheaper likelihood that is near enough to show where the maxima lie."""
        return None

    def simpler(self) -> "ObservationModel | None":
        """Return a likelihood with only the first parameters, whose maximum is a good start."""
        return None

    def prepare(self) -> None:  # noqa: B027 (optional, so not abstract)
        """Start any slow preparation that a search will need."""

    def wall(self, step_params: Floats) -> Wall | None:
        return None

    def largest_step(self, step_params: Floats, other: Floats) -> Floats | None:
        """Return for each step the share of the way to `other` that barely enters a wall."""
        return None

    def redrawn(self, step_params: Floats, rng: np.random.Generator) -> "ObservationModel | None":
        """Return the likelihood of new outcomes from the same starts, or None if none
        can be drawn.
        """
        return None

    def without(self, plants: Any) -> "ObservationModel | None":
        """Return the likelihood with these plants competing but unobserved, or None if needless.

        None if there is no need.
        """
        return None

    def at_the_edge(self, step_params: Floats) -> Any:
        """Return which plants have neighbours that matter beyond the outline, if a
        buffer applies.
        """
        return None

    @property
    def accuracy(self) -> Accuracy | None:
        """The settings of the solver, or None if the likelihood needs no solver."""
        return None

    def at(self, accuracy: Accuracy) -> Self:
        """Return this likelihood with other settings of its solver."""
        return self

    def refined(self, step_params: Floats, *, slack: float = 1) -> Self | None:
        """Check `scores` against the exact solver, allowing `slack` times the usual error.

        Return this very likelihood if they agree, else a more accurate one, or None if it is the
        best.
        """
        return self
