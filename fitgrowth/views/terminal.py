"""Results on a terminal. Users' text is passed as `Text`, so it is never read as markup."""

import re
from collections.abc import Iterable, Sequence

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fitgrowth.census.census import Census
from fitgrowth.errors import counted
from fitgrowth.inference.findings import Finding
from fitgrowth.inference.fit import Fit
from fitgrowth.views import sentences, tables


def _text(text: str, style: str = "") -> Text:
    """Control characters in a file must not steer the terminal."""
    return Text(re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda c: repr(c[0])[1:-1], text), style)


def section(title: str, lines: Iterable[str] = (), table: pd.DataFrame | None = None) -> None:
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 200  # a file or a pipe has no edge to wrap at
    console.print(_text(title, "bold"))
    if table is not None:
        grid = Table(box=box.SIMPLE_HEAD, show_edge=False)
        for name in table.columns:
            numeric = name not in tables.WORD_COLUMNS
            grid.add_column(_text(name), justify="right" if numeric else "left", overflow="fold")
        for row in table.itertuples(index=False):
            grid.add_row(*(_text(str(cell)) for cell in row))
        console.print(grid)
    for line in lines:
        console.print(_text(f" {line}"), soft_wrap=True)
    console.print()


def show_census(census: Census) -> None:
    section("Read", sentences.what_was_read(census))
    if len(census.problems):
        section("Doubtful rows", sentences.problem_counts(census))


def show_fit(fit: Fit, findings: Sequence[Finding], warnings: Sequence[str]) -> None:
    footer = (
        f"{fit.model!r}, {fit._question.noise} noise, {counted(fit.n_observations, 'increment')}. "
        f"Log-likelihood {fit.loglik:.2f}, AIC {fit.aic:.2f}."
    )
    estimates = tables.estimates(fit.model, fit.summary())
    section(f"Estimates with {fit.level:.0%} intervals", [footer], estimates)
    if fit._question.formulas:
        section("Formulas, on the link scale", table=tables.formatted(fit.coefficients()))
    if findings:
        section("Likelihood-ratio tests", tables.test_notes(findings), tables.tests(findings))
    section("What it means", sentences.meaning(fit, findings))
    if warnings:
        section("Warnings", warnings)
