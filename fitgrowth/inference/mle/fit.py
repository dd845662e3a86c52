"""`fit`, and the result that it gives."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats
from fitgrowth.census.census import Census
from fitgrowth.census.steps import Steps
from fitgrowth.display import Display
from fitgrowth.errors import FitError, FitgrowthWarning, check_choice, check_level
from fitgrowth.inference import step_values
from fitgrowth.inference.checks import failures, with_allowance
from fitgrowth.inference.mle import hypotheses, no_neighbours
from fitgrowth.inference.mle.choose_noise import search
from fitgrowth.inference.mle.choose_replicates import deaths_given, judged_searches
from fitgrowth.inference.mle.derived import derived_table
from fitgrowth.inference.mle.doubts import doubts_of
from fitgrowth.inference.mle.hypotheses import TestResult
from fitgrowth.inference.mle.intervals import JUDGED, SUMMARY, interval_table, too_many
from fitgrowth.inference.mle.parameter_draws import near_maximum
from fitgrowth.inference.mle.plot_effects import plot_values, sd_table, vary
from fitgrowth.inference.mle.profile import Profile, trace_profile
from fitgrowth.inference.mle.search import Search
from fitgrowth.inference.mle.step_by_step import step_by_step
from fitgrowth.inference.result import Result
from fitgrowth.inference.specification import Specification
from fitgrowth.inference.standing_sizes import specify
from fitgrowth.likelihood.design import Design
from fitgrowth.likelihood.step_likelihood import Check
from fitgrowth.models.base import Model
from fitgrowth.models.individual import Noise


def fit(
    census: Census,
    model: Model,
    *,
    by: str | Sequence[str] | None = None,
    formulas: Mapping[str, str] | None = None,
    fixed: Mapping[str, float] | None = None,
    noise: str | Noise = "shared",
    replicate: str = "auto",
    varying: str | Sequence[str] = (),
    level: float = 0.95,
    intervals: str = "profile",
    progress: bool = False,
) -> "Fit":
    """Fit a growth model to a census by maximum likelihood. No starting values are needed.

    Args:
        census: From `read_census` or `simulate`.
        model: A growth model, such as `Richards()`.
        by: A column, or several, that groups the plots, the steps or the plants. The model's
            parameters and `sigma` get a value in each group.
        formulas: Regressions on such columns, as in `{"a": "log(density) + time"}`. They are on
            the log scale for a positive parameter, and take the place of `by` for it. `time` is
            the middle of a step, and any other column is read at its start. A formula is run as
            Python code, so give only one that you trust.
        fixed: Parameters to hold at given values.
        noise: `"shared"` allows for good and bad years; `"independent"` is the published
            likelihood, whose intervals are too narrow when there are any. `"full"` adds each
            plant's vigour, errors of measurement and heavy tails, and a `Noise` some of those.
        replicate: What intervals and tests take as an independent observation: `"increment"`,
            `"plant"`, `"block"` (of ground) or `"plot"`. `"auto"` takes plots where some are to
            spare, and else blocks or plants if the residuals ask for it. With
            `noise="independent"` it takes increments.
        varying: Parameters with a random effect of plots, on the link scale. Without it, `"auto"`
            and `"plot"` give one to the time course where plots that differ would distort it.
        level: The level of the intervals.
        intervals: `"profile"`, or `"curvature"` for quick approximate ones.
        progress: Whether to show progress on standard error.
    """
    check_level(level)
    check_choice("intervals", intervals, ["profile", "curvature"])
    specification = specify(
        census, model, by, formulas, fixed, noise, replicate=replicate, varying=varying
    )
    result = answer(specification, level=level, intervals=intervals, progress=progress)
    for message in result.warnings:
        warnings.warn(message, FitgrowthWarning, stacklevel=2)
    return result


def answer(
    specification: Specification,
    *,
    level: float = 0.95,
    intervals: str = "profile",
    progress: bool = False,
) -> "Fit":
    """As `fit`, with its warnings recorded and not raised."""
    searches = judged_searches(specification, progress=progress)
    tables, notes = [], specification.cautions()
    first, deaths = searches[0].best, specification.model.mortality
    for i, found in enumerate(searches):
        if i and deaths and deaths.crowding and searches[0].best is not first:
            searches[i] = found = replace(
                *deaths_given(specification, searches[0], progress), replicate=found.replicate
            )
        tables.append(interval_table(found, method=intervals, level=level, progress=progress))
        if len(derived := derived_table(found, level)):
            tables[-1] = pd.concat([tables[-1], derived], ignore_index=True)
        notes += found.warnings + doubts_of(found, tables[-1], intervals)
        tables.append(sd_table(found, level))
    table = pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)
    result = Fit(specification, searches, table, level, intervals, notes)
    if no_neighbours.hypothesis(specification):
        result.warnings += no_neighbours.doubts(result._no_neighbours, level)
    result.warnings += failures(result._checks)
    return result


class Fit(Result):
    """A model at the maximum of its likelihood. `fit` makes one.

    Attributes:
        loglik: The maximum, with all constants and the Box-Cox Jacobian.
        growth_loglik: The part of it that sizes give.
        survival_loglik: The part that deaths give, or None if the model has no mortality.
        aic: Akaike's information criterion.
        n_parameters: The number of free parameters.
        replicate: What the intervals and tests of growth take as an independent observation.
    """

    def __init__(
        self,
        specification: Specification,
        searches: list[Search],
        table: pd.DataFrame,
        level: float,
        intervals: str,
        notes: list[str],
    ) -> None:
        super().__init__(specification, level)
        self._searches, self._table, self._intervals = searches, table, intervals
        self._profiles: dict[tuple[str, str], Profile] = {}
        self._other_forms: dict[str, Fit] = {}
        self.warnings = notes
        self.growth_loglik = searches[0].best.loglik
        survival = sum(found.best.loglik for found in searches[1:])
        self.survival_loglik = float(survival) if self.model.mortality else None
        self.loglik = self.growth_loglik + survival
        self.converged = all(found.converged for found in searches)
        self.n_parameters = sum(found.objective.design.n_parameters for found in searches)
        self.replicate = searches[0].replicate
        self.varying = [name for found in searches for name in found.objective.design.effects.sds]
        self.aic = 2 * (self.n_parameters - self.loglik)
        for found in searches:
            found.settled = True

    @property
    def arguments(self) -> dict[str, Any]:
        asked = self._specification
        own = {"replicate": asked.replicate, "varying": list(asked.varying)}
        return self._shared_arguments() | own | {"intervals": self._intervals}

    def summary(self) -> pd.DataFrame:
        """`parameter, group, estimate, lower, upper, identified`, on the natural scale.

        A bound that the data do not give is -inf or inf, and `identified` is then false. A
        parameter in `fixed` has its value for both bounds.
        """
        return self._specification.with_fixed(self._table[SUMMARY], identified=True)

    def replicates(self) -> pd.DataFrame:
        """What each interval of the summary is judged against.

        The columns are `parameter, group, replicate`, the number of `replicates`, their `df`, and
        `widening`: the width on the link scale, over that which the likelihood alone gives.
        """
        return self._table[["parameter", "group", *JUDGED]]

    def plot_values(self) -> pd.DataFrame:
        """`plot, parameter, estimate, lower, upper`: each plot's own value of what is `varying`."""
        return plot_values(self._searches, self.level)

    def params(self, plot: object = None, *, group: object = None) -> dict[str, Any]:
        """The estimates for one plot, as `simulate` and `loglik` take them.

        Without `plot`, a varying parameter has the value that the plots vary about. `group`
        names one kind of plant, where a parameter differs between the plants of a plot.
        """
        locals_ = self._locals(of_groups=plot is None)
        return step_values.params(self._specification, locals_, plot, group)

    def coefficients(self) -> pd.DataFrame:
        """The regressions in `formulas`, on the link scale, with intervals from the curvature.

        The columns are `parameter, term, estimate, lower, upper`.
        """
        rows = []
        for found in self._searches:
            for name, label, contrast in found.objective.design.named_coefficients():
                references, estimate = found.references(), float(contrast @ found.best.coefficients)
                cut = references.of(contrast[None]).wald_cut(self.level)
                rows_known = self._table.loc[self._table["parameter"] == name, "identified"]
                per_step = found.objective.design.terms[name].parameter.per_step
                known = rows_known.any() if per_step else rows_known.all()
                half = np.sqrt(references.covariance.between(contrast) * cut) if known else np.inf
                lower, upper = estimate - half, estimate + half
                if spread := found.replicates().spread(contrast[None], [name]):
                    lower, upper = spread.widen((lower, upper), estimate, spread.cut(self.level))
                rows.append((name, label, estimate, lower, upper))
        return pd.DataFrame(rows, columns=["parameter", "term", "estimate", "lower", "upper"])

    def test(self, *, group: object = None, **values: float) -> TestResult:
        """Test that parameters have given values, as in `fit.test(delta=2)`.

        The values hold in every group at once, unless `group` names one.
        """
        if not values:
            raise FitError("Give the values to test, as in fit.test(a=1).")
        absent = no_neighbours.hypothesis(self._specification)
        if absent and group is None and values.get(absent.name) == absent.value:
            if len(values) > 1:
                raise FitError(
                    f"The test of {absent.name} = {absent.value:g} is of another kind. Make it in "
                    "a call of its own."
                )
            return self._no_neighbours
        form = self.model.form_for(
            {name: value for name, value in values.items() if name not in self._specification.fixed}
        )
        if form != self.model:
            result = self._in_form(form).test(group=group, **values)
            return replace(result, note=f"tested in {form!r}. {result.note}".strip())
        found, *others = {self._search(name) for name in values}
        if others:
            raise FitError("Growth and mortality are fitted apart. Test them in separate calls.")
        if group is None and len(values) == 1 and hypotheses.is_on_boundary(found, values):
            asked = self._specification
            formulas = {name: text for name, text in asked.formulas.items() if name not in values}
            null = search(replace(asked, fixed=asked.fixed | values, formulas=formulas).growth)
            if names := [name for name in found.objective.design.effects.sds if name not in values]:
                null = vary(null, names)
            return hypotheses.on_boundary(found, null, *values)
        return self._tested(found, hypotheses.given_values(found.objective.design, values, group))

    def test_effect(self, name: str, *, term: str | None = None) -> TestResult:
        """Test that a parameter is the same in all groups, or free of one `term` of its formula.

        The result's `non_overlap` is the verdict of the paper's rule.
        """
        found = self._search(name)
        result = self._tested(found, hypotheses.no_effect(found.objective.design, name, term))

        def credibility() -> pd.DataFrame:
            groups = found.objective.design.terms[name].groups
            upper = self._table[self._table["parameter"] == name].set_index("group")["upper"]
            # A profile that does not fall to the interval's end has no density to be traced for.
            flat = np.isinf(upper) & (self._intervals == "profile" or name in found.untold)
            flat &= found.converged and name not in too_many(found.objective.design)
            rows = [
                (g, *((-np.inf, np.inf) if flat[g] else self.profile(name, g).credibility_interval))
                for g in groups
            ]
            return pd.DataFrame(rows, columns=["group", "lower", "upper"])

        tested = found.objective.design.terms[name]
        if tested.parameter.per_step and tested.departures:  # its rows are steps, not groups
            return result
        return replace(result, _credibility=credibility)

    def profile(self, name: str, group: object = None) -> Profile:
        """The profile curve of a parameter, its density and the paper's credibility interval."""
        found = self._search(name)
        quantity = found.objective.design.quantity(name, group)
        key = name, quantity.group
        if key not in self._profiles:
            self._profiles[key] = trace_profile(found, quantity, self.level)
        return self._profiles[key]

    @cached_property
    def _no_neighbours(self) -> TestResult:
        return no_neighbours.test(self._specification, self._searches[0])

    def _in_form(self, form: Any) -> "Fit":
        """The same specification, put to another form of the model."""
        if repr(form) not in self._other_forms:
            other = replace(self._specification, model=form)
            self._other_forms[repr(form)] = answer(other, level=self.level, intervals="curvature")
        return self._other_forms[repr(form)]

    def _with_allowance(self, check: Check) -> Check:
        return with_allowance(check, self.replicate, "Use replicate='{}'.")

    def _search(self, name: str) -> Search:
        """The part in which a parameter is free, or an error that says why there is none."""
        found = self._searches[self._specification.part_of(name)]
        found.objective.design.term(name)
        return found

    def _locals(self, *, of_groups: bool = False) -> list[Floats]:
        pairs = [(found.objective.design, found.best.coefficients) for found in self._searches]
        return [design.local(design.of_groups(at) if of_groups else at) for design, at in pairs]

    def _designs(self) -> list[tuple[Steps, Design]]:
        """As they were searched, which may be with more held."""
        return [(s.objective.likelihood.steps, s.objective.design) for s in self._searches]

    def _record(self) -> tuple[dict[str, Any], dict[str, Any]]:
        searches = [
            {
                "coefficients": found.best.coefficients,
                "loglik": found.best.loglik,
                "held": found.objective.design.held,
                "converged": found.converged,
                "starts": np.array(found.starts),
                "small_sample": found.small_sample,
                "untold": found.untold,
                "replicate": found.replicate,
                "sds": found.objective.design.effects.sds,
            }
            for found in self._searches
        ]
        about = {"kind": "fit", "intervals": self._intervals, "searches": searches}
        return about, {"summary": self._table}

    def _plausible(
        self, draws: int, rng: np.random.Generator
    ) -> tuple[dict[str, Floats], list[str]]:
        found = (near_maximum(search, draws, self.level, rng) for search in self._searches)
        locals_, kept = zip(*found, strict=True)
        table, notes = self._table, []
        harmless = table["parameter"].isin(self._specification.likelihood.may_be_open)
        if draws and (min(kept) < 0.5 or not (table["identified"] | harmless).all()):
            notes.append(
                "The bands of a fit come from the curvature at its maximum, which describes this "
                "likelihood badly, so they are too narrow. Project the result of sample instead."
            )
        return step_values.on_all_steps(self._specification, locals_), notes

    def _step_by_step(self, plots: Sequence[str]) -> pd.DataFrame:
        return step_by_step(self._specification, self.level, plots)

    def _typical(self) -> list[Floats]:
        return [local[None] for local in self._locals()]

    def _tested(self, found: Search, constraint: hypotheses.Constraint) -> TestResult:
        result = hypotheses.likelihood_ratio(found, constraint)
        if np.isnan(result.p_value):
            message = f"{result.hypothesis} is {result.method}. {self.model.remedy()}"
            warnings.warn(message, FitgrowthWarning, stacklevel=3)
        return result

    def _display(self) -> Display:
        head = f"{self.model!r}: log-likelihood {self.loglik:.2f}, {self.level:.0%} intervals"
        head += f" judged against {self.replicate}s" * (self.replicate != "increment")
        return Display(head, self.summary(), self.warnings)
