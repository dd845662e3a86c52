"""One date, as people spell it."""

import datetime as dt
import re
import unicodedata
from typing import NamedTuple

_NAMES = (
    "jan january januar janvier janv enero ene janeiro",
    "feb february februar fevrier fevr febrero fev fevereiro",
    "mar march marz mrz mars marzo marco",
    "apr april avril avr abril abr",
    "may mai mayo maio",
    "jun june juni juin junio junho",
    "jul july juli juillet juil julio julho",
    "aug august aout agosto ago",
    "sep sept september septembre septiembre setembro set",
    "oct october oktober okt octobre octubre outubro out",
    "nov november novembre noviembre novembro",
    "dec december dezember dez decembre diciembre dic dezembro",
)
_MONTHS = {word: i + 1 for i, words in enumerate(_NAMES) for word in words.split()}
MONTH = "(?:" + "|".join(sorted(_MONTHS.keys() - {"set", "out", "ago"}, key=len)[::-1]) + ")"
CLOCK = r"(?i)[ T]+(\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?) ?(?:Z|UTC|GMT|[-+]\d\d:?\d\d)?$"
_FILLER = r"(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?|st|nd|rd|th|of|de"


class Readings(NamedTuple):
    """The date with the day first and with the month first. They are equal if the text tells."""

    day_first: dt.date | None = None
    month_first: dt.date | None = None


def full_year(year: int) -> int:
    """Return a year in full, taking it as past: '98 is 1998 and '15 is 2015."""
    if year >= 100:
        return year
    return year + (2000 if year <= dt.date.today().year % 100 + 1 else 1900)


def read_date(text: str) -> Readings:
    """Read a date from text.

    A year of two digits comes last. A month without a day is its first.
    """
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    plain = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", plain.casefold())
    if re.search(r"[^\sa-z\d/.,'’_年月日-]", plain):
        return Readings()
    words = [word for word in re.findall("[a-z]+", plain) if not re.fullmatch(_FILLER, word)]
    digits = re.findall(r"\d+", plain)
    if len(words) > 1 or (words and words[0] not in _MONTHS) or not 0 < len(digits) <= 3:
        return Readings()
    year_first = len(digits[0]) == 4
    year = digits.pop(0 if year_first else -1)
    parts = [_MONTHS[word] for word in words] + list(map(int, digits))
    # 'Nov 04' lacks a day or a year, and 2004.5 is a number.
    no_day = len(parts) == 1 and len(year) == 4 and not re.fullmatch(r"\d+[.,]\d+", plain)
    no_day |= len(parts) == 1 and re.search("['’]", plain) is not None
    if len(year) not in (2, 4) or not (len(parts) == 2 or no_day):
        return Readings()
    month, day = [*parts, 1][:2]
    if words or year_first or no_day:
        return Readings(*[_date(year, month, day)] * 2)
    return Readings(_date(year, day, month), _date(year, month, day))


def _date(year: str, month: int, day: int) -> dt.date | None:
    try:
        date = dt.date(full_year(int(year)), month, day)
    except (ValueError, OverflowError):
        return None
    return date if 1700 < date.year < 2200 else None
