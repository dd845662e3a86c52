"""The `fitgrowth` command: arguments in, a table out."""

import atexit
import gc
import os
import signal
import sys
import threading
import warnings
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import fitgrowth as fg
from fitgrowth import cli_options as groups
from fitgrowth.cli_options import Options, with_flags, with_groups
from fitgrowth.progress import stage

app = typer.Typer(
    cls=groups.Group, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
)
_command = partial(app.command, cls=groups.Command)

_INTERRUPTED = 130
Json = Annotated[
    bool, Option("--json", metavar="", help="Print one JSON object, and nothing else.")
]
Times = Annotated[str, Option(metavar="T,T,...", help="The times to report.")]
Output = Annotated[
    Path | None, Option(metavar="FILE", help="Write the CSV here, not to the screen.")
]
Report = Annotated[Path | None, Option(metavar="FILE", help="Write an HTML report here.")]
Start = Annotated[str | None, Option(metavar="T", help="The census to start from.")]
Save = Annotated[Path | None, Option(metavar="FILE", help="Save the result here, as netCDF.")]


def _version(asked: bool) -> None:
    if asked:
        print(f"fitgrowth {fg.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", metavar="", callback=_version, help="Show the version.")
    ] = False,
) -> None:
    """Fit models of plant growth and competition to field censuses."""


def _census(read: Options, model: Any) -> Any:
    """Read the census with any map that the model needs, so all problems are shown together."""
    from fitgrowth.census.mapping import mapped
    from fitgrowth.models.spatial import spatial_terms

    with stage("Reading"):
        census = fg.read_census(**read)
        return mapped(census) if spatial_terms(model).uses_map else census


def _result(
    census: Any, model: Any, options: Options, sampling: Options | None, intervals: str = "profile"
) -> Any:
    if sampling is None:
        return fg.fit(census, model, **options, intervals=intervals, progress=True)
    if intervals != "profile":
        raise fg.FitgrowthError(
            "--intervals applies only to a fit. Leave out either --intervals or --bayes."
        )
    if options.pop("replicate") not in ("auto", "increment"):
        raise fg.FitgrowthError(
            "--replicate applies only to a fit. Leave out --bayes, or use --varying for plots."
        )
    return fg.sample(census, model, **options, **sampling)


def _for_a_forecast(
    read: Options, model: Any, options: Options, sampling: Any, times: str, output: Path | None
) -> tuple[Any, Any]:
    """Return the result, with its warnings printed, and the times."""
    from fitgrowth.storage.output import check_writable
    from fitgrowth.views import reading

    check_writable(output, groups.inputs(read))
    census = _census(read, model)
    when = census.as_times(groups.listed(times))
    result = _result(census, model, options, sampling)
    _warn(reading.problem_counts(census) + result.warnings)
    return result, when


def _check_outputs(inputs: list[Path], report: Path | None, save: Path | None = None) -> None:
    from fitgrowth.storage.output import check_writable

    if report and save and report.resolve() == save.resolve():
        raise fg.FitgrowthError(f"--report and --save are both {save}. Give each its own file.")
    for path in report, save:
        check_writable(path and path.expanduser(), inputs)


def _write_report(result: Any, path: Path | None) -> None:
    if path:
        with stage("Drawing the report"):
            written = fg.report(result, path)
        print(f"Wrote {written}", file=sys.stderr)


def _warn(messages: list[str]) -> None:
    for message in dict.fromkeys(messages):
        print(f"Warning: {with_flags(message)}", file=sys.stderr)


@_command()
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


