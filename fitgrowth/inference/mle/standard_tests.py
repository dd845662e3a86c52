"""The tests that a fit gets without being asked: the model's named values, and every effect."""

import warnings
from functools import partial
from typing import NamedTuple

import numpy as np

from fitgrowth.errors import FitError, FitgrowthWarning
from fitgrowth.inference.mle.fit import Fit
from fitgrowth.inference.mle.hypotheses import TestResult
from fitgrowth.progress import track


class Finding(NamedTuple):
    """A test of one parameter. `meaning` is that of its value, and '' for a test of an effect."""

    parameter: str
    meaning: str
    result: TestResult


def standard_tests(fit: Fit, *, progress: bool = False) -> list[Finding]:
    if "tests" in fit._kept:
        return fit._kept["tests"]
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
    fit._kept["tests"] = findings
    return findings
