"""What goes on the page of a law of yield."""

import pandas as pd

from fitgrowth.inference.harvests.yields import YieldFit
from fitgrowth.views import page, sentences, tables, yields
from fitgrowth.views.figures import yields as figures
from fitgrowth.views.page import Block, Section


def sections(fit: YieldFit, ranked: pd.DataFrame | None) -> list[Section]:
    findings, (estimates, note) = yields.standard_tests(fit), yields.estimates(fit)
    (tests, notes), (paragraph, call) = yields.tests(findings), yields.methods(fit)
    meaning, ranking = yields.meaning(fit, findings), []
    if ranked is not None:
        meaning = sentences.ranking_meaning(ranked) + meaning
        rest = f"A lower AIC is better. The rest of this page is of {ranked.index[0]}."
        ranking = [
            Section("Ranking", [Block("table", tables.ranking(ranked)), Block("note", [rest])])
        ]
    panels = figures.yields(fit) + figures.residuals(fit)
    return [
        Section("The answer", [Block("list", meaning), Block("caution", fit.warnings, "Warnings")]),
        *ranking,
        Section(
            "Figures", [page.figure(panels, "Each point is a plot, and each line a fitted law.")]
        ),
        Section(
            "Estimates",
            [
                Block("table", estimates),
                Block("note", [f"With {fit.level:.0%} intervals. {note}"]),
                Block("table", yields.optima(fit), "The density of the greatest yield"),
            ],
        ),
        *[
            Section(
                "Tests", [Block("table", tests), Block("note", [" ".join(["F tests.", *notes])])]
            )
        ]
        * bool(findings),
        Section("The data", [Block("text", [" ".join(yields.what_was_read(fit))])]),
        Section("Methods", [Block("text", [paragraph]), Block("code", call)]),
    ]
