"""Results on a terminal. Users' text is passed as `Text`, so it is never read as markup."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fitgrowth.census.census import LEFT_ASIDE, Census
from fitgrowth.errors import counted
from fitgrowth.inference.mle.fit_result import Fit
from fitgrowth.inference.mle.standard_tests import Finding
from fitgrowth.views import sentences, tables
from fitgrowth.views.tables import standard_contrasts

if TYPE_CHECKING:
    from fitgrowth.inference.bayes.posterior import Posterior


def _text(text: str, style: str = "") -> Text:
    """Return text with its control characters escaped, so a file cannot steer the terminal."""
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


def show_check(census: Census, with_flags: Callable[[str], str]) -> None:
    section("Read", sentences.what_was_read(census))
    used = [(name, role) for name, role in census.columns.items() if role != LEFT_ASIDE]
    aside = [name for name, role in census.columns.items() if role == LEFT_ASIDE]
    lines = [f"Left aside, and {LEFT_ASIDE}: {', '.join(aside)}."] * bool(aside)
    section("Columns", lines, pd.DataFrame(used, columns=["column", "read as"]))
    section("Censuses", table=tables.censuses(census))
    if not len(census.problems):
        section("Problems", ["None were found."])
        return
    section("Problems", map(with_flags, sentences.problem_counts(census)))
    shown = tables.problems(census)
    more = ["--output FILE writes them all."] * (len(shown) < len(census.problems))
    section("The rows", more, shown.drop(columns="action"))


def _show_estimates(result: Any, title: str, detail: str) -> None:
    section(title, [f"{sentences.what_was_fitted(result)} {detail}"], tables.estimates(result))
    if len(coefficients := result.coefficients()):
        section("Formulas, on the link scale", table=tables.formatted(coefficients))


def close(meaning: Sequence[str], warnings: Sequence[str]) -> None:
    for title, lines in ("What it means", meaning), ("Warnings", warnings):
        if lines:
            section(title, lines)


def show_fit(fit: Fit, findings: Sequence[Finding], warnings: Sequence[str]) -> None:
    detail = f"Log-likelihood {fit.loglik:.2f}, AIC {fit.aic:.2f}."
    _show_estimates(fit, f"Estimates with {fit.level:.0%} intervals", detail)
    if fit.varying:
        section("Each plot's own values", table=tables.formatted(fit.plot_values()))
    if findings:
        section("Tests", tables.test_notes(findings), tables.tests(findings))
    close(sentences.meaning(fit, findings), warnings)


def show_posterior(post: "Posterior", warnings: Sequence[str]) -> None:
    title = f"Posterior medians with {post.level:.0%} equal-tailed intervals"
    _show_estimates(post, title, f"Seed {post.seed}, {counted(post.divergences, 'divergence')}.")
    section("Priors", [f"{name}: {words}" for name, words in post.priors.items()])
    contrasts = standard_contrasts(post)
    if len(contrasts):
        note = ["The probability is that of the difference being positive."]
        section("Differences between groups", note, tables.formatted(contrasts))
    close(sentences.posterior_meaning(post, contrasts), warnings)


def show_plan(result: Any) -> None:
    section("What was chosen, and why", table=result.plan.table())


def show_validation(table: pd.DataFrame, warnings: Sequence[str]) -> None:
    note = [
        f"{counted(table.attrs['increments'], 'increment')} were left out, and predicted given "
        "each step's pace. A lower rmse and a higher log_score are better."
    ]
    section("Errors on what was left out", note, tables.formatted(table))
    close([], warnings)


def show_comparison(table: pd.DataFrame, warnings: Sequence[str]) -> None:
    note = ["Only growth is compared, on the same increments. A lower AIC is better."]
    section("Models by AIC", note, tables.ranking(table))
    close(sentences.ranking_meaning(table), warnings)
