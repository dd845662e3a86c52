"""Curves through harvests in words and tables: for the terminal, as JSON, and for a report."""

from functools import partial

import pandas as pd

from fitgrowth.errors import counted
from fitgrowth.inference.effects import standard
from fitgrowth.inference.effects.result import Effects
from fitgrowth.inference.harvests.curve import CurveFit
from fitgrowth.inference.harvests.richards_curves import RichardsCurves
from fitgrowth.inference.mle.standard_tests import Finding
from fitgrowth.models.noise import BOXCOX
from fitgrowth.models.richards import Richards
from fitgrowth.views import console, effects, harvests, tables
from fitgrowth.views.numbers import number, span, strict

_MEANINGS = {p.name: p.meaning for p in (*RichardsCurves.shape, BOXCOX)} | {"sigma": "residual sd"}


def standard_tests(fit: CurveFit) -> list[Finding]:
    """Test what the groups share and the named shapes, as far as the data determine them."""
    determined = fit.summary().groupby("parameter", sort=False)["identified"].all()
    names = [name for name in ("kappa", "alpha", "delta") if determined.get(name, False)]
    made = harvests.findings(harvests.of_the_design(fit, names))
    for shape in Richards().hypotheses if "delta" in names else ():
        if shape.name == "delta":
            (tested,) = harvests.findings([("delta", partial(fit.test, delta=shape.value))])
            made.append(tested._replace(named_value=shape))
    return made


def what_was_read(fit: CurveFit) -> list[str]:
    table, roles = fit.harvest.table, dict(fit.harvest.roles)
    since = f" Times are days since {roles.pop('origin')}." if "origin" in roles else ""
    groups = f" in {counted(table['group'].nunique(), 'group')}" if "by" in roles else ""
    time = table["time"]
    times = f"{counted(time.nunique(), 'time')} from {time.min():g} to {time.max():g}"
    return [
        f"{fit.harvest.source}: {counted(len(table), 'size')}{groups}, at {times}.",
        f"Columns: {', '.join(f'{role} = {name}' for role, name in roles.items())}.{since}",
    ]


def meaning(fit: CurveFit, findings: list[Finding], compared: list[Effects]) -> list[str]:
    sentences = harvests.meaning_of_the_design(fit, findings)
    for each in compared:
        if each.by:
            sentences.append(effects.paragraph(each))
        else:
            estimate, lower, upper = each.means()[["estimate", "lower", "upper"]].to_numpy()[0]
            interval = f"{fit.level:.0%} interval {span(lower, upper)}"
            sentences.append(f"{effects.heading(each)}: {number(estimate)} ({interval}).")
    count = effects.number_of_tests(compared) + sum(bool(f.result.df) for f in findings)
    return sentences + effects.tests_made(count, compared)


def estimates(fit: CurveFit) -> tuple[pd.DataFrame, str]:
    """Return the table, and a note under it."""
    note = f"Richards curve. Residual sum of squares {fit.rss:.5g}, AIC {fit.aic:.2f}."
    return tables.with_meanings(fit.summary(), _MEANINGS), note


def methods(fit: CurveFit, compared: list[Effects]) -> tuple[str, str]:
    """Return the paragraph to cite, and the call."""
    held = "" if fit.delta is None else f" with delta held at {fit.delta:g}"
    paragraph = (
        f"We fitted a Richards curve{held} to {counted(fit.n_observations, 'size')} by least "
        f"squares {harvests.how_it_was_fitted(fit)} Intervals of parameters are {fit.level:.0%} "
        "profile intervals from the F distribution, and their tests are F tests of the extra sum "
        "of squares."
    )
    if compared:
        paragraph += " Sizes and peaks of growth have intervals and Wald tests by the delta method."
    call = harvests.call(fit, "fit_curve", {"delta": fit.delta})
    return f"{paragraph} {harvests.software(fit)}", call


def show(fit: CurveFit, warnings: list[str]) -> None:
    findings, (table, note) = standard_tests(fit), estimates(fit)
    console.section("Read", what_was_read(fit))
    console.section(f"Estimates with {fit.level:.0%} intervals", [note], table)
    if findings:
        console.section("Tests", *harvests.tests(findings)[::-1])
    console.close(meaning(fit, findings, standard.curve_effects(fit)), warnings)


def json(fit: CurveFit) -> str:
    of_curves = {
        "params": fit.params,
        "effects": list(map(effects.as_record, standard.curve_effects(fit))),
    }
    return strict(harvests.record(fit, standard_tests(fit)) | of_curves)
