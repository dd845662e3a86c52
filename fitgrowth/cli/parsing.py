"""From the text of options to values, and from groups of options to a command's arguments."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import fitgrowth as fg

Options = dict[str, Any]


def values(option: str, given: list[str] | None) -> Options:
    return {name: number_or_text(text) for name, text in pairs(option, given).items()}


def listed(text: str) -> list[Any]:
    return [number_or_text(part) for part in text.replace(",", " ").split()]


def number_or_text(text: str) -> float | str:
    if text.casefold() in ("true", "false"):
        return text.casefold() == "true"
    top, slash, bottom = text.partition("/")
    try:
        return float(top) / float(bottom) if slash else float(top)
    except (ValueError, ZeroDivisionError):
        return text


def pairs(option: str, given: list[str] | None, *, last: bool = False) -> dict[str, str]:
    """Return the values of NAME=VALUE options by name.

    With `last`, it is the name that may hold an equals sign.
    """
    by_name: dict[str, str] = {}
    for text in given or []:
        name, equals, value = (
            part.strip() for part in (text.rpartition if last else text.partition)("=")
        )
        if not equals or name in by_name:
            raise fg.FitgrowthError(f"{option} {text!r}: give each name once, as NAME=VALUE.")
        by_name[name] = value
    return by_name


def deferred(group: Callable[..., Any]) -> Callable[..., Callable[[], Any]]:
    """Return a group with the same options, whose result is made only when it is called."""
    return functools.wraps(group)(lambda *given: functools.partial(group, *given))


def with_groups(**groups: Callable[..., Any]) -> Callable[[Callable[..., None]], Any]:
    """Give a command the options of each group, and pass it the group's result by that name."""

    def decorate(command: Callable[..., None]) -> Any:
        taken = {name: inspect.signature(group).parameters for name, group in groups.items()}
        direct = [p for p in inspect.signature(command).parameters.values() if p.name not in groups]
        options = [p for parameters in taken.values() for p in parameters.values()] + direct

        @functools.wraps(command)
        def run(**given: Any) -> None:
            made = {name: groups[name](*map(given.pop, taken[name])) for name in groups}
            command(**made, **given)

        named = [p.replace(kind=p.KEYWORD_ONLY) for p in options]
        run.__signature__ = inspect.Signature(named)  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in options}
        return run

    return decorate
