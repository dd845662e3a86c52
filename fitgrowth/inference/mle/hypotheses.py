"""Likelihood-ratio tests: of given values, and of differences between plots."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import comb
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from fitgrowth.arrays import Floats
from fitgrowth.display import Display, Shown
from fitgrowth.errors import FitError, unknown
from fitgrowth.inference.mle.lr_distribution import Reference
from fitgrowth.inference.mle.optimise import Maximum, has_ridge, highest, maximise, maximise_at
from fitgrowth.inference.mle.replicates.spread import Spread
from fitgrowth.inference.mle.search import Search
from fitgrowth.likelihood.design import Design, link
from fitgrowth.likelihood.formulas import term_key
from fitgrowth.likelihood.objective import Objective
from fitgrowth.models.values import one_value

_MOST_TESTED = 2000
"""A hypothesis is a dense matrix, with a row for each value."""
_DECISIVE = 5.0
"""A hypothesis that costs more log-likelihood than this is checked to a relative error."""


class Null(NamedTuple):
    """The maximum under a hypothesis, for a bootstrap to draw from.

    The hypothesis is `rows` of the `free` objective, or else the design of the `held` one.
    """

    free: Objective
    estimate: Floats
    held: Objective
    coefficients: Floats
    rows: Floats | None


class Judged(NamedTuple):
    """A hypothesis as the replicates see it, and the p-value that the likelihood alone gives."""

    spread: Spread
    ratio: float
    plain: float


@dataclass(frozen=True, eq=False, repr=False)
class TestResult(Shown):
    """A likelihood-ratio test, judged against the fit's replicates.

    Attributes:
        hypothesis: What was tested, in words.
        statistic: Twice the log-likelihood that the hypothesis costs.
        df: The number of constraints.
        p_value: NaN if there are too few steps for any test.
        method: How the p-value was found, with the `note` if there is one.
        note: What is unusual about this test, or ''.
        replicate: What the p-value takes as an independent observation.
    """

    __test__ = False  # not a test case, whatever pytest makes of the name

    hypothesis: str
    statistic: float
    df: int
    p_value: float
    _reference: str
    note: str = ""
    _credibility: Callable[[], pd.DataFrame] | None = field(default=None)
    _null: Null | None = None
    replicate: str = "increment"
    _judged: Judged | None = None

    @property
    def method(self) -> str:
        return "; ".join(filter(None, [self._reference, self.note]))

    @cached_property
    def intervals(self) -> pd.DataFrame | None:
        """For a test of an effect, each group's credibility interval: `group, lower, upper`."""
        return None if self._credibility is None else self._credibility()

    @property
    def non_overlap(self) -> bool | None:
        """The paper's rule: whether the credibility intervals of some two groups lie apart.

        It is None where it cannot be told, because a profile is too flat to give an interval.
        """
        if self.intervals is None:
            return None
        if self.intervals["lower"].max() > self.intervals["upper"].min():
            return True
        return False if np.isfinite(self.intervals["upper"]).all() else None

    def _display(self) -> Display:
        return Display(
            f"Test of {self.hypothesis}: statistic {self.statistic:.2f}, df {self.df}, "
            f"p = {self.p_value:.3g} ({self.method})"
        )


class Constraint(NamedTuple):
    """The hypothesis `rows @ coefficients = target`, about the parameters in `names`."""

    rows: Floats
    target: Floats
    names: list[str]
    words: str


def _constant(design: Design, name: str) -> Floats:
    """The coefficients that make a parameter's link value 1 in every step."""
    term = design.term(name)
    ones = design.project(np.ones((len(term.index), len(design.terms))))[design.slices[name]]
    if not np.allclose((ones[term.index] * term.weights).sum(axis=1), 1):
        raise FitError(
            f"The formula for {name} has no intercept, so this is not a case of it. Add one."
        )
    return np.r_[ones, np.zeros(term.departures)]


def _check_room(design: Design, name: str) -> None:
    if (values := design.terms[name].size) > _MOST_TESTED:
        raise FitError(
            f"{name} has {values:,} values, and at most {_MOST_TESTED:,} can be tested at once. "
            "Test one with group=, or fit again with fixed= and compare the two fits."
        )


def given_values(design: Design, values: Mapping[str, float], group: object) -> Constraint:
    rows, target = [], []
    for name, value in values.items():
        term = design.term(name)
        linked = link(term.parameter, one_value(term.parameter, value))
        if not np.isfinite(linked):
            raise FitError(f"{name}={value!r} is not a case of this model. Test a value above 0.")
        if group is None:
            _check_room(design, name)
            rows.append(design.in_place(design.places(name), np.eye(len(design.places(name)))))
            target.append(linked * _constant(design, name))
        else:
            rows.append(design.quantity(name, group).contrast[None])
            target.append(np.array([linked]))
    words = ", ".join(f"{name} = {float(value):.4g}" for name, value in values.items())
    words += "" if group is None else f" in group {group}"
    return Constraint(np.vstack(rows), np.concatenate(target), list(values), words)


