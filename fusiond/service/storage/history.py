"""Keeps the history on a thread of its own, in few writes, and answers questions about it."""

import asyncio
import contextlib
import math
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from itertools import islice
from pathlib import Path

import structlog

from fusiond.config.site import Area, Retention
from fusiond.formats.history.entries import Entry, milliseconds, to_entry, to_transmission
from fusiond.formats.history.store import FILE_NAME, NewerHistory, Query, Store
from fusiond.service.storage.disk import Disk
from fusiond.tracking.logbook import MOST_KNOWN, Logbook, Transmission

log = structlog.get_logger()

# News is written within a second, but on average no more often than once a period.
_PERIOD_S, _BURST, _LEAST_GAP_S = 10.0, 60, 1.0
_ONGOING_S, _FEW_ONGOING = 60.0, 50  # what only goes on is written so often, unless it is young
_PRUNE_EVERY_S, _PRUNE_EVERY_ROWS = 3600.0, 1000
_IN_MEMORY_MEGABYTES = 16.0
_MOST_UNWRITTEN = 20_000

Copy = tuple[Area, Transmission]


class Historian:
    def __init__(self, folder: Path | None, retention: Retention, disk: Disk) -> None:
        self._thread = ThreadPoolExecutor(1, "history")
        self._file = HistoryFile(folder, retention, disk)
        self._logbooks: dict[str, Logbook] = {}
        self._news: dict[int, Copy] = {}
        self._credit, self._writing = float(_BURST), self._thread.submit(self._file.prune)
        self._reviewed_s = self._written_s = self._ongoing_s = time.monotonic()

    def retain(self, retention: Retention) -> None:
        self._thread.submit(self._file.retain, retention)

    def logbook(self, area: Area) -> Logbook:
        """As the history leaves it. This blocks."""
        return self._thread.submit(self._file.logbook, area).result()

    def follow(self, logbook: Logbook) -> None:
        self._logbooks[logbook.area.name] = logbook

    def forget(self, logbook: Logbook) -> None:
        del self._logbooks[logbook.area.name]

    def note(self, area: Area, transmission: Transmission) -> None:
        self._news[id(transmission)] = area, transmission
        if len(self._news) > _MOST_UNWRITTEN:  # the disk hangs
            del self._news[next(iter(self._news))]

    def tick(self, steady_s: float) -> None:
        if steady_s - self._reviewed_s < _LEAST_GAP_S or not self._writing.done():
            return
        self._credit = min(self._credit + (steady_s - self._reviewed_s) / _PERIOD_S, _BURST)
        self._reviewed_s, overdue = steady_s, steady_s - self._ongoing_s >= _ONGOING_S
        few = self._ongoing(_FEW_ONGOING + 1)
        few = few if len(few) <= _FEW_ONGOING else []
        # A kill then leaves the end of a short transmission not far from the truth.
        youngest_s = min((each.end_s - each.start_s for _, each in few), default=math.inf)
        young = self._credit > _BURST / 2 and steady_s - self._written_s > youngest_s / 8
        if overdue:
            self._ongoing_s = steady_s
            self._write(self._ongoing())
        elif self._credit >= 1 and (self._news or young):
            self._credit, self._written_s = self._credit - 1, steady_s
            self._write(few)

    def _ongoing(self, most: int | None = None) -> list[Copy]:
        books = self._logbooks.values()
        return [*islice(((x.area, each) for x in books for each in x.on_air.values()), most)]

    def _write(self, ongoing: list[Copy]) -> None:
        news, self._news = self._news | {id(x): (area, x) for area, x in ongoing}, {}
        copies = [(area, replace(each)) for area, each in news.values()]
        for _, each in news.values():
            each.trail = []
        self._writing = self._thread.submit(self._file.write, copies)

    async def page(self, query: Query, size: int) -> list[Entry]:
        """With what is not written yet. Raises OSError if the file cannot be read."""
        newer = [each for each in self._news.values() if each[0].name == query.area]
        if logbook := self._logbooks.get(query.area):
            newer += [(logbook.area, each) for each in logbook.on_air.values()]
        copies = [(area, replace(each, trail=[*each.trail])) for area, each in newer]
        return await asyncio.wrap_future(self._thread.submit(self._file.page, query, size, copies))

    def close(self, timeout_s: float) -> None:
        """What is on the air stays open, for the next start to go on with. This blocks."""
        self._write(self._ongoing())
        wait([self._thread.submit(self._file.close)], timeout_s)
        self._thread.shutdown(wait=False)


