"""What a user asks to have fitted, and the design and noise that follow from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.census.cells import label
from fitgrowth.census.census import Census
from fitgrowth.census.steps import Floats, Steps, make_steps
from fitgrowth.errors import FitError, check_choice, counted, listing, unknown
from fitgrowth.likelihood.design import Design, make_design, step_groups
from fitgrowth.likelihood.likelihood import Likelihood
from fitgrowth.likelihood.objective import Objective, search_limits
from fitgrowth.models.base import GrowthModel

_LEAST_DURATION_RATIO = 1.25
_LARGEST_POWER_ERROR = 0.5


@dataclass(frozen=True, eq=False)
class Question:
    """The arguments that `fit` and `sample` share."""

    census: Census
    model: GrowthModel
    by: str | Sequence[str] | None = None
    formulas: Mapping[str, str] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)
    noise: str = "shared"

    def __post_init__(self) -> None:
        check_choice("noise", self.noise, ["shared", "independent"])
        for option, example in ("formulas", "{'a': 'log(density)'}"), ("fixed", "{'delta': 1}"):
            given = getattr(self, option)
            if given is not None and not isinstance(given, Mapping):
                raise FitError(f"{option}={given!r} must be a mapping, as in {option}={example}.")
            object.__setattr__(self, option, dict(given or {}))
        if self.noise == "independent" and self.fixed.get("shared_sd"):
            raise FitError("noise='independent' has no shared_sd. Use noise='shared' to fix it.")

    @cached_property
    def all_steps(self) -> Steps:
        return make_steps(self.census)

    @cached_property
    def steps(self) -> Steps:
        """The steps that give a residual."""
        return self.all_steps.select(self.all_steps.residuals > 0)

    @cached_property
    def groups(self) -> pd.Series:
        return step_groups(self.census, self.steps, self.by)

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood(self.steps, self.model)

    @cached_property
    def design(self) -> Design:
        """With those noise parameters held at 0 that the kind of noise or the dates rule out."""
        parameters = self.likelihood.parameters
        design = make_design(
            self.census,
            self.steps,
            parameters,
            groups=self.groups,
            formulas=self.formulas,
            fixed=self.fixed,
        )
        if not np.any(self.steps.end[self.steps.measured] != self.steps.size[self.steps.measured]):
            raise FitError(
                "No plant's size changes between censuses, so there is no growth to fit. Check "
                "that size= names what was measured each time."
            )
        independent = self.noise == "independent"
        absent = {
            "interval_power": independent or not self._durations_differ(design),
            "shared_sd": independent or any(t.parameter.per_step for t in design.terms.values()),
        }
        design = design.holding({n: 0.0 for n in absent if absent[n] and n not in self.fixed})
        residuals = int(self.steps.residuals.sum())
        if residuals <= design.size:
            raise FitError(
                f"{counted(residuals, 'measured increment')} cannot determine "
                f"{counted(design.size, 'parameter')}. Add plants or censuses, use fewer groups, "
                "or hold some parameters with fixed=."
            )
        return design

    def objective(self, design: Design) -> Objective:
        return Objective(self.likelihood, design, search_limits(self.likelihood))

    def cause(self, name: str) -> str:
        """What a parameter is allowed to change with."""
        by = [self.by] if isinstance(self.by, str) else self.by or []
        return self.formulas.get(name) or " and ".join(by)

    def params(self, local: Floats, plot: object) -> dict[str, Any]:
        """One plot's row of `local` by name, with an array for a parameter of each step."""
        plots = self.steps.frame["plot"]
        if plot is not None and label(plot) not in set(plots):
            raise FitError(unknown("plot", label(plot), plots.unique()))
        rows = local if plot is None else local[plots == label(plot)]
        found: dict[str, Any] = {}
        for parameter, values in zip(self.likelihood.parameters, rows.T, strict=True):
            if not parameter.per_step and np.ptp(values) > 1e-9 * abs(values[0]):
                raise FitError(
                    f"{parameter.name} differs between plots. Choose one with plot=: "
                    f"{listing(map(repr, plots.unique()))}."
                )
            found[parameter.name] = values.copy() if parameter.per_step else float(values[0])
        return found | {"shared_sd": abs(found["shared_sd"])}

    def cautions(self) -> list[str]:
        """Warnings that are due before anything is fitted."""
        found = self.model.cautions(self.steps)
        idle = self.census.plots.index.difference(self.steps.frame["plot"].tolist(), sort=False)
        if len(idle):
            found.append(
                f"Plot {listing(map(repr, idle))} has no plant measured at two successive "
                "censuses, and takes no part in the fit."
            )
        empty = ~self.all_steps.frame["plot"].isin(idle) & (self.all_steps.residuals == 0)
        if empty.any():
            found.append(
                f"No plant was measured at both ends of step "
                f"{listing(np.array(self.all_steps.names)[empty], 5)}, which tells no growth."
            )
        return found

    def _durations_differ(self, design: Design) -> bool:
        """Whether durations tell interval_power, once each group has its own sigma."""
        steps = self.steps
        spread = np.log(steps.frame["duration"].to_numpy())
        if "sigma" in design.terms:
            linked = np.tile(spread[:, None], len(design.terms))
            column = list(design.terms).index("sigma")
            spread = spread - design.linked(design.project(linked))[:, column]
        information = 2 * steps.residuals @ (spread - spread.mean()) ** 2
        return bool(
            np.ptp(spread) >= np.log(_LEAST_DURATION_RATIO)
            and information >= _LARGEST_POWER_ERROR**-2
        )
