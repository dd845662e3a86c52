"""Whenever one of these tests meets a refusal, each remedy that it proposes is tried too.

It is read from the message, as a user would copy it, and also typed as the command's flags.
"""

import ast
import inspect
import re
import shlex

import pytest
import typer

import fitgrowth as fg
from fitgrowth.cli import flags, parsing
from fitgrowth.cli import options as cli_options

READ = fg.read_census
ARGUMENTS = "|".join(list(inspect.signature(READ).parameters)[1:])


def proposals(message):
    """Each run of `name=value` in a message."""
    found, at = [], 0
    while start := re.compile(rf"(?<![\w'])({ARGUMENTS})=").search(message, at):
        at = start.end()
        ends = [end.end() for end in re.finditer(r"[]}'\"]|\w\b", message[at:])]
        for end in (at + length for length in reversed(ends)):
            try:
                call = ast.parse(f"f({message[start.start() : end]})", mode="eval").body
                answer = {word.arg: ast.literal_eval(word.value) for word in call.keywords}
            except (SyntaxError, ValueError, AttributeError):
                continue
            found, at = [*found, answer], end
            break
    return found


def from_flags(answer):
    """The arguments that the command makes of an answer's flags."""
    app, made = typer.Typer(), {}

    @app.command()
    @parsing.with_groups(read=cli_options.reading)
    def keep(read):
        made.update(read)

    app(["file", *shlex.split(flags.as_flags(answer))], standalone_mode=False)
    return {name: made[name] for name in answer}


def outcome(source, arguments):
    try:
        return READ(source, **arguments).table.iloc[:, :5].to_csv()
    except fg.CensusError as error:
        return error


def questions(error):
    return re.split(r"\n\d+\. ", str(error))[1:] or [str(error)]


def follow(source, arguments, error):
    for question in questions(error):
        answers = [a for a in proposals(question) if not a.items() <= arguments.items()]
        assert "'dead'" not in repr([a.get("codes") for a in answers]) or arguments.get("codes")
        for answer in answers:
            then = outcome(source, arguments | answer)
            assert isinstance(then, str) or question not in questions(then), answer
            assert isinstance(then, str) or "There is no" not in str(then), answer
            typed = outcome(source, arguments | from_flags(answer))
            assert typed == then if isinstance(then, str) else not isinstance(typed, str), answer
        arguments = arguments | (answers[0] if answers else {})


@pytest.fixture(autouse=True)
def _remedies_work(monkeypatch):
    def read(source, **arguments):
        try:
            return READ(source, **arguments)
        except fg.CensusError as error:
            follow(source, arguments, error)
            raise

    monkeypatch.setattr(fg, "read_census", read)


@pytest.fixture
def read(tmp_path):
    """Reads text in which | ends a line."""

    def reader(content, **options):
        (tmp_path / "trial.csv").write_text(content.replace("|", "\n"), encoding="utf-8")
        return fg.read_census(tmp_path / "trial.csv", **options)

    return reader
