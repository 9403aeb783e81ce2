"""What /api says as JSON. A list that may be long is an iterator, which is written in slices."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any
from urllib.parse import quote, urlsplit

from fusiond.config.site import Area, FloorPlan, Http
from fusiond.formats.estimate import rfc3339
from fusiond.service.board import AreaView, Board, SensorView
from fusiond.service.web.diagnosis import diagnose
from fusiond.service.web.holding import held
from fusiond.service.web.places import lat_lon
from fusiond.site.structure import sensor_storey_name
from fusiond.tracking.report import Waypoint

SCHEMA = 1

Document = dict[str, Any]


def overview(board: Board, now_s: float) -> Document:
    return {
        "schema": SCHEMA,
        "ready": board.ready,
        "problems": [problem._asdict() for problem in diagnose(board, None, now_s)],
        "areas": (_summary(name, view) for name, view in dict(board.areas).items()),
    }


def area(board: Board, view: AreaView, now_s: float) -> Document:
    settings, origin = view.area, view.area.origin
    sensors = dict(view.sensors)
    trails = {name: list(trail) for name, trail in view.trails.items()}
    return {
        "schema": SCHEMA,
        "name": settings.name,
        "window_s": settings.window_s,
        "bounds": settings.bounds,
        "search_bounds": settings.bounds or view.bounds_m,
        "origin": origin and {"lat": origin.lat, "lon": origin.lon},
        "tiles": origin and _tiles(board.site.http),
        "floor_plan": next((_floor_plan(settings, x) for x in settings.floor_plans), None),
        "floor_plans": [
            _floor_plan(settings, x) | {"storey": x.storey} for x in settings.floor_plans
        ],
        "storeys": [{"name": name, "z": z_m} for name, z_m in settings.storeys.items()],
        "zones": ({"name": x.name, "storey": x.storey, "rings": x.rings} for x in settings.zones),
        "problems": [problem._asdict() for problem in diagnose(board, view, now_s)],
        "samples": {"used": view.samples_used, "rejected": dict(+view.rejected)},
        "estimate": view.message,
        "held_estimate": held(view, now_s),
        "heard": (
            {"id": key, "first": rfc3339(each.first_heard_s), "last": rfc3339(each.end_s)}
            for key, each in dict(view.on_air).items()
        ),
        "sensors": (sensor(settings, name, each, now_s) for name, each in sensors.items()),
        "trails": (
            {"id": name, "points": [[round(x_m, 3), round(y_m, 3)] for x_m, y_m in trail]}
            for name, trail in trails.items()
        ),
        "routes": (_route(name, posts) for name, posts in dict(view.routes).items() if posts),
        "truth": truth(view),
    }


def sensor(settings: Area, name: str, view: SensorView, now_s: float) -> Document:
    listed = settings.sensors.get(name)
    antenna = listed and listed.antenna
    return {
        "name": name,
        **_place(settings, view.x_m, view.y_m),
        **({"antenna": asdict(antenna)} if antenna else {}),
        **(
            {"storey": sensor_storey_name(settings, listed.z_m)}
            if listed and settings.storeys
            else {}
        ),
        "listed": view.listed,
        "health": view.health,
        "rss_dbm": _number(view.rss_dbm),
        "residual_db": _number(view.residual_db),
        "drift_db": _number(view.drift_db),
        "age_s": None if view.heard_s is None else _number(max(now_s - view.heard_s, 0.0)),
        "clock_skew_s": _number(view.clock_skew_s),
    }


def truth(view: AreaView) -> list[Document] | None:
    if view.truth is None:
        return None
    return [{"name": name, **_place(view.area, x_m, y_m)} for name, x_m, y_m in view.truth]


def _route(name: str | None, posts: Sequence[Waypoint]) -> Document:
    points = [
        {"sensor": sensor, "x": round(x_m, 3), "y": round(y_m, 3), "rss_dbm": round(rss_dbm, 2)}
        | ({} if bearing_deg is None else {"bearing_deg": round(bearing_deg, 1)})
        for sensor, x_m, y_m, bearing_deg, rss_dbm in posts
    ]
    return {"transmitter": name, "points": points}


def _summary(name: str, view: AreaView) -> Document:
    report = view.report
    return {
        "name": name,
        "status": report and report.status,
        "count": report and len(report.transmitters),
    }


def _place(settings: Area, x_m: float, y_m: float) -> dict[str, float]:
    place = {"x": round(x_m, 3), "y": round(y_m, 3)}
    if settings.origin:
        place["lat"], place["lon"] = lat_lon(settings.origin, x_m, y_m)
    return place


def _number(value: float | None) -> float | None:
    return round(value, 2) if value is not None and math.isfinite(value) else None


def _tiles(http: Http) -> dict[str, str] | None:
    if not http.tiles:
        return None
    login, at, _ = urlsplit(http.tiles).netloc.rpartition("@")
    return {"url": http.tiles.replace(login + at, "", 1), "attribution": http.tiles_attribution}


def _floor_plan(settings: Area, plan: FloorPlan) -> Document:
    url = f"api/areas/{quote(settings.name, safe='')}/floor-plan"
    query = "" if plan.storey is None else f"?storey={quote(plan.storey, safe='')}"
    return {"url": url + query, "bounds": plan.bounds}
