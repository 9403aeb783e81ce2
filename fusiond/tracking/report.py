"""What fusiond says of one window of one area."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from fusiond.config.site import Bounds
from fusiond.estimator.links.problem import Links
from fusiond.knowledge.health import Health

CONFIDENCE = 0.95
_RADIUS_SQUARED = -2 * math.log(1 - CONFIDENCE)  # the χ² quantile for two dimensions


class Status(StrEnum):
    OK = "ok"
    NO_SAMPLES = "no_samples"
    TOO_FEW_SENSORS = "too_few_sensors"
    AMBIGUOUS = "ambiguous"  # the layout cannot decide
    BAD_FIT = "bad_fit"
    COUNT_AT_LIMIT = "count_at_limit"  # the upper end of `transmitters`: there may be more
    ERROR = "error"  # the solve threw or overran


class Ellipse(NamedTuple):
    """The region that holds a transmitter with probability CONFIDENCE."""

    major_m: float  # semi-axes
    minor_m: float
    bearing_deg: float  # of the major axis, clockwise from north, in [0, 180)

    @classmethod
    def from_covariance(cls, xx_m2: float, xy_m2: float, yy_m2: float) -> "Ellipse":
        mean_m2 = (xx_m2 + yy_m2) / 2
        split_m2 = math.hypot((xx_m2 - yy_m2) / 2, xy_m2)
        return cls(
            math.sqrt(_RADIUS_SQUARED * (mean_m2 + split_m2)),
            math.sqrt(_RADIUS_SQUARED * max(mean_m2 - split_m2, 0.0)),
            math.degrees(math.atan2(2 * xy_m2, yy_m2 - xx_m2) / 2) % 180,
        )

    def times(self, factor: float) -> "Ellipse":
        return Ellipse(factor * self.major_m, factor * self.minor_m, self.bearing_deg)

    def holds(self, east_m: float, north_m: float) -> bool:
        """Whether a point at this offset from the centre lies inside."""
        sin, cos = (f(math.radians(self.bearing_deg)) for f in (math.sin, math.cos))
        along = (east_m * sin + north_m * cos) / max(self.major_m, 1e-12)
        across = (east_m * cos - north_m * sin) / max(self.minor_m, 1e-12)
        return math.hypot(along, across) <= 1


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


class Post(NamedTuple):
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
    # The oldest post first. By name, and under None for the summed power.
    routes: Mapping[str | None, Sequence[Post]] = field(default_factory=dict)
    undecided: tuple[Transmitter, ...] = ()  # were on the air, and this window says nothing of them
    bounds_m: Bounds | None = None  # in which transmitters were sought
    channels: int = 0  # that were heard in this window
    busy_channels: int = 0  # that are followed
    links: Mapping[str, Links] = field(default_factory=dict, compare=False)  # by id, for its shape
    next_id: int = 1  # the number of the next new track, so that a successor reuses none
    # Of each anonymous signature, by count from 0, with the prices of listing in place of a prior.
    listing_odds: tuple[Sequence[float], ...] = ()
