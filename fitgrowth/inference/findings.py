"""The tests that a fit gets without being asked: the model's named values, and every effect."""

import warnings
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fitgrowth.errors import FitError, FitgrowthWarning
from fitgrowth.inference.fit import Fit
from fitgrowth.inference.hypotheses import TestResult
from fitgrowth.progress import track

_MOST_GROUPS = 12


class Finding(NamedTuple):
    """A test of one parameter. `meaning` is that of its value, and '' for a test of an effect."""

    parameter: str
    meaning: str
    result: TestResult


def standard_tests(fit: Fit, *, progress: bool = False) -> list[Finding]:
    if fit._findings is not None:
        return fit._findings
    terms = {n: t for found in fit._searches for n, t in found.objective.design.terms.items()}
    models = [found.objective.likelihood.model for found in fit._searches]
    planned = [
        (name, meaning, f"{name} = {value:.4g}", partial(fit.test, **{name: value}))
        for model in models
        for name, value, meaning in model.hypotheses
        if name in terms
    ] + [
        (p.name, "", f"the same {p.name} in every group", partial(fit.test_effect, p.name))
        for model in models
        for p in model.parameters
        if p.name in terms and terms[p.name].size > 1 and not p.per_step
    ]
    findings = []
    for name, meaning, words, run in track(planned, "Testing hypotheses", progress):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitgrowthWarning)  # the result's method says the same
            try:
                result = run()
            except FitError as error:
                result = TestResult(words, np.nan, 0, np.nan, "", f"not testable. {error}")
        findings.append(Finding(name, meaning, result))
    fit._findings = findings
    return findings


def standard_contrasts(post: Any) -> pd.DataFrame:
    """The differences between groups in each parameter of the model, if they are few enough."""
    found = [
        post.contrast(name)
        for part in post._question.parts
        for name, term in part.design.terms.items()
        if term.parameter in part.likelihood.model.parameters
        and not term.parameter.per_step
        and 1 < len(term.groups) <= _MOST_GROUPS
    ]
    return pd.concat(found, ignore_index=True) if found else pd.DataFrame()
