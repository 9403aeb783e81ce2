"""What an area learns as it runs: its path loss, its sensors' gains and its names' powers.

A standing transmitter shows the same shadowing in every window, so a thousand such windows teach
no more than one. A lesson is therefore taken only from a new scene.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from statistics import fmean, pstdev

from fusiond import limits
from fusiond.estimator.estimate import Estimate
from fusiond.estimator.problem import Normal
from fusiond.pipeline.path_loss import PathLoss
from fusiond.stored import Amount, Count, Positive

_OUTDATED_S = 14 * 86_400.0

_GAIN_PRIOR_LESSONS = 8  # a gain of 0 counts as this many
_GAIN_LESSONS = 40  # the most that are averaged
_GAIN_SIGMAS = 2.0  # the most that one residual counts for

_CHANGED_POWER_SIGMAS = 3.5
_POWER_LESSONS = 20
_POWER_ERROR_DB = 2.5  # of one lesson: only the scatter beyond it is the transmitter's own
_FIRST_POWER_DB = 8.0
_LEAST_POWER_DB = 1.0
_LEAST_NEW_POWER_DB = 8.0  # the deviation of a new name's power about that of the others


@dataclass(slots=True)
class Gain:
    """On top of the site file's: a sensor's mean residual over many scenes."""

    gain_db: float = 0.0
    lessons: Count = 0


@dataclass(slots=True)
class Power:
    """A level at a usual distance, which unlike that at 1 m hardly depends on α."""

    level_dbm: float = 0.0
    variance_db2: Amount = 0.0  # of the lessons
    lessons: Count = 0

    def learn(self, level_dbm: float) -> None:
        self.lessons += 1
        weight, error_db = 1 / min(self.lessons, _POWER_LESSONS), level_dbm - self.level_dbm
        self.level_dbm += weight * error_db
        self.variance_db2 = (1 - weight) * (self.variance_db2 + weight * error_db**2)

    def belies(self, level_dbm: float) -> bool:
        """Whether the transmitter must have changed its power."""
        spread_db = math.hypot(self.deviation_db(_LEAST_POWER_DB), _POWER_ERROR_DB)
        return abs(level_dbm - self.level_dbm) > _CHANGED_POWER_SIGMAS * spread_db

    def deviation_db(self, least_db: float) -> float:
        variance_db2 = max(self.variance_db2 - _POWER_ERROR_DB**2, least_db**2)
        return math.sqrt(variance_db2 + (_FIRST_POWER_DB / max(self.lessons, 1)) ** 2)


@dataclass(slots=True)
class Learned:
    path_loss: PathLoss = field(default_factory=PathLoss)
    gains: dict[str, Gain] = field(default_factory=dict)  # by sensor
    # By name. A power outlasts its name's expiry: a tag that comes back is as strong as it was.
    powers: dict[str, Power] = field(default_factory=dict)
    any_power: Power = field(default_factory=Power)
    usual_distance_m: Positive | None = None

    def age(self, gap_s: float) -> None:
        """After weeks of silence, batteries and antennas are no longer what they were."""
        if gap_s > _OUTDATED_S:
            self.powers.clear()
            self.any_power = Power()
            for gain in self.gains.values():
                gain.gain_db, gain.lessons = gain.gain_db / 2, 0

    def gains_db(self, sensors: Sequence[str]) -> list[float]:
        return [gain.gain_db if (gain := self.gains.get(name)) else 0.0 for name in sensors]

    def learn_gains(self, residuals_db: Iterable[tuple[str, float]], shadowing_db: float) -> None:
        most_db = _GAIN_SIGMAS * shadowing_db
        for name, residual_db in residuals_db:
            gain = self.gains.setdefault(name, Gain())
            gain.lessons += 1
            lessons = min(gain.lessons + _GAIN_PRIOR_LESSONS, _GAIN_LESSONS)
            gain.gain_db += min(max(residual_db, -most_db), most_db) / lessons

    def forget(self, listed_count: int) -> None:
        """Keeps the gains bounded while unlisted sensors come and go."""
        _trim(self.gains, 2 * listed_count + limits.UNLISTED_SENSORS_PER_AREA)

    def power_prior(self, name: str, alpha: Normal, attenuation_db_per_km: float) -> Normal | None:
        power, least_db = self.powers.get(name), _LEAST_POWER_DB
        if power is None or power.lessons < 2:
            power, least_db = self.any_power, _LEAST_NEW_POWER_DB
        if power.lessons < 2:
            return None
        power_dbm = power.level_dbm + self._loss_db(alpha.mean, attenuation_db_per_km)
        by_alpha_db = self._loss_db(alpha.deviation, 0.0)
        return Normal(power_dbm, math.hypot(power.deviation_db(least_db), by_alpha_db))

    def learn_power(self, name: str, estimate: Estimate, span_m: float) -> None:
        self.usual_distance_m = self.usual_distance_m or span_m / 4
        loss_db = self._loss_db(estimate.alpha, estimate.attenuation_db_per_km)
        level_dbm = float(estimate.powers_dbm[0]) - loss_db
        own = self.powers.get(name)
        if own is None or own.belies(level_dbm):
            own = self.powers[name] = Power()
        own.learn(level_dbm)
        self.any_power.learn(level_dbm)
        _trim(self.powers, limits.NAMES_PER_AREA)

    def _loss_db(self, alpha: float, attenuation_db_per_km: float) -> float:
        distance_m = self.usual_distance_m or 1.0
        return 10 * alpha * math.log10(distance_m) + attenuation_db_per_km * distance_m / 1000


def surveyed_power_dbm(quantiles_dbm: Sequence[float]) -> Normal:
    """A prior for any transmitter, from the powers that a survey met."""
    return Normal(fmean(quantiles_dbm), math.hypot(pstdev(quantiles_dbm), _LEAST_NEW_POWER_DB))


def _trim(kept: dict[str, Gain] | dict[str, Power], most: int) -> None:
    """Halves what has grown too large, keeping what took the most lessons to learn."""
    if len(kept) > most:
        for name in sorted(kept, key=lambda name: (kept[name].lessons, name))[: most // 2 + 1]:
            del kept[name]
