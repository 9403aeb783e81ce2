"""Reads truth.csv: where the transmitters really were."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path
from statistics import fmean

from fusiond.config.site import Area
from fusiond.errors import InputError
from fusiond.formats.sources.decoder import Refused, checked_level_dbm, checked_name, checked_x_y
from fusiond.formats.tables.numbers import parse_metres, parse_number
from fusiond.formats.tables.table import from_text_cell
from fusiond.formats.tables.timed import Tally, TimedTable, named_area
from fusiond.tracking.scoring import UNNAMED, TruePlace
from fusiond.windows.batch import window_index
from fusiond.windows.samples import Reason

Truth = dict[str, dict[int, list[TruePlace]]]  # by area, then by window index
_COLUMNS = ("time", "area", "transmitter", "x", "y", "lat", "lon", "power_dbm", "z")


def read_truth(path: Path | str, areas: Mapping[str, Area], tally: Tally | None = None) -> Truth:
    """An empty list says that nothing was on the air; of a window with no entry, nothing is known.

    A transmitter with several rows in one window is at their mean.
    """
    table = TimedTable(Path(path), ("time",), tally or Tally())
    if "x" not in table.columns and "lat" not in table.columns:
        raise InputError(f"{path}: the header has neither x and y nor lat and lon")
    if "area" not in table.columns and len(areas) > 1:
        raise InputError(f"{path}: the site has several areas; add an area column or use --area")
    truth: Truth = {name: {} for name in areas}
    unnamed: Counter[tuple[str, float]] = Counter()
    for line, (time, name, *cells) in table.rows(_COLUMNS, table.reject_line):
        try:
            area = named_area(from_text_cell(name) or next(iter(areas)), areas)
            time_s = table.time_s(time, line)
            place = _place(table, area, *cells)
        except Refused as refused:
            table.tally.reject(table.path, line, refused.reason, refused.detail)
            continue
        table.tally.used += 1
        if place and not place.name:  # rows of one instant are different transmitters
            unnamed[area.name, time_s] += 1
            place = place._replace(name=f"{UNNAMED}{unnamed[area.name, time_s]}")
        index = window_index(time_s, area.window_s)
        truth[area.name].setdefault(index, []).extend([place] if place else [])
    if not table.tally.used:
        why = f"; {table.tally.messages[0]}" if table.tally.messages else ""
        raise InputError(f"{path} holds no usable row for {', '.join(list(areas)[:5])}{why}")
    return {
        name: {index: _merged(windows[index]) for index in sorted(windows)}
        for name, windows in truth.items()
    }


def _place(table: TimedTable, area: Area, *cells: str) -> TruePlace | None:
    name, x, y, lat, lon, power, z = cells
    x_y, lat_lon = table.place(x, y, lat, lon)
    if x_y is None:
        if lat_lon is None:
            return None
        if area.origin is None:
            raise Refused(Reason.BAD_POSITION, "lat and lon need the area to have an origin")
        if doubt := area.origin.doubt_about(*lat_lon):
            raise Refused(Reason.BAD_POSITION, doubt)
        x_y = area.origin.to_metres(*lat_lon)
    power_dbm = parse_number(power, "power_dbm", Reason.BAD_LEVEL)
    z_m = parse_metres(z, "z", table.mark)
    checked_x_y(z_m, z_m)
    return TruePlace(
        checked_name(from_text_cell(name), "transmitter") if name else "",
        *x_y,
        None if power_dbm is None else checked_level_dbm(power_dbm),
        z_m,
    )


def _merged(places: list[TruePlace]) -> list[TruePlace]:
    by_name = defaultdict(list)
    for place in places:
        by_name[place.name].append(place)
    return [
        rows[0]._replace(x_m=fmean(p.x_m for p in rows), y_m=fmean(p.y_m for p in rows))
        for _, rows in sorted(by_name.items())
    ]
