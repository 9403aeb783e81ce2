"""How transmitters move.

A transmitter keeps its velocity, but for small accelerations: a Kalman filter, alike along x and
y. Its fixes share their shadowing until it has gone some way, so several of them count as one.
For the same reason a belief in its place is forgotten at a steady rate, and a window counts only
as far as its readings are new. The ellipse of a standing transmitter then levels off.
"""

import math
from dataclasses import dataclass

from fusiond.stored import Amount
from fusiond.tracking.locate.fix import Fix
from fusiond.tracking.locate.question import Carry

WALK_M_PER_S = 0.5  # along each axis, of a transmitter of which nothing is heard
# In spans of the area and in windows, so that a hall and a valley are the same problem.
_FIRST_SPEED = 0.005
_ACCELERATION = 1e-4
_CORRELATED_WINDOWS = 4
_KEEP = 0.7  # of a belief, at each window
_MEMORY_S, _MEMORY_WINDOWS = 120.0, 30  # the longer of them is the time constant of a pause
_FORGOTTEN = 0.2


def carry(
    fixes: list[Fix], pause_s: float, window_s: float, wander_m: float, novelty: float
) -> Carry:
    """`novelty` is the share of a link's variance that is new in each window."""
    keep = _KEEP * math.exp(-pause_s / max(_MEMORY_S, _MEMORY_WINDOWS * window_s))
    if keep < _FORGOTTEN or not fixes:
        return Carry(0.0, 0.0, 1.0)
    known_m2 = max((fix.xx_m2 + fix.yy_m2) / 2 for fix in fixes) + 1e-12
    kept = known_m2 / (known_m2 / keep + wander_m**2)
    # All the windows that are kept then add up to the number of independent ones among them.
    averaged = (1 - kept) / (1 + kept)
    return Carry(keep, wander_m, min((1 - kept) / (1 - novelty + novelty * averaged), 1.0))


@dataclass(slots=True)
class Velocity:
    """With the place that it leads to."""

    x_m: float
    y_m: float
    place_variance_m2: Amount
    speed_variance_m2: Amount
    covariance_m2: float = 0.0
    east_m: float = 0.0  # a window
    north_m: float = 0.0

    @classmethod
    def start(cls, fix: Fix, span_m: float) -> "Velocity":
        return cls(fix.x_m, fix.y_m, _variance_m2(fix), (_FIRST_SPEED * span_m) ** 2)

    def advance(self, span_m: float) -> None:
        """By one window."""
        self.x_m += self.east_m
        self.y_m += self.north_m
        self.place_variance_m2 = abs(
            self.place_variance_m2 + 2 * self.covariance_m2 + self.speed_variance_m2
        )
        self.covariance_m2 += self.speed_variance_m2
        self.speed_variance_m2 += (_ACCELERATION * span_m) ** 2

    def correct(self, fix: Fix) -> None:
        total_m2 = self.place_variance_m2 + _variance_m2(fix) + 1e-12
        place_gain = self.place_variance_m2 / total_m2
        speed_gain = min(max(self.covariance_m2 / total_m2, 0.0), 1.0)
        east_m, north_m = fix.x_m - self.x_m, fix.y_m - self.y_m
        self.x_m += place_gain * east_m
        self.y_m += place_gain * north_m
        self.east_m += speed_gain * east_m
        self.north_m += speed_gain * north_m
        self.speed_variance_m2 = abs(self.speed_variance_m2 - speed_gain * self.covariance_m2)
        self.place_variance_m2 *= 1 - place_gain
        self.covariance_m2 *= 1 - place_gain


def _variance_m2(fix: Fix) -> float:
    return _CORRELATED_WINDOWS * (fix.xx_m2 + fix.yy_m2) / 2
