"""A law of yield in words and tables: for the terminal, as JSON, and as a report's sections."""

from functools import partial

import numpy as np
import pandas as pd

from fitgrowth.census.covariates import ALL
from fitgrowth.errors import counted
from fitgrowth.inference.harvests.yields import YieldFit
from fitgrowth.inference.mle.standard_tests import Finding
from fitgrowth.inference.studies.rivals import rank_laws
from fitgrowth.models.noise import BOXCOX
from fitgrowth.models.yield_laws import LAWS
from fitgrowth.views import console, harvests, tables
from fitgrowth.views.numbers import number, span, strict

_MOST_GROUPS, _FAR_BEHIND = 12, 10


def standard_tests(fit: YieldFit) -> list[Finding]:
    """Test for a peak in each group, and for what the groups share."""
    law, groups = LAWS[fit.law], list(fit.optimum()["group"])
    planned: list[harvests.Planned] = []
    if law.shape:
        each = groups if 1 < len(groups) <= _MOST_GROUPS else [None]
        planned += [(law.shape.name, partial(fit.test, group=group)) for group in each]
    planned += harvests.of_the_design(fit, [p.name for p in law.parameters[::-1]])
    return harvests.findings(planned)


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
    return harvests.meaning_of_the_design(fit, findings) + sentences if fit.converged else []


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


def methods(fit: YieldFit) -> tuple[str, str]:
    """Return the paragraph to cite, and the call."""
    law = LAWS[fit.law]
    paragraph = (
        f"We fitted the law of {law.title}, {law.equation}, to "
        f"{counted(fit.n_observations, 'plot')} by least squares {harvests.how_it_was_fitted(fit)} "
        f"Intervals are {fit.level:.0%} profile intervals from the F distribution, also for the "
        "density of the greatest yield, and tests are F tests of the extra sum of squares. The "
        f"plots' residuals were taken as independent. {harvests.software(fit)}"
    )
    return paragraph, harvests.call(fit, "fit_yield", {"law": fit.law})


def show(fit: YieldFit, warnings: list[str]) -> None:
    findings, (table, note), ranked = standard_tests(fit), estimates(fit), rank_laws(fit)
    console.section("Read", what_was_read(fit))
    console.section(f"Estimates with {fit.level:.0%} intervals", [note], table)
    if findings:
        console.section("Tests", *harvests.tests(findings)[::-1])
    if "block" in fit.harvest.roles:
        console.section("Analysis of variance", table=harvests.anova(fit))
    console.section("The density of the greatest yield", table=optima(fit))
    console.section(
        "Laws by AIC", ["A lower AIC is better. --law chooses another."], tables.ranking(ranked)
    )
    if (behind := ranked["delta_aic"][fit.law]) > _FAR_BEHIND:
        warnings = [*warnings, f"--law {ranked.index[0]} fits far better, by {behind:.0f} in AIC."]
    console.close(meaning(fit, findings), warnings)


def json(fit: YieldFit) -> str:
    of_the_law = {
        "law": fit.law,
        "per": fit.harvest.roles["per"],
        "optimum": fit.optimum().to_dict("records"),
        "laws": rank_laws(fit).reset_index().to_dict("records"),
    }
    return strict(harvests.record(fit, standard_tests(fit)) | of_the_law)
