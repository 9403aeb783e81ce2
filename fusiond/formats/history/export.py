"""Transmissions as CSV, GeoJSON and KML, written an entry at a time."""

import csv
import io
import json
import re
import time
from collections.abc import Callable, Iterable
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple
from xml.sax.saxutils import escape

from dateutil import parser

from fusiond.config.site import Area
from fusiond.errors import InputError
from fusiond.formats.estimate import rfc3339
from fusiond.formats.history.entries import Entry, milliseconds
from fusiond.formats.history.store import EVER_MS
from fusiond.formats.tables.table import as_text_cell
from fusiond.text import quoted

COLUMNS = (
    *("area", "id", "channel", "start", "end", "x", "y", "lat", "lon"),
    *("major_m", "minor_m", "bearing_deg", "power_dbm", "zone"),
)
_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
_LAST_S = 253_402_300_000


def parse_span_ms(since: str | None, until: str | None) -> tuple[int, int]:
    from_ms = _parse_time_ms(since) if since else -EVER_MS
    to_ms = _parse_time_ms(until) if until else EVER_MS
    if from_ms > to_ms:
        first, last = rfc3339(from_ms / 1000), rfc3339(to_ms / 1000)
        raise InputError(f"the span is reversed: it runs from {first} to {last}")
    return from_ms, to_ms


def _parse_time_ms(text: str) -> int:
    """RFC 3339, Unix seconds, or so long ago. A time that names no zone is this machine's."""
    text = re.sub(r"(T[\d:.]+) (\d\d:?\d\d)$", r"\1+\2", text.strip())  # + in an address
    try:
        if ago := re.fullmatch(r"-?(\d+(?:\.\d+)?) ?(s|m|min|h|d)", text):
            time_s = time.time() - float(ago[1]) * _SECONDS[ago[2]]
        elif re.fullmatch(r"\d+(\.\d+)?", text):
            time_s = float(text)
        elif re.fullmatch(r"\d\d?:\d\d(:\d\d)?", text):  # when the clock last showed that
            time_s = parser.parse(text).timestamp()
            time_s -= 86_400 * (time_s > time.time())
        else:
            time_s = datetime.fromisoformat(text.upper()).timestamp()
        if abs(time_s) < _LAST_S:
            return milliseconds(time_s)
    except (ValueError, OverflowError, OSError):
        pass
    raise InputError(
        f"{quoted(text)} is no time; write 2026-01-05T02:00:00Z, 22:00, or 12h for ago"
    )


def row(entry: Entry) -> dict[str, Any]:
    times = (rfc3339(each / 1000) for each in (entry.start_ms, entry.end_ms))
    place = entry.x_m, entry.y_m, entry.lat, entry.lon
    sizes = entry.major_m, entry.minor_m, entry.bearing_deg, entry.power_dbm
    values = entry.area, entry.id, entry.channel, *times, *place, *sizes, entry.zone
    return dict(zip(COLUMNS, values, strict=True))


def _csv_row(entry: Entry) -> str:
    text = io.StringIO()
    cells = (as_text_cell(x) if isinstance(x, str) else x for x in row(entry).values())
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue()


def _feature(entry: Entry) -> str:
    point = None if entry.lat is None else {"type": "Point", "coordinates": [entry.lon, entry.lat]}
    feature = {"type": "Feature", "geometry": point, "properties": row(entry)}
    return json.dumps(feature, ensure_ascii=False, separators=(",", ":"))


def _placemark(entry: Entry) -> str:
    values, shape = row(entry), ""
    if entry.lat is not None:
        shape = f"<Point><coordinates>{entry.lon:.8f},{entry.lat:.8f}</coordinates></Point>"
    points = [f"{each.lon:.8f},{each.lat:.8f}" for each in entry.trail if each.lat is not None]
    if len(points) > 1:
        line = f"<LineString><coordinates>{' '.join(points)}</coordinates></LineString>"
        shape = f"<MultiGeometry>{shape}{line}</MultiGeometry>"
    data = "".join(
        f'<SimpleData name="{key}">{escape(str(value))}</SimpleData>'
        for key, value in values.items()
        if value is not None
    )
    name = escape(" ".join(filter(None, (entry.id, entry.channel))))
    return (
        f"<Placemark><name>{name}</name>"
        f"<TimeSpan><begin>{values['start']}</begin><end>{values['end']}</end></TimeSpan>"
        f'<ExtendedData><SchemaData schemaUrl="#transmission">{data}</SchemaData></ExtendedData>'
        f"{shape}</Placemark>\n"
    )


def _kml_head() -> str:
    kinds = {key: "double" if key in COLUMNS[5:-1] else "string" for key in COLUMNS}
    fields = "".join(f'<SimpleField name="{key}" type="{kind}"/>' for key, kind in kinds.items())
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2">\n'
        f'<Document><name>transmissions</name>\n<Schema name="transmission" id="transmission">'
        f"{fields}</Schema>\n"
    )


class Format(NamedTuple):
    content_type: str
    on_earth: bool  # it needs latitude and longitude
    head: str
    write: Callable[[Entry], str]
    between: str = ""
    tail: str = ""

    def check(self, areas: Iterable[Area]) -> None:
        if self.on_earth and not any(area.origin for area in areas):
            raise InputError(
                "GeoJSON and KML are in latitude and longitude, and the area is not tied to the "
                "earth: give it `origin = { lat, lon }` in the site file, or take CSV"
            )


FORMATS = {
    "csv": Format("text/csv", False, ",".join(COLUMNS) + "\n", _csv_row),
    "geojson": Format(
        "application/geo+json",
        True,
        '{"type":"FeatureCollection","features":[\n',
        _feature,
        ",\n",
        "\n]}\n",
    ),
    "kml": Format(
        "application/vnd.google-earth.kml+xml",
        True,
        _kml_head(),
        _placemark,
        "",
        "</Document></kml>\n",
    ),
}


def format_of(path: Path, areas: Iterable[Area], inputs: Iterable[Path | None]) -> Format:
    """Finds every mistake before the work starts."""
    chosen = FORMATS.get(path.suffix.lower()[1:])
    if chosen is None:
        raise InputError(f"{path}: the name must end in .csv, .geojson or .kml")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path}: it is a folder, or lies in one that does not exist")
    if path.exists() and any(each and each.exists() and path.samefile(each) for each in inputs):
        raise InputError(f"{path} is one of the inputs; give the export another name")
    chosen.check(areas)
    return chosen


def export(entries: Iterable[Entry], chosen: Format, path: Path) -> int:
    """Returns how many there were."""
    count = 0
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(chosen.head)
        for count, entry in enumerate(entries, start=1):
            file.write(chosen.between * (count > 1) + chosen.write(entry))
        file.write(chosen.tail)
    return count
