"""An area as a GeoJSON feature collection (RFC 7946). Each feature's `kind` says what it is."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain

from fusiond.config.earth import Origin
from fusiond.service.board import AreaView
from fusiond.service.web import documents
from fusiond.service.web.documents import Document
from fusiond.service.web.places import lat_lon

ELLIPSE_CORNERS = 36


def collection(view: AreaView, origin: Origin, now_s: float) -> Document:
    estimate = dict(view.message or {})
    transmitters = estimate.pop("transmitters", [])
    trails = {each["id"]: list(view.trails.get(each["id"], ())) for each in transmitters}
    sensors = dict(view.sensors)
    # In the order of drawing: points lie on top of lines, and lines on top of ellipses.
    features = chain(
        (_ellipse(origin, transmitter) for transmitter in transmitters),
        (
            _feature("trail", "LineString", _line(origin, trail), {"id": name})
            for name, trail in trails.items()
            if len(trail) > 1
        ),
        (
            _point("sensor", documents.sensor(view.area, name, sensor, now_s))
            for name, sensor in sensors.items()
        ),
        (_point("truth", each) for each in documents.truth(view) or ()),
        (_transmitter(transmitter) for transmitter in transmitters),
    )
    return {
        "type": "FeatureCollection",
        "schema": documents.SCHEMA,
        "estimate": estimate or None,
        "features": features,
    }


def _feature(kind: str, shape: str, coordinates: object, properties: Document) -> Document:
    return {
        "type": "Feature",
        "geometry": {"type": shape, "coordinates": coordinates},
        "properties": {"kind": kind, **properties},
    }


def _point(kind: str, properties: Document) -> Document:
    return _feature(kind, "Point", [properties["lon"], properties["lat"]], properties)


def _transmitter(transmitter: Document) -> Document:
    """Flat, as GIS programs show properties as the columns of a table."""
    flat = {**transmitter, **transmitter["ellipse"]}
    del flat["ellipse"]
    return _point("transmitter", flat)


def _ellipse(origin: Origin, transmitter: Document) -> Document:
    ring = _line(origin, _outline(transmitter))
    properties = {"id": transmitter["id"], **transmitter["ellipse"]}
    return _feature("ellipse", "Polygon", [[*ring, ring[0]]], properties)


def _outline(transmitter: Document) -> Iterator[tuple[float, float]]:
    """Anticlockwise, as an outer ring must run."""
    ellipse = transmitter["ellipse"]
    sin, cos = (f(math.radians(ellipse["bearing_deg"])) for f in (math.sin, math.cos))
    for corner in range(ELLIPSE_CORNERS):
        angle = math.tau * corner / ELLIPSE_CORNERS
        along_m = ellipse["major_m"] * math.cos(angle)
        left_m = ellipse["minor_m"] * math.sin(angle)
        yield (
            transmitter["x"] + along_m * sin - left_m * cos,
            transmitter["y"] + along_m * cos + left_m * sin,
        )


def _line(origin: Origin, points: Iterable[tuple[float, float]]) -> list[list[float]]:
    return [list(lat_lon(origin, x_m, y_m)[::-1]) for x_m, y_m in points]
