"""ESPresense's Bluetooth reports: one for each device and room. The room is the sensor."""

import hashlib
from typing import Any

from fusiond.config.site import NODE_BEACON
from fusiond.formats.sources.decoder import Refused
from fusiond.formats.sources.foreign import (
    BLUETOOTH_NO_READING,
    ForeignDecoder,
    checked_object,
    checked_reading_dbm,
    level_at,
)
from fusiond.windows.samples import Reason, Sample


class EspresenseDecoder(ForeignDecoder):
    DEFAULT_TOPIC = "espresense/devices/+/+"
    SENSOR_LEVEL = -1

    def sample(self, sensor: str, part: Any, levels: list[str]) -> Sample:
        report = checked_object(part)
        if "rssi" not in report:
            raise Refused(Reason.IGNORED, "a report without rssi")
        given = report.get("id", level_at(levels, -2))
        if isinstance(given, str) and given.startswith(NODE_BEACON):
            room = self.sensor_named(given.removeprefix(NODE_BEACON))
            if room not in self.listed_sensors or room == sensor:
                raise Refused(Reason.IGNORED, "the beacon of a node that is not listed")
            name = NODE_BEACON + room
        else:
            name = self.transmitter(given, levels)
        if name.startswith("irk:"):
            # The rest is the key that lets anyone follow that phone, and names get published.
            name = f"irk-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
        # Version 4 has already taken rxAdj off.
        return Sample(sensor, checked_reading_dbm(report["rssi"], BLUETOOTH_NO_READING), None, name)
