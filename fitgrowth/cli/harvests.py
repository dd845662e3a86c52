"""The subcommands for untagged harvests."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

from typer import Option

import fitgrowth as fg
from fitgrowth.cli import options as groups
from fitgrowth.cli.application import (
    Json,
    Level,
    Report,
    Save,
    check_outputs,
    command,
    write_report,
)
from fitgrowth.cli.flags import with_flags
from fitgrowth.cli.parsing import Options, number_or_text, with_groups
from fitgrowth.progress import stage


@command("yield")
@with_groups(read=groups.harvest, opening=groups.opening)
def yield_(
    read: Options,
    opening: Options,
    law: Annotated[
        str,
        Option(
            metavar="NAME", help="shinozaki-kira, bleasdale-nelder, farazdaghi-harris or holliday."
        ),
    ] = "holliday",
    boxcox: Annotated[
        str, Option(metavar="X|free", help="The residuals' scale: 0 is the log.")
    ] = "0",
    level: Level = 0.95,
    json: Json = False,
    report: Report = None,
    save: Save = None,
) -> None:
    """Fit a law of yield and density to one harvest, and find the density of the greatest yield."""
    from fitgrowth.views import yields

    fit = partial(fg.fit_yield, law=law, boxcox=number_or_text(boxcox), level=level)
    _answer(fit, yields, read | opening, json, report, save)


@command()
@with_groups(read=groups.series, opening=groups.opening)
def curve(
    read: Options,
    opening: Options,
    delta: Annotated[
        float | None, Option(metavar="X", help="Holds the shape: 1 Gompertz, 2 logistic.")
    ] = None,
    boxcox: Annotated[
        str, Option(metavar="X|free", help="The residuals' scale: 1 is size, 0 its log.")
    ] = "1",
    level: Level = 0.95,
    json: Json = False,
    report: Report = None,
    save: Save = None,
) -> None:
    """Fit Richards curves to destructive harvests, and compare treatments in them."""
    from fitgrowth.views import curves

    fit = partial(fg.fit_curve, delta=delta, boxcox=number_or_text(boxcox), level=level)
    _answer(fit, curves, read | opening, json, report, save)


def _answer(
    fit: Callable[..., Any],
    view: ModuleType,
    read: Options,
    json: bool,
    report: Path | None,
    save: Path | None,
) -> None:
    """Fit a harvest's file, and print the result with the `json` or `show` of its view."""
    check_outputs([read["data"].expanduser()], report=report, save=save)
    with stage("Fitting"):
        result = fit(**read)
    if save:
        result.save(save)
    if json:
        print(view.json(result))
    else:
        view.show(result, [with_flags(text) for text in result.warnings])
    write_report(result, report)
