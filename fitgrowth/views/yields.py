"""A law of yield in words and tables: for the terminal, as JSON, and as a report's sections."""

from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.census.covariates import ALL
from fitgrowth.errors import FitError, counted
from fitgrowth.inference.harvests.yields import YieldFit
from fitgrowth.inference.mle.standard_tests import Finding
from fitgrowth.inference.mle.test_result import TestResult
from fitgrowth.models.noise import BOXCOX
from fitgrowth.models.yield_laws import LAWS
from fitgrowth.views import as_json, console, tables
from fitgrowth.views.numbers import number, p_phrase, span, strict

_MOST_GROUPS, _FAR_BEHIND = 12, 10


def standard_tests(fit: YieldFit) -> list[Finding]:
    """Test for a peak in each group, and for what the groups share."""
    law, groups = LAWS[fit.law], list(fit.optimum()["group"])
    planned: list[tuple[str, Any, Any]] = []
    if law.shape:
        each = groups if 1 < len(groups) <= _MOST_GROUPS else [None]
        planned += [(law.shape.name, fit.test, {"group": group}) for group in each]
    if len(groups) > 1:
        planned.append(("curve", fit.test_effect, {}))
        planned += [(p.name, lambda p=p: fit.test_effect(p.name), {}) for p in law.parameters[::-1]]
    findings = []
    for name, test, options in planned:
        try:
            findings.append(Finding(name, None, test(**options)))
        except FitError as error:
            findings.append(
                Finding(
                    name, None, TestResult(name, np.nan, 0, np.nan, "", f"not testable. {error}")
                )
            )
    return findings


def what_was_read(fit: YieldFit) -> list[str]:
    table, roles = fit.harvest.table, dict(fit.harvest.roles)
    of = {"plant": "the size of one plant", "area": "the yield of an area"}[roles.pop("per")]
    densities = (
        f"{counted(table['density'].nunique(), 'density', 'densities')} from "
        f"{table['density'].min():g} to {table['density'].max():g}"
    )
    groups = f" in {counted(table['group'].nunique(), 'group')}" * ("by" in roles)
    return [
        f"{fit.harvest.source}: {counted(len(table), 'plot')}{groups}, at {densities}.",
        f"Columns: {', '.join(f'{role} = {name}' for role, name in roles.items())}. The size is "
        f"read as {of}.",
    ]


def meaning(fit: YieldFit, findings: list[Finding]) -> list[str]:
    sentences, optima = [], fit.optimum()
    for row in optima.head(_MOST_GROUPS).to_dict("records"):
        where = "Density of the greatest yield" + (
            "" if row["group"] == ALL else f" in group {row['group']}"
        )
        value = "none"
        if np.isfinite(row["density"]):
            extent = span(row["lower"], row["upper"])
            value = f"{number(row['density'])} ({fit.level:.0%} interval {extent})"
        sentences.append(f"{where}: {value}. {row['verdict']}")
    sentences += [f"The table has {len(optima) - _MOST_GROUPS} more groups."] * (
        len(optima) > _MOST_GROUPS
    )
    for _, _, result in (f for f in findings if f.parameter == "curve" and f.result.df):
        differ = "differ" if result.p_value < 1 - fit.level else "are not shown to differ"
        sentences.append(f"The groups' curves {differ} ({p_phrase(result.p_value)}).")
    return sentences


def estimates(fit: YieldFit) -> tuple[pd.DataFrame, str]:
    """Return the table, and a note under it."""
    law = LAWS[fit.law]
    meanings = {p.name: p.meaning for p in (*law.parameters, BOXCOX)} | {"sigma": "residual sd"}
    note = (
        f"{law.title}: {law.equation}, for the size w of a plant at the density rho. Residual sum "
        f"of squares {fit.rss:.5g}, AIC {fit.aic:.2f}."
    )
    return tables.with_meanings(fit.summary(), meanings), note


def optima(fit: YieldFit) -> pd.DataFrame:
    return tables.formatted(fit.optimum().drop(columns="peak"))


def tests(findings: list[Finding]) -> tuple[pd.DataFrame, list[str]]:
    """Return the table, and the notes under it."""
    notes = [f"{result.hypothesis}: {result.note}." for _, _, result in findings if result.note]
    return tables.tests(findings).drop(columns="against") if findings else pd.DataFrame(), notes


def methods(fit: YieldFit) -> tuple[str, str]:
    """Return the paragraph to cite, and the call."""
    law, harvest, roles = LAWS[fit.law], fit.harvest, dict(fit.harvest.roles)
    scale = {0: "log size", "free": "a Box-Cox scale whose exponent was estimated"}.get(
        fit.boxcox, f"a Box-Cox scale of exponent {fit.boxcox}"
    )
    groups = f" Each level of {roles.get('by')} had its own curve, with one residual variance." * (
        "by" in roles
    )
    paragraph = (
        f"We fitted the law of {law.title}, {law.equation}, to "
        f"{counted(fit.n_observations, 'plot')} "
        f"by least squares on {scale}.{groups} Intervals are {fit.level:.0%} profile intervals "
        "from "
        "the F distribution, also for the density of the greatest yield, and tests are F tests of "
        "the extra sum of squares. Plots were taken as independent. Software: "
        f"{', '.join(f'{name} {version}' for name, version in fit.versions.items())}."
    )
    given: dict[str, Any] = {
        n: text.split(", ") if ", " in text and n != "density" else text
        for n, text in roles.items()
    }
    given |= {"law": fit.law, "boxcox": fit.boxcox, "level": fit.level}
    data = repr(PurePath(harvest.files[0]).name) if len(harvest.files) == 1 else "table"
    arguments = "".join(f"    {name}={value!r},\n" for name, value in given.items())
    return (
        paragraph,
        f"import fitgrowth as fg\n\nresult = fg.fit_yield(\n    data={data},\n{arguments})",
    )


def show(fit: YieldFit, ranked: pd.DataFrame, warnings: list[str]) -> None:
    findings, (table, note) = standard_tests(fit), estimates(fit)
    console.section("Read", what_was_read(fit))
    console.section(f"Estimates with {fit.level:.0%} intervals", [note], table)
    if findings:
        console.section("Tests", *tests(findings)[::-1])
    console.section("The density of the greatest yield", table=optima(fit))
    console.section(
        "Laws by AIC", ["A lower AIC is better. --law chooses another."], tables.ranking(ranked)
    )
    if (behind := ranked["delta_aic"][fit.law]) > _FAR_BEHIND:
        warnings = [*warnings, f"--law {ranked.index[0]} fits far better, by {behind:.0f} in AIC."]
    console.close(meaning(fit, findings), warnings)


def json(fit: YieldFit, ranked: pd.DataFrame) -> str:
    return strict(
        {
            **{
                name: getattr(fit, name)
                for name in ("law", "rss", "loglik", "aic", "level", "converged", "warnings")
            },
            "per": fit.harvest.roles["per"],
            "parameters": fit.summary().to_dict("records"),
            "optimum": fit.optimum().to_dict("records"),
            "tests": as_json.tests(standard_tests(fit)),
            "laws": ranked.reset_index().to_dict("records"),
        }
    )
