"""Where a transmitter is heading: a constant-velocity Kalman filter, alike along x and y."""

from dataclasses import dataclass

from fusiond.pipeline.fix import Fix
from fusiond.stored import Amount

# In spans of the area and in windows, so that a hall and a valley are the same problem.
_FIRST_SPEED = 0.005
_ACCELERATION = 1e-4
_CORRELATED_WINDOWS = 4  # fixes share their shadowing, so this many count as one


@dataclass(slots=True)
class Course:
    x_m: float
    y_m: float
    place_variance_m2: Amount
    speed_variance_m2: Amount
    covariance_m2: float = 0.0
    east_m: float = 0.0  # a window
    north_m: float = 0.0

    @classmethod
    def start(cls, fix: Fix, span_m: float) -> "Course":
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
