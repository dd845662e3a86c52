"""Treatment effects in sentences, in tables and as JSON."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.census.covariates import group_labels
from fitgrowth.errors import counted, listing
from fitgrowth.inference.effects.result import Effects
from fitgrowth.views import tables
from fitgrowth.views.numbers import number, p_phrase, p_value

MOST_LEVELS = 12
"""With more levels than this, their pairs are not listed unasked."""
_LEAST_PROBABILITY = 0.01
"""A few hundred effective draws cannot show a smaller one."""
_NOUNS = {
    "gini": "inequality",
    "cv": "the CV",
    "lorenz_asymmetry": "Lorenz asymmetry",
    "total": "the total",
    "peak_time": "the time of the peak",
}
_METHODS = {"tukey": "Tukey's method", "holm": "Holm's method"}


def heading(effects: Effects) -> str:
    words = " ".join(filter(None, [effects.quantity, effects.when]))
    words += ", averaged over the steps" if effects.ratios else ""
    return words[0].upper() + words[1:]


def _noun(effects: Effects) -> str:
    noun = _NOUNS.get(effects.of, effects.of.replace("_", " "))
    return f"{noun} at that size" if effects.ratios else noun


def paragraph(effects: Effects) -> str:
    """Return what the treatments do to one quantity, with directions and sizes."""
    return " ".join([f"{heading(effects)}.", *sentences(effects)])


def lines(effects: Effects) -> list[str]:
    """Return the `paragraph` as a heading with its sentences indented below it."""
    return [f"{heading(effects)}:", *(f"  {sentence}" for sentence in sentences(effects))]


def sentences(effects: Effects) -> list[str]:
    said, unseen = [], []
    scale = "ratios" if effects.ratios else "differences"  # an interaction may be in only one
    tests: Any = effects.anova().dropna(subset="p_value")
    for test in tests.itertuples():
        if test.term in effects.by:
            said.append(_of_a_factor(effects, test))
        elif test.p_value < 1 - effects.level:
            said.append(
                f"With effects as {scale}, the interaction {test.term} matters "
                f"({_f(effects, test)}): one factor's effect depends on the level of another, so "
                "read the means of each combination."
            )
        else:
            unseen.append(f"{test.term} ({_p(effects, test.p_value)})")
    if unseen:
        terms = " or ".join(unseen)
        said.append(f"With effects as {scale}, there is no evidence of an interaction {terms}.")
    return said or ["No term can be tested."]


def _p(effects: Effects, p: float) -> str:
    if not effects.is_posterior:
        return p_phrase(p)
    value = f"< {_LEAST_PROBABILITY}" if p < _LEAST_PROBABILITY else p_value(p)
    return f"contour probability {value}"


def _f(effects: Effects, test: Any) -> str:
    if effects.is_posterior:
        return _p(effects, test.p_value)
    degrees = f"{round(test.df, 1):g} and {round(test.residual_df, 1):g}"
    return f"F = {number(test.statistic, 3)} on {degrees} df, {p_phrase(test.p_value)}"


def _of_a_factor(effects: Effects, test: Any) -> str:
    noun, differs = _noun(effects), test.p_value < 1 - effects.level
    claim = f"{noun} differs between levels of {test.term} ({_f(effects, test)})"
    is_a_symbol = noun == effects.of and f"({noun})" in effects.quantity
    claim = (
        (claim if is_a_symbol else claim[0].upper() + claim[1:])
        if differs
        else f"There is no evidence that {claim}"
    )
    means = effects.means(test.term).dropna(subset="estimate").sort_values("estimate")
    if len(means) < 2:
        return f"{claim}."
    (low, least), (high, most) = means[[test.term, "estimate"]].iloc[[0, -1]].to_numpy()
    top, bottom = _beside(most, least), _beside(least, most)
    above, below = (_where(test.term, level) for level in (high, low))
    values = f"{top} {above} and {bottom} {below}"
    if len(means) > 2:
        values = f"highest {above} ({top}) and lowest {below} ({bottom})"
    sentence = f"{claim}: it is {values}"
    if len(means) > MOST_LEVELS:
        return f"{sentence}."
    estimate, lower, upper, p = _pair(effects, test.term, high, low)
    size = f"{'a ratio' if effects.ratios else 'a difference'} of {number(estimate, 3)}"
    interval = f"interval {number(lower, 3)} to {number(upper, 3)}"
    # The overall test and that of one pair ask different things.
    verdict = "shows no clear difference" if differs else "stands out"
    if effects.is_posterior:
        if (2 * min(p, 1 - p) < 1 - effects.level) != differs:
            size = f"though that pair on its own {verdict}, with {size}"
        chance = f"above {1 - _LEAST_PROBABILITY}" if p > 1 - _LEAST_PROBABILITY else f"{p:.3f}"
        return (
            f"{sentence}, {size} ({effects.level:.0%} credible {interval}). The probability "
            f"that it is higher {above} is {chance}."
        )
    if (p < 1 - effects.level) != differs:
        return f"{sentence}, though that pair on its own {verdict} ({p_phrase(p)})."
    return f"{sentence}, {size} ({effects.level:.0%} {interval})."


def _where(factor: str, level: str) -> str:
    """Return a level as a phrase. A bare number would read as a value."""
    return f"in {level}" if level[:1].isalpha() else f"at {factor} {level}"


def within_range(effects: Effects, means: pd.DataFrame) -> pd.DataFrame:
    """Return means whose intervals stop at 0 and 1, if they are of a share."""
    if effects.of not in ("survival", "gini"):
        return means
    return means.assign(lower=means["lower"].clip(lower=0), upper=means["upper"].clip(upper=1))


def _beside(value: float, other: float) -> str:
    """Return a number with the digits that it takes to show its difference from another."""
    gap = abs(value - other)
    digits = np.log10(abs(value) / gap) + 2 if gap > 0 and value else 3
    return number(value, int(np.clip(digits, 3, 6)))


def _pair(effects: Effects, factor: str, high: str, low: str) -> tuple[float, ...]:
    """Return the contrast of one level with another, its bounds, and its p-value or probability."""
    table, sign = effects.contrasts(factor).set_index("contrast"), "/" if effects.ratios else "-"
    columns = ["estimate", "lower", "upper", "probability" if effects.is_posterior else "p_value"]
    if (name := f"{high} {sign} {low}") in table.index:
        return tuple(table.loc[[name], columns].iloc[0])
    estimate, lower, upper, p = table.loc[[f"{low} {sign} {high}"], columns].iloc[0]
    return *(1 / x if effects.ratios else -x for x in (estimate, upper, lower)), (
        1 - p if effects.is_posterior else p
    )


def means_side_by_side(every: Sequence[Effects]) -> pd.DataFrame:
    """Return a row for each treatment, and a column of means with intervals for each quantity."""
    columns = {}
    for effects in every:
        means = within_range(effects, effects.means().dropna(subset="estimate"))
        cells = []
        for mean, lower, upper in means[["estimate", "lower", "upper"]].to_numpy():
            interval = f" ({_beside(lower, upper)} to {_beside(upper, lower)})"
            cells.append(_beside(mean, lower) + (interval if lower < upper else ""))
        name = "growth at a common size" if effects.ratios else effects.of.replace("gini", "Gini")
        columns[name] = pd.Series(cells, group_labels(means[effects.by]))
    table = pd.concat(columns, axis=1, sort=False)
    return table.fillna("-").rename_axis("group").reset_index()


def notes(every: Sequence[Effects], known: Iterable[str] = ()) -> list[str]:
    """Return the warnings of several quantities once each, but for those that are `known`."""
    quantities: dict[str, list[str]] = {}
    for effects in every:
        for warning in effects.warnings:
            quantities.setdefault(warning, []).append(_noun(effects))
    return [
        warning
        if len(nouns) == len(every)
        else f"For {listing(nouns)}, {warning[0].lower()}{warning[1:]}"
        for warning, nouns in quantities.items()
        if warning not in set(known)
    ]


def replicate_note(every: Sequence[Effects]) -> str:
    """Return what the tests of some effects take as their replicates."""
    units = dict.fromkeys(unit for each in every for unit in each.anova()["replicate"] if unit)
    return f"The replicates are {' and '.join(f'{unit}s' for unit in units)}." if units else ""


def number_of_tests(every: Iterable[Effects]) -> int:
    return sum(int(e.anova()["p_value"].notna().sum()) for e in every if not e.is_posterior)


def tests_made(count: int, every: Sequence[Effects]) -> list[str]:
    """Return a sentence on how many tests a reader has been shown, if there are several."""
    if count < 2:
        return []
    sentence = (
        f"{counted(count, 'test')} were made, and their p-values are not adjusted for their number."
    )
    has_many = any(len(each.means(name)) > 2 for each in every for name in each.by)
    if has_many and every[0].adjust in _METHODS:
        sentence += f" Pairs of levels are compared by {_METHODS[every[0].adjust]}."
    return [sentence]


def methods(every: Sequence[Effects]) -> list[str]:
    """Return sentences for a methods section."""
    if not every:
        return []
    by_method: dict[str, list[str]] = {}
    for effects in every:
        by_method.setdefault(effects.method, []).append(
            f"{effects.quantity} {effects.when}".strip()
        )
    factors = " and ".join(every[0].by)
    sentences = [
        f"We compared the levels of {factors} in {'; '.join(quantities)}. {method}"
        for method, quantities in by_method.items()
    ]
    if all(effects.is_posterior for effects in every):
        return sentences
    adjust = _METHODS.get(every[0].adjust)
    pairs = f"were adjusted by {adjust}" if adjust else "were not adjusted"
    return [
        *sentences,
        f"Terms were tested by F tests of type III, and pairwise contrasts {pairs}.",
    ]


def formatted(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table of tests, means or contrasts as text."""
    return tables.formatted(table).rename(columns={"statistic": "F"})


