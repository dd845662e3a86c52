"""What is said alike of a law of yield and of a curve through harvests."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.errors import FitError
from fitgrowth.inference.harvests.result import HarvestFit
from fitgrowth.inference.mle.standard_tests import Finding
from fitgrowth.inference.mle.test_result import TestResult
from fitgrowth.views import as_json, tables
from fitgrowth.views.numbers import p_phrase

Planned = tuple[str, Callable[[], TestResult]]
CURVE, BLOCKS = "curve", "blocks"


def findings(planned: Iterable[Planned]) -> list[Finding]:
    made = []
    for name, test in planned:
        try:
            result = test()
        except FitError as error:
            result = TestResult(name, np.nan, 0, np.nan, "", f"not testable. {error}")
        made.append(Finding(name, None, result))
    return made


def of_the_design(fit: Any, parameters: Iterable[str]) -> list[Planned]:
    """Return the tests of what the groups share, of each factor among several, and of blocks."""
    planned, factors = list[Planned](), fit.harvest.factors
    if fit.harvest.table["group"].nunique() > 1:
        planned.append((CURVE, fit.test_effect))
        planned += [
            (f"{CURVE} by {name}", partial(fit.test_effect, term=name))
            for name in factors
            if len(factors) > 1
        ]
        planned += [(name, partial(fit.test_effect, name)) for name in parameters]
    if "block" in fit.harvest.roles:
        planned.append((BLOCKS, partial(fit.test_effect, term=fit.harvest.roles["block"])))
    return planned


def meaning_of_the_design(fit: HarvestFit, made: Iterable[Finding]) -> list[str]:
    subjects = {CURVE: "the groups' curves differ", BLOCKS: "the blocks differ"}
    for name in fit.harvest.factors:
        subjects[f"{CURVE} by {name}"] = f"the curve differs between levels of {name}"
    sentences = []
    for name, _, result in made:
        subject = subjects.get(name)
        if subject and result.df and fit.converged:
            is_shown = result.p_value < 1 - fit.level
            claim = (
                subject[0].upper() + subject[1:]
                if is_shown
                else f"There is no evidence that {subject}"
            )
            sentences.append(f"{claim} ({p_phrase(result.p_value)}).")
    return sentences


def tests(made: list[Finding]) -> tuple[pd.DataFrame, list[str]]:
    """Return the table, and the notes under it."""
    notes = [f"{result.hypothesis}: {result.note}." for _, _, result in made if result.note]
    notes.append("The statistic is the likelihood ratio, and p is that of its F test.")
    return tables.tests(made).drop(columns="against") if made else pd.DataFrame(), notes


def anova(fit: HarvestFit) -> pd.DataFrame:
    """Return the analysis of variance as text, or no rows if there are no replicates."""
    table = fit.anova()
    shown = tables.formatted(table).rename(columns={"statistic": "F", "sum_of_squares": "squares"})
    return shown if table["df"].iloc[-1] else shown.head(0)


def how_it_was_fitted(fit: HarvestFit) -> str:
    """Return the words that follow "by least squares" in a methods paragraph."""
    scales: dict[Any, str] = {0: "log size", 1: "size"}
    scales["free"] = "a Box-Cox scale whose exponent was estimated"
    words = f"on {scales.get(fit.boxcox, f'a Box-Cox scale of exponent {fit.boxcox}')}."
    roles = fit.harvest.roles
    if "by" in roles:
        words += f" Each level of {roles['by']} had its own curve, with one residual variance."
    if "block" in roles:
        words += f" Blocks ({roles['block']}) had additive effects on that scale."
    return words


def software(fit: HarvestFit) -> str:
    return f"Software: {', '.join(f'{name} {version}' for name, version in fit.versions.items())}."


def call(fit: HarvestFit, function: str, settings: Mapping[str, Any]) -> str:
    harvest = fit.harvest
    given: dict[str, Any] = {
        role: text.split(", ") if ", " in text and role != harvest.axis else text
        for role, text in harvest.roles.items()
        if role != "origin"
    }
    given |= {**settings, "boxcox": fit.boxcox, "level": fit.level}
    data = repr(PurePath(harvest.files[0]).name) if len(harvest.files) == 1 else "table"
    arguments = "".join(f"    {name}={value!r},\n" for name, value in given.items())
    return f"import fitgrowth as fg\n\nresult = fg.{function}(\n    data={data},\n{arguments})"


def record(fit: HarvestFit, made: list[Finding]) -> dict[str, Any]:
    """Return the keys that the JSON of either has."""
    about = "rss", "loglik", "aic", "level", "converged", "warnings"
    return {name: getattr(fit, name) for name in about} | {
        "parameters": fit.summary().to_dict("records"),
        "tests": as_json.tests(made),
        "anova": fit.anova().to_dict("records"),
    }
