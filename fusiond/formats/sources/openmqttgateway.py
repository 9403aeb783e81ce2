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
        name = self.transmitter(self._lasting_name(report), levels)
        return Sample(sensor, checked_reading_dbm(report["rssi"], BLUETOOTH_NO_READING), None, name)

    def _lasting_name(self, report: dict[str, Any]) -> str:
        """The address, unless it rotates: beacons of a batch often share their iBeacon numbers."""
        address = checked_name(report.get("id"), "transmitter").upper()
        if not all(key in report for key in _IBEACON_KEYS):
            return address
        numbers = "-".join(
            checked_name(report[key], "transmitter") for key in _IBEACON_KEYS
        ).lower()
        if self.lists(address) != self.lists(numbers):
            return address if self.lists(address) else numbers
        return numbers if _rotates(address, report.get("mac_type")) else address


def _rotates(address: str, kind: Any) -> bool:
    """The two highest bits of a random address say what it is: 11 static, 01 and 00 private."""
    if kind is not None:
        return kind == _RANDOM_ADDRESS and address[0] not in "CDEF"
    # A maker's address may begin like any, but its second digit is a multiple of four.
    return address[0] in "4567" or (address[0] in "0123" and address[1:2] not in "048C")
