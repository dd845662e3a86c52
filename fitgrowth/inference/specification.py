"""What a user asks to have fitted, and the parts of the likelihood that follow from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census import covariates
from fitgrowth.census.census import Census, make_steps, places
from fitgrowth.census.covariates import ALL
from fitgrowth.census.mapping import mapped
from fitgrowth.census.steps import Steps
from fitgrowth.census.table.problems import grave
from fitgrowth.errors import FitError, check_choice, counted
from fitgrowth.inference import cautions
from fitgrowth.inference.part import Part
from fitgrowth.likelihood.covariates import Covariates
from fitgrowth.likelihood.departures import Departure, departures_of
from fitgrowth.likelihood.design import Design, make_design
from fitgrowth.likelihood.formulas import Formula
from fitgrowth.likelihood.growth import Likelihood
from fitgrowth.likelihood.model_checks import check_kind
from fitgrowth.likelihood.neighbours import mapped_steps
from fitgrowth.likelihood.plantwise.likelihood import Plantwise
from fitgrowth.likelihood.plantwise.objective import MOST_OWN
from fitgrowth.likelihood.step_likelihood import StepLikelihood
from fitgrowth.likelihood.survival import Survival
from fitgrowth.models import individual
from fitgrowth.models.base import Parameter
from fitgrowth.models.growth import GrowthModel
from fitgrowth.models.individual import Noise
from fitgrowth.models.noise import NOISE, displaced, is_common
from fitgrowth.models.spatial import CROWDING, is_spatial, vanished
from fitgrowth.models.values import all_parameters, check_names, one_value

_LEAST_DURATION_RATIO = 1.25
_LARGEST_POWER_ERROR = 0.5
_MOST_DEPARTURES = 100


@dataclass(frozen=True, eq=False)
class Specification:
    """The arguments that `fit` and `sample` share, and the `replicate` of a fit."""

    census: Census
    model: GrowthModel
    by: str | Sequence[str] | None = None
    formulas: Any = field(default_factory=dict)
    fixed: Any = field(default_factory=dict)
    noise: Any = "shared"
    regressions: dict[str, Any] = field(default_factory=dict)
    """Those that have been evaluated. A saved result brings them, as formulas are code."""
    given_steps: Steps | None = None
    """Steps to fit in place of the census's own."""
    replicate: str = "auto"
    varying: Any = ()
    trusted: bool = True
    """False if the formulas came from a file."""
    crowding: Any = field(default=None, init=False)
    """Z for the plants of `steps`, once the fit of growth has given it to a mortality."""

    def __post_init__(self) -> None:
        self._check_model()
        if is_spatial(self.model):
            found = mapped_steps.prepared(self.census, self.model, self.given_steps)
            vars(self).update(census=found.census, model=found.model, given_steps=found.steps)
        if self.follows:
            individual.check_takes_them(self.model)
        check_choice("replicate", self.replicate, ["auto", "increment", "plant", "block", "plot"])
        if self.replicate == "block":
            vars(self).update(census=mapped(self.census))
        names = [self.varying] if isinstance(self.varying, str) else self.varying or ()
        object.__setattr__(self, "varying", list(dict.fromkeys(names)))
        for option, example in ("formulas", "{'a': 'log(density)'}"), ("fixed", "{'delta': 1}"):
            given = getattr(self, option)
            if given is not None and not isinstance(given, Mapping):
                raise FitError(f"{option}={given!r} must be a mapping, as in {option}={example}.")
            object.__setattr__(self, option, dict(given or {}))
        named = [*self.formulas, *self.fixed, *self.varying]
        object.__setattr__(self, "model", self.model.having(named))
        for name in individual.ABSENT.keys() & {*named} - {p.name for p in self.parameters}:
            raise FitError(f"noise={self.noise!r} has no {name}. Use noise='full' for that.")
        check_names(named, self.parameters)
        if not self.kind.shared and self.fixed.get("shared_sd"):
            raise FitError(f"noise={self.noise!r} has no shared_sd. Use noise='shared' to fix it.")

    @cached_property
    def kind(self) -> Noise:
        return individual.as_noise(self.noise)

    @property
    def follows(self) -> bool:
        """Whether the noise follows each plant from step to step."""
        return bool(individual.terms_of(self.kind))

    @property
    def independent(self) -> bool:
        return not (self.kind.shared or self.follows)

    @property
    def grouping(self) -> list[str]:
        return [self.by] if isinstance(self.by, str) else list(self.by or [])

    def _check_model(self) -> None:
        check_kind(self.model)

    @property
    def parameters(self) -> Sequence[Parameter]:
        return all_parameters(self.model, individual.terms_of(self.kind))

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
        parameters = (*self.model.parameters, *NOISE, *individual.terms_of(self.kind))
        steps, departures = self._regressed(self.steps, parameters, self.steps.measured)
        held = {
            p.name: one_value(p, self.fixed[p.name])
            for p in self.model.parameters
            if p.name in self.fixed
        }
        if not self.follows:
            return Likelihood(steps, self.model, departures, held=held)
        own = sum(p.per_step and p.name not in self.fixed for p in self.model.parameters)
        if own * len(steps) > MOST_OWN:
            raise FitError(
                f"With this noise, at most {MOST_OWN:,} steps can have their own coefficients, and "
                f"there are {len(steps):,}. Fit some plots at a time with fit_each, or Richards()."
            )
        shared = bool(self.fixed.get("shared_sd", self.kind.shared and not own))
        power = one_value(individual.ERROR_POWER, self.fixed.get("error_power", 0.5))
        return Plantwise(steps, self.model, departures, shared=shared, error_power=power, held=held)

    @cached_property
    def growth(self) -> Part:
        """With those noise parameters held that the model, the noise or the dates rule out."""
        part = self._part(self.likelihood, "independent" if self.independent else "shared")
        design, independent = part.design, self.independent
        absent = displaced(self.model)
        for name in absent.keys() & {*self.fixed, *self.formulas}:
            raise FitError(f"{self.model!r} has its own variance, and no {name}. Leave it out.")
        if independent or not self._durations_differ(design):
            absent["interval_power"] = 0.0
        if not self.kind.shared or design.own.size:
            absent["shared_sd"] = 0.0
        absent |= self.held_noise(self.steps)[0] | vanished(self.model, self.fixed, self.steps)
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
    def fates(self) -> pd.DataFrame:
        """For each step, the deaths and survivors among all the steps that share its a_m."""
        steps, mortality = self.all_steps, self.model.mortality
        fates = pd.DataFrame(
            {"dead": steps.total(steps.died), "alive": steps.total(1 - steps.died)}
        )
        if mortality is None or "a_m" in self.fixed:
            return fates * 0 + 1
        if mortality.per_step:
            return fates
        by = [] if "a_m" in self.formulas else self.grouping
        return fates.groupby(Covariates(self.census, steps, None).groups(by)).transform("sum")

    @cached_property
    def survival(self) -> Part | None:
        """Without the steps whose M is 0 or infinite, and which add nothing to the likelihood."""
        steps, mortality = self.all_steps, self.model.mortality
        if mortality is None:
            return None
        chosen = (self.fates > 0).all(axis=1).to_numpy() & (steps.total(steps.died * 0 + 1) > 0)
        if mortality.crowding:  # which is known only in the steps that tell of growth
            chosen, crowding = chosen & (steps.residuals > 0), np.ones(len(steps.step))
            crowding[(steps.residuals > 0)[steps.step]] = (
                1 if self.crowding is None else self.crowding
            )
            steps = replace(steps, crowding=crowding)
        if not chosen.any():
            return None
        steps = steps.select(chosen)
        steps, departures = self._regressed(steps, mortality.parameters, ~np.isnan(steps.died))
        return self._part(Survival(steps, mortality, departures), "independent")

    def take_crowding(self, local: Floats) -> None:
        """Where deaths depend on it, from these values of growth."""
        if self.model.mortality and self.model.mortality.crowding:
            self.hold_crowding(self.likelihood.surroundings(local)[CROWDING])

    def hold_crowding(self, crowding: Floats) -> None:
        vars(self).update(crowding=crowding)
        vars(self).pop("survival", None)

    @property
    def omits_deaths(self) -> bool:
        """Whether its mortality leaves out steps that another would take."""
        crowded = self.model.mortality and self.model.mortality.crowding
        return bool(crowded and not self.all_steps.residuals.all())

    @cached_property
    def places(self) -> Floats:
        """For each row of the census."""
        return places(self.census)

    @property
    def parts(self) -> list[Part]:
        return [self.growth] if self.survival is None else [self.growth, self.survival]

    def _regressed(
        self, steps: Steps, parameters: Sequence[Parameter], observed: Any
    ) -> tuple[Steps, list[Departure]]:
        """Evaluate their regressions, and give the steps with the traits that those need."""
        known, traits, departures = Covariates(self.census, steps, observed), [], []
        for parameter in parameters:
            name = parameter.name
            if name in self.formulas and (name in self.fixed or is_common(parameter)):
                reason = "is fixed" if name in self.fixed else "is common to all plots"
                raise FitError(f"{name} {reason}, so it cannot have a formula. Leave that out.")
            if name in self.fixed or is_common(parameter) or name in displaced(self.model):
                continue
            if name not in self.regressions and name in self.formulas:
                self.regressions[name] = known.of_formula(parameter, self.formulas[name])
            elif name not in self.regressions:
                self.regressions[name] = known.of_groups(parameter, self._groups_of(name))
            if (fitted := self.regressions[name]) and fitted.departures:
                traits.append(fitted.traits[fitted.cells])
                departures += departures_of(parameter, fitted.departures)
        if len(departures) > _MOST_DEPARTURES:
            raise FitError(
                f"{len(departures)} coefficients differ within plots, and at most "
                f"{_MOST_DEPARTURES} can be fitted at once. Merge the rare groups, give formulas= "
                "for only some parameters, or fit each group apart with fit_each."
            )
        return replace(steps, traits=np.hstack(traits)) if traits else steps, departures

    def _groups_of(self, name: str) -> list[str]:
        if is_spatial(self.model) and (kind := self.model.by_species.get(name)):
            return [*self.grouping, mapped_steps.pooled_column(self.model, kind)]
        return self.grouping

    def _part(self, likelihood: StepLikelihood, noise: str) -> Part:
        steps = likelihood.steps
        groups = Covariates(self.census, steps, None).groups(self.grouping)
        options = {"groups": groups, "regressions": self.regressions, "scales": likelihood.scales()}
        design = make_design(steps, likelihood.parameters, self.fixed, **options)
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
            if any(parameter.name == f"{name}_sd" for parameter in self.parameters):
                raise FitError(
                    f"The sd of {name} between plots would be called {name}_sd, which is taken. "
                    f"Rename a parameter of {self.model!r}."
                )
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
        return self.formulas.get(name) or " and ".join(self._groups_of(name))

    def cautions(self) -> list[str]:
        """Warnings that are due before anything is fitted."""
        found = grave(self.census.problems) + self.model.cautions(self.steps)
        left_out = np.zeros(len(self.all_steps), dtype=bool)
        if is_spatial(self.model):
            left_out = mapped_steps.poorly_mapped(self.all_steps)
            found += cautions.of_map(self.census, self.all_steps, left_out)
        found += cautions.of_steps(
            self.census.plots.index,
            self.all_steps.select(~left_out),
            self.growth,
            self.fates[~left_out],
        )
        found += dict.fromkeys(text for part in self.parts for text in cautions.of_covariates(part))
        return found + self.held_noise(self.steps)[1]

    def held_noise(self, steps: Steps) -> tuple[dict[str, float], list[str]]:
        """As `individual.held_terms`, for a fit to these steps."""
        return individual.held_terms(self.kind, self.fixed, steps) if self.follows else ({}, [])

    def traits(
        self, part: Part, rows: Ints, middle: Floats, later: int | None = None
    ) -> tuple[Floats, list[str]]:
        """Of plants as `covariates.read` takes them, and the columns of steps that it read."""
        steps, found, used = part.likelihood.steps, [np.empty((len(rows), 0))], []
        known = Covariates(self.census, steps, None)
        for name, term in part.design.terms.items():
            if (fitted := term.regression) and term.departures:
                text = None if fitted.by else self.formulas[name]
                columns = fitted.by or self._formula(name).columns
                new = covariates.read(self.census, columns, rows, middle, later)
                found.append(known.traits(name, fitted, text, new))
                used += [
                    c
                    for c in columns
                    if known.level(c) == "step" and covariates.column_of(self.census, c) != "time"
                ]
        return np.hstack(found), used

    def _formula(self, name: str) -> Formula:
        formula = Formula(self.census, name, self.formulas[name])
        if not (self.trusted or formula.is_arithmetic):
            raise FitError(
                f"{formula.fault} came from a file and is more than arithmetic, so it is not run. "
                "If you trust it, fit again with it."
            )
        return formula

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
