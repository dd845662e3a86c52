"""`fit`, and the result that it gives."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.census.census import Census
from fitgrowth.census.steps import Floats
from fitgrowth.display import Display
from fitgrowth.errors import FitError, FitgrowthWarning, check_choice, check_level, counted, listing
from fitgrowth.inference import hypotheses
from fitgrowth.inference.checks import failures, with_allowance
from fitgrowth.inference.derived import derived_table
from fitgrowth.inference.hypotheses import TestResult
from fitgrowth.inference.intervals import JUDGED, SUMMARY, interval_table, too_many
from fitgrowth.inference.profile import Profile, trace_profile
from fitgrowth.inference.question import Question
from fitgrowth.inference.replicates.choice import judged_searches
from fitgrowth.inference.result import Result
from fitgrowth.inference.search import Search, search
from fitgrowth.inference.standing import ask
from fitgrowth.inference.varying import plot_values, sd_table, vary
from fitgrowth.likelihood.design import ALL
from fitgrowth.likelihood.part import Check
from fitgrowth.models.base import Model


def fit(
    census: Census,
    model: Model,
    *,
    by: str | Sequence[str] | None = None,
    formulas: Mapping[str, str] | None = None,
    fixed: Mapping[str, float] | None = None,
    noise: str = "shared",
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
        by: A column, or several, that groups the plots. The model's parameters and `sigma` get a
            value in each group.
        formulas: Regressions on columns that describe plots, such as `{"a": "log(density)"}`.
            They are on the log scale for a positive parameter, and take the place of `by` for it.
        fixed: Parameters to hold at given values.
        noise: `"shared"` allows for good and bad years; `"independent"` is the published
            likelihood, whose intervals are too narrow when there are any.
        replicate: What intervals and tests take as an independent observation: `"increment"`,
            `"plant"` or `"plot"`. `"auto"` takes plots where some are to spare, and else plants if
            the residuals ask for it. With `noise="independent"` it takes increments.
        varying: Parameters with a random effect of plots, on the link scale. Without it, `"auto"`
            and `"plot"` give one to the time course where plots that differ would distort it.
        level: The level of the intervals.
        intervals: `"profile"`, or `"curvature"` for quick approximate ones.
        progress: Whether to show progress on standard error.
    """
    check_level(level)
    check_choice("intervals", intervals, ["profile", "curvature"])
    question = ask(census, model, by, formulas, fixed, noise, replicate=replicate, varying=varying)
    result = answer(question, level=level, intervals=intervals, progress=progress)
    for message in result.warnings:
        warnings.warn(message, FitgrowthWarning, stacklevel=2)
    return result


def answer(
    question: Question, *, level: float = 0.95, intervals: str = "profile", progress: bool = False
) -> "Fit":
    """As `fit`, with its warnings recorded and not raised."""
    searches = judged_searches(question, progress=progress)
    tables, notes = [], question.cautions()
    for found in searches:
        tables.append(interval_table(found, method=intervals, level=level, progress=progress))
        if len(derived := derived_table(found, level)):
            tables[-1] = pd.concat([tables[-1], derived], ignore_index=True)
        notes += found.warnings + _doubts(found, tables[-1], intervals)
        tables.append(sd_table(found, level))
    table = pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)
    result = Fit(question, searches, table, level, intervals, notes)
    result.warnings += failures(result._checks)
    return result


def _doubts(found: Search, table: pd.DataFrame, intervals: str) -> list[str]:
    doubts, remedy = [], found.objective.likelihood.model.remedy()
    if not found.converged:
        doubts.append(
            "The search did not settle on a maximum, so the estimates may be off, and the "
            f"intervals come only from the curvature. The model may not suit the data. {remedy}"
        )
    opened = np.isinf(table["widening"].astype(float))
    for unit, rows in table[opened].groupby("replicate"):
        advice = {
            "plot": "Add plots, group them with by= if they differ by design, or describe just "
            "these plots with replicate='plant'.",
            "plant": "Look for plants that weigh heavily in result.residuals().",
        }
        doubts.append(
            f"The {counted(rows['replicates'].max(), str(unit))} are too few or too unlike to "
            f"bound {listing(rows['parameter'].unique())}. {advice[str(unit)]}"
        )
    unknown = table[np.isinf(table[["lower", "upper"]].astype(float)).any(axis=1) & ~opened]
    if len(unknown):
        parts = [
            str(name) if list(groups) == [ALL] else f"{name!s} ({listing(groups, 4)})"
            for name, groups in unknown.groupby("parameter", sort=False)["group"]
        ]
        doubts.append(
            f"The data do not determine {listing(parts)}: the interval is open, and the estimate "
            f"is only where the search ended. {remedy}"
        )
    if intervals == "profile" and (many := too_many(found.objective.design)):
        doubts.append(
            f"The intervals of {listing(many)} come from the curvature, as they are so many. "
            "fit.profile gives any one of them in full."
        )
    return doubts


