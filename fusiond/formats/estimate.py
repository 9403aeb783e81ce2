"""The messages of estimates and of events, and the way back from an estimate."""

from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any

import orjson

from fusiond import limits
from fusiond.config.site import Area
from fusiond.estimator.ellipse import CONFIDENCE, Ellipse
from fusiond.formats.sources.decoder import (
    Refused,
    checked_channel,
    checked_level_dbm,
    checked_name,
    checked_time_s,
    checked_x_y,
    load_json,
)
from fusiond.site.structure import storey_name
from fusiond.tracking.logbook import Event
from fusiond.tracking.report import Report, Status, Transmitter

SCHEMA = 1
_POWERS_OF_TEN = [10.0**digits for digits in range(10)]
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def estimate_topic(area_name: str) -> str:
    return f"fusiond/{area_name}/estimate"


@lru_cache(maxsize=64)  # areas share their windows
def rfc3339(time_s: float) -> str:
    text = (_EPOCH + timedelta(seconds=time_s)).isoformat().removesuffix("+00:00")
    return (text.rstrip("0") if "." in text else text) + "Z"


def to_message(area: Area, report: Report, solve_ms: float) -> dict[str, Any]:
    attenuation = report.attenuation_db_per_km
    message: dict[str, Any] = {"schema": SCHEMA, "area": area.name, "status": report.status.value}
    if report.reason:
        message["reason"] = report.reason
    if report.undecided:
        message["undecided"] = [to_entry(area, each) for each in report.undecided]
    return message | {
        "window": {"start": rfc3339(report.start_s), "end": rfc3339(report.end_s)},
        "count": len(report.transmitters),
        "count_probability": {
            str(count): _rounded(probability, 4)
            for count, probability in sorted(report.count_probability.items())
        },
        "transmitters": [to_entry(area, transmitter) for transmitter in report.transmitters],
        "alpha": _rounded(report.alpha, 5),
        "beta": None if attenuation is None else _rounded(10 ** (-attenuation / 10_000), 9),
        "attenuation_db_per_km": _rounded(attenuation, 4),
        "shadowing_db": _rounded(report.shadowing_db, 3),
        "sensors_used": int(report.sensors_used),
        "notes": list(report.notes),
        "next_id": int(report.next_id),
        "warm": bool(report.warm),
        "solve_ms": round(solve_ms, 3),
    }


def events_topic(area_name: str) -> str:
    return f"fusiond/{area_name}/events"


def to_event_message(area: Area, event: Event) -> dict[str, Any]:
    return {
        "schema": SCHEMA,
        "area": area.name,
        "event": event.kind,
        "time": rfc3339(event.time_s),
        **({} if event.zone is None else {"zone": event.zone}),
        "first_heard": event.first_heard,
        "transmitter": to_entry(area, event.transmission.transmitter),
    }


def to_json(message: dict[str, Any]) -> bytes:
    return orjson.dumps(message)


def to_entry(area: Area, transmitter: Transmitter) -> dict[str, Any]:
    entry = {
        "id": transmitter.id,
        **({} if transmitter.channel is None else {"channel": transmitter.channel}),
        "x": _rounded(transmitter.x_m, 4),
        "y": _rounded(transmitter.y_m, 4),
    }
    if area.origin:
        lat, lon = area.origin.to_lat_lon(transmitter.x_m, transmitter.y_m)
        entry |= {"lat": _rounded(lat, 9), "lon": _rounded(lon, 9)}
    if transmitter.z_m is not None:
        entry["z"] = _rounded(transmitter.z_m, 4)
        if (storey := storey_name(area, transmitter.z_m)) is not None:
            entry["storey"] = storey
    if transmitter.zone is not None:
        entry["zone"] = transmitter.zone
        entry["zone_probability"] = _rounded(transmitter.zone_probability, 3)
    major_m, minor_m, bearing_deg = transmitter.ellipse
    return entry | {
        "power_dbm": _rounded(transmitter.power_dbm, 3),
        "ellipse": {
            # No finer than x and y, or their rounding alone would put the truth outside.
            "major_m": _rounded(max(major_m, 1e-4), 4),
            "minor_m": _rounded(max(minor_m, 1e-4), 4),
            "bearing_deg": _rounded(bearing_deg, 2),
            "confidence": CONFIDENCE,
        },
        "named": transmitter.named,
    }


def _rounded(value: float | None, digits: int) -> float | None:
    """None unless it is finite. `round` with digits would take three times as long."""
    if value is None or not abs(value) < 1e100:
        return None
    return round(value * _POWERS_OF_TEN[digits]) / _POWERS_OF_TEN[digits]


def from_json(area: Area, payload: bytes) -> Report | None:
    """The report in a published estimate; None unless it is a whole one."""
    try:
        message = load_json(payload)
        if message["schema"] != SCHEMA or len(message["transmitters"]) > 3 * limits.NAMES_PER_AREA:
            return None
        unsolved = not message["transmitters"]
        alpha, attenuation, shadowing_db = (
            None if unsolved and message[key] is None else _size(message[key])
            for key in ("alpha", "attenuation_db_per_km", "shadowing_db")
        )
        return Report(
            checked_time_s(message["window"]["start"]),
            checked_time_s(message["window"]["end"]),
            Status(message["status"]),
            transmitters=tuple(_read_transmitter(area, t) for t in message["transmitters"]),
            count_probability={int(n): _size(p) for n, p in message["count_probability"].items()},
            alpha=alpha,
            attenuation_db_per_km=attenuation,
            shadowing_db=shadowing_db,
            undecided=tuple(_read_transmitter(area, t) for t in message.get("undecided", ())),
            next_id=int(_size(message.get("next_id", 1))),
        )
    except (Refused, LookupError, TypeError, ValueError, AttributeError):
        return None


def _read_transmitter(area: Area, entry: dict[str, Any]) -> Transmitter:
    # By latitude and longitude where there are any: the publisher's origin may have differed.
    on_earth = area.origin is not None and "lat" in entry
    place = checked_x_y(*(entry[key] for key in (("lat", "lon") if on_earth else ("x", "y"))))
    if place is None or (on_earth and area.origin and area.origin.doubt_about(*place)):
        raise ValueError("no place in the area")
    return Transmitter(
        checked_name(entry["id"], "transmitter"),
        *(area.origin.to_metres(*place) if on_earth and area.origin else place),
        checked_level_dbm(entry["power_dbm"]),
        Ellipse(*(_size(entry["ellipse"][key]) for key in Ellipse._fields)),
        entry.get("named") is True,
        (checked_x_y(entry.get("z"), entry.get("z")) or [None])[0],
        checked_channel(entry.get("channel")),
        next((zone.name for zone in area.zones if zone.name == entry.get("zone")), None),
    )


def _size(value: Any) -> float:
    if not 0 <= value < 1e9:
        raise ValueError("out of range")
    return float(value)
