"""Spare columns that behave like a status."""

import re
from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.census.accounting.columns import Reading, Spare
from fitgrowth.census.records.lives import Mask
from fitgrowth.census.records.plots import is_constant
from fitgrowth.census.table import cells, headers, roles
from fitgrowth.census.table.problems import Problems
from fitgrowth.census.table.questions import Evident, Question
from fitgrowth.census.values import status
from fitgrowth.census.values.status import ALIVE, DEAD, MISSING, REMOVED, UNSTATED
from fitgrowth.errors import listing

_MOST_TEXTS = 5000
_MOST_CODES = 8
_UNREAD = "not read; status= and codes= read it"
_CODE = re.compile(r"-?\d{1,2}(\.0)?|\D{1,3}|true|false", re.IGNORECASE)


def check_statuses(reading: Reading, problems: Problems) -> None:
    for spare in reading.spares:
        if len(cells.distinct(spare.cells.head(2 * _MOST_TEXTS))[1]) > _MOST_TEXTS:
            continue
        at, texts = cells.distinct(spare.cells)
        if len(texts) > _MOST_TEXTS:
            continue
        column = _Column(reading, spare, at, texts)
        # What is the same for all of a plot, such as 'thinned', is its treatment.
        if column.may_be_one and not is_constant(pd.Series(at), reading.lives.plot):
            column.judge(problems)


