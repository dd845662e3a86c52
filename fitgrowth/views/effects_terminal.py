"""Treatment effects on a terminal. Those of a census are shown without JAX."""

from collections.abc import Callable, Sequence

from fitgrowth.inference.effects.result import Effects
from fitgrowth.inference.effects.standard import StandardEffects
from fitgrowth.views import effects
from fitgrowth.views.console import close, section

_MOST_ROWS = 24


def show_compared(
    title: str, compared: StandardEffects, known: Sequence[str], worded: Callable[[str], str]
) -> None:
    """Print the means side by side and what they say, with any warnings that are not `known`."""
    every, omissions = compared
    if not (every or omissions):
        return
    lines, table = [line for each in every for line in effects.lines(each)], None
    if every:
        table = effects.means_side_by_side(every)
        means = f"The table has means with {every[0].level:.0%} intervals."
        if len(table) > _MOST_ROWS:
            means, table = f"fitgrowth effects lists the means of all {len(table):,} groups.", None
        lines.append(f"{means} {effects.replicate_note(every)}")
    section(title, [*lines, *map(worded, [*omissions, *effects.notes(every, known)])], table)


def show_in_full(every: Sequence[Effects], within: Sequence[str], warnings: Sequence[str]) -> None:
    for each in every:
        if each.by:
            section(effects.heading(each), [each.method], effects.formatted(each.anova()))
        title = f"Means with {each.level:.0%} intervals" if each.by else effects.heading(each)
        section(title, table=effects.formatted(each.means()))
        for factors, table in effects.contrast_tables(each, within).items():
            section(effects.contrast_title(each, factors), table=effects.formatted(table))
    paragraphs = [line for each in every if each.by for line in effects.lines(each)]
    close(paragraphs + effects.tests_made(effects.number_of_tests(every), every), warnings)
