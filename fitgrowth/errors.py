"""What a user can mend, and the wording that such messages share."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral, Real


class FitgrowthError(Exception):
    """A fault in the input. The message names the cause and the remedy."""


class CensusError(FitgrowthError):
    """The census cannot be read, or cannot be used as it stands."""


class FitError(FitgrowthError):
    """The model, its parameters or the options of a fit cannot be used."""


class FitgrowthWarning(UserWarning):
    """A result stands, but must be read with the caution that the message gives."""


def listing(items: Iterable[object], most: int = 12) -> str:
    """Return the first few items, and a count of the rest."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def unknown(kind: str, name: object, choices: Iterable[object]) -> str:
    """Return the message for a name that is not among `choices`, with its near matches."""
    names = [str(choice) for choice in choices]
    folded = {choice.casefold(): choice for choice in names}
    near = [folded[match] for match in get_close_matches(str(name).casefold(), folded, n=3)]
    hint = f" Did you mean {' or '.join(map(repr, near))}?" if near else ""
    valid = listing(map(repr, names), 30) or "none"
    return f"There is no {kind} {name!r}.{hint} The choices are: {valid}."


def counted(number: int, noun: str, plural: str = "") -> str:
    """Return a number with its noun: '1 plot', '1,200 plants'."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def check_level(level: object) -> None:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise FitError(f"level={level!r} must lie between 0 and 1, as in level=0.95.")


def check_count(option: str, value: object, *, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise FitError(f"{option}={value!r} must be a whole number of at least {least}.")


def check_flag(option: str, value: object) -> None:
    if value not in (True, False):
        raise FitError(f"{option}={value!r} must be True or False.")


def check_choice(option: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value of `option` that is not one of `choices`."""
    valid = list(choices)
    if not isinstance(value, str) or value not in valid:
        raise FitError(unknown(option, value, valid))
