"""`fit`, and the result that it gives."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.census.census import Census
from fitgrowth.errors import FitError, FitgrowthWarning, check_choice, listing
from fitgrowth.inference import hypotheses
from fitgrowth.inference.hypotheses import TestResult
from fitgrowth.inference.intervals import MOST_PROFILED, interval_table
from fitgrowth.inference.profile import Profile, trace_profile
from fitgrowth.inference.question import Question
from fitgrowth.inference.reference import References
from fitgrowth.inference.search import Search, search
from fitgrowth.likelihood.design import ALL
from fitgrowth.models.base import GrowthModel


def fit(
    census: Census,
    model: GrowthModel,
    *,
    by: str | Sequence[str] | None = None,
    formulas: Mapping[str, str] | None = None,
    fixed: Mapping[str, float] | None = None,
    noise: str = "shared",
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
        level: The level of the intervals.
        intervals: `"profile"`, or `"curvature"` for quick approximate ones.
        progress: Whether to show progress on standard error.
    """
    check_level(level)
    check_choice("intervals", intervals, ["profile", "curvature"])
    question = Question(census, model, by, formulas, fixed, noise)  # type: ignore[arg-type]
    result = answer(question, level=level, intervals=intervals, progress=progress)
    for message in result.warnings:
        warnings.warn(message, FitgrowthWarning, stacklevel=2)
    return result


def check_level(level: float) -> None:
    if not isinstance(level, float | np.floating) or not 0 < level < 1:
        raise FitError(f"level={level!r} must lie between 0 and 1, as in level=0.95.")


def answer(
    question: Question, *, level: float = 0.95, intervals: str = "profile", progress: bool = False
) -> "Fit":
    """As `fit`, with its warnings recorded and not raised."""
    found = search(question, progress=progress)
    small_sample = question.noise == "shared"
    table = interval_table(
        found, method=intervals, level=level, small_sample=small_sample, progress=progress
    )
    notes = question.cautions() + found.warnings + _doubts(question, found, table, intervals)
    return Fit(question, found, table, level, intervals, notes)


def _doubts(question: Question, found: Search, table: pd.DataFrame, intervals: str) -> list[str]:
    doubts = []
    if not found.converged:
        doubts.append(
            "The search did not settle on a maximum, so estimates and intervals may be off. "
            + question.model.remedy()
        )
    unknown = table[~table["identified"]]
    if len(unknown):
        parts = [
            str(name) if list(groups) == [ALL] else f"{name} ({listing(groups, 4)})"
            for name, groups in unknown.groupby("parameter", sort=False)["group"]
        ]
        doubts.append(
            f"The data do not determine {listing(parts)}: the interval is open, and the estimate "
            f"is only where the search ended. {question.model.remedy()}"
        )
    counts = table["parameter"].value_counts(sort=False)
    if intervals == "profile" and counts.max() > MOST_PROFILED:
        doubts.append(
            f"{listing(counts.index[counts > MOST_PROFILED])}: with more than {MOST_PROFILED} "
            "values, the intervals come from the curvature. fit.profile gives any one exactly."
        )
    return doubts


