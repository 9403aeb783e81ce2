"""OpenMQTTGateway's Bluetooth reports: one for each device that a scan finds."""

from typing import Any

from fusiond.formats.sources.decoder import Refused, checked_name
from fusiond.formats.sources.foreign import (
    BLUETOOTH_NO_READING,
    ForeignDecoder,
    checked_object,
    checked_reading_dbm,
)
from fusiond.windows.samples import Reason, Sample

_IBEACON_KEYS = ("uuid", "major", "minor")
_RANDOM_ADDRESS = 1


class OpenMqttGatewayDecoder(ForeignDecoder):
    DEFAULT_TOPIC = "home/+/BTtoMQTT/+"
    SENSOR_LEVEL = -3

    def sample(self, sensor: str, part: Any, levels: list[str]) -> Sample:
        report = checked_object(part)
        if "rssi" not in report:
            raise Refused(Reason.IGNORED, "a report without rssi")
        name = self.transmitter(_lasting_name(report), levels)
        return Sample(sensor, checked_reading_dbm(report["rssi"], BLUETOOTH_NO_READING), None, name)


def _lasting_name(report: dict[str, Any]) -> str:
    """The address, unless it rotates: beacons of one batch often share their iBeacon numbers."""
    address = checked_name(report.get("id"), "transmitter").upper()
    # A random address whose two highest bits are set is a static one.
    rotates = report.get("mac_type") == _RANDOM_ADDRESS and address[0] not in "CDEF"
    if rotates and all(key in report for key in _IBEACON_KEYS):
        return "-".join(checked_name(report[key], "transmitter") for key in _IBEACON_KEYS).lower()
    return address
