"""The maximum of one submodel's likelihood under a plan."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fitgrowth.arrays import Floats
from fitgrowth.errors import FitError
from fitgrowth.inference.mle.lr_distribution import References
from fitgrowth.inference.mle.optimise import maximise
from fitgrowth.inference.mle.robust.covariance import RobustCovariance
from fitgrowth.inference.plan import SMALL_SAMPLE, WITHIN_PLOTS, Choice, Plan, Topic
from fitgrowth.inference.submodel import Submodel
from fitgrowth.likelihood.design import Design, Quantity
from fitgrowth.likelihood.neighbours.cutoff import TooManyPairsError
from fitgrowth.likelihood.objective import Objective, Point
from fitgrowth.likelihood.observation_model import Accuracy, ObservationModel
from fitgrowth.likelihood.reference_size import RateConversion, rate_conversion
from fitgrowth.likelihood.within_plot import owner


@dataclass(frozen=True, eq=False)
class Estimate:
    """A maximum, and what follows from it. It never changes: whatever moves it returns another.

    Attributes:
        objective: That of the submodel, with any random effects at their estimated sds.
        starts: The coefficients that the search began from.
        visited: The coefficients and value of each point at which some search ended.
        warnings: Those about the accuracy of the likelihood.
    """

    submodel: Submodel
    objective: Objective
    best: Point
    converged: bool
    starts: Sequence[Floats]
    visited: Sequence[tuple[Floats, float]] = ()
    warnings: tuple[str, ...] = ()

    @property
    def plan(self) -> Plan:
        return self.submodel.plan

    @property
    def design(self) -> Design:
        return self.objective.design

    @property
    def coefficients(self) -> Floats:
        return self.best.coefficients

    @property
    def step_params(self) -> Floats:
        return self.design.step_params(self.coefficients)

    @property
    def replicate(self) -> str:
        """The unit that intervals and tests take as independent."""
        return self.plan.replicates.get(self.submodel.name, "increment")

    @cached_property
    def informed(self) -> Point:
        """The maximum with its own information, where the search made do with that nearby."""
        return self.objective.informed(self.best)

    @cached_property
    def references(self) -> References:
        """The distributions of likelihood ratios."""
        small_sample = self.plan.distributions.get(self.submodel.name) == SMALL_SAMPLE
        return References(self.objective, self.informed, small_sample=small_sample)

    @cached_property
    def robust(self) -> RobustCovariance:
        """The cluster-robust covariance of the coefficients, by the plan's unit of replication."""
        within = self.plan.replicates.get(WITHIN_PLOTS, "plant")
        return RobustCovariance(
            self.objective, self.informed, self.references, self.replicate, within
        )

    @cached_property
    def rate_conversion(self) -> RateConversion | None:
        """What takes the model's rate to another size, if it has such a rate."""
        likelihood = self.objective.likelihood
        return rate_conversion(self.design, likelihood.steps, likelihood.model)

    def quantities(self, names: Container[str] | None = None) -> list[Quantity]:
        """Return the rows of the summary for the named parameters, by default for all."""
        return [self._as_published(quantity) for quantity in self.design.quantities(names)]

    def quantity(self, name: str, group: object = None) -> Quantity:
        """Return one row of the summary."""
        return self._as_published(self.design.quantity(name, group))

    def why_untestable(self, rows: Floats) -> str:
        """Return the plan's reason why some rows have no valid test, or '' if they have one."""
        touched = (self.design.terms[name].parameter for name in self.design.touched(rows))
        within_plots = {owner(p).name for p in touched if owner(p) is not p}
        untested = (c for c in self.plan.choices if c.topic is Topic.UNTESTED)
        return next((choice.reason for choice in untested if choice.subject in within_plots), "")

    def conversion_of(self, name: str) -> RateConversion | None:
        """Return what gives the paper's value of a parameter, or None if that is what
        was fitted.
        """
        conversion = self.rate_conversion if self.plan.reference_size else None
        return conversion if conversion and conversion.unit.rate == name else None

    def _as_published(self, quantity: Quantity) -> Quantity:
        conversion = self.conversion_of(quantity.parameter.name)
        return conversion.convert(quantity, self.coefficients) if conversion else quantity

    def choosing(self, *choices: Choice) -> "Estimate":
        """Return this estimate with more choices, which must not be such as change the maximum."""
        return replace(self, submodel=self.submodel.choosing(*choices))

    def maximised_from(self, coefficients: Floats) -> "Estimate":
        """Return the estimate at the maximum that is near some other coefficients."""
        best, converged = maximise(self.objective, self.objective(coefficients))
        if not np.isfinite(best.value):
            raise unsolvable(self.objective)
        return replace(self, best=best, converged=converged)

    def refined_for(self, coefficients: Floats, slack: float = 1) -> "Estimate":
        """Check the fast solver at some coefficients, and return an estimate that passes.

        That is this very one if the check passes. Otherwise it is the maximum of a more accurate
        likelihood, or if there is none, this maximum with a warning.
        """
        likelihood = self.objective.likelihood
        try:
            finer = likelihood.refined(self.design.step_params(coefficients), slack=slack)
        except TooManyPairsError as error:
            if coefficients is self.coefficients:
                raise
            return self._warned(f"An interval or a test is approximate. At its far end: {error}")
        if finer is None:
            return self._warned(
                "The log-likelihood changes with the solver's tolerance, so intervals and tests "
                "are approximate. This happens when the data have next to no noise, or the "
                "fitted growth is explosive."
            )
        if finer is likelihood:
            return self
        if finer.accuracy not in self._refinements:
            self._refinements[finer.accuracy] = self._with_likelihood(finer)
        return self._refinements[finer.accuracy]

    def refined(self) -> "Estimate":
        """Return the estimate with a solver that is accurate enough at its own maximum."""
        other = self.refined_for(self.coefficients)
        return other if other.objective is self.objective else other.refined()

    @cached_property
    def _refinements(self) -> dict[Accuracy | None, "Estimate"]:
        """A cache, since several tests may need the same."""
        return {}

    def _with_likelihood(self, likelihood: ObservationModel) -> "Estimate":
        objective = replace(self.objective, likelihood=likelihood)
        visited = [(at, objective(at).value) for at, _ in self.visited]
        others = [(at, objective(at).value) for at in (self.coefficients, *self.starts)]
        submodel = replace(self.submodel, likelihood=likelihood)
        moved = replace(self, submodel=submodel, objective=objective, visited=visited)
        return moved.maximised_from(max(others + visited, key=lambda pair: pair[1])[0])

    def _warned(self, warning: str) -> "Estimate":
        return (
            self if warning in self.warnings else replace(self, warnings=(*self.warnings, warning))
        )


def unsolvable(objective: Objective) -> FitError:
    return FitError(
        f"The likelihood of {objective.likelihood.model!r} is not finite at any starting value. "
        "Check the values in fixed=, and that the plants' sizes change between censuses."
    )