class Fit:
    """A model at the maximum of its likelihood. `fit` makes one.

    Attributes:
        census: The data.
        model: The growth model.
        loglik: The maximum, with all constants and the Box-Cox Jacobian.
        aic: Akaike's information criterion.
        n_parameters: The number of free parameters.
        n_observations: The number of residuals.
        converged: Whether the search settled on a maximum.
        level: The level of the intervals.
        warnings: What must be kept in mind in reading the result.
    """

    def __init__(
        self,
        question: Question,
        found: Search,
        table: pd.DataFrame,
        level: float,
        intervals: str,
        notes: list[str],
    ) -> None:
        self._question, self._search, self._table = question, found, table
        self._design, self._intervals = found.objective.design, intervals
        self._profiles: dict[tuple[str, str], Profile] = {}
        self._other_forms: dict[str, Fit] = {}
        self.census, self.model = question.census, question.model
        self.level, self.warnings = level, notes
        self.loglik, self.converged = found.best.loglik, bool(found.converged)
        self.n_parameters = self._design.size
        self.n_observations = int(question.steps.residuals.sum())
        self.aic = 2 * (self.n_parameters - self.loglik)
        found.settled = True

    def summary(self) -> pd.DataFrame:
        """`parameter, group, estimate, lower, upper, identified`, on the natural scale.

        A bound that the data do not give is -inf or inf, and `identified` is then false. A
        parameter in `fixed` has its value for both bounds.
        """
        held = [(name, ALL, *[self._design.held[name]] * 3, True) for name in self._question.fixed]
        rows = [*self._table.itertuples(index=False), *held]
        order = [parameter.name for parameter in self._design.parameters]
        rows.sort(key=lambda row: order.index(row[0]))
        return pd.DataFrame(map(tuple, rows), columns=self._table.columns)

    def params(self, plot: object = None) -> dict[str, Any]:
        """The estimates for one plot, as `simulate` and `loglik` take them."""
        return self._question.params(self._design.local(self._search.best.coefficients), plot)

    def coefficients(self) -> pd.DataFrame:
        """The regressions in `formulas`, on the link scale, with intervals from the curvature.

        The columns are `parameter, term, estimate, lower, upper`.
        """
        best, rows = self._search.best, []
        references = References(self._search.objective, best, small_sample=self._small_sample)
        for name, label, contrast in self._design.named_coefficients():
            estimate, cut = contrast @ best.coefficients, references.of(contrast[None])
            variance = float(contrast @ references.covariance @ contrast)
            known = self._table.loc[self._table["parameter"] == name, "identified"].all()
            half = np.sqrt(variance * cut.wald_cut(self.level)) if known else np.inf
            rows.append((name, label, estimate, estimate - half, estimate + half))
        return pd.DataFrame(rows, columns=["parameter", "term", "estimate", "lower", "upper"])

    def test(self, *, group: object = None, **values: float) -> TestResult:
        """Test that parameters have given values, as in `fit.test(delta=2)`.

        The values hold in every group at once, unless `group` names one.
        """
        for name in values:
            self._design.term(name)
        form = self.model.form_for(values)
        if form != self.model:
            if repr(form) not in self._other_forms:
                question = replace(self._question, model=form)
                self._other_forms[repr(form)] = answer(question, intervals="curvature")
            result = self._other_forms[repr(form)].test(group=group, **values)
            return replace(result, note=f"tested in {form!r}. {result.note}".strip())
        return self._tested(hypotheses.given_values(self._design, values, group))

    def test_effect(self, name: str, *, term: str | None = None) -> TestResult:
        """Test that a parameter is the same in all groups, or free of one `term` of its formula.

        The result's `non_overlap` is the verdict of the paper's rule.
        """
        result = self._tested(hypotheses.no_effect(self._design, name, term))

        def credibility() -> pd.DataFrame:
            groups = self._design.terms[name].groups
            rows = [(g, *self.profile(name, group=g).credibility_interval) for g in groups]
            return pd.DataFrame(rows, columns=["group", "lower", "upper"])

        return replace(result, _credibility=credibility)

    def profile(self, name: str, group: object = None) -> Profile:
        """The profile curve of a parameter, its density and the paper's credibility interval."""
        quantity = self._design.quantity(name, group)
        key = name, quantity.group
        if key not in self._profiles:
            row = self._table.set_index(["parameter", "group"]).loc[[key]].iloc[0]
            interval = float(row["lower"]), float(row["upper"])
            self._profiles[key] = trace_profile(self._search, quantity, interval, self.level)
        return self._profiles[key]

    @property
    def _small_sample(self) -> bool:
        return self._question.noise == "shared"

    def _tested(self, constraint: hypotheses.Constraint) -> TestResult:
        result = hypotheses.likelihood_ratio(
            self._search, constraint, small_sample=self._small_sample
        )
        if np.isnan(result.p_value):
            message = f"{result.hypothesis} is {result.method}. {self.model.remedy()}"
            warnings.warn(message, FitgrowthWarning, stacklevel=3)
        return result

    def __repr__(self) -> str:
        table = self.summary().to_string(index=False, float_format="{:.4g}".format)
        head = f"{self.model!r}: log-likelihood {self.loglik:.2f}, {self.level:.0%} intervals"
        return "\n".join([head, table, *(f"Warning: {note}" for note in self.warnings)])
