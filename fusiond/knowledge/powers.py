"""How strong an area's transmitters are, each by itself and all together.

A power is kept as the level at a usual distance, which unlike that at 1 m hardly depends on α.
Each scene measures it with an error, and what scatters beyond that is the transmitter's own swing.
A transmitter of which too little is known is expected to be like the others.
"""

import math
from dataclasses import dataclass, field

from fusiond import limits
from fusiond.estimator.problem import Normal
from fusiond.stored import Amount, Count, Positive

_MOST_SCENES = 20  # that are averaged
_SCENE_ERROR_DB = 2.5
_LEAST_SWING_DB = 4.0  # as its antenna turns, and what is near it changes
SPREAD_DB = 8.0  # between transmitters, at the least
_CHANGED_SIGMAS = 3.5
_OUTDATED_S = 14 * 86_400.0


@dataclass(slots=True)
class Power:
    level_dbm: float = 0.0
    variance_db2: Amount = 0.0  # of its scenes
    scenes: Count = 0

    def add(self, level_dbm: float) -> None:
        self.scenes += 1
        weight, error_db = 1 / min(self.scenes, _MOST_SCENES), level_dbm - self.level_dbm
        self.level_dbm += weight * error_db
        self.variance_db2 = (1 - weight) * (self.variance_db2 + weight * error_db**2)

    def deviation_db(self, least_db: float) -> float:
        variance_db2 = max(self.variance_db2 - _SCENE_ERROR_DB**2, least_db**2)
        return math.sqrt(variance_db2 + (SPREAD_DB / max(self.scenes, 1)) ** 2)


@dataclass(slots=True)
class Powers:
    # A power outlasts its name's expiry: a tag that comes back is as strong as it was.
    by_name: dict[str, Power] = field(default_factory=dict)
    overall: Power = field(default_factory=Power)
    usual_distance_m: Positive | None = None

    def level(self, name: str | None) -> Normal | None:
        """At the usual distance."""
        power, least_db = self.by_name.get(name or ""), _LEAST_SWING_DB
        if power is None or power.scenes < 2:
            power, least_db = self.overall, SPREAD_DB
        return Normal(power.level_dbm, power.deviation_db(least_db)) if power.scenes > 1 else None

    def prior(self, name: str | None, alpha: Normal, attenuation_db_per_km: float) -> Normal | None:
        """Of the level 1 m away."""
        if (level := self.level(name)) is None:
            return None
        power_dbm = level.mean + self._loss_db(alpha.mean, attenuation_db_per_km)
        return Normal(power_dbm, math.hypot(level.deviation, self._loss_db(alpha.deviation, 0.0)))

    def learn(
        self,
        name: str,
        power_dbm: float,
        alpha: float,
        attenuation_db_per_km: float,
        usual_m: float,
    ) -> None:
        """The first to be learned sets the usual distance."""
        self.usual_distance_m = self.usual_distance_m or usual_m
        level_dbm = power_dbm - self._loss_db(alpha, attenuation_db_per_km)
        own = self.by_name.get(name) or Power()
        spread_db = math.hypot(own.deviation_db(_LEAST_SWING_DB), _SCENE_ERROR_DB)
        if abs(level_dbm - own.level_dbm) > _CHANGED_SIGMAS * spread_db:
            own = Power()
        self.by_name[name] = own
        own.add(level_dbm)
        self.overall.add(level_dbm)
        if len(self.by_name) > limits.NAMES_PER_AREA:
            best = sorted(self.by_name.items(), key=lambda item: (-item[1].scenes, item[0]))
            self.by_name = dict(best[: limits.NAMES_PER_AREA // 2])

    def age(self, gap_s: float) -> None:
        """After weeks of silence, batteries are no longer what they were."""
        if gap_s > _OUTDATED_S:
            self.by_name, self.overall = {}, Power()

    def _loss_db(self, alpha: float, attenuation_db_per_km: float) -> float:
        distance_m = self.usual_distance_m or 1.0
        return 10 * alpha * math.log10(distance_m) + attenuation_db_per_km * distance_m / 1000
