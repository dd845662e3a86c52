"""The subcommands that look ahead, and that test how well a fit does so."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import fitgrowth as fg
from fitgrowth.cli import options as groups
from fitgrowth.cli.application import Json, Output, census_for, command, result_of, warn
from fitgrowth.cli.flags import with_flags
from fitgrowth.cli.parsing import Options, listed, number_or_text, values, with_groups
from fitgrowth.progress import stage

Times = Annotated[str, Option(metavar="T,T,...", help="The times to report.")]
Start = Annotated[str | None, Option(metavar="T", help="The census to start from.")]


def _for_a_forecast(
    read: Options, model: Any, options: Options, sampling: Any, times: str, output: Path | None
) -> tuple[Any, Any]:
    """Return the result, with its warnings printed, and the times."""
    from fitgrowth.storage.output import check_writable
    from fitgrowth.views import reading

    check_writable(output, groups.inputs(read))
    census = census_for(read, model)
    when = census.as_times(listed(times))
    result = result_of(census, model, options, sampling)
    warn(reading.problem_counts(census) + result.warnings)
    return result, when


@command()
@groups.with_fit_options
def project(
    read: Options,
    model: Any,
    options: Options,
    sampling: Options | None,
    times: Times,
    start: Start = None,
    density: Annotated[
        bool, Option("--density", metavar="", help="Write the distribution, not its moments.")
    ] = False,
    output: Output = None,
) -> None:
    """Fit a growth model, and write each plot's projected sizes as CSV."""
    from fitgrowth.storage.output import write_csv
    from fitgrowth.views import tables

    result, when = _for_a_forecast(read, model, options, sampling, times, output)
    with stage("Projecting"):
        projection = fg.project(result, when, start=start and number_or_text(start))
    warn(projection.warnings)
    write_csv(tables.densities(projection) if density else projection.moments(bands=True), output)


@command()
@groups.with_fit_options
def predict(
    read: Options,
    model: Any,
    options: Options,
    sampling: Options | None,
    times: Times,
    start: Start = None,
    output: Output = None,
) -> None:
    """Fit a growth model, and write each plant's future size and chance of surviving as CSV."""
    from fitgrowth.storage.output import write_csv

    result, when = _for_a_forecast(read, model, options, sampling, times, output)
    with stage("Predicting"):
        table = result.predict(when, start=start and number_or_text(start))
    warn(table.attrs["warnings"])
    if result.census.origin is not None:
        table["date"] = result.census.as_text(table["time"])
    write_csv(table, output)


@command()
@with_groups(read=groups.reading, model=groups.growth_model, options=groups.fitting)
def validate(
    read: Options,
    model: Any,
    options: Options,
    hold: Annotated[str, Option(metavar="census|plot|block", help="What to leave out.")] = "census",
    censuses: Annotated[
        int | None, Option(metavar="N", help="How many of the last to leave out.")
    ] = None,
    blocks: Annotated[
        int | None, Option(metavar="N", help="How many to cut each plot into.")
    ] = None,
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
        results, hold=hold, censuses=censuses, blocks=blocks, level=result.level, progress=True
    )
    if json:
        print(as_json.validation_json(table))
    else:
        terminal.show_validation(table, [with_flags(text) for text in table.attrs["warnings"]])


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

    from fitgrowth.forward.layout import in_a_square
    from fitgrowth.storage.output import check_writable, write_csv

    check_writable(output)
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
