"""Results on a terminal."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from fitgrowth.errors import counted
from fitgrowth.inference.mle.fit_result import Fit
from fitgrowth.inference.mle.standard_tests import Finding
from fitgrowth.views import sentences, tables
from fitgrowth.views.console import close, section
from fitgrowth.views.tables import standard_contrasts

if TYPE_CHECKING:
    from fitgrowth.inference.bayes.posterior import Posterior


def _show_estimates(result: Any, title: str, detail: str) -> None:
    section(title, [f"{sentences.what_was_fitted(result)} {detail}"], tables.estimates(result))
    if len(coefficients := result.coefficients()):
        section("Formulas, on the link scale", table=tables.formatted(coefficients))


def show_fit(fit: Fit) -> None:
    detail = f"Log-likelihood {fit.loglik:.2f}, AIC {fit.aic:.2f}."
    _show_estimates(fit, f"Estimates with {fit.level:.0%} intervals", detail)
    if fit.varying:
        section("Each plot's own values", table=tables.formatted(fit.plot_values()))


def show_tests(findings: Sequence[Finding]) -> None:
    if findings:
        section("Tests", tables.test_notes(findings), tables.tests(findings))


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
