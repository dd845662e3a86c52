"""What a user asks to have fitted, and the parts of the likelihood that follow from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats
from fitgrowth.census.census import Census, make_steps
from fitgrowth.census.steps import Steps
from fitgrowth.census.table.cells import label
from fitgrowth.census.table.problems import grave
from fitgrowth.errors import FitError, check_choice, counted, listing, unknown
from fitgrowth.inference.part import Part
from fitgrowth.likelihood.design import ALL, Design, make_design, step_groups
from fitgrowth.likelihood.formulas import Regression, regression
from fitgrowth.likelihood.growth import Likelihood
from fitgrowth.likelihood.model_checks import check_kind
from fitgrowth.likelihood.step_likelihood import StepLikelihood
from fitgrowth.likelihood.survival import Survival
from fitgrowth.models.base import Parameter
from fitgrowth.models.growth import GrowthModel
from fitgrowth.models.noise import displaced, is_common, is_even
from fitgrowth.models.values import all_parameters, check_names

_LEAST_DURATION_RATIO = 1.25
_LARGEST_POWER_ERROR = 0.5


@dataclass(frozen=True, eq=False)
class Specification:
    """The arguments that `fit` and `sample` share, and the `replicate` of a fit."""

    census: Census
    model: GrowthModel
    by: str | Sequence[str] | None = None
    formulas: Any = field(default_factory=dict)
    fixed: Any = field(default_factory=dict)
    noise: str = "shared"
    regressions: dict[str, Regression] = field(default_factory=dict)
    """The formulas that have been evaluated. A saved result brings them, as formulas are code."""
    given_steps: Steps | None = None
    """Steps to fit in place of the census's own."""
    replicate: str = "auto"
    varying: Any = ()

    def __post_init__(self) -> None:
        self._check_model()
        check_choice("noise", self.noise, ["shared", "independent"])
        check_choice("replicate", self.replicate, ["auto", "increment", "plant", "plot"])
        names = [self.varying] if isinstance(self.varying, str) else self.varying or ()
        object.__setattr__(self, "varying", list(dict.fromkeys(names)))
        for option, example in ("formulas", "{'a': 'log(density)'}"), ("fixed", "{'delta': 1}"):
            given = getattr(self, option)
            if given is not None and not isinstance(given, Mapping):
                raise FitError(f"{option}={given!r} must be a mapping, as in {option}={example}.")
            object.__setattr__(self, option, dict(given or {}))
        named = [*self.formulas, *self.fixed, *self.varying]
        object.__setattr__(self, "model", self.model.having(named))
        check_names(named, self.parameters)
        if self.noise == "independent" and self.fixed.get("shared_sd"):
            raise FitError("noise='independent' has no shared_sd. Use noise='shared' to fix it.")

    def _check_model(self) -> None:
        check_kind(self.model)

    @property
    def parameters(self) -> Sequence[Parameter]:
        return all_parameters(self.model)

    @cached_property
    def all_steps(self) -> Steps:
        return make_steps(self.census) if self.given_steps is None else self.given_steps

    @cached_property
    def steps(self) -> Steps:
        """The steps that give a residual."""
        return self.all_steps.select(self.all_steps.residuals > 0)

    @cached_property
    def likelihood(self) -> Likelihood:
        if not np.any(self.steps.end[self.steps.measured] != self.steps.size[self.steps.measured]):
            raise FitError(
                "No plant's size changes between censuses, so there is no growth to fit. Check "
                "that size= names what was measured each time."
            )
        return Likelihood(self.steps, self.model)

    @cached_property
    def growth(self) -> Part:
        """With those noise parameters held that the model, the noise or the dates rule out."""
        part = self._part(self.likelihood, self.noise)
        design, independent = part.design, self.noise == "independent"
        absent = displaced(self.model)
        for name in absent.keys() & {*self.fixed, *self.formulas}:
            raise FitError(f"{self.model!r} has its own variance, and no {name}. Leave it out.")
        if independent or not self._durations_differ(design):
            absent["interval_power"] = 0.0
        if independent or any(term.parameter.per_step for term in design.terms.values()):
            absent["shared_sd"] = 0.0
        design = design.holding({name: absent[name] for name in absent.keys() - self.fixed.keys()})
        residuals = int(self.steps.residuals.sum())
        if residuals <= design.size:
            raise FitError(
                f"{counted(residuals, 'measured increment')} cannot determine "
                f"{counted(design.size, 'parameter')}. Add plants or censuses, use fewer groups, "
                "or hold some parameters with fixed=."
            )
        return part._replace(design=design)

    @cached_property
    def _fates(self) -> pd.DataFrame:
        """For each step, the deaths and survivors among all the steps that share its a_m."""
        steps, mortality = self.all_steps, self.model.mortality
        fates = pd.DataFrame(
            {"dead": steps.total(steps.died), "alive": steps.total(1 - steps.died)}
        )
        if mortality is None or "a_m" in self.fixed:
            return fates * 0 + 1
        if mortality.per_step:
            return fates
        groups = step_groups(self.census, steps, None if "a_m" in self.formulas else self.by)
        return fates.groupby(groups).transform("sum")

    @cached_property
    def survival(self) -> Part | None:
        """Without the steps whose M is 0 or infinite, and which add nothing to the likelihood."""
        steps, mortality = self.all_steps, self.model.mortality
        if mortality is None:
            return None
        chosen = (self._fates > 0).all(axis=1).to_numpy() & (steps.total(steps.died * 0 + 1) > 0)
        if not chosen.any():
            return None
        return self._part(Survival(steps.select(chosen), mortality), "independent")

    @property
    def parts(self) -> list[Part]:
        return [self.growth] if self.survival is None else [self.growth, self.survival]

    def _part(self, likelihood: StepLikelihood, noise: str) -> Part:
        steps = likelihood.steps
        groups = step_groups(self.census, steps, self.by)
        regressed = [p.name for p in likelihood.parameters if p.name in self.formulas]
        for name in regressed:
            if name not in self.regressions:
                self.regressions[name] = regression(self.census, steps, name, self.formulas[name])
        design = make_design(
            steps,
            likelihood.parameters,
            groups=groups,
            formulas={name: self.regressions[name] for name in regressed},
            fixed=self.fixed,
            scales=likelihood.model.scales(steps),
        )
        return Part(likelihood, design, groups, noise)

    def part_of(self, name: str) -> int:
        """Which of `parts` has the parameter."""
        check_names([name], self.parameters)
        if any(parameter.name == name for parameter in self.likelihood.parameters):
            return 0
        if self.survival is None:
            raise FitError(f"No step has both deaths and survivors, so nothing is known of {name}.")
        return 1

    def check_varying(self) -> None:
        for name in self.varying:
            part = self.parts[self.part_of(name)]
            term = part.design.term(name)
            if term.parameter.per_step or is_common(term.parameter):
                raise FitError(f"{name} cannot vary between plots. Leave it out of varying=.")
            if len(part.likelihood.steps.first_steps) <= term.size:
                raise FitError(
                    f"{name} can vary between plots only if some group has replicate plots. Leave "
                    "it out of varying=, or use fewer groups."
                )

    def with_fixed(self, table: pd.DataFrame, **others: Any) -> pd.DataFrame:
        """A summary with a row for each fixed parameter, in the order of the model."""
        held = [
            {"parameter": name, "group": ALL, **dict.fromkeys(table.columns[2:5], float(value))}
            | others
            for name, value in self.fixed.items()
        ]
        order = [parameter.name for part in self.parts for parameter in part.design.parameters]
        rows = pd.DataFrame([*table.to_dict("records"), *held], columns=table.columns)
        rank = {name: i for i, name in enumerate(dict.fromkeys(order))}
        return rows.sort_values(
            "parameter", key=lambda names: names.map(rank), kind="stable", ignore_index=True
        )

    def cause(self, name: str) -> str:
        """What a parameter is allowed to change with."""
        by = [self.by] if isinstance(self.by, str) else self.by or []
        return self.formulas.get(name) or " and ".join(by)

    def on_all_steps(self, locals_: Sequence[Floats]) -> dict[str, Floats]:
        """Each part's values by name, with `all_steps` as the last axis.

        A step that gave no residual has NaN for a parameter of its own. One that is left out of
        the survival part has an a_m of -inf, or of inf if all its plants died.
        """
        frame = self.all_steps.frame
        found: dict[str, Any] = {}
        index = pd.MultiIndex.from_frame(frame[["plot", "start"]])
        for part, local in reversed(list(zip(self.parts, locals_, strict=True))):
            own = part.likelihood.steps.frame
            at = pd.MultiIndex.from_frame(own[["plot", "start"]]).get_indexer(index)
            in_plot = pd.Series(at).where(at >= 0).groupby(frame["plot"]).transform("first")
            for column, parameter in enumerate(part.likelihood.parameters):
                rows = at if parameter.per_step else in_plot.fillna(-1).to_numpy(dtype=int)
                values = np.where(rows < 0, np.nan, local[..., rows, column])
                found[parameter.name] = np.abs(values) if is_even(parameter) else values
        if self.model.mortality:
            blank = np.full((*locals_[0].shape[:-2], len(frame)), np.nan)
            level, slope = found.get("a_m", blank), found.get("b_m", blank)
            certain = np.where(self._fates["dead"] > 0, np.inf, -np.inf)
            found["a_m"], found["b_m"] = (
                np.where(np.isnan(level), certain, level),
                np.nan_to_num(slope),
            )
        return found

    def params(self, locals_: Sequence[Floats], plot: object) -> dict[str, Any]:
        """One plot's values by name, with an array for a parameter of each step."""
        plots = self.all_steps.frame["plot"]
        if plot is not None and label(plot) not in set(plots):
            raise FitError(unknown("plot", label(plot), plots.unique()))
        everywhere, found = self.on_all_steps(locals_), {}
        for parameter in self.parameters:
            values = everywhere[parameter.name][
                slice(None) if plot is None else plots == label(plot)
            ]
            if not parameter.per_step and not np.allclose(values, values[0], rtol=1e-9, atol=0):
                raise FitError(
                    f"{parameter.name} differs between plots. Choose one with plot=: "
                    f"{listing(map(repr, plots.unique()))}."
                )
            found[parameter.name] = values if parameter.per_step else values[0].item()
        return {name: value for name, value in found.items() if name not in displaced(self.model)}

    def cautions(self) -> list[str]:
        """Warnings that are due before anything is fitted."""
        found = grave(self.census.problems) + self.model.cautions(self.steps)
        names = np.array(self.all_steps.names)
        idle = self.census.plots.index.difference(self.steps.frame["plot"].tolist(), sort=False)
        if len(idle):
            found.append(
                f"Plot {listing(map(repr, idle))} has no plant measured at two successive "
                "censuses, and takes no part in the fit of growth."
            )
        empty = ~self.all_steps.frame["plot"].isin(idle) & (self.all_steps.residuals == 0)
        if empty.any():
            found.append(
                f"No plant was measured at both ends of step {listing(names[empty], 5)}, which "
                "therefore tells nothing of growth."
            )
        per_step = any(term.parameter.per_step for term in self.growth.design.terms.values())
        most = pd.Series(self.steps.residuals).groupby(self.steps.frame["plot"], sort=False).max()
        if per_step and len(lone := most.index[most == 1]):
            found.append(
                f"A single plant is measured in plot {listing(map(repr, lone), 5)}. It only sets "
                "its own pace, so it tells nothing of the effect of size, and is left out of the "
                "checks."
            )
        wiped = (self._fates["dead"] > 0) & (self._fates["alive"] == 0)
        if wiped.any():
            found.append(
                f"Every plant died in step {listing(names[wiped], 5)}, so its mortality is "
                "infinite. If they were harvested, mark them as removed."
            )
        return found

    def _durations_differ(self, design: Design) -> bool:
        """Whether durations tell interval_power, once each group has its own sigma."""
        steps = self.steps
        spread = np.log(steps.frame["duration"].to_numpy())
        expected = np.zeros(len(steps))
        if "sigma" in design.terms:
            linked = np.tile(spread[:, None], len(design.terms))
            expected = design.linked(design.project(linked))[:, list(design.terms).index("sigma")]
        spread = (np.log(steps.duration) - expected[steps.step])[steps.measured]
        return bool(
            np.ptp(spread) >= np.log(_LEAST_DURATION_RATIO)
            and 2 * len(spread) * spread.var() >= _LARGEST_POWER_ERROR**-2
        )
