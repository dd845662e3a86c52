"""The groups of options that several commands share."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import fitgrowth as fg
from fitgrowth.cli.parsing import (
    Options,
    deferred,
    listed,
    number_or_text,
    pairs,
    values,
    with_groups,
)


def option_of(panel: str) -> Callable[..., Any]:
    """Return a maker of the options of one panel of the help."""

    def make(metavar: str, text: str, *names: str) -> Any:
        return Option(*names, metavar=metavar, help=text, rich_help_panel=panel)

    return make


_file, _model = option_of("Reading the file"), option_of("The model")
_bayes = option_of("The posterior")
Sheets = Annotated[list[str] | None, _file("NAME", "Of a workbook.")]
Encoding = Annotated[str | None, _file("NAME", "As in cp1250.")]
Separator = Annotated[str | None, _file("CHARACTER", "Between cells.")]
Decimal = Annotated[str | None, _file(".|,", "The decimal mark.")]
By = Annotated[list[str] | None, _model("COLUMN", "Groups of plots, steps or plants to compare.")]
Block = Annotated[
    list[str] | None, Option(metavar="COLUMN", help="The experiment's blocks, which are additive.")
]
Noise = Annotated[
    str,
    _model(
        "shared|independent|full",
        "With a random effect of each interval; as published; or with vigour, errors of "
        "measurement and tails too. Or some of shared+vigour+error+tails.",
    ),
]
Replicate = Annotated[
    str, _model("auto|increment|plant|block|plot", "What intervals and tests take as independent.")
]


def reading(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="The census.")],
    plant: Annotated[list[str] | None, _file("COLUMN", "The plants' tags; '' for none.")] = None,
    time: Annotated[
        list[str] | None, _file("COLUMN", "Numbers or dates; '' for one census; or a file's time.")
    ] = None,
    size: Annotated[
        list[str] | None, _file("EXPR", "A column, arithmetic such as 'dbh**2', or COLUMN=TIME.")
    ] = None,
    plot: Annotated[list[str] | None, _file("COLUMN", "Which plants compete; '' for all.")] = None,
    status: Annotated[list[str] | None, _file("COLUMN", "Alive or dead; '' for none.")] = None,
    area: Annotated[str | None, _file("AREA", "Each plot's area, or its column.")] = None,
    position: Annotated[
        list[str] | None, _file("COLUMN", "Twice, for x and y; or a file that has them, first.")
    ] = None,
    outline: Annotated[
        list[str] | None, _file("[PLOT=]NUMBERS", "xmin,xmax,ymin,ymax, or x,y of each corner.")
    ] = None,
    census: Annotated[str | None, _file("COLUMN", "Groups dates; or the longest pause.")] = None,
    duration: Annotated[str | None, _file("COLUMN", "In a table with a row a step.")] = None,
    measuring_height: Annotated[str | None, _file("COLUMN", "Where on the stem.")] = None,
    retag: Annotated[str | None, _file("COLUMN", "A retagged plant's other tag.")] = None,
    codes: Annotated[list[str] | None, _file("CODE=STATUS", "As in x=dead.")] = None,
    time_unit: Annotated[str | None, _file("UNIT", "days, weeks, months or years.")] = None,
    date_format: Annotated[str | None, _file("FORMAT", "As in %d/%m/%Y.")] = None,
    sheet: Sheets = None,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: Decimal = None,
    sized_dead: Annotated[
        str, _file("dead|alive", "What a plant is in a row that is marked dead but has a size.")
    ] = "dead",
    lost: Annotated[
        str, _file("dead|removed|missing", "What a plant is whose rows stop with no status.")
    ] = "dead",
    smallest: Annotated[
        float | None, _file("SIZE", "The size at which a plant enters, in the unit of --size.")
    ] = None,
    untagged: Annotated[str | None, _file("skip|recruits", "For rows without a tag.")] = None,
    repeats: Annotated[str | None, _file("first|last|mean", "Of repeated measurements.")] = None,
    partial: Annotated[str, _file("keep|skip|deaths", "For a partial census.")] = "keep",
    outliers: Annotated[str, _file("keep|exclude", "For implausible increments.")] = "keep",
) -> Options:
    """Return the arguments of `read_census`. An option that is repeated gives a list."""
    given = dict(locals())
    given["source"] = given.pop("files")
    for name in "plant", "time", "size", "plot", "status", "sheet":
        given[name] = given[name][0] if len(given[name] or []) == 1 else given[name] or None
    for name in (
        "plant",
        "time",
        "plot",
        "status",
        "census",
        "duration",
        "measuring_height",
        "retag",
    ):
        given[name] = False if given[name] == "" else given[name]
    for name in "time", "status":  # in a wide table, of a census that has no such column
        if isinstance(given[name], list):
            given[name] = [column or None for column in given[name]]
    for name in "area", "census", "duration":
        given[name] = given[name] and number_or_text(given[name])
    if (
        position
        and len(position) == 1
        and position[0].count(",") == 1
        and not Path(position[0]).exists()
    ):
        position = position[0].split(",")
    given["position"] = position or None
    given["outline"] = outline and _outlines(outline) or None
    return given | {"codes": pairs("--codes", codes, last=True) or None}


def _outlines(texts: list[str]) -> Any:
    def corners(text: str) -> Any:
        numbers = listed(re.sub(r"[()\[\];]", " ", text))
        even = len(numbers) > 4 and not len(numbers) % 2
        return list(zip(numbers[::2], numbers[1::2], strict=True)) if even else tuple(numbers)

    if len(texts) == 1 and "=" not in texts[0]:
        return corners(texts[0])
    return {plot: corners(text) for plot, text in pairs("--outline", texts, last=True).items()}


def inputs(read: Options) -> list[Path]:
    """Return the files that `reading` names, which no output may overwrite."""
    from fitgrowth.census.mapping import split

    stem_map = split(read["position"])[0]
    return [Path(path).expanduser() for path in (*read["source"], stem_map) if path]


def harvest(
    data: Annotated[Path, Argument(metavar="FILE", help="A row for each plot.")],
    density: Annotated[str | None, _file("COLUMN", "Plants for a unit of area.")] = None,
    size: Annotated[list[str] | None, _file("COLUMN", "The mean size, or the yield.")] = None,
    per: Annotated[str | None, _file("plant|area", "What the size is of.")] = None,
    by: Annotated[list[str] | None, _file("COLUMN", "Sites or varieties to compare.")] = None,
    block: Block = None,
) -> Options:
    """Return the arguments of `fit_yield` that tell how to read its file."""
    return _without_empty_lists(dict(locals()))


def series(
    data: Annotated[Path, Argument(metavar="FILE", help="A row for each harvested plant or plot.")],
    time: Annotated[str | None, _file("COLUMN", "Numbers or dates.")] = None,
    size: Annotated[list[str] | None, _file("COLUMN", "The size, in one column or more.")] = None,
    by: Annotated[
        list[str] | None, _file("COLUMN", "Treatments; 'column' for each --size.")
    ] = None,
    block: Block = None,
    date_format: Annotated[str | None, _file("FORMAT", "As in %d/%m/%Y.")] = None,
) -> Options:
    """Return the arguments of `fit_curve` that tell how to read its file."""
    return _without_empty_lists(dict(locals()))


def opening(
    sheet: Sheets = None,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: Decimal = None,
) -> Options:
    """Return the arguments of `fit_yield` and `fit_curve` that tell how to open a file."""
    return _without_empty_lists(dict(locals()))


def _without_empty_lists(given: Options) -> Options:
    return {name: None if value == [] else value for name, value in given.items()}


def growth_model(
    model: Annotated[
        str,
        _model(
            "NAME",
            "richards, asymmetry, neighbourhood, hara, takada-iwasa, aikman-watkinson or dercole.",
        ),
    ] = "richards",
    size_effect: Annotated[str | None, _model("shifted|power", "The form of f(v).")] = None,
    capacity: Annotated[str | None, _model("number|area", "What alpha is per.")] = None,
    mortality: Annotated[
        bool | None, _model("", "Whether to fit the deaths too.", "--mortality/--no-mortality")
    ] = None,
    decay: Annotated[
        str | None, _model("exponential|gaussian|cauchy", "Of competition with distance.")
    ] = None,
    species: Annotated[str | None, _model("COLUMN", "For each species' own rate, and kin.")] = None,
    matrix: Annotated[
        str | None, _model("N|NAME,...", "Species to fit each effect between.")
    ] = None,
    crowded_mortality: Annotated[
        bool, _model("", "Fit deaths that depend on crowding too.", "--crowded-mortality")
    ] = False,
    recruitment: Annotated[bool, _model("", "Fit the recruits too.", "--recruitment")] = False,
    recruits_per: Annotated[
        str | None, _model("area|plant", "Fit recruits, at a rate per area or per standing plant.")
    ] = None,
    recruits_by_stocking: Annotated[
        bool, _model("", "Fit recruits that depend on stocking.", "--recruits-by-stocking")
    ] = False,
    setting: Annotated[
        list[str] | None, _model("NAME=VALUE", "Any other argument of the model: rank=weighted.")
    ] = None,
) -> Any:
    from fitgrowth.models.catalogue import named_model

    named: Options = {"size_effect": size_effect, "capacity": capacity, "mortality": mortality}
    named |= {"decay": decay, "species": species, "matrix": matrix and number_or_text(matrix)}
    if crowded_mortality:
        named["mortality"] = fg.Mortality(crowding=True)
    if recruitment or recruits_per or recruits_by_stocking:
        per = recruits_per or "area"
        named["recruitment"] = fg.Recruitment(per=per, stocking=recruits_by_stocking)
    return named_model(model, **named | values("--setting", setting))


def fitting(
    by: By = None,
    formula: Annotated[
        list[str] | None,
        _model(
            "NAME=TERMS",
            "Python code, which is run: give only what you trust. As in 'a=log(density)'.",
        ),
    ] = None,
    fixed: Annotated[list[str] | None, _model("NAME=VALUE", "As in delta=1.")] = None,
    noise: Noise = "shared",
    replicate: Replicate = "auto",
    varying: Annotated[
        list[str] | None, _model("NAME", "Has a random effect of replicate plots.")
    ] = None,
    level: Annotated[float, _model("LEVEL", "Of the intervals.")] = 0.95,
) -> Options:
    """Return the arguments of `fit`, all but one of which `sample` shares."""
    return {
        "by": by or None,
        "formulas": pairs("--formula", formula),
        "fixed": values("--fixed", fixed),
        "noise": noise,
        "replicate": replicate,
        "varying": varying or (),
        "level": level,
    }


def sampling(
    bayes: Annotated[bool, _bayes("", "Sample the posterior.", "--bayes")] = False,
    draws: Annotated[int | None, _bayes("N", "Of each chain.")] = None,
    tune: Annotated[int | None, _bayes("N", "Draws before those.")] = None,
    chains: Annotated[int | None, _bayes("N", "The number of chains.")] = None,
    seed: Annotated[int | None, _bayes("N", "Makes the draws repeatable.")] = None,
) -> Options | None:
    """Return the arguments of `sample` alone, or None without --bayes."""
    options = {"draws": draws, "tune": tune, "chains": chains, "seed": seed}
    given = {name: value for name, value in options.items() if value is not None}
    if not bayes and (idle := given.keys() - {"seed"}):
        raise fg.FitgrowthError(f"--{idle.pop()} applies only to a posterior. Add --bayes.")
    return given if bayes else None


with_fit_options = with_groups(
    read=reading, make_model=deferred(growth_model), options=fitting, sampling=sampling
)
"""Gives a command the options for reading a census, and for fitting or sampling a model.

The model comes as a function that makes it, since to make one imports JAX, which is slow.
"""
