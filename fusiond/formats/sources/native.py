"""fusiond's own format: a number, an object, or an array of them, on fusiond/AREA/rss/SENSOR."""

from typing import Any

from fusiond.formats.sources.decoder import (
    Decoded,
    Refused,
    checked_array,
    checked_lat_lon,
    checked_level_dbm,
    checked_name,
    checked_time_s,
    checked_x_y,
    load_json,
)
from fusiond.pipeline.samples import Reason, Rejection, Sample


class NativeDecoder:
    def __init__(self, area_name: str) -> None:
        self.topic_filter = f"fusiond/{area_name}/rss/+"

    def decode(self, topic: str, payload: bytes) -> Decoded:
        sensor = None
        try:
            sensor = checked_name(topic.rpartition("/")[2], "sensor")
            content = load_json(payload)
            if type(content) is list:
                return [_sample(sensor, entry) for entry in checked_array(content)]
        except Refused as refused:
            return [refused.rejection(sensor)]
        return [_sample(sensor, content)]


def _sample(sensor: str, entry: Any) -> Sample | Rejection:
    try:
        if type(entry) is not dict:
            return Sample(sensor, checked_level_dbm(entry))
        if "rss_dbm" not in entry:
            return Rejection(Reason.BAD_LEVEL, "the object has no rss_dbm", sensor)
        rss_dbm = checked_level_dbm(entry["rss_dbm"])
        time = entry.get("time")
        time_s = None if time is None else checked_time_s(time)
        if len(entry) == 1 + (time is not None):  # most samples hold no more
            return Sample(sensor, rss_dbm, time_s)
        name = entry.get("transmitter")
        return Sample(
            sensor,
            rss_dbm,
            time_s,
            None if name is None or name == "" else checked_name(name, "transmitter"),
            checked_x_y(entry.get("x"), entry.get("y")),
            checked_lat_lon(entry.get("lat"), entry.get("lon")),
        )
    except Refused as refused:
        return refused.rejection(sensor)
