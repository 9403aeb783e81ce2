"""A table whose rows have a time and may have a place: what samples and truth files share."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from fusiond.config.site import Area
from fusiond.errors import InputError
from fusiond.formats.sources.decoder import Refused, checked_lat_lon, checked_x_y
from fusiond.formats.tables.numbers import decimal_mark, parse_degrees, parse_metres, parse_number
from fusiond.formats.tables.table import Table
from fusiond.formats.tables.times import (
    UnknownDateOrder,
    day_comes_first,
    lacks_seconds,
    parse_time_s,
)
from fusiond.text import NOT_UTF8, quoted
from fusiond.windows.samples import Reason

Pair = tuple[float, float]
_EXAMPLES_A_REASON = 3
_SPREADSHEET_DAYS = (36_526, 55_000)  # the years 2000 to 2050


@dataclass(slots=True)
class Tally:
    """What became of a file's rows."""

    used: int = 0
    rejected: Counter[Reason] = field(default_factory=Counter)
    messages: list[str] = field(default_factory=list)  # warnings, and the first few rejections

    def reject(self, path: Path, line: int, reason: Reason, detail: str) -> None:
        self.rejected[reason] += 1
        message = f"{path}, line {line}: {detail}"
        if self.rejected[reason] <= _EXAMPLES_A_REASON and reason is not Reason.DUPLICATE:
            self.messages.append(message)


def named_area(name: str, areas: Mapping[str, Area]) -> Area:
    if name not in areas:
        raise Refused(Reason.IGNORED, f"area {quoted(name)} is not among those being read")
    return areas[name]


def ignore(_line: int, _problem: str) -> None:
    """For a first pass: the last one meets the same lines, and reports them."""


class TimedTable(Table):
    def __init__(
        self,
        path: Path,
        required: Sequence[str],
        tally: Tally,
        chosen: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(path, required, chosen)
        self.require_both("x", "y")
        self.require_both("lat", "lon")
        self.tally = tally
        self._all_utf8 = True
        self._day_first: bool | None = None
        self._last_time = ("", 0.0)  # rows of one instant are neighbours
        head = list(islice(self.rows(("time", "rss_dbm", "x", "y", "z"), ignore), 500))
        self.mark = decimal_mark((cell for _, row in head for cell in row[1:]), self.delimiter)
        self._warn_of_odd_times([(line, row[0]) for line, row in head])

    def reject_line(self, line: int, problem: str) -> None:
        self.tally.reject(self.path, line, Reason.MALFORMED, problem)

    def warn(self, line: int, problem: str) -> None:
        self.tally.messages.append(f"{self.path}, line {line}: {problem}")

    def not_utf8(self, line: int) -> None:
        if self._all_utf8:
            self._all_utf8 = False
            self.warn(line, NOT_UTF8)

    def time_s(self, cell: str, line: int) -> float:
        if cell != self._last_time[0] or not cell:
            try:
                self._last_time = cell, parse_time_s(cell, self._day_first)
            except UnknownDateOrder:
                self._day_first = self._find_date_order(cell, line)
                return self.time_s(cell, line)
        return self._last_time[1]

    def place(self, x: str, y: str, lat: str, lon: str) -> tuple[Pair | None, Pair | None]:
        if not (x or y or lat or lon):
            return None, None
        return (
            checked_x_y(parse_metres(x, "x", self.mark), parse_metres(y, "y", self.mark)),
            checked_lat_lon(
                parse_degrees(lat, "lat"),
                parse_degrees(lon, "lon"),
            ),
        )

    def _find_date_order(self, cell: str, line: int) -> bool:
        orders = {day_comes_first(time) for _, (time,) in self.rows(("time",), ignore)} - {None}
        if len(orders) != 1:
            raise InputError(
                f"{self.path}, line {line}: cannot tell the day from the month in {quoted(cell)}; "
                "write dates as 2026-01-05"
            )
        return bool(orders.pop())

    def _warn_of_odd_times(self, cells: list[tuple[int, str]]) -> None:
        if not cells:
            return
        line, first = cells[0]
        if all(lacks_seconds(cell) for _, cell in cells):
            self.warn(line, f"times such as {quoted(first)} have no seconds; were they cut off?")
        try:
            days = [parse_number(cell, "time", Reason.BAD_TIME) or 0 for _, cell in cells]
        except Refused:
            return
        if all(_SPREADSHEET_DAYS[0] < day < _SPREADSHEET_DAYS[1] for day in days):
            self.warn(
                line,
                f"time {quoted(first)} is read as seconds, but looks like a spreadsheet's days",
            )
