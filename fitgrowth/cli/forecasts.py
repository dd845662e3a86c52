"""The subcommands that look ahead, and that test how well a fit does so."""

import sys
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

import fitgrowth as fg
from fitgrowth.cli import options as groups
from fitgrowth.cli import scenarios
from fitgrowth.cli.application import (
    Json,
    Output,
    Report,
    Save,
    census_for,
    check_outputs,
    command,
    result_of,
    warn,
    write_report,
)
from fitgrowth.cli.flags import with_flags
from fitgrowth.cli.parsing import Options, listed, number_or_text, values, with_groups
from fitgrowth.progress import stage

Times = Annotated[str, Option(metavar="T,T,...", help="The times to report.")]
Start = Annotated[str | None, Option(metavar="T", help="The census to start from.")]
Course = Annotated[
    str,
    Option(
        metavar="auto|stand|model",
        help="Carry each plot's own growth on, or keep to the model's time course.",
    ),
]


def _for_a_forecast(
    read: Options, make_model: Callable[[], Any], options: Options, sampling: Any, times: str
) -> tuple[Any, Any]:
    """Return the result, with its warnings printed, and the times."""
    from fitgrowth.views import reading

    model = make_model()
    census = census_for(read, model)
    when = census.as_times(listed(times))
    result = result_of(census, model, options, sampling)
    warn(reading.problem_counts(census) + result.warnings)
    return result, when


def _with_dates(table: Any, census: Any) -> Any:
    return table if census.origin is None else table.assign(date=census.as_text(table["time"]))


def _explain(assumptions: list[str], warnings: list[str]) -> None:
    print("Assumed:", *assumptions, file=sys.stderr)
    warn(warnings)


@command()
@groups.with_fit_options
@with_groups(what_if=scenarios.scenario)
def project(
    read: Options,
    make_model: Callable[[], Any],
    options: Options,
    sampling: Options | None,
    what_if: Options,
    times: Times,
    start: Start = None,
    density: Annotated[
        bool, Option("--density", metavar="", help="Write the distribution, not its moments.")
    ] = False,
    summary: Annotated[
        bool,
        Option("--summary", metavar="", help="Write totals, Gini and quantiles, not moments."),
    ] = False,
    difference: Annotated[
        bool,
        Option("--difference", metavar="", help="Write the summary less that without thinning."),
    ] = False,
    futures: Annotated[
        int,
        Option(
            metavar="N", min=0, help="The number of simulated trajectories behind the intervals."
        ),
    ] = 200,
    course: Course = "auto",
    method: Annotated[
        str,
        Option(
            metavar="plants|equation", help="Grow single plants, or solve the forward equation."
        ),
    ] = "plants",
    output: Output = None,
    report: Report = None,
    save: Save = None,
) -> None:
    """Fit a growth model, and write each plot's projected sizes as CSV."""
    from fitgrowth.storage.output import write_csv
    from fitgrowth.views import tables

    if density and (summary or difference):
        other = "--summary" if summary else "--difference"
        raise fg.FitgrowthError(f"--density and {other} each choose the table. Give one of them.")
    if difference and not what_if["thinning"]:
        raise fg.FitgrowthError("--difference is that from no thinning. Add --thinning or --fell.")
    inputs = groups.inputs(read) + scenarios.files(what_if)
    check_outputs(inputs, report=report, save=save, output=output)
    asked: Any = scenarios.arguments(what_if, read) | {"course": course, "method": method}
    asked |= {"start": start and number_or_text(start), "draws": futures}
    result, when = _for_a_forecast(read, make_model, options, sampling, times)
    with stage("Projecting"):
        projection = fg.project(result, when, **asked)
        unthinned = fg.project(result, when, **asked | {"thinning": None}) if difference else None
    _explain(projection.assumptions, projection.warnings)
    if density:
        table = tables.densities(projection)
    elif unthinned:
        table = projection.difference(unthinned)
    else:
        table = (
            projection.summary()
            if summary or what_if["thinning"]
            else projection.moments(bands=True)
        )
    write_csv(_with_dates(table, result.census), output)
    if save:
        projection.save(save)
    write_report(projection, report)


