"""What a decoder is, and the checks that all of them share."""

import json
import re
from datetime import UTC, datetime
from typing import Any, Protocol

import orjson

from fusiond import limits
from fusiond.text import as_name, quoted
from fusiond.windows.samples import Reason, Rejection, Sample

Decoded = list[Sample | Rejection]
LAST_UNIX_S = 1e11  # the year 5138: a larger time is in milli-, micro- or nanoseconds
_LOWEST_DBM, _HIGHEST_DBM = limits.LEVEL_RANGE_DBM
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_ONE_BRACKET = bytes.maketrans(b"{}", b"[]")


class Decoder(Protocol):
    topic_filter: str

    def decode(self, topic: str, payload: bytes) -> Decoded:
        """One entry for each reading, and at least one. Pure, and never raises."""


class Refused(Exception):
    """Raised by a check, and turned into a Rejection by whoever decodes the sample."""

    def __init__(self, reason: Reason, detail: str) -> None:
        self.reason = reason
        self.detail = detail

    def rejection(self, sensor: str | None = None) -> Rejection:
        return Rejection(self.reason, self.detail, sensor)


def load_json(payload: bytes) -> Any:
    if len(payload) > limits.PAYLOAD_BYTES:
        detail = f"past the payload limit of {limits.PAYLOAD_BYTES} bytes"
        raise Refused(Reason.PAYLOAD_TOO_LARGE, detail)
    if _too_deep(payload):
        raise Refused(Reason.NESTED_TOO_DEEP, f"past the nesting limit of {limits.NESTING_DEPTH}")
    try:
        return orjson.loads(payload)
    except orjson.JSONDecodeError:
        pass  # json takes NaN and Infinity, which then cost their own sample and not the array
    try:
        # Firmware in C often sends the NUL that ends its string.
        return json.loads(payload.decode().strip("\ufeff\0"))
    except UnicodeDecodeError:
        raise Refused(Reason.MALFORMED, "not UTF-8") from None
    except (ValueError, RecursionError):
        raise Refused(
            Reason.MALFORMED, "neither JSON nor a number" if payload else "an empty payload"
        ) from None


def _too_deep(payload: bytes) -> bool:
    """Keeps only the brackets outside strings, and peels them a level at a time."""
    if b"\\" in payload:
        payload = payload.replace(b"\\\\", b"").replace(b'\\"', b"")
    skeleton = payload.translate(_ONE_BRACKET, _NOT_STRUCTURE)
    if skeleton.count(b"[") <= limits.NESTING_DEPTH:
        return False
    skeleton = skeleton.replace(b'""', b"")
    skeleton = re.sub(rb'"[^"]*"', b"", skeleton)
    if b"[" * (limits.NESTING_DEPTH + 1) in skeleton:
        return True
    for _ in range(limits.NESTING_DEPTH):
        skeleton = skeleton.replace(b"[]", b"")
    return b"[]" in skeleton


def checked_array(value: Any, what: str = "the array") -> list[Any]:
    if not isinstance(value, list) or not value:
        raise Refused(Reason.MALFORMED, f"{what} is missing or empty")
    if len(value) > limits.ARRAY_LENGTH:
        detail = f"{len(value)} entries, past the array limit of {limits.ARRAY_LENGTH}"
        raise Refused(Reason.ARRAY_TOO_LONG, detail)
    return value


def checked_level_dbm(value: Any, what: str = "the level") -> float:
    if type(value) is not float and type(value) is not int:
        raise Refused(Reason.BAD_LEVEL, f"{what} is {_kind(value)}, not a number")
    if not _LOWEST_DBM <= value <= _HIGHEST_DBM:
        detail = f"{what} {quoted(value)} is not from {_LOWEST_DBM:g} to {_HIGHEST_DBM:g} dBm"
        raise Refused(Reason.BAD_LEVEL, detail)
    return float(value)


def checked_time_s(value: Any) -> float:
    """From RFC 3339, which is UTC if it names no zone, or from a Unix time."""
    if type(value) is str:
        if ":" in value:
            return _calendar_time_s(value)
        try:
            value = float(value)
        except ValueError:
            return _calendar_time_s(value)
    if (type(value) is not float and type(value) is not int) or not 0 <= value < 1e20:
        raise Refused(Reason.BAD_TIME, "the time is neither RFC 3339 nor Unix seconds")
    while value >= LAST_UNIX_S:
        value /= 1000
    return float(value)


def _calendar_time_s(text: str) -> float:
    try:
        moment = datetime.fromisoformat(text.upper())
        time_s = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        raise Refused(Reason.BAD_TIME, "the time is neither RFC 3339 nor Unix seconds") from None
    # A clock that was never set reads 1970 in its own zone, which may be 1969 in UTC.
    if not -86_400 <= time_s < LAST_UNIX_S:
        raise Refused(Reason.BAD_TIME, "the time is not in the years 1970 to 5000")
    return time_s


def checked_name(value: Any, what: str) -> str:
    if type(value) is int:
        value = str(value)
    if type(value) is not str:
        raise Refused(Reason.BAD_NAME, f"the {what}'s name is {_kind(value)}, not text")
    if len(value) > limits.NAME_CHARS:
        detail = f"the {what}'s name is past the limit of {limits.NAME_CHARS} characters"
        raise Refused(Reason.NAME_TOO_LONG, detail)
    name = as_name(value)
    if name is None:
        raise Refused(Reason.BAD_NAME, f"the {what}'s name is empty or not printable")
    return name


def checked_channel(value: Any) -> str | None:
    if value is None or value == "":
        return None
    return checked_name(f"{value:.15g}" if type(value) is float else value, "channel")


def checked_x_y(x_m: Any, y_m: Any) -> tuple[float, float] | None:
    return _checked_pair(x_m, y_m, 1e8, "x and y")


def checked_lat_lon(lat: Any, lon: Any) -> tuple[float, float] | None:
    """A latitude past 90 passes, so that the area can tell that the two are swapped."""
    return _checked_pair(lat, lon, 180, "lat and lon")


def checked_bearing_deg(value: Any) -> float | None:
    if value is None:
        return None
    if (type(value) is not float and type(value) is not int) or not -360 <= value <= 720:
        raise Refused(Reason.BAD_POSITION, "bearing_deg must be a number from -360 to 720")
    return float(value % 360)


def _checked_pair(first: Any, second: Any, most: float, what: str) -> tuple[float, float] | None:
    if first is None and second is None:
        return None
    for value in (first, second):
        if (type(value) is not float and type(value) is not int) or not -most <= value <= most:
            raise Refused(Reason.BAD_POSITION, f"{what} must both be numbers within ±{most:g}")
    return float(first), float(second)


def _kind(value: Any) -> str:
    kinds = {type(None): "missing", bool: "true or false", str: "text", list: "an array"}
    return kinds.get(type(value), "an object" if isinstance(value, dict) else "a number")