def no_effect(design: Design, name: str, part: str | None) -> Constraint:
    term = design.term(name)
    if term.size + term.departures == 1:
        raise FitError(
            f"{name} has one value for all plots in this fit, so there is no effect to test. "
            "Fit with by= or formulas=, on a column that differs between plots, steps or plants."
        )
    _check_room(design, name)
    if part is not None and term.regression:
        part = {term_key(text): text for text in term.regression.terms}.get(
            term_key(str(part)), part
        )
    if part is None and term.departures and term.parameter.per_step:
        rows = design.in_place(design.departures(name), np.eye(term.departures))
        words = f"the same {name} in every group"
    elif part is None:
        rows = design.in_place(
            design.places(name), linalg.null_space(_constant(design, name)[None]).T
        )
        words = f"the same {name} in every {'step' if term.parameter.per_step else 'group'}"
    elif term.regression is None or not term.regression.terms.get(part):
        choices = term.regression.terms if term.regression else []
        raise FitError(unknown(f"term in the formula for {name}:", part, choices))
    else:
        rows = linalg.orth(design.named_rows(name)[term.regression.terms[part]].T).T
        words = f"no effect of {part} on {name}"
    return Constraint(rows, np.zeros(len(rows)), [name], words)


def null_maximum(search: Search, constraint: Constraint) -> Maximum:
    """The maximum under a constraint, followed from the free one and, in doubt, from afresh."""
    objective, (rows, target, _, _) = search.objective, constraint
    found = [maximise_at(objective, search.best, rows, target)]
    point, converged = found[0]
    if not converged or has_ridge(point) or has_ridge(search.best):
        found += [maximise_at(objective, objective(at), rows, target) for at in search.starts[:2]]
    else:
        starts = objective.other_peaks(point.coefficients, rows)
        found += [maximise(objective, objective(start), rows) for start in starts]
    return highest(found)


def likelihood_ratio(search: Search, constraint: Constraint) -> TestResult:
    df = len(constraint.rows)
    if untold := [name for name in constraint.names if name in search.untold]:
        note = f"not testable, with too few steps to tell {untold[0]} from good and bad years"
        return TestResult(constraint.words, np.nan, df, np.nan, "", note)

    null = null_maximum(search, constraint)
    while np.isfinite(null.point.value) and search.refined_for(
        null.point.coefficients, slack=max(1, (search.best.loglik - null.point.loglik) / _DECISIVE)
    ):
        null = null_maximum(search, constraint)
    if not np.isfinite(null.point.value):
        raise FitError(
            f"The model cannot be solved under {constraint.words}: sizes run to zero or infinity. "
            "Test a value nearer to the estimate."
        )
    statistic = max(2 * (search.best.loglik - null.point.loglik), 0.0)
    objective = search.objective
    under = Null(
        objective, search.best.coefficients, objective, null.point.coefficients, constraint.rows
    )
    if all(map(objective.is_even, constraint.names)) and not constraint.target.any():
        return _boundary_test(constraint.words, statistic, df, under)
    reference = search.references().of(constraint.rows)
    method = f"likelihood ratio, {reference.name}"
    note = "" if null.converged else "the fit under it did not converge, so p may be too small"
    p_value = reference.p_value(statistic)
    result = TestResult(constraint.words, statistic, df, p_value, method, note, _null=under)
    spread = search.replicates().spread(constraint.rows, constraint.names)
    if spread is None:
        return result
    departure = constraint.rows @ search.best.coefficients - constraint.target
    return _judged(result, spread, *spread.ratio(departure))


def _judged(
    result: TestResult, spread: Spread, ratio: float, df: float, share: float = 1
) -> TestResult:
    """Replicates that agree by luck never make the evidence stronger than the likelihood's.

    `share` is the chance that the ratio is above 0, which on a boundary is less than 1.
    """
    p_value, method = share * special.fdtrc(df, spread.df, ratio), spread.describe(ratio, df)
    if result.p_value > p_value:
        p_value = result.p_value
        method = f"{result._reference}, as it gives a larger p than {method}"
    judged = Judged(spread, ratio, result.p_value)
    return replace(
        result, p_value=float(p_value), _reference=method, replicate=spread.unit, _judged=judged
    )


def is_on_boundary(search: Search, values: Mapping[str, float]) -> bool:
    """Whether a value is the 0 that a positive parameter may take, but its log cannot."""
    parameters = (search.objective.design.terms[name].parameter for name in values)
    return any(p.positive and p.zero and values[p.name] == 0 for p in parameters)


def on_boundary(search: Search, null: Search, name: str) -> TestResult:
    statistic = max(2 * (search.best.loglik - null.best.loglik), 0.0)
    under = Null(
        search.objective, search.best.coefficients, null.objective, null.best.coefficients, None
    )
    design = search.objective.design
    df = len(design.places(name))
    result = _boundary_test(f"{name} = 0", statistic, df, under)
    spread = search.replicates().spread(design.in_place(design.places(name), np.eye(df)), [name])
    if spread is None:
        return result
    # The log of 0 has no standard error, so the ratio is divided by the design effect.
    return _judged(result, spread, statistic / df / spread.design_effect, df, 1 - 0.5**df)


def _boundary_test(words: str, statistic: float, df: int, null: Null) -> TestResult:
    """Each of the `df` estimates lies on the boundary half of the time."""
    p_value = sum(comb(df, k) / 2**df * Reference(k).p_value(statistic) for k in range(1, df + 1))
    method = "likelihood ratio, chi-squared mixture for a value on the boundary"
    return TestResult(
        words, statistic, df, p_value if statistic > 1e-4 else 1.0, method, _null=null
    )
