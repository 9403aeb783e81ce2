"""rtl_433's events: one for each packet that it decodes. Levels are dB below the ADC's limit."""

import re
from typing import Any

from fusiond.formats.sources.decoder import Refused, checked_level_dbm, checked_name
from fusiond.formats.sources.foreign import ForeignDecoder, checked_object
from fusiond.windows.samples import Reason, Sample

# By default rtl_433 writes its host's local time, and nothing tells that from UTC.
_UNAMBIGUOUS_TIME = re.compile(r"\d{9,}(\.\d+)?|.*:\d\d(\.\d+)?(Z|[+-]\d\d:?\d\d)")


class Rtl433Decoder(ForeignDecoder):
    DEFAULT_TOPIC = "rtl_433/+/events"
    SENSOR_LEVEL = -2

    def sample(self, sensor: str, part: Any, levels: list[str]) -> Sample:
        event = checked_object(part)
        if "model" not in event:
            raise Refused(Reason.IGNORED, "a report of rtl_433's own, not a packet")
        words = [event[key] for key in ("model", "channel", "id") if event.get(key, "") != ""]
        name = self.transmitter("-".join(checked_name(w, "transmitter") for w in words), levels)
        if "rssi" not in event:
            raise Refused(Reason.BAD_LEVEL, "the event has no rssi; start rtl_433 with -M level")
        time = event.get("time")
        usable = type(time) is str and len(time) < 40 and _UNAMBIGUOUS_TIME.fullmatch(time)
        time_s = self.time_s(time) if usable else None
        return Sample(sensor, checked_level_dbm(event["rssi"]), time_s, name)
