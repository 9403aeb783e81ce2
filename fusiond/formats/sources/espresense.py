"""ESPresense's Bluetooth reports: one for each device and room. The room is the sensor."""

import hashlib
from functools import cached_property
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
from fusiond.text import as_name
from fusiond.windows.samples import Reason, Sample


class EspresenseDecoder(ForeignDecoder):
    DEFAULT_TOPIC = "espresense/devices/+/+"
    SENSOR_LEVEL = -1

    @cached_property
    def _titled(self) -> set[str]:
        return {name.casefold() for name in self.listed_names()}

    def listed_names(self) -> list[str]:
        """A key is listed in any case, and sent in the lower one."""
        return [
            _without_key(x.lower()) if x[:4].lower() == "irk:" else x
            for x in super().listed_names()
        ]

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
            name = _without_key(self.transmitter(given, levels))
            if name.casefold() in self._titled and isinstance(title := report.get("name"), str):
                self.titles[name.casefold()] = as_name(title) or name
        # Version 4 has already taken rxAdj off.
        return Sample(sensor, checked_reading_dbm(report["rssi"], BLUETOOTH_NO_READING), None, name)


def _without_key(name: str) -> str:
    """What follows irk: is the key that lets anyone follow that phone, and names get published."""
    return (
        f"irk-{hashlib.sha256(name.encode()).hexdigest()[:8]}" if name.startswith("irk:") else name
    )
