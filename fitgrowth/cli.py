"""The `fitgrowth` command: arguments in, a table out."""

import sys
import warnings
from typing import Annotated, Any

import typer

import fitgrowth as fg
from fitgrowth.cli_options import Options, fitting, growth_model, reading, with_flags, with_groups

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]


def _version(asked: bool) -> None:
    if asked:
        print(f"fitgrowth {fg.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Show the version.")
    ] = False,
) -> None:
    """Fit models of plant growth and competition to field censuses."""


@app.command()
@with_groups(read=reading, model=growth_model, options=fitting)
def fit(read: Options, model: Any, options: Options, json: Json = False) -> None:
    """Fit a growth model, and test size asymmetry and the effect of density."""
    from fitgrowth.inference.findings import standard_tests
    from fitgrowth.views import as_json, terminal

    census = fg.read_census(**read)
    if not json:
        terminal.show_census(census)
    result = fg.fit(census, model, **options, progress=True)
    findings = standard_tests(result, progress=True)
    if json:
        print(as_json.fit_json(result, findings))
    else:
        terminal.show_fit(result, findings, [with_flags(text) for text in result.warnings])


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    warnings.simplefilter("ignore", fg.FitgrowthWarning)  # each command prints them itself
    try:
        app(prog_name="fitgrowth")
    except fg.FitgrowthError as error:
        print(f"Error: {with_flags(str(error))}", file=sys.stderr)
        sys.exit(2)
