"""The tests that a fit gets without being asked: the model's named values, and every effect."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from fitgrowth.errors import FitError, FitgrowthWarning
from fitgrowth.inference.mle import no_neighbours
from fitgrowth.inference.mle.coefficients import all_determined
from fitgrowth.inference.mle.few_steps import curve_parameters
from fitgrowth.inference.mle.fit_result import Fit
from fitgrowth.inference.mle.test_result import TestResult
from fitgrowth.models.base import Hypothesis
from fitgrowth.progress import track
from fitgrowth.runtime import meanwhile


class Finding(NamedTuple):
    """A test of one parameter: of a `named_value`, or if that is None of an effect."""

    parameter: str
    named_value: Hypothesis | None
    result: TestResult

    @property
    def meaning(self) -> str:
        """What the named value means, or '' for a test of an effect."""
        return self.named_value.meaning if self.named_value else ""


def standard_tests(fit: Fit, *, progress: bool = False, determined: bool = False) -> list[Finding]:
    """Return the tests, or if `determined` only those that a verdict may rest on."""
    terms = {
        n: t for estimate in fit._estimates for n, t in estimate.objective.design.terms.items()
    }
    models = [estimate.objective.likelihood.model for estimate in fit._estimates]
    absent = no_neighbours.hypothesis(fit._specification)
    values = [h for model in models for h in model.hypotheses if h.name in terms or h == absent]
    planned = [
        _Test(h.name, h, f"{h.name} = {h.value:.4g}", partial(fit.test, **{h.name: h.value}))
        for h in values
    ] + [
        _of_an_effect(fit, p.name)
        for model in models
        for p in model.parameters
        if p.name in terms and terms[p.name].has_effects
    ]
    if determined:
        planned = [
            t
            for t in planned
            if is_determined(fit, t.parameter)
            or (absent and t.named_value == absent and fit.converged)
        ]
    planned = [_unless_undetermined(fit, test) for test in planned]
    # A test in another form of the model shares nothing with the rest, and so runs beside them.
    apart = [
        i
        for i, (name, named, *_) in enumerate(planned)
        if named and fit.model.form_for({name: named.value}) != fit.model
    ]
    here = [i for i in range(len(planned)) if i not in apart]
    with (
        warnings.catch_warnings(action="ignore", category=FitgrowthWarning),  # each method says it
        meanwhile(lambda: {i: _run(fit, planned[i]) for i in apart}) as others,
    ):
        findings = {
            i: others.result()[i] if i in apart else _run(fit, planned[i])
            for i in track(here + apart, "Testing hypotheses", progress and bool(planned))
        }
    return [findings[i] for i in range(len(planned))]


def is_determined(fit: Fit, name: str) -> bool:
    return all_determined(fit.summary(), name, bool(fit.parameters.loc[name, "per_step"]))


def effect_test(fit: Fit, name: str) -> Finding:
    """Return the one of the standard tests that asks whether a parameter differs between groups."""
    with warnings.catch_warnings(action="ignore", category=FitgrowthWarning):
        return _run(fit, _unless_undetermined(fit, _of_an_effect(fit, name)))


class _Test(NamedTuple):
    parameter: str
    named_value: Hypothesis | None
    words: str
    test: Callable[[], TestResult]


def _of_an_effect(fit: Fit, name: str) -> _Test:
    return _Test(name, None, f"the same {name} in every group", partial(fit.test_effect, name))


def _unless_undetermined(fit: Fit, test: _Test) -> _Test:
    """Return the test, or for a part of the curve that the data do not determine, an empty row.

    Such a p-value would depend on where along a ridge the search had ended.
    """
    name, growth = test.parameter, fit._estimates[0]
    if not fit.converged or name in fit.plan.unidentified or name not in growth.design.terms:
        return test
    if _intervals_inform(fit.summary().query("parameter == @name"), test.named_value):
        return test
    # Under a formula, groups can share one ridge, and their difference may be known even so.
    if name not in curve_parameters(growth) or (fit.arguments["formulas"] and not test.named_value):
        return test
    df = len(growth.design.places(name)) - (test.named_value is None)
    note = (
        "not tested, as the data do not determine the curve. fit.test and fit.test_effect give a "
        "p-value on request, but it depends on where the search ended"
    )
    return test._replace(test=partial(TestResult, test.words, np.nan, df, np.nan, "", note))


def _intervals_inform(rows: pd.DataFrame, named_value: Hypothesis | None) -> bool:
    """Return whether a parameter's intervals are closed, or speak against a hypothesis."""
    lower, upper, determined = rows["lower"].max(), rows["upper"].min(), rows["identified"].sum()
    if named_value is None:
        return bool(determined > 1 or lower > upper)
    return bool(determined > 0 or not lower <= named_value.value <= upper)


def _run(fit: Fit, wanted: _Test) -> Finding:
    if wanted.words not in fit._cache:
        try:
            result = wanted.test()
            _ = result.non_overlap  # which every view asks for
        except FitError as error:
            result = TestResult(wanted.words, np.nan, 0, np.nan, "", f"not testable. {error}")
        fit._cache[wanted.words] = Finding(wanted.parameter, wanted.named_value, result)
    return fit._cache[wanted.words]
