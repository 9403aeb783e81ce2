"""Text as people save it, and as it may safely be shown."""

import codecs
import functools
import math
import re
import unicodedata
from collections.abc import Iterable

from fusiond import limits

NOT_UTF8 = "not UTF-8, so read as Windows-1252; if a name looks wrong, save the file as UTF-8"
_UNDECODED = re.compile("[\udc80-\udcff]+")
_JOINERS = dict.fromkeys([0x200C, 0x200D])  # unprintable, but part of emoji and of Persian


def encoding_of(head: bytes) -> tuple[str, str]:
    """The encoding that a file's first bytes show, and the error handler to decode it with."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32", "replace"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16", "replace"
    if len(head) >= 4 and head[0] == head[2] == 0 != head[1]:
        return "utf-16-be", "replace"
    if len(head) >= 4 and head[1] == head[3] == 0 != head[0]:
        return "utf-16-le", "replace"
    return "utf-8-sig", "surrogateescape"


def as_windows_1252(text: str) -> str:
    """Reads the bytes that were not UTF-8 as what such files nearly always are."""
    return _UNDECODED.sub(
        lambda run: run[0].encode("ascii", "surrogateescape").decode("cp1252", "replace"), text
    )


def quoted(value: object) -> str:
    """A user's value for a message: one short line, with no control characters."""
    shown = repr(value[:80] if isinstance(value, str) else value)
    return shown if len(shown) <= 60 else shown[:59] + "…"


def as_name(text: str) -> str | None:
    """One spelling for names that look the same; None if it is empty, too long or unprintable."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
    name = text.strip()
    printable = name.isprintable() or name.translate(_JOINERS).isprintable()
    return name if printable and 0 < len(name) <= limits.NAME_CHARS else None


def is_name(text: str) -> bool:
    return as_name(text) == text


def metres(length_m: float) -> str:
    if math.isinf(length_m):
        return "infinite"
    return f"{length_m:.1f} m" if length_m >= 10 else f"{length_m:.3g} m"


@functools.lru_cache(maxsize=4096)
def _skeleton(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold())) or name


def lookalikes(names: Iterable[str]) -> list[str]:
    """A warning for each transmitter's name that differs from an earlier only in its spelling."""
    firsts: dict[str, str] = {}
    return [
        f"the transmitters {quoted(first)} and {quoted(name)} differ only in case or punctuation, "
        "and are followed apart; if they are one, give it one name"
        for name in names
        if (first := firsts.setdefault(_skeleton(name), name)) != name
    ]
