"""The history in SQLite, version 1. Several instances may share one file."""

import os
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from heapq import merge
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from fusiond.formats.history.entries import Entry, TrailPoint

VERSION = 1
FILE_NAME = "history.sqlite"
EVER_MS = 1 << 60
MOST_TRAIL_POINTS = 400  # of one transmission, in one answer
_PAGE = 500
_WAIT_S = 10.0  # for another instance's write
_DELETED_AT_ONCE = 5_000

# The order of the columns is that of an Entry, and of a TrailPoint.
_SCHEMA = f"""
PRAGMA page_size = 2048;
PRAGMA auto_vacuum = INCREMENTAL;
CREATE TABLE transmissions (
    start_ms INTEGER, area TEXT, id TEXT, end_ms INTEGER, first_heard_ms INTEGER,
    ended INTEGER, named INTEGER, moves INTEGER, channel TEXT,
    x_m REAL, y_m REAL, z_m REAL, lat REAL, lon REAL,
    major_m REAL, minor_m REAL, bearing_deg REAL, power_dbm REAL, storey TEXT, zone TEXT,
    PRIMARY KEY (area, start_ms, id)
) WITHOUT ROWID;
CREATE INDEX by_end ON transmissions (area, end_ms);
CREATE TABLE trails (
    area TEXT, id TEXT, time_ms INTEGER, x_m REAL, y_m REAL, lat REAL, lon REAL,
    PRIMARY KEY (area, id, time_ms)
) WITHOUT ROWID;
PRAGMA user_version = {VERSION};
"""


class NewerHistory(Exception):
    """It is left as it is."""


class Query(NamedTuple):
    """The transmissions of an area that were on the air at some time between these two."""

    area: str
    from_ms: int = -EVER_MS
    to_ms: int = EVER_MS
    after: tuple[int, str] = (-EVER_MS, "")  # the start and id at which the last page ended

    def past(self, entry: Entry) -> "Query":
        """For the page after the one that ends with this."""
        return self._replace(after=(entry.start_ms, entry.id))

    def holds(self, entry: Entry) -> bool:
        during = entry.end_ms > self.from_ms and entry.start_ms < self.to_ms
        return entry.area == self.area and during and (entry.start_ms, entry.id) > self.after


