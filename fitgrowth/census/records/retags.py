"""Plants whose tag was replaced, and a second column that holds their other tag."""

import pandas as pd

from fitgrowth.census.table import cells
from fitgrowth.census.table.sheet import Sheet


def other_tags(sheet: Sheet, column: str) -> pd.Series:
    """Return each row's other tag, or '' where there is none."""
    tags = cells.without_point_zero(cells.labels(sheet.cells[column]))
    return tags.mask(cells.blank_texts(tags), "")


def links(plot: pd.Series, tag: pd.Series, other: pd.Series, seen: pd.Series) -> pd.DataFrame:
    """Return a table of `plot, tag, other, at` for each pair of tags in one row, and whether they
    are `joined`.

    They are if both have records, and one's sizes end before the other's begin. `seen` is the time
    of each row that has a size. `early` and `late` are the same two in that order.
    """
    rows = pd.DataFrame({"plot": plot, "tag": tag, "other": other, "seen": seen})
    pairs = rows[(other != "") & (other != tag)].drop_duplicates(["plot", "tag", "other"])
    spans = rows.groupby(["plot", "tag"], observed=True)["seen"].agg(["min", "max"])
    first_span, its = (
        spans.reindex(pd.MultiIndex.from_frame(pairs[["plot", key]])).set_axis(pairs.index)
        for key in ("tag", "other")
    )
    before = first_span["max"] < its["min"]
    return pairs.assign(
        at=pairs.index,
        joined=before | (its["max"] < first_span["min"]),
        early=pairs["tag"].where(before, pairs["other"]),
        late=pairs["other"].where(before, pairs["tag"]),
    )


def as_first_tagged(
    sheet: Sheet, column: str, plot: pd.Series, tag: pd.Series, seen: pd.Series
) -> pd.Series:
    """Return each plant under the tag that it had first."""
    tag_links = links(plot, tag, other_tags(sheet, column), seen)
    tag_links = tag_links[tag_links["joined"]].drop_duplicates(["plot", "early", "late"])
    earlier = {}
    for own_plot, early, late, at in tag_links[["plot", "early", "late", "at"]].to_numpy():
        earlier[own_plot, late] = early
        sheet.note(at, "a retagged plant", "followed under its first tag", f"{early}, then {late}")
    if not earlier:
        return tag
    for own_plot, late in earlier:
        while (own_plot, earlier[own_plot, late]) in earlier:
            earlier[own_plot, late] = earlier[own_plot, earlier[own_plot, late]]
    first = pd.Series(earlier).reindex(pd.MultiIndex.from_arrays([plot, tag])).set_axis(tag.index)
    return first.fillna(tag).astype(cells.TEXT)
