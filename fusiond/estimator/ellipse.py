"""The region that is given for a place."""

import math
from typing import NamedTuple

CONFIDENCE = 0.95
RADIUS = math.sqrt(-2 * math.log(1 - CONFIDENCE))  # in deviations: from χ² of two degrees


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
            RADIUS * math.sqrt(mean_m2 + split_m2),
            RADIUS * math.sqrt(max(mean_m2 - split_m2, 0.0)),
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
