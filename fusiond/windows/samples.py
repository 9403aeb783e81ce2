"""One reading from one sensor, and the reasons why one may not be used."""

from enum import StrEnum
from typing import NamedTuple


class Sample(NamedTuple):
    sensor: str
    rss_dbm: float
    time_s: float | None = None  # Unix seconds; None: when it arrives
    transmitter: str | None = None
    x_y: tuple[float, float] | None = None
    lat_lon: tuple[float, float] | None = None
    floor_dbm: float | None = None  # the noise in this reading, as the sensor measured it
    bearing_deg: float | None = None  # where its antenna points now, clockwise from north
    channel: str | None = None  # of summed power; a name is followed over all channels


class Run(NamedTuple):
    """Samples of one sensor that hold a time and a level, and nothing else."""

    sensor: str
    times_s: list[float]
    levels_dbm: list[float]


class Reason(StrEnum):
    """The `reason` label of fusiond_samples_rejected_total."""

    MALFORMED = "malformed"
    BAD_LEVEL = "bad_level"
    BAD_TIME = "bad_time"
    BAD_POSITION = "bad_position"
    BAD_NAME = "bad_name"
    PAYLOAD_TOO_LARGE = "payload_too_large"
    NESTED_TOO_DEEP = "nested_too_deep"
    ARRAY_TOO_LONG = "array_too_long"
    NAME_TOO_LONG = "name_too_long"
    TOO_MANY_SENSORS = "too_many_sensors"
    TOO_MANY_NAMES = "too_many_names"
    TOO_MANY_CHANNELS = "too_many_channels"
    TOO_MANY_SAMPLES = "too_many_samples"
    UNKNOWN_SENSOR = "unknown_sensor"
    RETAINED = "retained"
    DUPLICATE = "duplicate"
    LATE = "late"
    FUTURE = "future"
    IGNORED = "ignored"  # sound, but no reading: a status message, a sensor's own beacon


class Rejection(NamedTuple):
    reason: Reason
    detail: str  # plain words; never the raw payload, which may hold keys
    sensor: str | None = None
