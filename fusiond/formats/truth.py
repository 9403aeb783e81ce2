"""Reads where the transmitters really were, from truth.csv or a GPX track."""

from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

from fusiond.config.site import Area
from fusiond.errors import InputError
from fusiond.formats import gpx
from fusiond.formats.sources.decoder import (
    Refused,
    checked_lat_lon,
    checked_level_dbm,
    checked_name,
    checked_x_y,
)
from fusiond.formats.tables.numbers import parse_degrees, parse_metres, parse_number
from fusiond.formats.tables.table import from_text_cell
from fusiond.formats.tables.timed import Pair, Tally, TimedTable, named_area
from fusiond.formats.tables.times import UnknownDateOrder, parse_time_s
from fusiond.tracking.scoring import UNNAMED, TruePlace, TrueRow, merged
from fusiond.windows.batch import window_index
from fusiond.windows.samples import Reason

Truth = dict[str, dict[int, list[TruePlace]]]  # by area, then by window index
_COLUMNS = ("time", "area", "transmitter", "x", "y", "lat", "lon", "power_dbm", "z")


def read_truth(path: Path | str, areas: Mapping[str, Area], tally: Tally | None = None) -> Truth:
    """An empty list says that nothing was on the air; of a window with no entry, nothing is known.

    A transmitter with several rows in one window is at their mean.
    """
    truth: Truth = {name: {} for name in areas}
    for name, rows in read_rows(Path(path), areas, tally or Tally()).items():
        for time_s, place in rows:
            index = window_index(time_s, areas[name].window_s)
            truth[name].setdefault(index, []).extend([place] if place else [])
    return {
        name: {index: merged(windows[index]) for index in sorted(windows)}
        for name, windows in truth.items()
    }


def read_rows(path: Path, areas: Mapping[str, Area], tally: Tally) -> dict[str, list[TrueRow]]:
    """By area."""
    rows: dict[str, list[TrueRow]] = {name: [] for name in areas}
    unnamed: Counter[tuple[str, float]] = Counter()
    read = _from_gpx if path.is_file() and gpx.is_xml(path) else _from_csv
    for name, time_s, place in read(path, areas, tally):
        tally.used += 1
        if place and not place.name:  # rows of one instant are different transmitters
            if unnamed[name, time_s] and _is_repeat(rows[name][-1], time_s, place):
                continue
            unnamed[name, time_s] += 1
            place = place._replace(name=f"{UNNAMED}{unnamed[name, time_s]}")
        rows[name].append((time_s, place))
    if not tally.used:
        why = f"; {tally.messages[0]}" if tally.messages else ""
        raise InputError(f"{path} holds no usable row for {', '.join(list(areas)[:5])}{why}")
    return rows


def _is_repeat(last: TrueRow, time_s: float, place: TruePlace) -> bool:
    """A logger that is faster than its clock's digits writes one second twice."""
    last_s, before = last
    near = before is not None and abs(before.x_m - place.x_m) + abs(before.y_m - place.y_m) < 1
    return last_s == time_s and near


def _from_csv(
    path: Path, areas: Mapping[str, Area], tally: Tally
) -> Iterator[tuple[str, float, TruePlace | None]]:
    table = TimedTable(path, ("time",), tally)
    if "x" not in table.columns and "lat" not in table.columns:
        raise InputError(f"{path}: the header has neither x and y nor lat and lon")
    if "area" not in table.columns and len(areas) > 1:
        raise InputError(f"{path}: the site has several areas; add an area column or use --area")
    for line, (time, name, *cells) in table.rows(_COLUMNS, table.reject_line):
        try:
            area = named_area(from_text_cell(name) or next(iter(areas)), areas)
            yield area.name, table.time_s(time, line), _place(table, area, *cells)
        except Refused as refused:
            tally.reject(path, line, refused.reason, refused.detail)


def _from_gpx(
    path: Path, areas: Mapping[str, Area], tally: Tally
) -> Iterator[tuple[str, float, TruePlace | None]]:
    if len(areas) > 1:
        raise InputError(f"{path}: the site has several areas; say which with --area")
    (area,), seen_s = areas.values(), set()
    points = gpx.read_points(path, lambda n, why: tally.reject(path, n, Reason.MALFORMED, why))
    for line, lat, lon, time in points:
        try:
            if not (
                lat_lon := checked_lat_lon(parse_degrees(lat, "lat"), parse_degrees(lon, "lon"))
            ):
                raise Refused(Reason.BAD_POSITION, "the point has no lat and lon")
            place, time_s = TruePlace("", *_in_metres(area, lat_lon)), parse_time_s(time, None)
        except Refused as refused:
            tally.reject(path, line, refused.reason, refused.detail)
        except UnknownDateOrder:
            tally.reject(path, line, Reason.BAD_TIME, "write times as 2026-01-05T10:00:00Z")
        else:
            if time_s not in seen_s:
                seen_s.add(time_s)
                yield area.name, time_s, place


def _in_metres(area: Area, lat_lon: Pair) -> Pair:
    if area.origin is None:
        raise Refused(Reason.BAD_POSITION, "lat and lon need the area to have an origin")
    if doubt := area.origin.doubt_about(*lat_lon):
        raise Refused(Reason.BAD_POSITION, doubt)
    return area.origin.to_metres(*lat_lon)


def _place(table: TimedTable, area: Area, *cells: str) -> TruePlace | None:
    name, x, y, lat, lon, power, z = cells
    x_y, lat_lon = table.place(x, y, lat, lon)
    if x_y is None:
        if lat_lon is None:
            return None
        x_y = _in_metres(area, lat_lon)
    power_dbm = parse_number(power, "power_dbm", Reason.BAD_LEVEL)
    z_m = parse_metres(z, "z", table.mark)
    checked_x_y(z_m, z_m)
    return TruePlace(
        checked_name(from_text_cell(name), "transmitter") if name else "",
        *x_y,
        None if power_dbm is None else checked_level_dbm(power_dbm),
        z_m,
    )
