"""What goes on the page of a law of yield, or of curves through harvests."""

from collections.abc import Sequence

import pandas as pd

from fitgrowth.inference.effects import standard
from fitgrowth.inference.harvests.curve import CurveFit
from fitgrowth.inference.harvests.result import HarvestFit
from fitgrowth.inference.harvests.yields import YieldFit
from fitgrowth.inference.mle.standard_tests import Finding
from fitgrowth.views import curves, effects_report, harvests, page, sentences, tables, yields
from fitgrowth.views.figures import harvests as figures
from fitgrowth.views.page import Block, Section


def page_of(fit: HarvestFit, ranked: pd.DataFrame | None) -> tuple[str, list[Section]]:
    """Return the words that the title begins with, and the sections."""
    if isinstance(fit, CurveFit):
        return "Growth curves of", _of_curves(fit)
    assert isinstance(fit, YieldFit)
    return "Yield and density in", _of_yield(fit, ranked)


def _of_yield(fit: YieldFit, ranked: pd.DataFrame | None) -> list[Section]:
    findings = yields.standard_tests(fit)
    meaning, ranking = yields.meaning(fit, findings), []
    if ranked is not None:
        meaning = sentences.ranking_meaning(ranked) + meaning
        rest = f"A lower AIC is better. The rest of this page is of {ranked.index[0]}."
        blocks = [Block("table", tables.ranking(ranked)), Block("note", [rest])]
        ranking = [Section("Ranking", blocks)]
    panels = figures.yields(fit) + figures.residuals(fit)
    optima = Block("table", yields.optima(fit), "The density of the greatest yield")
    return [
        _answer(fit, meaning),
        *ranking,
        Section(
            "Figures", [page.figure(panels, "Each point is a plot, and each line a fitted law.")]
        ),
        _estimates(fit, *yields.estimates(fit), optima),
        *_rest(fit, findings, yields.what_was_read(fit), *yields.methods(fit)),
    ]


def _of_curves(fit: CurveFit) -> list[Section]:
    findings, compared = curves.standard_tests(fit), standard.curve_effects(fit)
    panels = figures.curves(fit) + figures.residuals(fit)
    return [
        _answer(fit, curves.meaning(fit, findings, compared)),
        Section("Figures", [page.figure(panels, "Each point is a harvested size.")]),
        *([effects_report.in_full(compared)] if compared and compared[0].by else []),
        _estimates(fit, *curves.estimates(fit)),
        *_rest(fit, findings, curves.what_was_read(fit), *curves.methods(fit, compared)),
    ]


def _answer(fit: HarvestFit, meaning: Sequence[str]) -> Section:
    return Section(
        "The answer", [Block("list", meaning), Block("caution", fit.warnings, "Warnings")]
    )


def _estimates(fit: HarvestFit, table: pd.DataFrame, note: str, *more: Block) -> Section:
    note = f"With {fit.level:.0%} intervals. {note}"
    return Section("Estimates", [Block("table", table), Block("note", [note]), *more])


def _rest(
    fit: HarvestFit, findings: list[Finding], read: Sequence[str], methods: str, call: str
) -> list[Section]:
    tests, notes = harvests.tests(findings)
    blocks = [
        Block("table", tests),
        Block("note", [" ".join(notes)]),
        Block("table", harvests.anova(fit), "Analysis of variance"),
    ]
    return [
        *([Section("Tests", blocks)] if findings else []),
        Section("The data", [Block("text", [" ".join(read)])]),
        Section("Methods", [Block("text", [methods]), Block("code", call)]),
    ]
