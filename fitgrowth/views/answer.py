"""The answer of a fit or a posterior, as the terminal, the report and the JSON give it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fitgrowth.inference.effects import standard
from fitgrowth.inference.effects.result import Effects
from fitgrowth.inference.effects.standard import StandardEffects
from fitgrowth.inference.effects.units import DesignColumns
from fitgrowth.inference.mle.fit_result import Fit
from fitgrowth.inference.mle.other_form import other_form
from fitgrowth.inference.mle.standard_tests import Finding, standard_tests
from fitgrowth.views import effects


@dataclass(frozen=True, eq=False)
class Answer:
    """A result, with its experiment's design and what its census alone says of the treatments."""

    result: Any
    columns: DesignColumns
    of_census: StandardEffects

    @cached_property
    def of_fit(self) -> StandardEffects:
        return standard.common_size_effects(self.result, self.columns)

    @property
    def effects(self) -> list[Effects]:
        return [*self.of_census.effects, *self.of_fit.effects]

    @cached_property
    def findings(self) -> list[Finding]:
        """A fit's standard tests, but for those that would rest on undetermined values."""
        return standard_tests(self.result, determined=True) if isinstance(self.result, Fit) else []

    @property
    def replaced(self) -> str | None:
        """The parameter whose answer comes from another form of the model, if any does."""
        other = other_form(self.result)
        return other.name if other and other.leads else None

    @property
    def closing(self) -> list[str]:
        """What a reader must know of all the tests together."""
        sentences = effects.tests_made(self.number_of_tests, self.effects)
        if self.columns.block:
            sentences.append(
                "Blocks are taken out of the comparisons of treatments, but not of the parameters."
            )
        return sentences

    @property
    def warnings(self) -> list[str]:
        """The fit's, but for any about a form of the model whose answer is not the one given."""
        of_the_form = self.result.model.cautions(self.result.steps) if self.replaced else []
        return [warning for warning in self.result.warnings if warning not in of_the_form]

    @cached_property
    def number_of_tests(self) -> int:
        other = other_form(self.result)
        in_other_form = bool(other and other.effect and other.summary["identified"].all())
        of_model = sum(not np.isnan(finding.result.p_value) for finding in self.findings)
        return effects.number_of_tests(self.effects) + of_model + in_other_form
