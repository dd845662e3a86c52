"""The tests that a fit gets without being asked: the model's named values, and every effect."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fitgrowth.errors import FitError, FitgrowthWarning
from fitgrowth.inference.mle import no_neighbours
from fitgrowth.inference.mle.fit import Fit
from fitgrowth.inference.mle.hypotheses import TestResult
from fitgrowth.progress import track
from fitgrowth.runtime import meanwhile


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
    absent = no_neighbours.hypothesis(fit._specification)
    values = [h for model in models for h in model.hypotheses if h.name in terms or h == absent]
    planned = [
        _Plan(name, meaning, f"{name} = {value:.4g}", partial(fit.test, **{name: value}))
        for name, value, meaning in values
    ] + [
        _Plan(p.name, "", f"the same {p.name} in every group", partial(fit.test_effect, p.name))
        for model in models
        for p in model.parameters
        if p.name in terms and terms[p.name].has_effects
    ]
    # A test in another form of the model shares nothing with the rest, and so runs beside them.
    apart = [
        i for i, (n, value, _) in enumerate(values) if fit.model.form_for({n: value}) != fit.model
    ]
    here = [i for i in range(len(planned)) if i not in apart]
    with (
        warnings.catch_warnings(action="ignore", category=FitgrowthWarning),  # each method says it
        meanwhile(lambda: {i: _run(planned[i]) for i in apart}) as others,
    ):
        found = {i: _run(planned[i]) for i in track(here, "Testing hypotheses", progress)}
        found |= others.result()
    fit._kept["tests"] = [found[i] for i in range(len(planned))]
    return fit._kept["tests"]


class _Plan(NamedTuple):
    parameter: str
    meaning: str
    words: str
    test: Callable[[], TestResult]


def _run(plan: _Plan) -> Finding:
    try:
        result = plan.test()
        _ = result.intervals  # which every view asks for
    except FitError as error:
        result = TestResult(plan.words, np.nan, 0, np.nan, "", f"not testable. {error}")
    return Finding(plan.parameter, plan.meaning, result)
