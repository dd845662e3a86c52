"""Spare columns that part the plants of a plot."""

import pandas as pd

from fitgrowth.census.accounting.columns import Reading
from fitgrowth.census.records.plots import is_constant
from fitgrowth.census.table import cells, headers
from fitgrowth.census.table.questions import Question
from fitgrowth.census.table.sheet import Note
from fitgrowth.errors import listing

_PLACES = {"site", "block", "locality", "forest", "trial", "experiment", "sitio"}
_GROUPS = _PLACES | {"density", "spacing", "treatment", "treat", "trt", "rep", "replicate"}


def check_plots(reading: Reading) -> None:
    """Raise if plants that stand in different places would be made to compete."""
    long, free = reading.long, reading.free
    sheet, plots = long.sheet, reading.rows["plot_code"]
    kinds = {name: headers.words(name) - {"id", "no", "name", "code", "number"} for name in free}
    dividing = [
        name
        for name, words in kinds.items()
        if words and words <= _GROUPS and not is_constant(_spelt_alike(sheet.cells[name]), plots)
    ]
    places = [name for name in dividing if kinds[name] <= _PLACES]
    if long.plot and places:
        raise Question(
            f"The same {long.plot[0]!r} is found with more than one {places[0]!r}. If the names "
            "of plots are reused, pass ",
            {"plot": [*places, *long.plot]},
            "; if its plants do all stand together, pass ",
            {"plot": long.plot[0]},
            ".",
        )
    if not long.plot and long.wide and len(sheet.sources.categories) > 1:
        dividing = ["file"]
    if dividing:
        parting = [*dividing, *long.plot]
        action = f"they compete; plot={parting if parting[1:] else parting[0]!r} parts them"
        problem = "plants of different groups in one plot"
        sheet.notes.append(Note(sheet.name, None, problem, action, listing(dividing)))


def _spelt_alike(column: pd.Series) -> pd.Series:
    codes, texts = cells.distinct(column)
    return pd.Series(pd.factorize(cells.name_keys(texts))[0][codes]).mask(
        texts.eq("").to_numpy()[codes]
    )
