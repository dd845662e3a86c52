"""`report`: what goes on the page, and in which order."""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from fitgrowth.arguments import as_path
from fitgrowth.census.census import Census
from fitgrowth.errors import FitError, counted, listing
from fitgrowth.forward.projection import Projection
from fitgrowth.inference.effects import standard
from fitgrowth.inference.effects.grid import columns_in
from fitgrowth.inference.harvests.result import HarvestFit
from fitgrowth.inference.mle.fit_result import Fit
from fitgrowth.inference.mle.standard_tests import Finding
from fitgrowth.inference.result import Result
from fitgrowth.inference.studies.compare import Compared, compare, data_of
from fitgrowth.storage.output import check_writable, replacing
from fitgrowth.views import (
    effects,
    effects_report,
    forecast_report,
    harvest_report,
    methods,
    page,
    reading,
    report_figures,
    sentences,
    tables,
)
from fitgrowth.views.answer import Answer
from fitgrowth.views.page import Block, Section
from fitgrowth.views.tables import standard_contrasts

_MOST_ROWS = 2000


def report(
    result: Any,
    path: str | PathLike[str],
    *,
    title: str | None = None,
    block: str | Sequence[str] | None = None,
) -> Path:
    """Write one self-contained HTML page, and return its path.

    Args:
        result: From `fit`, `sample`, `fit_yield`, `fit_curve`, `project` or `compare`. A
            comparison is followed by its best model.
        path: Where to write it. A file that is there is replaced, unless it is an input.
        title: The page's heading. By default it names the model and the census.
        block: For a fit or a posterior with `by`, the columns of the experiment's blocks, which the
            comparisons of its treatments then allow for.
    """
    return write_page(result, path, title, block)


def write_page(
    result: Any,
    path: str | PathLike[str],
    title: str | None = None,
    block: str | Sequence[str] | None = None,
    figures: Callable[[], list[list[Block]]] | None = None,
) -> Path:
    """Write a report as `report` does, without repeating work that the command has done.

    `result` may also be an `Answer`. `figures` returns the blocks of each function in
    `report_figures.data_figures`, which are otherwise drawn here.
    """
    path, answer = as_path(path), None
    if isinstance(result, Answer):
        result, answer = result.result, result
    if isinstance(result, Projection) and result.census is not None:
        if block is not None:
            raise FitError("block= applies to the report of a fit. Leave it out.")
        census = result.census
        check_writable(path, [*census.files, *filter(None, [result.loaded_from])])
        sections = forecast_report.sections(result, _data(census))
        return _written(path, title or f"Forecast of {census.source}", sections)
    table = compare(result) if isinstance(result, Mapping) else result
    compared = isinstance(table, pd.DataFrame) and isinstance(table.attrs.get("census"), Compared)
    if not (compared or isinstance(result, Result | HarvestFit)):
        raise FitError(
            f"Cannot report this {type(result).__name__}. Give the result of fit, sample, "
            "fit_yield, fit_curve, project or compare, as it was returned."
        )
    results = table.attrs["census"].results if compared else {"": result}
    inputs = [file for r in results.values() for file in (*data_of(r).files, r.loaded_from) if file]
    check_writable(path, inputs)
    ranked = table.attrs["census"].ranked if compared else None
    best = result if ranked is None else results[ranked.index[0]]
    if isinstance(best, HarvestFit):
        if block is not None:
            raise FitError(
                "block= applies to the report of a fit. Give a harvest's to its own call."
            )
        subject, sections = harvest_report.page_of(best, ranked)
    else:
        answer = answer or _standard_answer(best, columns_in("block", block))
        subject = "Models compared on" if compared else f"{type(best.model).__name__} model of"
        figures = figures or (lambda: [draw(best) for draw in report_figures.data_figures()])
        sections = _sections(best, results, ranked, answer, figures)
    return _written(path, title or f"{subject} {data_of(best).source}", sections)


def _written(path: Path, title: str, sections: Sequence[Section]) -> Path:
    text = page.render(title, sections)
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="xmlcharrefreplace")
    return path


def _standard_answer(fit: Result, block: Sequence[str]) -> Answer:
    columns = standard.design(fit.census, sentences.grouping(fit), block)
    return Answer(fit, columns, standard.census_effects(fit.census, columns, fit.level))


def _sections(
    best: Any,
    results: Mapping[str, Any],
    ranked: pd.DataFrame | None,
    answer: Answer,
    figures: Callable[[], list[list[Block]]],
) -> list[Section]:
    every, calls = answer.effects, effects_report.calls(answer)
    findings = [
        _answer(best, answer, ranked),
        *([] if ranked is None else [_ranking(ranked, results)]),
        *([effects_report.in_full(every)] if every else []),
        _estimates(best, answer.replaced),
        _tests(best, answer.findings),
    ]
    intervals, data = report_figures.intervals(best), _data(best.census)
    by_step, fit_to_data, trajectories, residuals = figures()  # as late as can be
    return [
        *findings,
        Section("Figures", [*fit_to_data, *trajectories, intervals, *by_step]),
        _checks(best, residuals),
        data,
        Section(
            "Methods",
            [
                Block("text", [methods.paragraph(best, effects.methods(every))]),
                Block("table", best.plan.table(), "What was chosen, and why"),
                Block("code", methods.code(results, compared=ranked is not None, effects=calls)),
            ],
        ),
    ]