@_command()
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
    json: Json = False,
    report: Report = None,
    save: Save = None,
    plan: Annotated[
        bool, Option("--plan", metavar="", help="Show each choice that was made, with its reason.")
    ] = False,
) -> None:
    """Fit a model, and test size asymmetry and the effect of density."""
    _check_outputs(groups.inputs(read), report, save)
    from fitgrowth.inference.mle.standard_tests import standard_tests
    from fitgrowth.views import as_json, console, reading, sentences, terminal

    census = _census(read, model)
    if not json:
        reading.show_census(census)
    result = _result(census, model, options, sampling, intervals)
    if save:
        result.save(save)
    messages = [with_flags(text) for text in result.warnings]
    if sampling is not None and json:
        print(as_json.posterior_json(result))
    elif sampling is not None:
        terminal.show_posterior(result, messages)
    elif json:
        findings = standard_tests(result, progress=True)
        with stage("Interpreting"):
            text = as_json.fit_json(result, findings)
        print(text)
    else:
        terminal.show_fit(result)
        terminal.show_tests(findings := standard_tests(result, progress=True))
        with stage("Interpreting"):
            meaning = sentences.meaning(result, findings)
        console.close(meaning, messages)
    if plan and not json:
        terminal.show_plan(result)
    _write_report(result, report)


@_command()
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
    _check_outputs(groups.inputs(read), report)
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
    _write_report(table, report)


@_command()
@with_groups(
    read=groups.reading, model=groups.growth_model, options=groups.fitting, sampling=groups.sampling
)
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
        projection = fg.project(result, when, start=start and groups.number_or_text(start))
    _warn(projection.warnings)
    write_csv(tables.densities(projection) if density else projection.moments(bands=True), output)


@_command()
@with_groups(
    read=groups.reading, model=groups.growth_model, options=groups.fitting, sampling=groups.sampling
)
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
        table = result.predict(when, start=start and groups.number_or_text(start))
    _warn(table.attrs["warnings"])
    if result.census.origin is not None:
        table["date"] = result.census.as_text(table["time"])
    write_csv(table, output)


@_command()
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

    census = _census(read, model)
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


@_command()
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
    values = groups.values("--param", param)
    placed = in_a_square(model, layout, plants, area, kinds, rng)
    census = fg.simulate(
        model,
        values,
        initial,
        groups.listed(times),
        area=area,
        seed=rng,
        plot="simulated",
        **placed,
    )
    write_csv(census.table.assign(area=area), output)


@_command("yield")
@with_groups(read=groups.harvest)
def yield_(
    read: Options,
    law: Annotated[
        str,
        Option(
            metavar="NAME", help="shinozaki-kira, bleasdale-nelder, farazdaghi-harris or holliday."
        ),
    ] = "holliday",
    boxcox: Annotated[
        str, Option(metavar="X|free", help="The residuals' scale: 0 is the log.")
    ] = "0",
    level: Annotated[float, Option(metavar="LEVEL", help="Of the intervals.")] = 0.95,
    json: Json = False,
    report: Report = None,
    save: Save = None,
) -> None:
    """Fit a law of yield and density to one harvest, and find the density of the greatest yield."""
    _check_outputs([read["data"].expanduser()], report, save)
    from fitgrowth.inference.studies.rivals import rank_laws
    from fitgrowth.views import yields

    result = fg.fit_yield(**read, law=law, boxcox=groups.number_or_text(boxcox), level=level)
    if save:
        result.save(save)
    if json:
        print(yields.json(result, rank_laws(result)))
    else:
        yields.show(result, rank_laws(result), [with_flags(text) for text in result.warnings])
    _write_report(result, report)


def _interrupt(*_: Any) -> None:
    """Leave a moment to tidy up, and then end, even if a library swallows the exception."""
    deadline = threading.Timer(1.0, os._exit, [_INTERRUPTED])
    deadline.daemon = True
    deadline.start()
    raise KeyboardInterrupt


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    warnings.simplefilter("ignore", fg.FitgrowthWarning)  # each command prints them itself
    # Most objects here are modules that live to the end, and searching them for garbage is slow.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)
    try:
        app(prog_name="fitgrowth")
    except SystemExit as stop:
        if stop.code == _INTERRUPTED:  # Python would first wait for whatever is being compiled
            sys.stdout.flush()
            os._exit(_INTERRUPTED)
        raise
    except fg.FitgrowthError as error:
        print(f"Error: {groups.worded(error)}", file=sys.stderr)
        sys.exit(2)
