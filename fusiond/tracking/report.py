"""What fusiond says of one window of one area."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from fusiond.arrays import Floats
from fusiond.config.site import Bounds
from fusiond.estimator.ellipse import Ellipse
from fusiond.site.health import Health


class Status(StrEnum):
    OK = "ok"
    NO_SAMPLES = "no_samples"
    TOO_FEW_SENSORS = "too_few_sensors"
    AMBIGUOUS = "ambiguous"  # the layout cannot decide
    BAD_FIT = "bad_fit"
    COUNT_AT_LIMIT = "count_at_limit"  # the upper end of `transmitters`: there may be more
    ERROR = "error"  # the solve threw or overran


class Transmitter(NamedTuple):
    id: str  # a track's id, or the name that the samples gave
    x_m: float
    y_m: float
    power_dbm: float
    ellipse: Ellipse
    named: bool = False
    z_m: float | None = None  # where it was sought on storeys
    channel: str | None = None
    zone: str | None = None
    zone_probability: float | None = None
    unheard_s: float = 0.0  # since the end of the last window in which it was heard
    lead_s: float = 0.0  # by which it was heard before this window, if it is listed only now


def number_of(track_id: str) -> int:
    """0 for text that is no track's id."""
    return int(track_id[1:]) if re.fullmatch(r"t[0-9]{1,15}", track_id) else 0


class SensorReport(NamedTuple):
    name: str
    x_m: float
    y_m: float
    rss_dbm: float  # as read; the loudest, where it heard several names
    residual_db: float | None  # read minus predicted
    health: Health
    drift_db: float | None = None  # of its gain, where references show it


class Waypoint(NamedTuple):
    """A place and a bearing from which a receiver that moves or turns has read a transmitter."""

    sensor: str
    x_m: float
    y_m: float
    bearing_deg: float | None
    rss_dbm: float


@dataclass(frozen=True, slots=True)
class Report:
    start_s: float
    end_s: float
    status: Status
    reason: str | None = None  # plain words, whenever the status is not OK
    notes: tuple[str, ...] = ()  # lesser doubts, in plain words
    transmitters: tuple[Transmitter, ...] = ()
    count_probability: Mapping[int, float] = field(default_factory=dict)  # empty if unsolved
    alpha: float | None = None
    attenuation_db_per_km: float | None = None
    shadowing_db: float | None = None
    sensors: tuple[SensorReport, ...] = ()  # those heard in this window
    sensors_used: int = 0
    warm: bool = False
    # The oldest first. By name, and under None for the summed power.
    routes: Mapping[str | None, Sequence[Waypoint]] = field(default_factory=dict)
    undecided: tuple[Transmitter, ...] = ()  # were on the air, and this window says nothing of them
    bounds_m: Bounds | None = None  # in which transmitters were sought
    channels: int = 0  # that were heard in this window
    busy_channels: int = 0  # that are followed
    samples_m: Mapping[str, Floats] = field(default_factory=dict, compare=False)  # x and y, by id
    next_id: int = 1  # the number of the next new track, so that a successor reuses none
