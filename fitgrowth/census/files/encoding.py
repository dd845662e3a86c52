"""Text in any usual encoding, as UTF-8."""

import codecs
import re

from fitgrowth.errors import CensusError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LATIN = ["cp1250", "cp1257", "cp1254", "mac_roman"]
_OTHERS = ["cp1251", "gb18030", "cp949", "cp950", "cp1253", "cp932", "cp874", "cp1255", "cp1256"]
_SAMPLE = 2**22


def as_utf8(data: bytes, name: str, encoding: str | None) -> tuple[bytes, str | None]:
    """Return the text without a byte-order mark or NULs, and its encoding if that had to be
    guessed.
    """
    encoding, guessed = encoding or _marked(data), None
    if encoding is not None:
        data = _decoded(data, name, encoding).encode()
    elif not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            text, guessed = _guess(data, name)
            data = text.encode()
    data = data.removeprefix(codecs.BOM_UTF8).replace(b"\0", b"").removesuffix(b"\x1a")
    if len(re.findall(rb"[\x01-\x08\x0e-\x1a]", data[:4096])) > len(data[:4096]) / 50:
        raise _not_text(name)
    return data, guessed


def _not_text(name: str) -> CensusError:
    return CensusError(
        f"{name} is not text, a spreadsheet, or data of Parquet, R, Stata or SPSS. Save it as CSV, "
        "or if it is text, give its encoding=."
    )


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = (data[i:2000:2].count(0) / max(len(data[i:2000:2]), 1) for i in (0, 1))
    if max(even, odd) > 0.4 and min(even, odd) < 0.1:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decoded(data: bytes, name: str, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except (LookupError, TypeError):
        raise CensusError(
            f"There is no encoding {encoding!r}. Give one such as encoding='cp1252'."
        ) from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise CensusError(
            f"{name}, line {line} is not valid {encoding}. Give the right encoding=, or save the "
            "file as 'CSV UTF-8'."
        ) from None


def _guess(data: bytes, name: str) -> tuple[str, str]:
    """Guess an encoding.

    charset-normalizer needs prose, so the short labels of a census first get plainer tests.
    """
    lines = b"\n".join(line for line in data.splitlines() if not line.isascii())[:_SAMPLE]
    lines = lines.rpartition(b"\n")[0] if len(lines) == _SAMPLE else lines
    mixed = lines.decode(errors="surrogateescape")
    stray = len(re.findall("[\udc80-\udcff]", mixed))
    if len(re.findall("[\xa0-\u024f\u2010-\u2030\u3000-\u9fff]", mixed)) >= stray:
        text = re.sub(
            "[\udc80-\udcff]",
            lambda match: bytes([ord(match[0]) - 0xDC00]).decode("cp1252", "replace"),
            data.decode(errors="surrogateescape"),
        )
        return text, "UTF-8 with stray cp1252 letters"
    runs = re.findall(rb"[\x80-\xff]+", lines)
    latin = sum(len(run) for run in runs if len(run) <= 2) > sum(map(len, runs)) / 2
    latin &= re.search(rb"[A-Za-z][\x80-\xff]|[\x80-\xff][A-Za-z0-9]", lines) is not None
    if _is_japanese(lines):
        encoding = "cp932"
    elif latin and _is_western(lines):
        encoding = "cp1252"
    else:
        from charset_normalizer import from_bytes

        best = from_bytes(
            lines, cp_isolation=_with_most_letters(lines) if latin else _OTHERS
        ).best()
        best = best or from_bytes(lines, threshold=1.0).best()
        if best is None:
            raise _not_text(name)
        encoding = best.encoding
    return _decoded(data, name, encoding), encoding


def _with_most_letters(data: bytes) -> list[str]:
    letters = {name: sum(map(str.isalpha, data.decode(name, "replace"))) for name in _LATIN}
    return [name for name in _LATIN if letters[name] == max(letters.values())]


def _is_japanese(data: bytes) -> bool:
    """Return whether bytes look Japanese.

    Kana and everyday kanji begin with bytes that are rare in any other code page.
    """
    try:
        letters = [c.encode("cp932") for c in data.decode("cp932") if not c.isascii()]
        inside_words = len(
            re.findall(r"[A-Za-z][^\x00-\x7f](?![^\x00-\x7f])", data.decode("cp932"))
        )
    except UnicodeError:
        return False
    return sum(letter[0] <= 0x98 for letter in letters) - inside_words > 0.7 * len(letters)


def _is_western(data: bytes) -> bool:
    """Return whether text looks right in cp1252.

    Another Latin code page, read as cp1252, puts signs in the middle of words.
    """
    try:
        text = data.decode("cp1252")
    except UnicodeDecodeError:
        return False
    return re.search(r"[^\W\d][£¥³¹¼¾¿¯Ÿˆ‡‰‹›ƒ†][a-z]|[a-z]{3}[¹£¥]|[a-z][ŽŠŒ]", text) is None
