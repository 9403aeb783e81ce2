"""Reads an area's zones, from the site file or from GeoJSON."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from fusiond import limits
from fusiond.config.earth import Origin
from fusiond.config.section import FARTHEST_M, Section
from fusiond.config.sensors import entry_name, read_place_m
from fusiond.config.site import Area, Ring, Zone
from fusiond.errors import InputError
from fusiond.text import as_name, as_windows_1252, encoding_of, quoted

_NAME_KEYS = ("name", "zone", "title", "label", "id")
_STOREY_KEYS = ("storey", "floor", "level")


def read_zones(section: Section, area: Area) -> tuple[Zone, ...]:
    if isinstance(section.values.get("zones"), str) and (path := section.path("zones")):
        try:
            zones = list(_from_geojson(path, section, area))
        except InputError as error:
            raise section.error("zones", f"{path}: {error}") from None
    else:
        table = section.section("zones")
        zones = [_from_table(key, table.section(key), area) for key in table.values]
    if sum(len(ring) for zone in zones for ring in zone.rings) > limits.ZONE_CORNERS_PER_AREA:
        most = limits.ZONE_CORNERS_PER_AREA
        raise section.error("zones", f"more than the limit of {most} corners; simplify them")
    return tuple(zones)


def _from_table(key: str, entry: Section, area: Area) -> Zone:
    entry.allow_only(("polygon", "storey"))
    corners = entry.values.get("polygon")
    if isinstance(corners, list) and corners and all(isinstance(x, dict) for x in corners):
        for corner in entry.sections("polygon"):
            corner.allow_only(("x", "y", "lat", "lon"))
        corners = [list(read_place_m(x, area.origin)) for x in entry.sections("polygon")]
    name, storey = entry_name(entry, key), read_storey(entry, area)
    try:
        return Zone(name, (_ring(corners, (2,)),), storey)
    except ValueError as error:
        raise entry.error("polygon", f"{error}, each [x, y] or {{ lat, lon }}") from None


def read_storey(entry: Section, area: Area) -> str | None:
    name = entry.text("storey", None)
    try:
        return _storey(name, area)
    except InputError as error:
        raise entry.error("storey", str(error)) from None


def _storey(name: Any, area: Area) -> str | None:
    if name is None or name == "":
        return None
    if (storey := as_name(str(name))) not in area.storeys:
        known = ", ".join(area.storeys) or "none"
        raise InputError(f"there is no storey {quoted(name)}; the area has {known}")
    return storey


def _ring(corners: Any, sizes: tuple[int, ...]) -> Ring:
    sound = isinstance(corners, list) and all(
        isinstance(corner, list)
        and len(corner) in sizes
        and all(type(x) in (int, float) and abs(x) <= FARTHEST_M for x in corner[:2])
        for corner in corners
    )
    ring = tuple((float(x), float(y)) for x, y, *_ in corners) if sound else ()
    if len(set(ring)) < 3:
        raise ValueError("expected three different corners or more")
    return ring[:-1] if ring[0] == ring[-1] else ring


def _from_geojson(path: Path, section: Section, area: Area) -> Iterator[Zone]:
    features, found = _features(path), False
    for number, feature in enumerate(features, start=1):
        try:
            properties = {k.lower(): v for k, v in (feature.get("properties") or {}).items()}
            polygons = list(_polygons(feature.get("geometry") or {}))
            rings = [_ring(ring, (2, 3, 4)) for polygon in polygons for ring in polygon]
        except (AttributeError, LookupError, TypeError, ValueError):
            raise InputError(f"feature {number} is no polygon of three corners or more") from None
        if not rings:
            section.warn("zones", f"{path}: feature {number} is no polygon, and is left out")
            continue
        given = [*(properties.get(key) for key in _NAME_KEYS), feature.get("id")]
        name = next((as_name(str(each)) for each in given if each not in (None, "")), None)
        if name is None:
            raise InputError(f"feature {number} needs a printable `name` among its properties")
        keys = _STOREY_KEYS if area.storeys else _STOREY_KEYS[:1]
        try:
            storey = _storey(next((properties[k] for k in keys if k in properties), None), area)
            yield Zone(name, tuple(_in_metres(ring, area.origin) for ring in rings), storey)
        except InputError as error:
            raise InputError(f"zone {quoted(name)}: {error}") from None
        found = True
    if not found:
        raise InputError("it holds no polygon")


def _features(path: Path) -> list[Any]:
    try:
        with path.open("rb") as file:
            content = file.read(limits.SITE_FILE_BYTES)
        document = json.loads(as_windows_1252(content.decode(*encoding_of(content))))
    except OSError as error:
        raise InputError(error.strerror) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid GeoJSON: {error}") from None
    with suppress(LookupError, TypeError):
        return list(document["features"]) if document["type"] != "Feature" else [document]
    raise InputError("expected a GeoJSON FeatureCollection of polygons, each with a name")


def _polygons(geometry: Any) -> Iterator[Any]:
    if (kind := geometry.get("type")) == "Polygon":
        yield geometry["coordinates"]
    elif kind == "MultiPolygon":
        yield from geometry["coordinates"]
    elif kind == "GeometryCollection":
        for each in geometry["geometries"]:
            yield from _polygons(each)


def _in_metres(ring: Ring, origin: Origin | None) -> Ring:
    if origin is None:
        raise InputError("GeoJSON is in longitude and latitude, so the area needs an origin")
    for lon, lat in ring:
        if abs(lon) > 360 or abs(lat) > 180:
            raise InputError("its corners are not in degrees; export it as WGS 84 (EPSG:4326)")
        if doubt := origin.doubt_about(lat, lon):
            raise InputError(f"{doubt}; GeoJSON gives the longitude first")
    return tuple(origin.to_metres(lat, lon) for lon, lat in ring)
