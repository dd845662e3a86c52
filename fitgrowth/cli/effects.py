"""The subcommand that compares treatments."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import fitgrowth as fg
from fitgrowth.cli import options as groups
from fitgrowth.cli.application import Json, check_outputs, command
from fitgrowth.cli.flags import with_flags
from fitgrowth.cli.parsing import Options, listed, with_groups
from fitgrowth.errors import unknown
from fitgrowth.progress import stage

_SAVED = ".nc"


@command()
@with_groups(read=groups.reading)
def effects(
    read: Options,
    of: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="size, total, growth, relative_growth, survival, gini, cv, skewness, "
            "lorenz_asymmetry or growth_dominance; or of a fit, a parameter, growth, peak_growth "
            "or peak_time. By default growth, size, gini and any survival.",
        ),
    ] = None,
    by: Annotated[list[str] | None, Option(metavar="COLUMN", help="The treatments.")] = None,
    block: groups.Block = None,
    whole_plot: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="Tells a block's whole plots apart.")
    ] = None,
    at: Annotated[
        str | None, Option(metavar="T|T,T|SIZE", help="The time, two times, or a fit's size.")
    ] = None,
    within: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="Compare at each of its levels apart.")
    ] = None,
    adjust: Annotated[str, Option(metavar="tukey|holm|none", help="Of the contrasts.")] = "tukey",
    level: Annotated[float | None, Option(metavar="LEVEL", help="Of the intervals.")] = None,
    model: Annotated[
        str | None, Option(metavar="NAME", help="Fit this model first, and compare in the fit.")
    ] = None,
    size_effect: Annotated[
        str | None, Option(metavar="shifted|power", help="The form of that model's f(v).")
    ] = None,
    json: Json = False,
    figure: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the means here: .pdf, .svg or .png.")
    ] = None,
    over_time: Annotated[
        bool, Option("--over-time", metavar="", help="Draw them at each time.")
    ] = False,
) -> None:
    """Test treatments, with their means and contrasts. FILE may also be a saved result (.nc)."""
    from fitgrowth.views import effects as words
    from fitgrowth.views.effects_terminal import show_in_full
    from fitgrowth.views.numbers import strict

    check_outputs(groups.inputs(read), figure=figure)
    if over_time and not figure:
        raise fg.FitgrowthError("--over-time applies to a figure. Add --figure.")
    source = _source(read, by, model, size_effect, show=not json)
    design = {"by": by, "block": block, "whole_plot": whole_plot, "adjust": adjust, "level": level}
    every, omissions = _compared(source, of, _point(at), design)
    messages = [*omissions, *words.notes(every)]
    if json:
        records = [words.as_record(each, within or ()) for each in every]
        count = words.number_of_tests(every)
        print(strict({"effects": records, "number_of_tests": count, "warnings": messages}))
    else:
        show_in_full(every, within or (), list(map(with_flags, messages)))
    if figure:
        from fitgrowth.views.figures import effects as figures

        figures.save(every, figure.expanduser(), over_time)
        print(f"Wrote {figure}", file=sys.stderr)


def _source(read: Options, by: Any, model: str | None, size_effect: str | None, show: bool) -> Any:
    """Return the saved result, or the census, or a fit to it."""
    if read["source"][0].suffix.casefold() == _SAVED:
        if len(read["source"]) > 1 or model or size_effect:
            raise fg.FitgrowthError(
                "A saved result is compared alone. Give no other file or model."
            )
        return fg.load(read["source"][0])
    if not by:
        raise fg.FitgrowthError("Name the columns of the treatments with --by.")
    from fitgrowth.views import reading

    chosen = groups.growth_model(model or "richards", size_effect) if model or size_effect else None
    with stage("Reading"):
        census = fg.read_census(**read)
    if show:
        reading.show_census(census)
    return census if chosen is None else fg.fit(census, chosen, by=by, progress=True)


def _point(text: str | None) -> Any:
    numbers = listed(text or "")
    return numbers[0] if len(numbers) == 1 else numbers or None


def _compared(source: Any, of: list[str] | None, at: Any, design: Options) -> Any:
    from fitgrowth.inference.effects import standard
    from fitgrowth.inference.effects.quantities import QUANTITIES
    from fitgrowth.inference.effects.units import DesignColumns

    is_census = isinstance(source, fg.Census)
    for name in of if of and is_census else ():
        if name not in QUANTITIES:
            raise fg.FitgrowthError(
                unknown("quantity of a census,", name, QUANTITIES)
                + " For a parameter, add --model."
            )
    if of or not is_census:
        names = of or ["growth" if hasattr(source, "predicts_growth") else "size"]
        return standard.StandardEffects(
            [fg.effects(source, name, at=at, **design) for name in names]
        )
    if at is not None:
        raise fg.FitgrowthError("--at depends on the quantity. Name one with --of.")
    columns = DesignColumns(*(design[name] or [] for name in ("by", "block", "whole_plot")))
    compared = standard.census_effects(source, columns, design["level"] or 0.95, design["adjust"])
    if not compared.effects:
        raise fg.FitgrowthError(compared.omissions[0])
    return compared
