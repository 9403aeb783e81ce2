"""One window of a fleet's life: what was on the air, what was read, and what is sent."""

import json
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Truth(NamedTuple):
    """A transmitter that is on the air. It holds its place for the length of a window."""

    area: str
    transmitter: str
    x_m: float
    y_m: float
    power_dbm: float


class _Reading(NamedTuple):
    area: str
    sensor: str
    time_s: float  # Unix seconds, by the sensor's clock
    rss_dbm: float
    transmitter: str | None  # None: the summed power of the transmitters without a name
    x_y: tuple[float, float] | None  # only from a sensor that moves
    due_s: float  # when it reaches the broker, which for a late one is after its window
    late: bool


class Reading(_Reading):
    """`channel` is no member of the tuple, so that a reading unpacks into eight values."""

    channel: str | None = None

    def on(self, channel: str | None) -> "Reading":
        if channel is not None:
            self.channel = channel
        return self


class Message(NamedTuple):
    topic: str
    payload: bytes
    due_s: float


@dataclass(frozen=True, slots=True)
class Step:
    start_s: float  # Unix seconds
    end_s: float
    truth: list[Truth]  # on the air at its middle
    readings: list[Reading]  # by due_s; without the lost ones, and the duplicated ones twice
    # By area and sensor, of the sensors that send their floor with each reading.
    floors_dbm: dict[tuple[str, str], float] = field(default_factory=dict)
    bearings_deg: dict[tuple[str, str], float] = field(default_factory=dict)  # of those that turn
    # By area and transmitter, where the area has storeys.
    heights_m: dict[tuple[str, str], float] = field(default_factory=dict)
    has_channels: bool = False  # in some area
    switching: list[Truth] = field(default_factory=list)  # on the air for only a part of it

    def messages(self, *, batched: bool = False) -> list[Message]:
        """A message a reading, or an array a sensor that is due with its last reading."""
        messages = []
        batches: dict[str, list[Reading]] = defaultdict(list)
        for reading in self.readings:
            topic = f"fusiond/{reading.area}/rss/{reading.sensor}"
            if batched and not reading.late:
                batches[topic].append(reading)
            else:
                messages.append(Message(topic, _encode(self._fields(reading)), reading.due_s))
        for topic, batch in batches.items():
            messages.append(Message(topic, _encode([*map(self._fields, batch)]), batch[-1].due_s))
        return sorted(messages, key=lambda message: message.due_s)

    def _fields(self, reading: Reading) -> dict[str, Any]:
        fields: dict[str, Any] = {"rss_dbm": reading.rss_dbm, "time": reading.time_s}
        if reading.transmitter is not None:
            fields["transmitter"] = reading.transmitter
        if reading.channel is not None:
            fields["channel"] = reading.channel
        if reading.x_y is not None:
            fields["x"], fields["y"] = reading.x_y
        if (reading.area, reading.sensor) in self.floors_dbm:
            fields["floor_dbm"] = self.floors_dbm[reading.area, reading.sensor]
        if (reading.area, reading.sensor) in self.bearings_deg:
            fields["bearing_deg"] = self.bearings_deg[reading.area, reading.sensor]
        return fields


_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False)


def _encode(value: object) -> bytes:
    return _ENCODER.encode(value).encode()
