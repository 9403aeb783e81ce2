"""Reads samples.csv into the windows that the daemon would have filled."""

import heapq
import math
from collections.abc import Iterator, Mapping
from pathlib import Path

from fusiond.config.site import Area
from fusiond.errors import InputError
from fusiond.formats.sources.decoder import (
    Refused,
    checked_bearing_deg,
    checked_channel,
    checked_level_dbm,
    checked_name,
)
from fusiond.formats.tables.lines import Progress
from fusiond.formats.tables.numbers import parse_number
from fusiond.formats.tables.table import from_text_cell
from fusiond.formats.tables.timed import Tally, TimedTable, ignore, named_area
from fusiond.text import lookalikes, quoted
from fusiond.windows.batch import window_index
from fusiond.windows.samples import Reason, Sample
from fusiond.windows.window import Window
from fusiond.windows.windower import Windower

RECORDING_VERSION = 3  # the first had no floor_dbm, and the second no bearing_deg or channel
# A recording's rows end with the version, so a row without it was cut short.
VERSION_COLUMN = "recording_version"
COLUMNS = (
    *("time", "area", "sensor", "rss_dbm", "transmitter"),
    *("x", "y", "lat", "lon", "floor_dbm", "bearing_deg", "channel"),
)
_MOST_COMPARED_NAMES = 10_000
PASSES = 2  # over the file: `progress` is told of each byte this many times


def read_windows(
    path: Path | str,
    areas: Mapping[str, Area],
    tally: Tally | None = None,
    progress: Progress | None = None,
    columns: Mapping[str, str] | None = None,
) -> Iterator[tuple[str, Window]]:
    """Every window that has samples, with its area's name, in order of their ends.

    Windows stay open for as long as the file's worst straggler needs: a sorted file takes
    constant memory, and a shuffled one gives the same windows.
    """
    for name in set(columns or ()) - {*COLUMNS, "date"}:
        raise InputError(f"there is no field {quoted(name)}; there are {', '.join(COLUMNS)}, date")
    table = TimedTable(Path(path), ("time", "sensor", "rss_dbm"), tally or Tally(), columns)
    wait_s = _worst_lateness_s(table, progress)
    windowers = {name: Windower(area) for name, area in areas.items()}
    closing: list[tuple[float, str, int]] = []  # a heap of end, area and index
    opened: set[tuple[str, int]] = set()

    def close(before_s: float) -> Iterator[tuple[str, Window]]:
        while closing and closing[0][0] < before_s:
            _, name, index = heapq.heappop(closing)
            opened.remove((name, index))
            window = windowers[name].take(index).window()
            if not window.empty:
                yield name, window

    for line, name, time_s, sample in _samples(table, areas, progress):
        if closing and closing[0][0] < time_s - wait_s:
            yield from close(time_s - wait_s)
        if rejection := windowers[name].add(sample, time_s):
            table.tally.reject(table.path, line, rejection.reason, rejection.detail)
            continue
        table.tally.used += 1
        window_s = areas[name].window_s
        index = window_index(time_s, window_s)
        if (name, index) not in opened:
            opened.add((name, index))
            heapq.heappush(closing, ((index + 1) * window_s, name, index))
    yield from close(math.inf)
    if not table.tally.used:
        why = f"; {table.tally.messages[0]}" if table.tally.messages else ""
        raise InputError(f"{path} holds no usable sample{why}")


def _worst_lateness_s(table: TimedTable, progress: Progress | None) -> float:
    latest_s, worst_s = -math.inf, 0.0
    for line, (cell,) in table.rows(("time",), ignore, progress):
        try:
            time_s = table.time_s(cell, line)
        except Refused:
            continue
        latest_s = max(latest_s, time_s)
        worst_s = max(worst_s, latest_s - time_s)
    return worst_s + 0.001  # clear of rounding at a window's edge


def _samples(
    table: TimedTable, areas: Mapping[str, Area], progress: Progress | None
) -> Iterator[tuple[int, str, float, Sample]]:
    versioned = VERSION_COLUMN in table.columns
    homes = _homes(areas)
    first_line, negatives, positives, name_lines = 0, 0, 0, dict[str, int]()
    for line, row in table.rows((*COLUMNS, VERSION_COLUMN), table.reject_line, progress):
        time, area, sensor, level, name, x, y, lat, lon, floor, bearing, channel, version = row
        try:
            if versioned and version != str(RECORDING_VERSION):
                _check_version(version, f"{table.path}, line {line}")
            time_s = table.time_s(time, line)
            sample = Sample(
                checked_name(from_text_cell(sensor), "sensor"),
                checked_level_dbm(parse_number(level, "rss_dbm", Reason.BAD_LEVEL)),
                time_s,
                checked_name(from_text_cell(name), "transmitter") if name else None,
                *table.place(x, y, lat, lon),
                _floor_dbm(floor) if floor else None,
                _bearing_deg(bearing) if bearing else None,
                None if name else checked_channel(from_text_cell(channel)),
            )
            area = _area_of(from_text_cell(area), sample.sensor, areas, homes)
        except Refused as refused:
            table.tally.reject(table.path, line, refused.reason, refused.detail)
            continue
        first_line = first_line or line
        if sample.transmitter and len(name_lines) < _MOST_COMPARED_NAMES:
            name_lines.setdefault(sample.transmitter, line)
        negatives += sample.rss_dbm < 0
        positives += sample.rss_dbm >= 0
        yield line, area, time_s, sample
    for doubt in lookalikes(name_lines)[:1]:
        table.warn(
            next(line for name, line in reversed(name_lines.items()) if quoted(name) in doubt),
            doubt,
        )
    if positives and not negatives:
        table.warn(first_line, "no level is negative: is rss_dbm in watts, or is its minus lost?")


def _floor_dbm(cell: str) -> float | None:
    floor_dbm = parse_number(cell, "floor_dbm", Reason.BAD_LEVEL)
    return None if floor_dbm is None else checked_level_dbm(floor_dbm, "floor_dbm")


def _bearing_deg(cell: str) -> float | None:
    return checked_bearing_deg(
        parse_number(cell.removesuffix("°"), "bearing_deg", Reason.BAD_POSITION)
    )


def _check_version(version: str, place: str) -> None:
    number = parse_number(version, VERSION_COLUMN, Reason.MALFORMED)
    if number is not None and number > RECORDING_VERSION:
        raise InputError(f"{place}: recorded by a newer fusiond, as version {quoted(version)}")
    if number not in range(1, RECORDING_VERSION + 1):
        raise Refused(Reason.MALFORMED, "the row is cut short")


def _homes(areas: Mapping[str, Area]) -> dict[str, str | None]:
    """Each sensor's area; None if several list it."""
    homes: dict[str, str | None] = {}
    for name, area in areas.items():
        for sensor in area.sensors:
            homes[sensor] = None if sensor in homes else name
    return homes


def _area_of(
    cell: str, sensor: str, areas: Mapping[str, Area], homes: Mapping[str, str | None]
) -> str:
    if cell:
        return named_area(cell, areas).name
    home = next(iter(areas)) if len(areas) == 1 else homes.get(sensor)
    if home is None:
        detail = f"no one area lists sensor {quoted(sensor)}; add an area column or use --area"
        raise Refused(Reason.UNKNOWN_SENSOR, detail)
    return home