class HistoryFile:
    """A store that outlasts a full disk and a damaged file. With no folder, it is in memory."""

    def __init__(self, folder: Path | None, retention: Retention, disk: Disk) -> None:
        self._path = folder / FILE_NAME if folder and retention.days else None
        self._retention, self._disk = retention, disk
        self._store: Store | None = None
        self._unwritten: dict[tuple[int, str, str], Entry] = {}
        self._newest_ms, self._pruned_s, self._rows = math.inf, time.monotonic(), 0

    def retain(self, retention: Retention) -> None:
        self._retention = retention
        self.prune()

    def _open(self) -> Store:
        if self._store is None:
            try:
                self._store = Store(self._path)
            except NewerHistory as error:
                log.warning("history_left_alone", path=str(self._path), cause=str(error))
                self._path, self._store = None, Store(None)
        return self._store

    def _exists(self) -> bool:
        return self._store is not None or bool(self._path and self._path.exists())

    def _failed(self, error: Exception) -> None:
        self.close()
        if self._path and type(error) is sqlite3.DatabaseError:  # the file itself is at fault
            aside = self._path.with_name(f"history-{int(time.time())}.corrupt")
            for suffix in ("", "-wal", "-shm"):
                with contextlib.suppress(OSError):
                    Path(f"{self._path}{suffix}").replace(f"{aside}{suffix}")
            log.warning("history_corrupt", moved_to=str(aside), cause=str(error))
        else:
            self._disk.failed("history", str(error))

    def close(self) -> None:
        if self._store and self._path:
            self._store.close()
            self._store = None

    def logbook(self, area: Area) -> Logbook:
        logbook = Logbook(area)
        try:
            if self._exists():
                store = self._open()
                first_ms = store.first_heard_ms(area.name, MOST_KNOWN)
                unended = store.unended(area.name)
                first_s = {key: each / 1000 for key, each in first_ms.items()}
                logbook.resume(first_s, map(to_transmission, unended))
        except (sqlite3.Error, OSError) as error:
            self._failed(error)
        return logbook

    def _with(self, copies: list[Copy]) -> dict[tuple[int, str, str], Entry]:
        entries = dict(self._unwritten)
        for entry in (to_entry(*each) for each in copies):
            trail = entries[entry.key].trail if entry.key in entries else ()
            entries[entry.key] = entry._replace(trail=(*trail[-1000:], *entry.trail))
        return dict([*entries.items()][-_MOST_UNWRITTEN:])

    def write(self, copies: list[Copy]) -> None:
        self._unwritten = self._with(copies)
        try:
            if entries := list(self._unwritten.values()):
                self._open().write(entries)
                self._unwritten, self._newest_ms = {}, max(each.end_ms for each in entries)
                self._rows += sum(each.ended + len(each.trail) for each in entries)
        except (sqlite3.Error, OSError) as error:
            self._failed(error)
        if self._rows > _PRUNE_EVERY_ROWS or time.monotonic() - self._pruned_s > _PRUNE_EVERY_S:
            self.prune()

    def prune(self) -> None:
        days, megabytes = self._retention.days or 1.0, self._retention.megabytes
        # The gateway's clock may be ahead of the sensors', whose times the history has.
        now_ms = int(min(milliseconds(time.time()), self._newest_ms))
        self._rows, self._pruned_s = 0, time.monotonic()
        try:
            if self._exists():
                most_bytes = 1e6 * (megabytes if self._path else _IN_MEMORY_MEGABYTES)
                self._open().prune(now_ms - milliseconds(days * 86_400), most_bytes)
        except (sqlite3.Error, OSError) as error:
            self._failed(error)

    def page(self, query: Query, size: int, copies: list[Copy]) -> list[Entry]:
        unwritten = self._with(copies).values()
        try:
            if self._exists():
                return self._open().page(query, size, unwritten)
            with contextlib.closing(Store(None)) as empty:
                return empty.page(query, size, unwritten)
        except sqlite3.Error as error:
            self._failed(error)
            raise OSError(str(error)) from None
