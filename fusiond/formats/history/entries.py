"""One transmission, as the history holds it."""

from typing import NamedTuple

from fusiond.config.site import Area
from fusiond.estimator.ellipse import Ellipse
from fusiond.site.structure import storey_name
from fusiond.tracking.logbook import Transmission
from fusiond.tracking.report import Transmitter


class TrailPoint(NamedTuple):
    time_ms: int
    x_m: float
    y_m: float
    lat: float | None
    lon: float | None


class Entry(NamedTuple):
    """Times are Unix milliseconds. The place is the last one that it had."""

    start_ms: int
    area: str
    id: str
    end_ms: int
    first_heard_ms: int
    ended: bool
    named: bool
    moves: bool
    channel: str | None
    x_m: float
    y_m: float
    z_m: float | None
    lat: float | None
    lon: float | None
    major_m: float
    minor_m: float
    bearing_deg: float
    power_dbm: float
    storey: str | None
    zone: str | None
    trail: tuple[TrailPoint, ...] = ()

    @property
    def key(self) -> tuple[int, str, str]:
        """Entries are handed out in its order."""
        return self.start_ms, self.area, self.id


def milliseconds(time_s: float) -> int:
    return round(time_s * 1000)


def to_entry(area: Area, transmission: Transmission) -> Entry:
    found = transmission.transmitter
    trail = (TrailPoint(milliseconds(t), *_place(area, x, y)) for t, x, y in transmission.trail)
    x_m, y_m, lat, lon = _place(area, found.x_m, found.y_m)
    return Entry(
        milliseconds(transmission.start_s),
        area.name,
        found.id,
        milliseconds(transmission.end_s),
        milliseconds(transmission.first_heard_s),
        transmission.ended,
        found.named,
        transmission.moves,
        found.channel,
        x_m,
        y_m,
        found.z_m,
        lat,
        lon,
        round(max(found.ellipse.major_m, 0.001), 3),
        round(max(found.ellipse.minor_m, 0.001), 3),
        round(found.ellipse.bearing_deg, 1),
        round(found.power_dbm, 2),
        storey_name(area, found.z_m),
        found.zone,
        tuple(trail),
    )


def to_transmission(entry: Entry) -> Transmission:
    ellipse = Ellipse(entry.major_m, entry.minor_m, entry.bearing_deg)
    place = entry.x_m, entry.y_m, entry.power_dbm, ellipse
    found = Transmitter(entry.id, *place, bool(entry.named), entry.z_m, entry.channel, entry.zone)
    start_s, end_s, first_s = (x / 1000 for x in (entry[0], entry.end_ms, entry.first_heard_ms))
    return Transmission(found, start_s, end_s, first_s, bool(entry.moves), listed_s=end_s)


def _place(area: Area, x_m: float, y_m: float) -> tuple[float, float, float | None, float | None]:
    if area.origin is None:
        return round(x_m, 3), round(y_m, 3), None, None
    lat, lon = area.origin.to_lat_lon(x_m, y_m)
    return round(x_m, 3), round(y_m, 3), round(lat, 8), round(lon, 8)
