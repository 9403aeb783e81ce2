"""A text file's lines, whatever its encoding, gzipped or not, in bounded memory."""

import gzip
import io
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

from fusiond import limits
from fusiond.errors import InputError
from fusiond.text import encoding_of

Progress = Callable[[int], object]  # told how many more bytes of the file were read
Complain = Callable[[int, str], object]  # told a line's number and what is wrong there
_BROKEN_GZIP = (EOFError, zlib.error, gzip.BadGzipFile)
_LONGEST_SKIP_CHARS = 256 * limits.LINE_CHARS


def read_lines(
    path: Path, complain: Complain, progress: Progress | None = None
) -> Iterator[tuple[int, str]]:
    number = reported_bytes = 0
    try:
        with path.open("rb") as raw:
            if raw.peek(4).startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
                raise InputError(f"{path}: this is a workbook or an archive; save it as CSV")
            binary = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            with io.TextIOWrapper(binary, *encoding_of(binary.peek(4))) as text:
                while line := text.readline(limits.LINE_CHARS + 1):
                    number += 1
                    if len(line) <= limits.LINE_CHARS or line.endswith("\n"):
                        yield number, line
                    else:
                        problem = f"longer than the limit of {limits.LINE_CHARS} characters"
                        if not _skip_line(text):
                            raise InputError(f"{path}, line {number}: {problem}")
                        complain(number, problem)
                    if progress and number % 1024 == 0:
                        progress(raw.tell() - reported_bytes)
                        reported_bytes = raw.tell()
                if progress:
                    progress(raw.tell() - reported_bytes)
    except _BROKEN_GZIP:
        complain(number + 1, "the gzip file is cut or damaged from here on")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _skip_line(text: io.TextIOBase) -> bool:
    """False if the line seems to have no end."""
    for _ in range(_LONGEST_SKIP_CHARS // limits.LINE_CHARS):
        rest = text.readline(limits.LINE_CHARS)
        if not rest or rest.endswith("\n"):
            return True
    return False
