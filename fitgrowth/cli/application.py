"""The command itself, and what its subcommands share."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option
from typer.core import TyperCommand, TyperGroup

import fitgrowth as fg
from fitgrowth.cli.flags import with_flags
from fitgrowth.cli.parsing import Options
from fitgrowth.progress import stage


class _PlainHelp:
    """Typer would show --help as if it took a <bool>."""

    def get_help_option(self, ctx: Any) -> Any:
        option = super().get_help_option(ctx)  # type: ignore[misc]
        option.metavar = ""
        return option


class _Group(_PlainHelp, TyperGroup): ...


class _Command(_PlainHelp, TyperCommand): ...


app = typer.Typer(
    cls=_Group, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
)
command = partial(app.command, cls=_Command)

Json = Annotated[
    bool, Option("--json", metavar="", help="Print one JSON object, and nothing else.")
]
Output = Annotated[
    Path | None, Option(metavar="FILE", help="Write the CSV here, not to the screen.")
]
Report = Annotated[Path | None, Option(metavar="FILE", help="Write an HTML report here.")]
Level = Annotated[float, Option(metavar="LEVEL", help="Of the intervals.")]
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


def census_for(read: Options, model: Any) -> Any:
    """Read the census with any map that the model needs, so all problems are shown together."""
    from fitgrowth.census.mapping import mapped
    from fitgrowth.models.spatial import spatial_terms

    with stage("Reading"):
        census = fg.read_census(**read)
        return mapped(census) if spatial_terms(model).uses_map else census


def result_of(
    census: Any, model: Any, options: Options, sampling: Options | None, intervals: str = "profile"
) -> Any:
    if sampling is None:
        return fg.fit(census, model, **options, intervals=intervals, progress=True)
    if intervals != "profile":
        raise fg.FitgrowthError(
            "--intervals applies only to a fit. Leave out either --intervals or --bayes."
        )
    return fg.sample(census, model, **options, **sampling)


def check_outputs(inputs: list[Path], **outputs: Path | None) -> None:
    """Raise unless each flag's file can be written, and is neither an input nor another's."""
    from fitgrowth.storage.output import check_writable

    flags: dict[Path, str] = {}
    for flag, path in outputs.items():
        if path and (other := flags.setdefault(path.resolve(), flag)) != flag:
            raise fg.FitgrowthError(
                f"--{other} and --{flag} are both {path}. Give each its own file."
            )
        check_writable(path and path.expanduser(), inputs)


def write_report(result: Any, path: Path | None, figures: Any = None) -> None:
    """Write the report of a result or of its `Answer`, with any figures drawn elsewhere."""
    if path:
        with stage("Drawing the report"):
            from fitgrowth.views.report import write_page

            written = write_page(result, path, figures=figures)
        print(f"Wrote {written}", file=sys.stderr)


def warn(messages: list[str]) -> None:
    for message in dict.fromkeys(messages):
        print(f"Warning: {with_flags(message)}", file=sys.stderr)