class _Column:
    def __init__(self, reading: Reading, spare: Spare, at: Any, texts: pd.Series) -> None:
        self.reading, self.spare, self.at, self.texts = reading, spare, at, texts
        self.lives, self.stated = reading.lives, reading.rows["status"].to_numpy()
        unused = (self.stated == UNSTATED).all()  # else the user's codes have found their use
        self.codes = status.own_codes(reading.request.codes) if unused else {}
        self.meant = status.meanings(texts, spare.header, self.codes)
        self.named = not reading.long.status and roles.speaks_of(spare.header, "status")
        self.filled = ~cells.blank_texts(texts)
        self.few = self.filled.sum() <= _MOST_CODES
        self.coded = self.few and all(map(_CODE.fullmatch, texts[self.filled]))
        self.may_be_one = self.named or self.coded or bool((self.meant[self.filled] >= 0).any())

    def judge(self, problems: Problems) -> None:
        by_words = np.isin(self.meant, [DEAD, REMOVED, MISSING]).any() and self._by_words(problems)
        if by_words or self.reading.long.status:
            return
        if (self.coded and self._by_behaviour()) or self.named:
            self.reading.note(self.spare, "a column of statuses?", _UNREAD)

    def _by_words(self, problems: Problems) -> bool:
        """Return whether its words settle what it is."""
        lives, said = self.lives, self.meant[self.at]
        lost, gone = np.isin(self.meant, [DEAD, REMOVED]), np.isin(said, [DEAD, REMOVED])
        spelt = self.texts.str.contains(r"^[^\W\d]{3}|^[^\W\d]+ ").to_numpy(dtype=bool)
        whole = (self.meant >= 0).all()
        complete = self.few and self.filled[self.at][lives.sized].mean() > 0.9
        if not (whole or self.named or complete):
            return self._as_notes((said == DEAD) & spelt[self.at], problems)
        if whole and any(status.word_key(text) in self.codes for text in self.texts[lost]):
            raise self._question()

        if self._is_a_fate(gone):
            gone &= lives.final
            said = np.where(lives.final, said, UNSTATED)
            if not self.reading.long.wide:
                self._as_notes((said == DEAD) & spelt[self.at], problems)
                return True

        sense = status.sense(self.spare.header)
        plain = sense is not None or spelt[lost | (self.meant == MISSING)].any()
        living = (said == ALIVE) | (lives.sized & ~gone & (lives.growth > 0))
        ends = lives.lasts(gone, living) and gone[lives.first].mean() < 0.3
        # L and D may be light and dark, and A to D may be grades.
        meant = plain or (ends and (said[lives.first] >= 0).mean() > 0.9)
        if not meant or not (self._would_differ(said) or (self.named and whole and ends)):
            return bool(whole and plain)
        shown = lives.stall(gone) or not lives.sized[gone].any()
        sure = self.named or (sense is not None and sense[0] != REMOVED) or (plain and shown)
        # 'thinned' may mark the trees that are to go, and status2 is of some one census.
        doubt = (said == REMOVED).any() and not self.named
        doubt |= self._of_one_census and not isinstance(self.spare.argument, list)
        if sure and ends and not (doubt or self.reading.long.status):
            answer = {"status": self.spare.argument}
            raise Evident(self.spare.name, "statuses", answer, {"status": False})
        if (plain or self.named) and (whole or ends):
            raise self._question()
        return False

    def _is_a_fate(self, gone: Mask) -> bool:
        """Return whether it tells how a plant ends, and so stands beside all of its sizes."""
        lives = self.lives
        from_first = np.isin(lives.plant, lives.plant[gone & lives.first])
        growing = gone & (lives.growth > 0)
        return bool(growing.any() and from_first[growing].mean() > 0.9)

    def _would_differ(self, said: Any) -> bool:
        """Return whether plants that are now read as living would be lost, or the dead
        be spared.
        """
        lives, stated = self.lives, self.stated
        dead = (said == DEAD) & lives.sized & (stated != DEAD)
        dead &= lives.last | lives.lasts(dead, (said != DEAD) & lives.sized)
        removed = (said == REMOVED) & lives.last & (stated != REMOVED)
        spared = np.isin(said, [ALIVE, MISSING]) & lives.trailing & (stated == UNSTATED)
        # What is 'missing' beside a size is some other measurement.
        of_sizes = not lives.sized[said == MISSING].sum() > np.sum(said == MISSING) / 5
        return bool(dead.any() or removed.any() or (spared.any() and of_sizes))

    def _as_notes(self, dead: Mask, problems: Problems) -> bool:
        dead = dead & self.lives.last & self.lives.sized & (self.stated != DEAD)
        detail = f"{self.spare.name}: " + self.texts.to_numpy()[self.at[dead]]
        problems.add(self.reading.rows[dead], "a status in another column?", _UNREAD, detail)
        return bool(dead.any())

    def _by_behaviour(self) -> bool:
        """Return whether plants begin with one code, and keep another once they have it.

        So does a flag of flowering. So it takes more to be asked about, and less is only noted.
        """
        lives, at = self.lives, self.at
        usual = int(np.bincount(at[lives.first], minlength=1).argmax())
        living = at == usual
        other = self.filled[at] & ~living
        if not other.any() or not (
            living[lives.first].mean() >= 0.9 and lives.lasts(other, living)
        ):
            return False
        if not _at_one_census(lives.final, living, other) and lives.final[other].any():
            return False  # all change at once, as when another observer takes over
        marked, earlier = other & lives.sized, other & ~lives.final
        vanish = earlier.sum() > 2 and lives.last[earlier].all() and (marked & lives.final).any()
        vanish = vanish and lives.last[living & ~lives.final].mean() < 0.2
        unsized = lives.trailing[other].mean() >= 0.8 and other.sum() > 1
        spared = self.filled[usual] and (living & lives.trailing).any()
        changed = marked & (lives.time > lives.of_plant(living, "min"))
        if lives.stall(changed) or vanish or (unsized and (marked.any() or spared)):
            raise self._question()
        at_each = not isinstance(self.spare.argument, list) or all(self.spare.argument)
        keys = {status.word_key(text) for text in self.texts[self.filled]}
        if not (changed.any() and at_each and keys <= status.LIKELY_CODES):
            return False
        # Flowering and damage are switched on, and life is switched off.
        as_life = status.meanings(self.texts, "alive", {})
        if as_life[usual] == ALIVE and (as_life[at[other]] == DEAD).all() and changed.sum() > 1:
            raise self._question()
        return True

    @property
    def _of_one_census(self) -> bool:
        return self.reading.long.wide and headers.timed(self.spare.header) is not None

    def _question(self) -> Question:
        long, argument = self.reading.long, self.spare.argument
        if self._of_one_census and not isinstance(argument, list):
            argument = [*[None] * (long.censuses - 1), argument]
        values = listing(map(repr, self.texts[self.filled]))
        seems = f"The column {self.spare.name!r} seems to hold statuses ({values})"
        now = long.status_argument or False
        if now and (isinstance(argument, list) or set(long.status) & set(long.sheet.origins)):
            return Question(
                f"{seems}, and so does another. Choose ",
                {"status": argument},
                " or ",
                {"status": now},
                ".",
            )
        return Question(
            f"{seems}. Read it with ",
            {"status": [*long.status, argument] if now else argument},
            ", or if it is something else, pass ",
            {"status": now},
            ".",
        )


def _at_one_census(census: Mask, *kinds: Mask) -> bool:
    return all((census & kind).any() for kind in kinds)
