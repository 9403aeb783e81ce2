"""fusiond's own format: a number, an object, or an array of them, on fusiond/AREA/rss/SENSOR."""

from operator import itemgetter
from typing import Any

import orjson

from fusiond import limits
from fusiond.formats.sources.decoder import (
    LAST_UNIX_S,
    Decoded,
    Refused,
    checked_array,
    checked_bearing_deg,
    checked_channel,
    checked_lat_lon,
    checked_level_dbm,
    checked_name,
    checked_time_s,
    checked_x_y,
    load_json,
)
from fusiond.windows.samples import Reason, Rejection, Run, Sample

_LOWEST_DBM, _HIGHEST_DBM = limits.LEVEL_RANGE_DBM
_LEVEL, _TIME = itemgetter("rss_dbm"), itemgetter("time")
_NUMBERS = {float, int}  # by exact type, since True is an int too
_POSITION_KEYS = frozenset(("x", "y", "lat", "lon"))


class NativeDecoder:
    def __init__(self, area_name: str) -> None:
        self.topic_filter = f"fusiond/{area_name}/rss/+"

    def decode(self, topic: str, payload: bytes) -> Decoded:
        sensor = None
        try:
            sensor = checked_name(topic.rpartition("/")[2], "sensor")
            content = load_json(payload)
            if type(content) is list:
                return _samples(sensor, checked_array(content))
        except Refused as refused:
            return [refused.rejection(sensor)]
        return _samples(sensor, [content])

    def decode_run(self, topic: str, payload: bytes) -> Run | None:
        """The bulk of all input, at a fraction of the cost: sound levels with their Unix times.

        None for any other message, which `decode` then takes.
        """
        if not payload.startswith(b"[{") or len(payload) > limits.PAYLOAD_BYTES:
            return None
        keys = payload.count(b":")  # each entry is to have its two, and no more
        if (
            keys != 2 * payload.count(b"{")
            or payload.count(b"[") > 1
            or keys > 2 * limits.ARRAY_LENGTH
        ):
            return None
        try:
            entries = orjson.loads(payload)
            levels_dbm, times_s = [*map(_LEVEL, entries)], [*map(_TIME, entries)]
        except (ValueError, LookupError, TypeError):
            return None
        if (
            {*map(type, levels_dbm), *map(type, times_s)} <= _NUMBERS
            and _LOWEST_DBM <= min(levels_dbm) <= max(levels_dbm) <= _HIGHEST_DBM
            and 0 <= min(times_s) <= max(times_s) < LAST_UNIX_S
        ):
            return Run(topic.rpartition("/")[2], times_s, levels_dbm)
        return None

    def count(self, payload: bytes) -> int:
        """The length of what `decode` would give, at a tenth of its cost."""
        try:
            return len(checked_array(load_json(payload)))
        except Refused:
            return 1


def _samples(sensor: str, entries: list[Any]) -> Decoded:
    decoded: Decoded = []
    for entry in entries:
        # A sound level with a Unix time is the bulk of all input, and is spared the calls.
        if type(entry) is dict and len(entry) == 2:
            rss_dbm: Any = entry.get("rss_dbm")
            time_s: Any = entry.get("time")
            if (
                type(rss_dbm) in _NUMBERS
                and type(time_s) in _NUMBERS
                and _LOWEST_DBM <= rss_dbm <= _HIGHEST_DBM
                and 0 <= time_s < LAST_UNIX_S
            ):
                fields = sensor, float(rss_dbm), float(time_s), None, None, None, None, None, None
                decoded.append(tuple.__new__(Sample, fields))
                continue
        decoded.append(_sample(sensor, entry))
    return decoded


def _sample(sensor: str, entry: Any) -> Sample | Rejection:
    try:
        if type(entry) is not dict:
            return Sample(sensor, checked_level_dbm(entry))
        if "rss_dbm" not in entry:
            return Rejection(Reason.BAD_LEVEL, "the object has no rss_dbm", sensor)
        time, name = entry.get("time"), entry.get("transmitter")
        floor, channel = entry.get("floor_dbm"), entry.get("channel")
        placed = not _POSITION_KEYS.isdisjoint(entry)
        return Sample(
            sensor,
            checked_level_dbm(entry["rss_dbm"]),
            None if time is None else checked_time_s(time),
            None if name is None or name == "" else checked_name(name, "transmitter"),
            checked_x_y(entry.get("x"), entry.get("y")) if placed else None,
            checked_lat_lon(entry.get("lat"), entry.get("lon")) if placed else None,
            None if floor is None else checked_level_dbm(floor, "floor_dbm"),
            checked_bearing_deg(entry.get("bearing_deg")),
            None if name else checked_channel(channel),
        )
    except Refused as refused:
        return refused.rejection(sensor)
