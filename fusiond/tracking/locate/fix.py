"""A located transmitter in plain numbers, as it is kept from one window to the next."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fusiond.estimator.ellipse import RADIUS, Ellipse
from fusiond.estimator.estimate import Estimate
from fusiond.estimator.links.problem import Links
from fusiond.estimator.places.counting import Hypothesis
from fusiond.estimator.places.priors import Belief
from fusiond.stored import Amount
from fusiond.tracking.report import Transmitter

_ALIKE = 16.0  # the ratio of two variances
_POWER_DEVIATION_DB = 3.0  # of a fix, which does not keep its own


@dataclass(slots=True)
class Fix:
    x_m: float
    y_m: float
    power_dbm: float
    xx_m2: Amount  # the position's covariance
    xy_m2: float
    yy_m2: Amount
    z_m: float | None = None
    zones: dict[str, Amount] | None = None  # the chance of each, where the area has any
    links: Links | None = field(default=None, compare=False)  # for its shape; they are not stored

    @classmethod
    def from_transmitter(cls, transmitter: Transmitter) -> "Fix":
        major_m, minor_m, bearing_deg = transmitter.ellipse
        along_m2, across_m2 = (major_m / RADIUS) ** 2, (minor_m / RADIUS) ** 2
        sin, cos = math.sin(math.radians(bearing_deg)), math.cos(math.radians(bearing_deg))
        return cls(
            float(transmitter.x_m),
            float(transmitter.y_m),
            float(transmitter.power_dbm),
            along_m2 * sin**2 + across_m2 * cos**2,
            (along_m2 - across_m2) * sin * cos,
            along_m2 * cos**2 + across_m2 * sin**2,
            transmitter.z_m,
        )

    def as_transmitter(
        self,
        id_: str,
        zone: str | None,
        channel: str | None = None,
        *,
        named: bool = False,
        wander_m: float = 0.0,
        unheard_s: float = 0.0,
        lead_s: float = 0.0,
    ) -> Transmitter:
        """`wander_m` is how far it may have moved along each axis since it was located."""
        ellipse = Ellipse.from_covariance(
            self.xx_m2 + wander_m**2, self.xy_m2, self.yy_m2 + wander_m**2
        )
        chance = None if zone is None or self.zones is None else self.zones.get(zone, 0.0)
        place = self.x_m, self.y_m, self.power_dbm, ellipse
        return Transmitter(id_, *place, named, self.z_m, channel, zone, chance, unheard_s, lead_s)

    def at(self, x_m: float, y_m: float) -> "Fix":
        covariance_m2 = self.xx_m2, self.xy_m2, self.yy_m2
        return Fix(x_m, y_m, self.power_dbm, *covariance_m2, self.z_m, self.zones, self.links)

    def shifted(self, shift_m: tuple[float, float]) -> "Fix":
        return self.at(self.x_m + shift_m[0], self.y_m + shift_m[1])

    def steadied(self, before: Sequence["Fix"], weight: float) -> "Fix":
        """With its ellipse averaged with that of an earlier fix, if one is much like it."""
        old = min(before, key=self.distance_m)
        sizes_m2 = sorted((self.xx_m2 + self.yy_m2, old.xx_m2 + old.yy_m2))
        if not (self.distance_m(old) ** 2 < sizes_m2[0] and sizes_m2[1] < _ALIKE * sizes_m2[0]):
            return self
        pairs = (old.xx_m2, self.xx_m2), (old.xy_m2, self.xy_m2), (old.yy_m2, self.yy_m2)
        xx_m2, xy_m2, yy_m2 = (a + weight * (b - a) for a, b in pairs)
        return Fix(self.x_m, self.y_m, self.power_dbm, xx_m2, xy_m2, yy_m2, self.z_m)

    def overlaps(self, other: "Fix") -> bool:
        """Whether their ellipses would, if they were circles."""
        deviations_m = [math.sqrt((each.xx_m2 + each.yy_m2) / 2) for each in (self, other)]
        return self.distance_m(other) < RADIUS * sum(deviations_m)

    def distance_m(self, other: "Fix") -> float:
        return math.hypot(self.x_m - other.x_m, self.y_m - other.y_m)


def fixes_of(estimate: Estimate) -> list[Fix]:
    heights_m = estimate.heights_m
    return [
        Fix(x_m, y_m, power_dbm, abs(xx_m2), xy_m2, abs(yy_m2), z_m)
        for (x_m, y_m), power_dbm, ((xx_m2, xy_m2), (_, yy_m2)), z_m in zip(
            estimate.positions.tolist(),
            estimate.powers_dbm.tolist(),
            estimate.covariances.tolist(),
            [None] * estimate.count if heights_m is None else heights_m.tolist(),
            strict=True,
        )
    ]


@dataclass(slots=True)
class Scene:
    """As much of an Estimate as a warm start needs."""

    fixes: list[Fix]
    alpha: float
    attenuation_db_per_km: float
    shadowing_db: Amount
    floor_dbm: float | None = None
    bad_fit: bool = False
    rival: "Scene | None" = None  # the best fit with one transmitter more
    hypotheses: list[Hypothesis] = field(default_factory=list)  # one for each count, with maps

    @classmethod
    def from_estimate(cls, estimate: Estimate) -> "Scene":
        return cls(
            fixes_of(estimate),
            float(estimate.alpha),
            float(estimate.attenuation_db_per_km),
            float(estimate.shadowing_db),
            estimate.floor_dbm,
            estimate.status == "bad_fit",
            cls.from_estimate(estimate.rival) if estimate.rival else None,
        )

    def with_fixes(self, fixes: list[Fix]) -> "Scene":
        """Only the channel is kept."""
        return replace(self, fixes=fixes, bad_fit=False, rival=None, hypotheses=[])

    def beliefs(self) -> list[Hypothesis]:
        """Its own, or else one that is made of its fixes."""
        return self.hypotheses or [Hypothesis(0.0, [_belief(fix) for fix in self.fixes])]

    def as_estimate(self) -> Estimate:
        fixes, heights_m = self.fixes, [fix.z_m for fix in self.fixes]
        covariances_m2 = [(fix.xx_m2, fix.xy_m2, fix.xy_m2, fix.yy_m2) for fix in fixes]
        return Estimate(
            positions=np.array([(fix.x_m, fix.y_m) for fix in fixes], float).reshape(-1, 2),
            powers_dbm=np.array([fix.power_dbm for fix in fixes], float),
            covariances=np.array(covariances_m2, float).reshape(-1, 2, 2),
            alpha=self.alpha,
            attenuation_db_per_km=self.attenuation_db_per_km,
            shadowing_db=self.shadowing_db,
            floor_dbm=self.floor_dbm,
            count_probability={len(self.fixes): 1.0},
            residuals_db=np.empty(0),
            status="bad_fit" if self.bad_fit else "ok",
            heights_m=None if None in heights_m else np.array(heights_m),
            rival=self.rival.as_estimate() if self.rival else None,
        )


def _belief(fix: Fix) -> Belief:
    covariance = np.diag([fix.xx_m2 + 1e-4, fix.yy_m2 + 1e-4, _POWER_DEVIATION_DB**2])
    most_m2 = math.sqrt(fix.xx_m2 * fix.yy_m2)
    covariance[0, 1] = covariance[1, 0] = 0.999 * min(max(fix.xy_m2, -most_m2), most_m2)
    return Belief([fix.x_m, fix.y_m, fix.power_dbm], covariance.tolist())