class Store:
    """Raises sqlite3.Error, OSError and NewerHistory. One thread at a time may use it."""

    def __init__(self, path: Path | None, read_only: bool = False) -> None:
        """With no path, it is held in memory."""
        if path is None:
            self._sql = sqlite3.connect(":memory:", check_same_thread=False)
            self._sql.executescript(_SCHEMA)
            return
        if not (read_only or path.exists()):
            _create(path)
        self._sql = _connect(path, read_only)
        try:
            if (version := self._one("PRAGMA user_version")) > VERSION:
                raise NewerHistory(f"it is of version {version}, from a newer fusiond")
            if version != VERSION:
                raise sqlite3.DatabaseError("it is no history of fusiond")
            if not read_only:
                # A power cut may then cost the last writes, but never the file.
                self._sql.executescript(
                    "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
                    "PRAGMA journal_size_limit = 1000000; PRAGMA wal_autocheckpoint = 400"
                )
        except BaseException:
            self._sql.close()
            raise

    def close(self) -> None:
        self._sql.close()

    def _one(self, sql: str, *values: object) -> int:
        return int(self._sql.execute(sql, values).fetchone()[0] or 0)

    def write(self, entries: Sequence[Entry]) -> None:
        """Each replaces what is stored of its transmission, and adds to its trail."""
        marks = ", ".join("?" * (len(Entry._fields) - 1))
        points = [(each.area, each.id, *point) for each in entries for point in each.trail]
        with self._sql:
            rows = [each[:-1] for each in entries]
            self._sql.executemany(f"INSERT OR REPLACE INTO transmissions VALUES ({marks})", rows)
            self._sql.executemany("INSERT OR REPLACE INTO trails VALUES (?,?,?,?,?,?,?)", points)

    def page(self, query: Query, size: int, unwritten: Iterable[Entry] = ()) -> list[Entry]:
        """The first so many. `unwritten` are newer than what is stored."""
        area, from_ms, to_ms, after = query
        if after[0] == -EVER_MS:  # spares the walk through all that ended earlier
            first = "SELECT min(start_ms) FROM transmissions INDEXED BY by_end"
            found = self._sql.execute(f"{first} WHERE area = ? AND end_ms > ?", (area, from_ms))
            after = EVER_MS if (start_ms := found.fetchone()[0]) is None else start_ms, ""
        rows = self._sql.execute(
            "SELECT * FROM transmissions WHERE area = ? AND (start_ms, id) > (?, ?)"
            " AND start_ms < ? AND +end_ms > ? ORDER BY start_ms, id LIMIT ?",
            (area, *after, to_ms, from_ms, size),
        )
        entries = {entry.key: entry for entry in (Entry(*row) for row in rows)}
        entries |= {entry.key: entry for entry in unwritten if query.holds(entry)}
        return [self._with_trail(entries[key], query) for key in sorted(entries)[:size]]

    def _with_trail(self, entry: Entry, query: Query) -> Entry:
        if not entry.moves:
            return entry
        first_ms, last_ms = max(entry.start_ms, query.from_ms), min(entry.end_ms, query.to_ms)
        where = "FROM trails WHERE area = ?1 AND id = ?2 AND time_ms BETWEEN"
        # With the point before, which is where it stood as the span began.
        rows = self._sql.execute(
            f"SELECT time_ms, x_m, y_m, lat, lon {where}"
            f" coalesce((SELECT max(time_ms) {where} ?3 AND ?4), ?4) AND ?5",
            (entry.area, entry.id, entry.start_ms, first_ms, last_ms),
        )
        unwritten = (each for each in entry.trail if each.time_ms <= last_ms)
        trail = sorted(
            {each.time_ms: each for each in (*map(TrailPoint._make, rows), *unwritten)}.values()
        )
        stride = 1 + len(trail) // MOST_TRAIL_POINTS
        return entry._replace(trail=tuple(dict.fromkeys([*trail[::stride], *trail[-1:]])))

    def entries(self, areas: Iterable[str], from_ms: int, to_ms: int) -> Iterator[Entry]:
        """All of them, in order of their starts."""

        def pages(query: Query) -> Iterator[Entry]:
            while page := self.page(query, _PAGE):
                yield from page
                query = query.past(page[-1])

        return merge(*(pages(Query(x, from_ms, to_ms)) for x in areas), key=lambda x: x.key)

    def areas(self) -> list[str]:
        return [name for (name,) in self._sql.execute("SELECT DISTINCT area FROM transmissions")]

    def first_heard_ms(self, area: str, most: int) -> dict[str, int]:
        """Of the ids that were heard last, with the latest at the end."""
        rows = self._sql.execute(
            "SELECT id, min(first_heard_ms) FROM transmissions WHERE area = ?"
            " GROUP BY id ORDER BY max(end_ms) DESC",
            (area,),
        )
        return dict(reversed(list(islice(rows, most))))

    def unended(self, area: str) -> list[Entry]:
        sql = "SELECT * FROM transmissions WHERE area = ? AND NOT ended ORDER BY start_ms"
        return [Entry(*row) for row in self._sql.execute(sql, (area,))]

    def prune(self, oldest_ms: int, most_bytes: float) -> None:
        """Deletes what ended before that time, and then the oldest until the rest fits."""
        self._delete_before(oldest_ms)
        while self._bytes() > most_bytes:
            times = "SELECT end_ms AS t FROM transmissions UNION ALL SELECT time_ms FROM trails"
            count = self._one(f"SELECT count(*) FROM ({times})")
            if not count:
                break
            spare = int(count * (1 - 0.9 * most_bytes / self._bytes()))
            self._delete_before(
                1 + self._one(f"{times} ORDER BY t LIMIT 1 OFFSET ?", min(spare, count - 1))
            )
        if self._one("PRAGMA freelist_count") > self._one("PRAGMA page_count") / 10:
            self._sql.executescript("PRAGMA incremental_vacuum; PRAGMA wal_checkpoint(TRUNCATE)")

    def _delete_before(self, time_ms: int) -> None:
        for table, key, time in (
            ("transmissions", "area, start_ms, id", "end_ms"),
            ("trails", "area, id, time_ms", "time_ms"),
        ):
            chosen = f"SELECT {key} FROM {table} WHERE {time} < ? LIMIT {_DELETED_AT_ONCE}"
            deleted = _DELETED_AT_ONCE
            while deleted == _DELETED_AT_ONCE:  # in parts, so that other instances get their turn
                with self._sql:
                    sql = f"DELETE FROM {table} WHERE ({key}) IN ({chosen})"
                    deleted = self._sql.execute(sql, (time_ms,)).rowcount

    def _bytes(self) -> int:
        pages = self._one("PRAGMA page_count") - self._one("PRAGMA freelist_count")
        return pages * self._one("PRAGMA page_size")


def _create(path: Path) -> None:
    """Whole or not at all, and once, whoever else is starting."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.getpid()}.draft")
    try:
        draft.unlink(missing_ok=True)
        with closing(sqlite3.connect(draft)) as sql:
            sql.executescript(f"PRAGMA journal_mode = MEMORY; {_SCHEMA} PRAGMA journal_mode = WAL")
        try:
            path.hardlink_to(draft)
        except FileExistsError:
            pass
        except OSError:  # the file system has no links
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _connect(path: Path, read_only: bool) -> sqlite3.Connection:
    uri = path.resolve().as_uri()
    if read_only:
        # A reader needs a file beside it. Where it cannot make one and finds none, nobody writes.
        shared = os.access(path.parent, os.W_OK) and os.access(path, os.W_OK)
        uri += "?mode=ro" if shared or Path(f"{path}-wal").exists() else "?immutable=1"
    return sqlite3.connect(uri, _WAIT_S, uri=True, check_same_thread=False)