class Fit(Result):
    """A model at the maximum of its likelihood. `fit` makes one.

    Attributes:
        loglik: The maximum, with all constants and the Box-Cox Jacobian.
        growth_loglik: The part of it that sizes give.
        survival_loglik: The part that deaths give, or None if the model has no mortality.
        aic: Akaike's information criterion.
        n_parameters: The number of free parameters.
        n_observations: The number of residuals.
        replicate: What the intervals and tests of growth take as an independent observation.
    """

    def __init__(
        self,
        question: Question,
        searches: list[Search],
        table: pd.DataFrame,
        level: float,
        intervals: str,
        notes: list[str],
    ) -> None:
        super().__init__(question, level)
        self._searches, self._table, self._intervals = searches, table, intervals
        self._profiles: dict[tuple[str, str], Profile] = {}
        self._other_forms: dict[str, Fit] = {}
        self._findings: list[Any] | None = None
        self.warnings = notes
        self.growth_loglik = searches[0].best.loglik
        survival = sum(found.best.loglik for found in searches[1:])
        self.survival_loglik = float(survival) if self.model.mortality else None
        self.loglik = self.growth_loglik + survival
        self.converged = all(found.converged for found in searches)
        self.n_parameters = sum(found.objective.design.n_parameters for found in searches)
        self.replicate = searches[0].replicate
        self.varying = [name for found in searches for name in found.objective.design.effects.sds]
        self.n_observations = int(question.steps.residuals.sum())
        self.aic = 2 * (self.n_parameters - self.loglik)
        for found in searches:
            found.settled = True

    def summary(self) -> pd.DataFrame:
        """`parameter, group, estimate, lower, upper, identified`, on the natural scale.

        A bound that the data do not give is -inf or inf, and `identified` is then false. A
        parameter in `fixed` has its value for both bounds.
        """
        return self._question.with_fixed(self._table[SUMMARY], identified=True)

    def replicates(self) -> pd.DataFrame:
        """What each interval of the summary is judged against.

        The columns are `parameter, group, replicate`, the number of `replicates`, their `df`, and
        `widening`: the width on the link scale, over that which the likelihood alone gives.
        """
        return self._table[["parameter", "group", *JUDGED]]

    def plot_values(self) -> pd.DataFrame:
        """`plot, parameter, estimate, lower, upper`: each plot's own value of what is `varying`."""
        return plot_values(self._searches, self.level)

    def params(self, plot: object = None) -> dict[str, Any]:
        """The estimates for one plot, as `simulate` and `loglik` take them.

        Without `plot`, a varying parameter has the value that the plots vary about.
        """
        return self._question.params(self._locals(of_groups=plot is None), plot)

    def coefficients(self) -> pd.DataFrame:
        """The regressions in `formulas`, on the link scale, with intervals from the curvature.

        The columns are `parameter, term, estimate, lower, upper`.
        """
        rows = []
        for found in self._searches:
            for name, label, contrast in found.objective.design.named_coefficients():
                references, estimate = found.references(), float(contrast @ found.best.coefficients)
                cut = references.of(contrast[None]).wald_cut(self.level)
                known = self._table.loc[self._table["parameter"] == name, "identified"].all()
                half = (
                    np.sqrt(contrast @ references.covariance @ contrast * cut) if known else np.inf
                )
                lower, upper = estimate - half, estimate + half
                if spread := found.replicates().spread(contrast[None], [name]):
                    low, high = spread.interval(estimate, spread.cut(self.level))
                    lower, upper = min(lower, low), max(upper, high)
                rows.append((name, label, estimate, lower, upper))
        return pd.DataFrame(rows, columns=["parameter", "term", "estimate", "lower", "upper"])

    def test(self, *, group: object = None, **values: float) -> TestResult:
        """Test that parameters have given values, as in `fit.test(delta=2)`.

        The values hold in every group at once, unless `group` names one.
        """
        if not values:
            raise FitError("Give the values to test, as in fit.test(a=1).")
        form = self.model.form_for(
            {name: value for name, value in values.items() if name not in self._question.fixed}
        )
        if form != self.model:
            result = self._in_form(form).test(group=group, **values)
            return replace(result, note=f"tested in {form!r}. {result.note}".strip())
        found, *others = {self._search(name) for name in values}
        if others:
            raise FitError("Growth and mortality are fitted apart. Test them in separate calls.")
        if group is None and len(values) == 1 and hypotheses.is_on_boundary(found, values):
            null = search(replace(self._question, fixed=self._question.fixed | values).growth)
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
            rows = [(g, *self.profile(name, group=g).credibility_interval) for g in groups]
            return pd.DataFrame(rows, columns=["group", "lower", "upper"])

        return replace(result, _credibility=credibility)

    def profile(self, name: str, group: object = None) -> Profile:
        """The profile curve of a parameter, its density and the paper's credibility interval."""
        found = self._search(name)
        quantity = found.objective.design.quantity(name, group)
        key = name, quantity.group
        if key not in self._profiles:
            self._profiles[key] = trace_profile(found, quantity, self.level)
        return self._profiles[key]

    def _in_form(self, form: Any) -> "Fit":
        """The same question, put to another form of the model."""
        if repr(form) not in self._other_forms:
            question = replace(self._question, model=form)
            self._other_forms[repr(form)] = answer(
                question, level=self.level, intervals="curvature"
            )
        return self._other_forms[repr(form)]

    def _with_allowance(self, check: Check) -> Check:
        return with_allowance(check, self.replicate, "Use replicate='{}'.")

    def _search(self, name: str) -> Search:
        """The part in which a parameter is free, or an error that says why there is none."""
        found = self._searches[self._question.part_of(name)]
        found.objective.design.term(name)
        return found

    def _locals(self, *, of_groups: bool = False) -> list[Floats]:
        pairs = [(found.objective.design, found.best.coefficients) for found in self._searches]
        return [design.local(design.of_groups(at) if of_groups else at) for design, at in pairs]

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