@command()
@groups.with_fit_options
@with_groups(what_if=scenarios.scenario)
def predict(
    read: Options,
    make_model: Callable[[], Any],
    options: Options,
    sampling: Options | None,
    what_if: Options,
    times: Times,
    start: Start = None,
    course: Course = "auto",
    output: Output = None,
) -> None:
    """Fit a growth model, and write each plant's future size and chance of surviving as CSV."""
    from fitgrowth.storage.output import write_csv

    check_outputs(groups.inputs(read) + scenarios.files(what_if), output=output)
    asked = scenarios.arguments(what_if, read) | {"start": start and number_or_text(start)}
    result, when = _for_a_forecast(read, make_model, options, sampling, times)
    with stage("Predicting"):
        table = result.predict(when, course=course, **asked)
    _explain(table.attrs["assumptions"], table.attrs["warnings"])
    write_csv(_with_dates(table, result.census), output)


@command()
@with_groups(read=groups.reading, model=groups.growth_model, options=groups.fitting)
def validate(
    read: Options,
    model: Any,
    options: Options,
    hold: Annotated[
        str,
        Option(
            metavar="census|plot|block|future", help="What to leave out. future is a back-test."
        ),
    ] = "census",
    censuses: Annotated[
        list[int] | None,
        Option(metavar="N", help="How many of the last to leave out; again for another origin."),
    ] = None,
    blocks: Annotated[
        int | None, Option(metavar="N", help="How many to cut each plot into.")
    ] = None,
    course: Course = "auto",
    json: Json = False,
) -> None:
    """Refit without the last censuses, or each plot or block, and score what was left out."""
    from fitgrowth.inference.mle.size_alone import size_alone, without_neighbours
    from fitgrowth.views import as_json, reading, terminal

    census = census_for(read, model)
    if not json:
        reading.show_census(census)
    result = fg.fit(census, model, **options, intervals="curvature", progress=True)
    results = {type(model).__name__: result}
    with stage("Fitting simpler models"):
        if plain := size_alone(result):
            results[f"{type(model).__name__}, by size alone"] = plain
        if plain := without_neighbours(result):
            results[f"{type(model).__name__}, without neighbours"] = plain
    table = fg.validate(
        results,
        hold=hold,
        censuses=censuses or None,
        blocks=blocks,
        course=course,
        level=result.level,
        progress=True,
    )
    if json:
        print(as_json.validation_json(table))
    else:
        show = terminal.show_backtest if hold == "future" else terminal.show_validation
        show(table, [with_flags(text) for text in table.attrs["warnings"]])


@command()
@with_groups(model=groups.growth_model)
def simulate(
    model: Any,
    times: Times,
    param: Annotated[list[str], Option(metavar="NAME=VALUE", help="Once for each parameter.")],
    plants: Annotated[int, Option(metavar="N", min=1, help="The number of plants.")] = 100,
    first_size: Annotated[
        float, Option(metavar="SIZE", help="The median of their first sizes.")
    ] = 1.0,
    first_sd: Annotated[
        float, Option(metavar="SD", min=0, help="The sd of the log of those.")
    ] = 0.25,
    area: Annotated[float, Option(metavar="AREA", help="The plot's area.")] = 1.0,
    layout: Annotated[
        str | None, Option(metavar="random|grid", help="Place them in a square of that area.")
    ] = None,
    kinds: Annotated[
        int, Option(metavar="N", min=1, help="The number of species, for --species.")
    ] = 2,
    seed: Annotated[
        int | None, Option(metavar="N", min=0, help="Makes the census repeatable.")
    ] = None,
    output: Output = None,
) -> None:
    """Grow one plot under a model, and write its simulated census as CSV."""
    import numpy as np

    from fitgrowth.arguments import check_count
    from fitgrowth.forward.layout import in_a_square
    from fitgrowth.storage.output import check_writable, write_csv

    check_writable(output)
    check_count("plants", plants, least=1)
    rng = np.random.default_rng(seed)
    initial = first_size * rng.lognormal(0, first_sd, plants)
    params = values("--param", param)
    placed = in_a_square(model, layout, plants, area, kinds, rng)
    census = fg.simulate(
        model,
        params,
        initial,
        listed(times),
        area=area,
        seed=rng,
        plot="simulated",
        **placed,
    )
    write_csv(census.table.assign(area=area), output)
