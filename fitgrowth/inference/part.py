"""One part of a likelihood, growth or survival, with its design."""

from typing import Any, NamedTuple

import pandas as pd

from fitgrowth.likelihood.design import Design
from fitgrowth.likelihood.growth import Likelihood
from fitgrowth.likelihood.objective import Objective, search_limits
from fitgrowth.likelihood.plantwise.objective import PlantwiseObjective
from fitgrowth.likelihood.step_likelihood import StepLikelihood

_SAMPLE = 256


class Part(NamedTuple):
    """Growth or survival: a likelihood, a design over its steps, and each step's group."""

    likelihood: StepLikelihood
    design: Design
    groups: pd.Series
    noise: str

    def objective(self, **held: float) -> Objective:
        kind: Any = PlantwiseObjective if self.likelihood.ties_steps else Objective
        return kind(self.likelihood, self.design.holding(held), search_limits(self.likelihood))

    @property
    def replicated(self) -> list[str]:
        """The parameters of the model that have fewer coefficients than there are plots."""
        plots = len(self.likelihood.steps.first_steps)
        return [
            name
            for name, term in self.design.terms.items()
            if term.parameter in self.likelihood.model.parameters
            and not term.parameter.per_step
            and term.size < plots
        ]

    def select(self, chosen: Any) -> "Part":
        """Of the chosen steps, with the same coefficients but for the others' own."""
        steps = self.likelihood.steps
        terms = [term.only(steps, chosen) for term in self.design.terms.values()]
        design = Design(self.design.parameters, terms, self.design.held, int(chosen.sum()))
        groups = self.groups[chosen].reset_index(drop=True)
        return Part(self.likelihood.on(steps.select(chosen)), design, groups, self.noise)

    def simpler(self) -> "Part | None":
        """Without the noise that follows plants. Its coefficients are the first of this one's."""
        if (likelihood := self.likelihood.simpler()) is None:
            return None
        terms = [t for t in self.design.terms.values() if t.parameter in likelihood.parameters]
        design = Design(likelihood.parameters, terms, self.design.held, len(self.groups))
        return self._replace(likelihood=likelihood, design=design)

    def rough(self) -> "Part | None":
        """A far cheaper one with the same coefficients, for a first search."""
        part = self._sampled() or self
        if likelihood := part.likelihood.rough():
            return part._replace(likelihood=likelihood)
        return None if part is self else part

    def _sampled(self) -> "Part | None":
        """An even sample of each group's steps, if that is far fewer and tells the whole design."""
        if len(self.groups) < 4 * _SAMPLE or not isinstance(self.likelihood, Likelihood):
            return None
        groups = self.groups.sample(frac=1, random_state=0)
        each = max(_SAMPLE // groups.nunique(), 32)
        chosen = (groups.groupby(groups).cumcount() < each).sort_index().to_numpy()
        terms = self.design.terms.values()
        if chosen.mean() > 0.25 or any(t.parameter.per_step or t.regression for t in terms):
            return None
        return self.select(chosen)
