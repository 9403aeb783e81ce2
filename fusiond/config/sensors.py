"""Reads an area's sensors and references, and ties them to the earth."""

import statistics

from fusiond import limits
from fusiond.config.earth import Origin, rough_distance_m
from fusiond.config.section import FARTHEST_M, Section
from fusiond.config.site import NODE_BEACON, Antenna, Area, Reference, Sensor
from fusiond.text import as_name

_SENSOR_KEYS = (
    *("x", "y", "z", "lat", "lon"),
    *("gain_db", "noise_floor_dbm", "saturation_dbm", "antenna"),
)
HEIGHTS_M = (-1e4, 1e5)
_METRES = (-FARTHEST_M, FARTHEST_M)


def read_layout(area: Section) -> tuple[dict[str, Sensor], Origin | None]:
    table = area.section("sensors")
    if len(table.values) > limits.LISTED_SENSORS_PER_AREA:
        raise table.error(None, f"more than the limit of {limits.LISTED_SENSORS_PER_AREA} sensors")
    entries: dict[str, Section] = {}
    for key in table.values:
        name = entry_name(entry := table.section(key), key)
        if entries.setdefault(name, entry) is not entry:
            raise entry.error(None, "another sensor has the same name")
        if set(name) & set("/+#") and "sources" not in area:
            entry.warn(None, "a name with /, + or # cannot be published as a topic level")
        entry.allow_only(_SENSOR_KEYS)
    places = {name: _lat_lon(e) for name, e in entries.items() if "lat" in e or "lon" in e}
    origin = _origin(area, list(places.values()))
    sensors = {}
    for name, entry in entries.items():
        if not places:
            x_m, y_m = entry.required_number("x", _METRES), entry.required_number("y", _METRES)
        elif name not in places or "x" in entry or "y" in entry:
            raise entry.error(None, "an area's sensors are all in x and y, or all in lat and lon")
        else:
            assert origin is not None
            if doubt := origin.doubt_about(*places[name]):
                entry.warn(None, doubt)
            x_m, y_m = origin.to_metres(*places[name])
        sensors[name] = Sensor(
            x_m,
            y_m,
            entry.number("z", HEIGHTS_M, 0.0),
            entry.number("gain_db", (-200, 200), 0.0),
            read_floor_dbm(entry),
            entry.number("saturation_dbm", limits.LEVEL_RANGE_DBM, None),
            _antenna(entry.section("antenna")) if "antenna" in entry else None,
        )
    return sensors, origin


def read_references(section: Section, area: Area) -> dict[str, Reference]:
    """Those that are listed, and the beacon of each ESPresense node."""
    references, table = {}, section.section("references")
    if any(source.format == "espresense" for source in area.sources):
        for name, sensor in area.sensors.items():
            references[NODE_BEACON + name] = Reference(sensor.x_m, sensor.y_m, sensor.z_m)
    if len(table.values) > limits.REFERENCES_PER_AREA:
        raise table.error(None, f"more than the limit of {limits.REFERENCES_PER_AREA} references")
    for key in table.values:
        entry = table.section(key)
        entry.allow_only(("x", "y", "z", "lat", "lon", "power_dbm"))
        references[entry_name(entry, key)] = Reference(
            *read_place_m(entry, area.origin),
            entry.number("z", HEIGHTS_M, None),
            entry.number("power_dbm", (-300, 200), None),
        )
    return references


def entry_name(entry: Section, key: str) -> str:
    if (name := as_name(key)) is None:
        raise entry.error(None, f"a name has 1 to {limits.NAME_CHARS} printable characters")
    return name


def read_place_m(entry: Section, origin: Origin | None) -> tuple[float, float]:
    if "lat" not in entry and "lon" not in entry:
        return entry.required_number("x", _METRES), entry.required_number("y", _METRES)
    if origin is None:
        raise entry.error(None, "lat and lon need the area to have an origin")
    if doubt := origin.doubt_about(*_lat_lon(entry)):
        raise entry.error(None, doubt)
    return origin.to_metres(*_lat_lon(entry))


def _antenna(section: Section) -> Antenna:
    section.allow_only(("bearing_deg", "beamwidth_deg", "front_to_back_db"))
    usual, bearing_deg = Antenna(None), section.number("bearing_deg", (-360, 720), None)
    return Antenna(
        None if bearing_deg is None else bearing_deg % 360,
        section.number("beamwidth_deg", (1, 360), usual.beamwidth_deg),
        section.number("front_to_back_db", (0, 100), usual.front_to_back_db),
    )


def read_floor_dbm(section: Section) -> float | None:
    floor_dbm = section.number("noise_floor_dbm", limits.LEVEL_RANGE_DBM, None)
    if floor_dbm is not None and floor_dbm >= 0:
        section.warn("noise_floor_dbm", f"{floor_dbm:g} looks like watts or a lost minus, not dBm")
    return floor_dbm


def _lat_lon(section: Section) -> tuple[float, float]:
    lat, lon = (section.required_number(key, (-180, 180)) for key in ("lat", "lon"))
    if abs(lat) > 90:
        raise section.error("lat", f"{lat:g} is no latitude; are lat and lon swapped?")
    return lat, lon


def _origin(area: Section, places: list[tuple[float, float]]) -> Origin | None:
    if "origin" in area:
        section = area.section("origin")
        section.allow_only(("lat", "lon"))
        return Origin(*_lat_lon(section))
    if not places:
        return None
    # Medians, and then only the sensors near them, so that one misplaced sensor is the one named.
    lats, lons = zip(*places, strict=True)
    middle = statistics.median_low(lats), statistics.median_low(lons)
    near = [p for p in places if rough_distance_m(*middle, *p) < limits.STRAY_SENSOR_M] or places
    lat_ends = [f(lat for lat, _ in near) for f in (min, max)]
    turn_ends = [f(_wrapped(lon - middle[1]) for _, lon in near) for f in (min, max)]
    return Origin(sum(lat_ends) / 2, _wrapped(middle[1] + sum(turn_ends) / 2))


def _wrapped(lon: float) -> float:
    return (lon + 180) % 360 - 180
