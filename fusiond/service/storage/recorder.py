"""`run --record`: appends each closed window's samples to a folder."""

import contextlib
import errno
import itertools
import os
from pathlib import Path
from typing import Any

import structlog

from fusiond.errors import InputError
from fusiond.formats.recorded import VERSION_COLUMN
from fusiond.formats.recording import HEADER, journal_path, to_journal_line, to_rows
from fusiond.service.storage.disk import Disk
from fusiond.windows.batch import Batch

log = structlog.get_logger()


class Recorder:
    def __init__(self, folder: Path, disk: Disk) -> None:
        self._path = folder / "samples.csv"
        self._disk = disk
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with self._path.open("a+b") as file:
                file.seek(0)
                head = file.readline(len(HEADER)).decode(errors="replace")
            if head != HEADER and head.endswith(f",{VERSION_COLUMN}\n"):
                _move_aside(self._path)
                return
        except OSError as error:
            if error.errno == errno.ENOSPC:
                return  # each write will try again, and be counted
            raise InputError(f"cannot record in {folder}: {error.strerror}") from None
        if head and head != HEADER:
            raise InputError(f"{self._path} is no recording; choose another folder")

    def record(self, batch: Batch) -> None:
        self._disk.write("recording", lambda: _append(self._path, HEADER, to_rows(batch)))

    def note(self, batch: Batch, state: dict[str, Any] | None) -> None:
        """The state that this window was solved from; None if it was not solved."""
        path = journal_path(self._path)
        self._disk.write("recording", lambda: _append(path, "", to_journal_line(batch, state)))


def _move_aside(path: Path) -> None:
    """A recording with other columns stays whole, with its journal, under a name of its own."""
    names = (path.with_name(f"samples-{number}.csv") for number in itertools.count(1))
    aside = next(each for each in names if not each.exists() and not journal_path(each).exists())
    with contextlib.suppress(FileNotFoundError):
        journal_path(path).rename(journal_path(aside))
    path.rename(aside)
    log.info("recording_of_another_version_moved", to=str(aside))


def _append(path: Path, header: str, text: str) -> None:
    """Opens the file each time, so that it can be moved away to rotate it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a+b", buffering=0) as file:
        size = file.seek(0, os.SEEK_END)
        if size == 0:
            text = header + text
        elif os.pread(file.fileno(), 1, size - 1) != b"\n":
            text = "\n" + text  # after a line that a crash cut short
        content = text.encode()
        if file.write(content) != len(content):
            with contextlib.suppress(OSError):
                file.truncate(size)  # whole windows only
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))
