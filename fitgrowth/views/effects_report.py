"""What a report says of the treatments."""

from collections.abc import Sequence

from fitgrowth.inference.effects.result import Effects
from fitgrowth.inference.mle.other_form import other_form
from fitgrowth.views import effects, page
from fitgrowth.views.answer import Answer
from fitgrowth.views.figures import effects as figures
from fitgrowth.views.page import Block, Section


def in_brief(answer: Answer) -> list[Block]:
    """Return the blocks that open the answer, or none if the fit has no treatments."""
    every, omissions = answer.effects, [*answer.of_census.omissions, *answer.of_fit.omissions]
    if not every:
        return [Block("note", omissions)] if omissions else []
    notes = [
        effects.replicate_note(every),
        *omissions,
        *effects.notes(every, answer.result.warnings),
    ]
    panels = [panel for each in every for panel in figures.effects(each, None, False)]
    return [
        Block("list", list(map(effects.paragraph, every)), "What the treatments do"),
        page.figure(panels, f"Each treatment's mean, with its {answer.result.level:.0%} interval."),
        Block("note", notes),
    ]


def in_full(every: Sequence[Effects]) -> Section:
    blocks = [Block("table", effects.means_side_by_side(every))]
    for each in every:
        heading = effects.heading(each)
        blocks.append(Block("table", effects.formatted(each.anova()), heading))
        blocks += [
            Block("folded", effects.formatted(table), effects.contrast_title(each, factors))
            for factors, table in effects.contrast_tables(each).items()
        ]
    return Section("Treatments", blocks)


def calls(answer: Answer) -> list[str]:
    """Return the lines of code that give its effects again."""
    design = f"by={list(answer.columns.by)!r}"
    if answer.columns.block:
        design += f", block={list(answer.columns.block)!r}"
    if answer.result.level != 0.95:
        design += f", level={answer.result.level!r}"
    lines = []
    for each in answer.of_census.effects:
        at = "" if each.at is None else f", at={each.at!r}"
        lines.append(f"fg.effects(census, {each.of!r}, {design}{at})")
    if answer.of_fit.effects:
        source, other = "result", other_form(answer.result)
        if other and other.leads:
            source = f"fg.fit(census, fg.{other.fit.model!r}, **result.arguments)"
        lines.append(f"fg.effects({source}, 'growth', {design})")
    return lines
