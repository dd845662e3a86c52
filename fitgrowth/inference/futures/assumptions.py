"""What a forecast assumes: one set of choices behind `predict`, `project` and `validate`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats
from fitgrowth.errors import check_choice, listing
from fitgrowth.inference.futures import course, deaths, lasting
from fitgrowth.inference.futures.lasting import ResidualProcess
from fitgrowth.inference.futures.step_totals import StepTotals
from fitgrowth.inference.residuals import competitors
from fitgrowth.inference.specification import Specification
from fitgrowth.likelihood.forecast import Forecast

COURSES = ("auto", "model", "stand")
_CLEARLY_BETTER = 0.5
"""A model whose plants depart from it lastingly must have at most this share of the other error."""


@dataclass(frozen=True, eq=False)
class Assumptions:
    """The choices of a forecast, each worked out when it is first needed.

    Attributes:
        step_params, fitted: The result's central values, and what they expect of its steps.
        undetermined: For each row of its summary, by parameter, whether the data leave it open.
        course: One of `COURSES`.
        as_fitted: Whether the model's time course, noise and mortality all stay as fitted.
    """

    specification: Specification
    step_params: Floats
    fitted: Forecast
    undetermined: pd.Series
    course: str
    as_fitted: bool = False

    def __post_init__(self) -> None:
        check_choice("course", self.course, COURSES)

    @cached_property
    def record(self) -> StepTotals:
        """The plots' totals in all their steps, also those without increments."""
        return StepTotals.of(self.specification.all_steps)

    @cached_property
    def carries_on(self) -> bool:
        """Whether each plot's own growth is carried on, in place of the model's time course."""
        if self.course != "auto" or self.as_fitted:
            return self.course == "stand"
        if not self._is_determined:
            return True
        own, carried = self._past_errors
        return not own <= carried * (_CLEARLY_BETTER if self._residuals.is_evident else 1)

    @cached_property
    def lasting(self) -> ResidualProcess | None:
        """The process that takes the place of the model's noise, or None if that noise is used."""
        if self.as_fitted or self.specification.follows:
            return None
        return self._residuals if self.carries_on or self._residuals.is_evident else None

    @cached_property
    def states(self) -> pd.DataFrame | None:
        """What a filter knows of each plant after each step, if any follows the plants."""
        if self.lasting:
            known = {"mean": self.lasting.mean, "variance": self.lasting.variance}
        elif self.specification.follows:
            known = self.fitted.state._asdict()
        else:
            return None
        steps = self.specification.steps
        table = competitors(self.specification)
        return table.assign(**known, middle=steps.middle[steps.step], measured=steps.measured)

    def carries_deaths(self, last_step: int) -> bool:
        """Return whether the plot that ends with that step has its own rate of death carried on.

        It has also where the fitted mortality of that step is 0, for want of any death.
        """
        specification, fixed = self.specification, self.specification.fixed
        if (
            self.as_fitted
            or not specification.model.mortality
            or "a_m" in fixed
            or fixed.get("b_m")
        ):
            return False
        return self.carries_on or not specification.fates["dead"].iloc[last_step]

    @cached_property
    def death_slope(self) -> tuple[float, float]:
        """The slope of the log rate of death on log size, and its standard error."""
        if self.specification.fixed.get("b_m") == 0:
            return 0.0, 0.0
        return deaths.size_slope(self.specification.all_steps)

    @cached_property
    def _residuals(self) -> ResidualProcess:
        return lasting.estimate(self.specification.steps, self.fitted)

    @cached_property
    def _is_determined(self) -> bool:
        """Whether the data determine at least half of the values that give the time course."""
        names = course.course_parameters(self.specification)
        return not self.undetermined[self.undetermined.index.isin(names)].mean() > 0.5

    @cached_property
    def _past_errors(self) -> tuple[float, float]:
        return course.past_errors(self.specification, self.step_params)

    def in_words(self, outlasts_census: bool, carries_deaths: bool) -> list[str]:
        """Return what a forecast assumes, within the censuses or also beyond them."""
        sentences = [self._of_growth()] if outlasts_census else []
        if self.lasting:
            is_seen = np.bincount(self.specification.steps.plot).max() > 1
            sentences.append(
                f"Of the variance in growth that the model leaves, {self.lasting.share:.0%} is "
                f"{'estimated' if is_seen else 'assumed'} to last with the plant. Each plant "
                "starts from what its own increments show."
            )
        return [*sentences, self._of_deaths(carries_deaths), "No plant is recruited or removed."]

    def _of_deaths(self, are_carried: bool) -> str:
        if self.specification.model.mortality is None:
            return "No plant dies, since the model has no mortality."
        if not are_carried:
            return "Plants die at the fitted rates."
        if not self.record.deaths.any():
            return "No plant has died so far, but a few may, and the small ones more often."
        return (
            "Each plot's recent rate of death goes on. A plant twice as large as another is "
            f"estimated to be {2 ** self.death_slope[0]:.2f} times as likely to die."
        )

    def _of_growth(self) -> str:
        reason = ""
        if self.course == "auto" and not self.as_fitted:
            if not self._is_determined and not self.specification.growth.design.per_step.size:
                reason = " The data do not determine the model's own time course."
            elif np.isfinite(self._past_errors[0]):
                reason = (
                    " The error in the log of past growth is {:.2f} by the model's time course, "
                    "and {:.2f} by carrying growth on."
                ).format(*self._past_errors)
        if self.carries_on:
            return (
                "After the last census, each plot's absolute growth goes on with a fading trend, "
                f"and the model shares it out by relative size.{reason}"
            )
        terms = (t for each in self.specification.submodels for t in each.design.terms.values())
        if per_step := [term.parameter.name for term in terms if term.parameter.per_step]:
            reason += f" The values of {listing(per_step)} stay as in the last step."
        return f"After the last census, growth follows the model's own time course.{reason}"
