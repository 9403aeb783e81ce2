"""Text as people save it, and as it may safely be shown."""

import codecs

from fusiond import limits

# Bytes that are not UTF-8 are read as Windows-1252, which is what such files nearly always are.
WINDOWS_FALLBACK = "fusiond-windows-1252"


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error(WINDOWS_FALLBACK, _as_windows)


def encoding_of(head: bytes) -> str:
    """The encoding that a file's first bytes show."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if len(head) >= 4 and head[0] == head[2] == 0 != head[1]:
        return "utf-16-be"
    if len(head) >= 4 and head[1] == head[3] == 0 != head[0]:
        return "utf-16-le"
    return "utf-8-sig"


def quoted(value: object) -> str:
    """A user's value for a message: one short line, with no control characters."""
    shown = repr(value[:80] if isinstance(value, str) else value)
    return shown if len(shown) <= 60 else shown[:59] + "…"


def is_name(text: str) -> bool:
    return 0 < len(text) <= limits.NAME_CHARS and text.isprintable()
