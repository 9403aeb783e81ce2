"""A located transmitter, what its past says of its place, and the ids.

A solve weighs all that is known of a source's present levels. Its prior must therefore hold only
the shadowing that has since been renewed: a move of d gives tanh(d / 2D) of a new look, and that
share of the last posterior passes into the prior, which the move then blurs.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from fusiond.arrays import Floats
from fusiond.estimator.ellipse import RADIUS, Ellipse
from fusiond.stored import Amount, Ordinal
from fusiond.tracking.report import Transmitter, number_of
from fusiond.tracking.zones import ZoneFilter

_STRAIGHT = 4.0  # decorrelation distances for which a transmitter keeps its course


@dataclass(slots=True)
class Ids:
    """An id that has lapsed is never given again."""

    next_number: Ordinal = 1

    def new(self, taken: Collection[str]) -> str:
        while (id_ := f"t{self.next_number}") in taken:  # by a name
            self.next_number += 1
        self.next_number += 1
        return id_

    def skip(self, used: Sequence[str], next_number: int) -> None:
        self.next_number = max(self.next_number, next_number, *(number_of(x) + 1 for x in used))


@dataclass(slots=True)
class Course:
    """A place and a velocity, with their covariance along each axis."""

    time_s: float
    x_m: float
    y_m: float
    place_m2: Amount
    speed_m2_s2: Amount
    mixed_m2_s: Amount = 0.0
    east_m_s: float = 0.0
    north_m_s: float = 0.0


@dataclass(slots=True)
class Track:
    x_m: float
    y_m: float
    xx_m2: Amount  # the place's covariance
    xy_m2: float
    yy_m2: Amount
    power_dbm: float
    z_m: float | None = None
    id: str | None = None  # until it is listed
    zone: ZoneFilter = field(default_factory=ZoneFilter)
    # The Gaussian that its past gives: x, y, and the precisions xx, xy and yy.
    prior: list[float] = field(default_factory=lambda: [0.0] * 5)
    course: Course | None = None  # while it moves beside another
    samples_m: Floats | None = field(default=None, compare=False)  # x and y. They are not stored

    def __post_init__(self) -> None:
        _, _, xx, xy, yy = self.prior
        if min(xx, yy, xx * yy - xy * xy, self.xx_m2 * self.yy_m2 - 0.9999 * self.xy_m2**2) < 0:
            raise ValueError("a track's covariance is not positive")

    @classmethod
    def from_transmitter(cls, found: Transmitter) -> "Track":
        major_m, minor_m, bearing_deg = found.ellipse
        along_m2, across_m2 = (major_m / RADIUS) ** 2, (minor_m / RADIUS) ** 2
        sin, cos = math.sin(math.radians(bearing_deg)), math.cos(math.radians(bearing_deg))
        return cls(
            float(found.x_m),
            float(found.y_m),
            along_m2 * sin**2 + across_m2 * cos**2,
            (along_m2 - across_m2) * sin * cos,
            along_m2 * cos**2 + across_m2 * sin**2,
            float(found.power_dbm),
            found.z_m,
            found.id,
            ZoneFilter.resumed(found.zone),
        )

    def as_transmitter(self, wander_m: float = 0.0) -> Transmitter:
        """`wander_m` is how far it may have moved along each axis since it was located."""
        ellipse = Ellipse.from_covariance(
            self.xx_m2 + wander_m**2, self.xy_m2, self.yy_m2 + wander_m**2
        )
        place = self.x_m, self.y_m, self.power_dbm, ellipse
        return Transmitter(
            self.id or "", *place, False, self.z_m, None, self.zone.zone, self.zone.chance
        )

    @property
    def deviation_m(self) -> float:
        return math.sqrt((self.xx_m2 + self.yy_m2) / 2)

    def share_of_past(self) -> float:
        """In the precision of its place."""
        _, _, xx, xy, yy = self.prior
        return min((xx * self.xx_m2 + 2 * xy * self.xy_m2 + yy * self.yy_m2) / 2, 1.0)

    def move(self, move: float, decorrelation_m: float) -> None:
        """Brings the prior up to date, after a move of so many decorrelation distances."""
        looks, (x_m, y_m, *old) = math.tanh(move / 2), self.prior
        new = _inverse(self.xx_m2, self.xy_m2, self.yy_m2)
        xx, xy, yy = (a + looks * (b - a) for a, b in zip(old, new, strict=True))
        if min(xx, yy) < 1e-30:
            return
        east_m, north_m = looks * (self.x_m - x_m), looks * (self.y_m - y_m)
        east, north = new[0] * east_m + new[1] * north_m, new[1] * east_m + new[2] * north_m
        xx_m2, xy_m2, yy_m2 = _inverse(xx, xy, yy)
        blur_m2 = move * (_STRAIGHT + move) * decorrelation_m**2
        place_m = x_m + xx_m2 * east + xy_m2 * north, y_m + xy_m2 * east + yy_m2 * north
        self.prior = [*place_m, *_inverse(xx_m2 + blur_m2, xy_m2, yy_m2 + blur_m2)]

    def shift(self, east_m: float, north_m: float) -> None:
        self.x_m, self.y_m, self.samples_m = self.x_m + east_m, self.y_m + north_m, None
        self.prior[:2], self.course = (self.prior[0] + east_m, self.prior[1] + north_m), None

    def apart(self, other: "Track", least_m: float) -> float:
        """Mahalanobis's distance."""
        east_m, north_m = self.x_m - other.x_m, self.y_m - other.y_m
        xx_m2, yy_m2 = self.xx_m2 + other.xx_m2 + least_m**2, self.yy_m2 + other.yy_m2 + least_m**2
        xx, xy, yy = _inverse(xx_m2, self.xy_m2 + other.xy_m2, yy_m2)
        return math.sqrt(abs(xx * east_m**2 + 2 * xy * east_m * north_m + yy * north_m**2))


def pair_off(
    new: Sequence[Track], old: Sequence[Track], gate: float, least_m: float
) -> dict[int, int]:
    """For each new track that has one, the old track that it continues. The nearest pair first."""
    pairs: dict[int, int] = {}
    gaps = [
        (math.dist((a.x_m, a.y_m), (b.x_m, b.y_m)), i, j)
        for i, a in enumerate(new)
        for j, b in enumerate(old)
    ]
    for _, i, j in sorted(gaps):
        if i not in pairs and j not in pairs.values() and new[i].apart(old[j], least_m) <= gate:
            pairs[i] = j
    return pairs


def _inverse(xx: float, xy: float, yy: float) -> tuple[float, float, float]:
    xx, yy = xx + 1e-9 * yy + 1e-30, yy + 1e-9 * xx + 1e-30
    determinant = max(xx * yy - xy * xy, 1e-12 * xx * yy)
    return yy / determinant, -xy / determinant, xx / determinant
