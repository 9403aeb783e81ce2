"""`run --record`: appends each window's samples to a folder, in parts that replay by themselves."""

import contextlib
import errno
import itertools
import os
import re
from pathlib import Path
from typing import Any, BinaryIO

import structlog

from fusiond.errors import InputError
from fusiond.formats.recorded import VERSION_COLUMN
from fusiond.formats.recording import HEADER, journal_path, to_journal_line, to_rows
from fusiond.service.storage.disk import Disk
from fusiond.windows.batch import Batch

log = structlog.get_logger()

_PARTS = 4  # that the size limit is shared between
_ROTATED = re.compile(r"rotated-(\d+)\.(csv|journal)")


class Part:
    """Samples and their journal. They are held open, so a window that was solved for this part
    goes into it although it has been moved since."""

    def __init__(self, path: Path) -> None:
        self._paths = path, journal_path(path)
        self._files: list[BinaryIO] = []
        self.size = self._samples_size = 0

    def open(self) -> None:
        if not self._files:
            self._paths[0].parent.mkdir(parents=True, exist_ok=True)
            with contextlib.ExitStack() as opened:
                self._files = [
                    opened.enter_context(x.open("a+b", buffering=0)) for x in self._paths
                ]
                opened.pop_all()
            _append(self._files[0], HEADER, "")

    def close(self) -> None:
        for file in self._files:
            file.close()

    @property
    def gone(self) -> bool:
        return any(file.closed or not os.fstat(file.fileno()).st_nlink for file in self._files[:1])

    def in_place(self) -> bool:
        """Whether its files are still under their names, and have not been emptied."""
        try:
            return all(
                os.path.samestat(status := os.fstat(file.fileno()), path.stat())
                and status.st_size >= least
                for file, path, least in zip(
                    self._files, self._paths, (self._samples_size, 0), strict=False
                )
            )
        except FileNotFoundError:
            return False

    def append(self, rows: str, line: str) -> None:
        self.open()
        journal_size = _append(self._files[1], "", line)  # first: rows without it would mislead
        self._samples_size = _append(self._files[0], HEADER, rows)
        self.size = self._samples_size + journal_size


class Recorder:
    def __init__(self, folder: Path, disk: Disk, most_bytes: float) -> None:
        self._path, self._disk, self._most_bytes = folder / "samples.csv", disk, most_bytes
        self.part = Part(self._path)  # an area's first window in it needs the state before
        self._earlier: list[Part] = []
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with self._path.open("a+b") as file:
                file.seek(0)
                head = file.readline(len(HEADER)).decode(errors="replace")
            if head != HEADER and head.endswith(f",{VERSION_COLUMN}\n"):
                names = (folder / f"samples-{number}.csv" for number in itertools.count(1))
                self._move_to(
                    next(x for x in names if not (x.exists() or journal_path(x).exists()))
                )
                return
        except OSError as error:
            if error.errno == errno.ENOSPC:
                return  # each write will try again, and be counted
            raise InputError(f"cannot record in {folder}: {error.strerror}") from None
        if head and head != HEADER:
            raise InputError(f"{self._path} is no recording; choose another folder")

    def record(self, part: Part | None, batch: Batch, note: dict[str, Any] | None) -> None:
        """`note` is for the journal: the state that it was solved from, or that it was not."""

        def write() -> None:
            line = "" if note is None else to_journal_line(batch, note)
            try:
                (part if part and not part.gone else self.part).append(to_rows(batch), line)
            except OSError:
                self._begin_part()  # later windows must not rest on one that is missing
                raise

        self._disk.write("recording", write)

    def review(self) -> None:
        self._disk.write("recording", self._rotate, key=self)

    def _rotate(self) -> None:
        if not self.part.in_place():
            self._begin_part()
        elif self.part.size > self._most_bytes / _PARTS:
            rotated = sorted(
                (int(found[1]), each)
                for each in self._path.parent.iterdir()
                if (found := _ROTATED.fullmatch(each.name))
            )
            last = rotated[-1][0] if rotated else 0
            self._move_to(self._path.with_name(f"rotated-{last + 1:06}.csv"))
            self._begin_part()
            for number, path in rotated:
                if number <= last + 2 - _PARTS:
                    path.unlink(missing_ok=True)

    def _begin_part(self) -> None:
        self._earlier.append(self.part)
        self.part = Part(self._path)
        while len(self._earlier) > _PARTS:
            self._earlier.pop(0).close()

    def _move_to(self, aside: Path) -> None:
        with contextlib.suppress(FileNotFoundError):
            journal_path(self._path).rename(journal_path(aside))
        self._path.rename(aside)
        log.info("recording_moved", to=str(aside))

    def close(self) -> None:
        for part in (*self._earlier, self.part):
            part.close()


def _append(file: BinaryIO, header: str, text: str) -> int:
    """Returns the file's size."""
    size = file.seek(0, os.SEEK_END)
    if size == 0:
        text = header + text
    elif text and os.pread(file.fileno(), 1, size - 1) != b"\n":
        text = "\n" + text  # after a line that a crash cut short
    content = text.encode()
    if content and file.write(content) != len(content):
        with contextlib.suppress(OSError):
            file.truncate(size)  # whole windows only
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(file.name))
    return size + len(content)
