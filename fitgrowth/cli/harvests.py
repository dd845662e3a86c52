"""The subcommands for untagged harvests."""

from typing import Annotated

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
from fitgrowth.cli.options import Options, with_flags, with_groups
from fitgrowth.progress import stage


@command("yield")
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
    level: Level = 0.95,
    json: Json = False,
    report: Report = None,
    save: Save = None,
) -> None:
    """Fit a law of yield and density to one harvest, and find the density of the greatest yield."""
    check_outputs([read["data"].expanduser()], report, save)
    from fitgrowth.inference.studies.rivals import rank_laws
    from fitgrowth.views import yields

    result = fg.fit_yield(**read, law=law, boxcox=groups.number_or_text(boxcox), level=level)
    if save:
        result.save(save)
    if json:
        print(yields.json(result, rank_laws(result)))
    else:
        yields.show(result, rank_laws(result), [with_flags(text) for text in result.warnings])
    write_report(result, report)


@command()
@with_groups(read=groups.series)
def curve(
    read: Options,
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
    check_outputs([read["data"].expanduser()], report, save)
    from fitgrowth.views import curves

    with stage("Fitting"):
        result = fg.fit_curve(
            **read, delta=delta, boxcox=groups.number_or_text(boxcox), level=level
        )
    if save:
        result.save(save)
    if json:
        print(curves.json(result))
    else:
        curves.show(result, [with_flags(text) for text in result.warnings])
    write_report(result, report)