def _answer(result: Any, answer: Answer, ranked: pd.DataFrame | None) -> Section:
    if isinstance(result, Fit):
        meaning = sentences.asymmetry(result) + sentences.meaning(result, answer.findings)
    else:
        meaning = sentences.posterior_meaning(result, standard_contrasts(result))
    meaning += answer.closing
    treatments, messages = effects_report.in_brief(answer), answer.warnings
    if ranked is not None:
        meaning = [*sentences.ranking_meaning(ranked), *meaning]
        messages = [*messages, *ranked.attrs["warnings"]]
    failed, checks = _failed(result), len(result.checks())
    failures = []
    if not result.converged:
        failures.append("The computation did not converge, so the model's values are unreliable.")
    if failed:
        failures.append(
            f"The model fails {len(failed)} of its {counted(checks, 'check')} "
            f"({listing(failed)}). The warnings below say what the answer allows for, and what not."
        )
    passed = [f"The model passes its {counted(checks, 'check')}."]
    passed *= bool(checks) and not failures
    title = "Size asymmetry, and the rest of the model" if treatments else ""
    return Section(
        "The answer",
        [
            *treatments,  # these rest on the census, or say so if the fit cannot serve
            Block("caution", failures, "Read with caution"),
            Block("list", (meaning or ["The estimates are in the table below."]) + passed, title),
            Block("caution", messages, "Warnings"),
        ],
    )


def _failed(result: Result) -> list[str]:
    checks = result.checks()
    return list(checks["check"][~checks["passed"]])


def _ranking(ranked: pd.DataFrame, results: Mapping[str, Any]) -> Section:
    failed = [listing(_failed(results[name])) for name in ranked.index]
    table = tables.ranking(ranked).assign(**{"failed checks": [text or "none" for text in failed]})
    better = "A lower AIC" if "aic" in ranked else "A higher elpd"
    note = (
        f"Compared on {ranked['part'].iloc[0]}. {better} is better. The rest of this page is of "
        f"{ranked.index[0]}."
    )
    return Section("Ranking", [Block("table", table), Block("note", [note])])


def _estimates(result: Any, replaced: str | None) -> Section:
    summary, (main, others) = result.summary(), tables.main_rows(result, replaced)
    many = main & (summary.groupby("parameter")["group"].transform("size") > 12)
    kind = "Estimates" if isinstance(result, Fit) else "Medians"
    note = f"{kind} with {result.level:.0%} intervals. {sentences.what_was_fitted(result)}"
    if isinstance(result, Fit):
        note += f" Log-likelihood {result.loglik:.2f}, AIC {result.aic:.2f}."
    of_plots = result.plot_values() if isinstance(result, Fit) else pd.DataFrame()
    priors = [] if isinstance(result, Fit) else [f"{n}: {w}" for n, w in result.priors.items()]
    return Section(
        "Estimates",
        [
            Block("table", tables.estimates(result, main & ~many)),
            _folded(
                tables.estimates(result, many),
                f"Each value of {listing(summary['parameter'][many].unique())}",
            ),
            _folded(tables.estimates(result, ~main), f"The rest: {others}"),
            Block("note", [note]),
            Block("table", tables.formatted(result.coefficients()), "Formulas, on the link scale"),
            _folded(tables.formatted(of_plots), "Each plot's own values"),
            Block("list", priors, "Priors"),
        ],
    )


def _folded(table: pd.DataFrame, title: str) -> Block:
    cut = f" (the first {_MOST_ROWS:,} of {len(table):,} rows)" * (len(table) > _MOST_ROWS)
    return Block("folded", table.head(_MOST_ROWS), title + cut)


def _tests(result: Any, findings: Sequence[Finding]) -> Section:
    if findings:
        used = [" ".join(["Likelihood-ratio tests.", *tables.test_notes(findings)])]
        return Section("Tests", [Block("table", tables.tests(findings)), Block("note", used)])
    contrasts = pd.DataFrame() if isinstance(result, Fit) else tables.marked_contrasts(result)
    note = "Differences between groups. The probability is that of the difference being positive."
    note = note if len(contrasts) else "No parameter of the model has a test to show."
    return Section("Tests", [Block("table", contrasts), Block("note", [note])])


def _checks(result: Any, figures: Sequence[Block]) -> Section:
    note = "A check fails when a departure is both beyond chance and large enough to matter."
    note = note if len(result.checks()) else "There are too few residuals to check the model."
    table = Block("table", tables.checks(result.checks()))
    return Section("Checks of the model", [table, Block("note", [note]), *figures])


def _data(census: Census) -> Section:
    counts = reading.problem_counts(census)
    return Section(
        "The data",
        [
            Block("text", [" ".join(reading.what_was_read(census))]),
            _folded(reading.censuses(census), "Counts and sizes at each census"),
            Block("list", counts or ["None were found."], "Problems in the data"),
            _folded(reading.problems(census).drop(columns="action"), "The first rows of each kind"),
        ],
    )
