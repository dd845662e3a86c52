"""Reading again and again, until it is known all that the user must settle."""

from collections.abc import Callable
from typing import Any

from fitgrowth.census.census import Census
from fitgrowth.census.table.questions import Answer, Evident, Question, Row
from fitgrowth.errors import CensusError

Attempt = Callable[[dict[str, Any], list[Evident], set[Row]], Census]
"""Reads with these arguments, some of which were evident, and without these rows."""
_MOST_ATTEMPTS = 12


def settled(attempt: Attempt, arguments: dict[str, Any]) -> Census:
    """Read again until every evident answer is applied.

    After a question it goes on with the likeliest answer, only to find the further ones.
    """
    evident: list[Evident] = []
    asked: list[Question] = []
    left_out: set[Row] = set()
    for _ in range(_MOST_ATTEMPTS):
        try:
            census = attempt(arguments, evident, left_out)
        except Evident as found:
            evident, arguments = [*evident, found], {**arguments, **found.answer}
        except CensusError as error:
            as_question = error if isinstance(error, Question) else Question(str(error))
            question, settles = (
                _after(evident, as_question),
                bool(as_question.answers or as_question.rows),
            )
            if asked and (not settles or str(question) in map(str, asked)):
                break
            asked.append(question)
            if not settles:
                break
            if as_question.answers:
                arguments = {**arguments, **as_question.answers[0]}
            else:
                left_out |= set(as_question.rows)
        else:
            if not asked:
                return census
            break
    raise _together(asked) from None


def _after(evident: list[Evident], question: Question) -> Question:
    """Return the question to ask.

    A question may arise only from a column that the reader took up by itself.
    """
    parts: list[str | Answer] = list(question.parts)
    for inference in evident:
        if not any(inference.otherwise.items() <= answer.items() for answer in question.answers):
            taken = f" The column {inference.column!r} was read for its {inference.holds}; "
            parts += [taken, inference.otherwise, " leaves it aside."]
    return Question(*parts, rows=question.rows)


def _together(asked: list[Question]) -> Question:
    if len(asked) == 1:
        return asked[0]
    parts: list[str | Answer] = [
        f"{len(asked)} things must be settled. Each was found with the first answer to those above."
    ]
    for number, question in enumerate(asked, 1):
        parts += [f"\n{number}. ", *question.parts]
    return Question(*parts)
