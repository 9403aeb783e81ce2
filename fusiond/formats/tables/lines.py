"""A text file's lines, whatever its encoding, gzipped or not, in bounded memory."""

import gzip
import io
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from fusiond import limits
from fusiond.errors import InputError
from fusiond.text import encoding_of

Progress = Callable[[int], object]  # told how many more bytes of the file were read
Complain = Callable[[int, str], object]  # told a line's number and what is wrong there
_BROKEN_GZIP = (EOFError, zlib.error, gzip.BadGzipFile)
_CHUNK_CHARS = 4096
_LONGEST_SKIP_CHARS = 256 * limits.LINE_CHARS


def read_lines(
    path: Path, complain: Complain, progress: Progress | None = None
) -> Iterator[tuple[int, str]]:
    number = reported_bytes = 0
    try:
        with _opened(path) as (raw, text):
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


def read_chunks(path: Path, complain: Complain) -> Iterator[str]:
    """For a format that may have all on one line."""
    lines = 0
    try:
        with _opened(path) as (_, text):
            while chunk := text.read(_CHUNK_CHARS):
                lines += chunk.count("\n")
                yield chunk
    except _BROKEN_GZIP:
        complain(lines + 1, "the gzip file is cut or damaged from here on")


@contextmanager
def _opened(path: Path) -> Iterator[tuple[io.BufferedReader, io.TextIOBase]]:
    try:
        with path.open("rb") as raw:
            if raw.peek(4).startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
                raise InputError(f"{path}: this is a workbook or an archive; save it as CSV")
            binary = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            with io.TextIOWrapper(binary, *encoding_of(binary.peek(4))) as text:
                yield raw, text
    except gzip.BadGzipFile:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _skip_line(text: io.TextIOBase) -> bool:
    """False if the line seems to have no end."""
    for _ in range(_LONGEST_SKIP_CHARS // limits.LINE_CHARS):
        rest = text.readline(limits.LINE_CHARS)
        if not rest or rest.endswith("\n"):
            return True
    return False
