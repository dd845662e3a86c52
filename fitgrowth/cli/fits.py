"""The subcommands that read a census and fit models to it."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import fitgrowth as fg
from fitgrowth.cli import options as groups
from fitgrowth.cli.application import (
    Json,
    Output,
    Report,
    Save,
    census_for,
    check_outputs,
    command,
    result_of,
    write_report,
)
from fitgrowth.cli.flags import with_flags
from fitgrowth.cli.parsing import Options, with_groups
from fitgrowth.progress import stage
from fitgrowth.second_process import SecondProcess

if TYPE_CHECKING:
    from fitgrowth.views.answer import Answer

_MOST_COPIED_ROWS = 50_000
"""The figures of a larger census are drawn in this process, as a second would double the memory."""


@command()
@with_groups(read=groups.reading)
def check(read: Options, json: Json = False, output: Output = None) -> None:
    """Show how a file is read: its columns, each census, and the problems (all, with --output)."""
    from fitgrowth.storage.output import check_writable, write_csv
    from fitgrowth.views import reading

    check_writable(output, groups.inputs(read))
    with stage("Reading"):
        census = fg.read_census(**read)
    if output:
        write_csv(census.problems, output)
    if json:
        print(reading.census_json(census))
    else:
        reading.show_check(census, with_flags)


@command()
@groups.with_fit_options
def fit(
    read: Options,
    make_model: Callable[[], Any],
    options: Options,
    sampling: Options | None,
    intervals: Annotated[
        str,
        Option(
            metavar="profile|curvature", help="By profile likelihood, or quick approximate ones."
        ),
    ] = "profile",
    block: groups.Block = None,
    json: Json = False,
    report: Report = None,
    save: Save = None,
    every_row: Annotated[
        bool, Option("--all", metavar="", help="Also list what is undetermined, and single steps.")
    ] = False,
    plan: Annotated[
        bool, Option("--plan", metavar="", help="Show each choice that was made, with its reason.")
    ] = False,
) -> None:
    """Say what any treatments do, fit a model, and test size asymmetry."""
    # A posterior's PyMC model cannot be sent to another process.
    is_shared = bool(report) and sampling is None
    with SecondProcess("fitgrowth.views.report_figures:data_figures", is_shared) as drawer:
        model = make_model()  # which imports JAX, while the second process does the same
        check_outputs(groups.inputs(read), report=report, save=save)
        census = census_for(read, model)
        if len(census.table) > _MOST_COPIED_ROWS:
            drawer.close()
        drawer.prepare(census, model, options["level"])
        by = options["by"] or []
        answer_of = _before_the_fit(census, by, block or [], options["level"], show=not json)
        result = result_of(census, model, options, sampling, intervals)
        figures = drawer.apply(result)
        if save:
            result.save(save)
        answer = answer_of(result)
        if json:
            _print_json(answer)
        else:
            _show(answer, every_row, plan)
        write_report(answer, report, figures)


def _before_the_fit(
    census: Any, by: list[str], block: list[str], level: float, *, show: bool
) -> Callable[[Any], "Answer"]:
    """Show what the census alone says, and return a function that joins that to a result."""
    from fitgrowth.census.table.problems import grave
    from fitgrowth.inference.effects import standard
    from fitgrowth.views import reading
    from fitgrowth.views.answer import Answer
    from fitgrowth.views.effects_terminal import show_compared

    if show:
        reading.show_census(census)
    columns = standard.design(census, by, block)
    of_census = standard.census_effects(census, columns, level)
    if show:  # the fit's warnings will name any doubtful data
        show_compared("What the treatments do", of_census, grave(census.problems), with_flags)
    return lambda result: Answer(result, columns, of_census)


def _print_json(answer: "Answer") -> None:
    from fitgrowth.views import as_json

    with stage("Testing and interpreting"):
        text = as_json.answer_json(answer)
    print(text)


def _show(answer: "Answer", every_row: bool, plan: bool) -> None:
    from fitgrowth.views import terminal

    terminal.show_answer(answer, every_row, with_flags)
    if plan:
        terminal.show_plan(answer.result)


@command()
@with_groups(read=groups.reading)
def compare(
    read: Options,
    by: groups.By = None,
    noise: groups.Noise = "shared",
    replicate: groups.Replicate = "auto",
    json: Json = False,
    report: Report = None,
) -> None:
    """Fit every growth model that applies, and rank them by AIC."""
    check_outputs(groups.inputs(read), report=report)
    from fitgrowth.inference.studies.rivals import rank_models
    from fitgrowth.views import as_json, reading, terminal

    with stage("Reading"):
        census = fg.read_census(**read)
    if not json:
        reading.show_census(census)
    table = rank_models(census, by=by or None, noise=noise, replicate=replicate, progress=True)
    messages = [with_flags(text) for text in table.attrs["warnings"]]
    if json:
        print(as_json.comparison_json(table))
    else:
        terminal.show_comparison(table, messages)
    write_report(table, report)
