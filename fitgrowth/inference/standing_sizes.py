"""The specification for one census of sizes, and the choice between it and that for growth."""

from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from typing import Any

from fitgrowth.census.census import Census, require_census
from fitgrowth.census.steps import Steps
from fitgrowth.errors import FitError
from fitgrowth.inference.plan import GROWTH
from fitgrowth.inference.specification import Specification
from fitgrowth.inference.submodel import Submodel
from fitgrowth.likelihood.formulas import Formula
from fitgrowth.likelihood.standing_sizes import Standing, standing_steps
from fitgrowth.models.base import Parameter, StandingModel


def specify(census: Census, model: Any, *arguments: Any, **options: Any) -> Specification:
    require_census(census)
    kind = StandingSpecification if isinstance(model, StandingModel) else Specification
    return kind(census, model, *arguments, **options)


class StandingSpecification(Specification):
    """The specification for one census, whose submodel takes the place of growth."""

    model: Any
    predicts_growth = False

    def _check_model(self) -> None:
        self.model.window  # noqa: B018 (raises if it is not given)
        if self.replicate == "block":
            raise FitError(f"{self.model!r} uses no map. Use replicate='plot' or 'plant'.")

    @property
    def parameters(self) -> Sequence[Parameter]:
        return self.model.parameters

    @cached_property
    def _read(self) -> tuple[Steps, list[str]]:
        return standing_steps(self.census, self.model)

    @property
    def left_out(self) -> list[str]:
        """Warnings of the censuses and plants that are not used."""
        return list(self._read[1])

    @cached_property
    def all_steps(self) -> Steps:
        return self._read[0]

    @cached_property
    def steps(self) -> Steps:
        """A plot with no plants tells something too."""
        return self.all_steps

    @cached_property
    def likelihood(self) -> Any:
        return Standing(self.steps, self.model)

    @cached_property
    def growth(self) -> Submodel:
        formulas = (
            Formula(self.census, name, text).columns
            for name, text in self.formulas.items()
            if self.trusted
        )
        for column in chain(self.grouping, *formulas):
            self.census.covariate(column)  # raises unless it describes plots
        regressed = self._regressed(self.steps, self.parameters, None)
        return self._submodel(GROWTH, self.likelihood, regressed.regressions)