def contrast_tables(effects: Effects, within: Sequence[str] = ()) -> dict[str, pd.DataFrame]:
    """Return the contrasts that are shown unasked, by their factors: of each one, and of all.

    With `within`, they are just those at each of its levels.
    """
    if within:
        inner = [name for name in effects.by if name not in within]
        return {" and ".join(inner): effects.contrasts(inner, within)}
    margins = [[name] for name in effects.by] + ([effects.by] if len(effects.by) > 1 else [])
    few = (factors for factors in margins if len(effects.means(factors)) <= MOST_LEVELS)
    return {" and ".join(factors): effects.contrasts(factors) for factors in few}


def contrast_title(effects: Effects, factors: str) -> str:
    method = _METHODS.get(effects.adjust)
    kind, adjusted = "Ratios" if effects.ratios else "Differences", f"adjusted by {method}"
    return f"{kind} between levels of {factors}, {adjusted if method else 'not adjusted'}"


def as_record(effects: Effects, within: Sequence[str] = ()) -> dict[str, Any]:
    about = "of", "by", "quantity", "when", "method", "ratios", "adjust", "level", "warnings"
    return {name: getattr(effects, name) for name in about} | {
        "anova": effects.anova().to_dict("records"),
        "means": effects.means().to_dict("records"),
        "contrasts": [
            {"by": factors} | row
            for factors, table in contrast_tables(effects, within).items()
            for row in table.to_dict("records")
        ],
    }
