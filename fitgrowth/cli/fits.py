"""The subcommands that read a census and fit models to it."""

from typing import Annotated, Any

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
from fitgrowth.cli.options import Options, with_flags, with_groups
from fitgrowth.progress import stage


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
@with_groups(
    read=groups.reading, model=groups.growth_model, options=groups.fitting, sampling=groups.sampling
)
def fit(
    read: Options,
    model: Any,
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
    check_outputs(groups.inputs(read), report, save)
    from fitgrowth.census.table.problems import grave
    from fitgrowth.inference.effects import standard
    from fitgrowth.views import as_json, reading, terminal
    from fitgrowth.views.answer import Answer
    from fitgrowth.views.effects_terminal import show_compared

    if block and sampling is not None:
        raise fg.FitgrowthError("--block applies only to a fit. Leave out --block or --bayes.")
    census = census_for(read, model)
    if not json:
        reading.show_census(census)
    by = options["by"] if options["by"] and sampling is None else []
    columns = standard.design(census, by, block or [])
    of_census = standard.census_effects(census, columns, options["level"])
    if not json:  # the fit's warnings will name any doubtful data
        show_compared("What the treatments do", of_census, grave(census.problems), with_flags)
    result = result_of(census, model, options, sampling, intervals)
    if save:
        result.save(save)
    if sampling is not None and json:
        print(as_json.posterior_json(result))
    elif sampling is not None:
        terminal.show_posterior(result, list(map(with_flags, result.warnings)), every_row)
    elif json:
        with stage("Testing and interpreting"):
            text = as_json.fit_json(Answer(result, columns, of_census))
        print(text)
    else:
        terminal.show_answer(Answer(result, columns, of_census), every_row, with_flags)
    if plan and not json:
        terminal.show_plan(result)
    write_report(result, report, block or None)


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
    check_outputs(groups.inputs(read), report)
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
