"""Which sensors to believe.

A sensor is stuck once its run of equal levels is too unlikely, given how often the others repeat
theirs. It is an outlier while its mean residual lies beyond what shadowing and gains account for.
"""

import math
from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from fusiond import limits
from fusiond.stored import Amount

# Their sum leaves room for a fitted σ that is too small, as it often is with few sensors.
_OUTLIER_DB = 6.0
_OUTLIER_SIGMAS = 2.3
_TAKEN_BACK_SHARE = 0.7
_RESIDUAL_WEIGHT = 0.3
_MOST_OUTLIERS_SHARE = 0.25  # with more of them, the model is at fault
FEWEST_JUDGES = 7  # among fewer sensors, an odd one cannot be told from the rest

_STUCK_NATS = 20.0  # how unlikely a run of equal levels must be, given how the others vary
# Whole-number levels repeat by chance, and far more often on one sensor than on another.
_WHOLE_NUMBER_NATS = 0.7
_AT_REST_DB = 3.0  # so near the area's lowest level, and its own prediction, it is on its floor
_EXACT_DB = 0.5

_FORGOTTEN_S = 86_400.0
_MOST_UNLISTED = 2 * limits.UNLISTED_SENSORS_PER_AREA


class Health(StrEnum):
    OK = "ok"
    OUTLIER = "outlier"  # far from what the others imply; set aside
    STUCK = "stuck"  # its level does not move; set aside
    SATURATED = "saturated"  # used as a lower bound
    SILENT = "silent"
    CLOCK_SKEW = "clock_skew"


def outlier_limit_db(shadowing_db: float) -> float:
    return _OUTLIER_DB + _OUTLIER_SIGMAS * shadowing_db


@dataclass(slots=True)
class Record:
    rss_dbm: float
    heard_s: float
    repeat_nats: Amount = 0.0
    residual_db: float = 0.0  # a running mean
    outlier: bool = False


@dataclass(slots=True)
class SensorHealth:
    records: dict[str, Record] = field(default_factory=dict)
    # Fading counts, over the sensors that are not stuck, of how often a level repeats exactly.
    repeats: Amount = 1.0
    comparisons: Amount = 1.0
    shadowing_db: Amount = 0.0

    def hear(
        self, time_s: float, levels_dbm: Mapping[str, float], saturated: Container[str]
    ) -> None:
        repeated, changed = [], 0
        for name, rss_dbm in levels_dbm.items():
            record = self.records.get(name)
            if record is None or time_s - record.heard_s > _FORGOTTEN_S:
                self.records[name] = Record(rss_dbm, time_s)
                continue
            record.heard_s = time_s
            if rss_dbm != record.rss_dbm or name in saturated:
                changed += 1
                record.rss_dbm, record.repeat_nats = rss_dbm, 0.0
            elif record.repeat_nats <= _STUCK_NATS:
                repeated.append(record)
        self.repeats = 0.8 * self.repeats + len(repeated)
        self.comparisons = 0.8 * self.comparisons + len(repeated) + changed
        if repeated and self.repeats < 0.5 * self.comparisons:
            nats = -math.log(self.repeats / self.comparisons)
            lowest_dbm = min(record.rss_dbm for record in self.records.values())
            for record in repeated:
                if not self._rightly_still(record, lowest_dbm):
                    whole = record.rss_dbm.is_integer()
                    record.repeat_nats += min(nats, _WHOLE_NUMBER_NATS) if whole else nats

    def bound(self, listed_count: int) -> None:
        """Keeps the records bounded while unlisted sensors come and go."""
        if len(self.records) > listed_count + _MOST_UNLISTED:
            newest = sorted(self.records.items(), key=lambda item: (-item[1].heard_s, item[0]))
            self.records = dict(newest[: listed_count + _MOST_UNLISTED // 2])

    def judge(
        self,
        residuals_db: Mapping[str, float],
        saturated: Container[str],
        shadowing_db: float,
        sensor_count: int,
    ) -> bool:
        """Takes one window's residuals. Returns whether too many are far out to blame any."""
        self.shadowing_db = shadowing_db
        limit_db = outlier_limit_db(shadowing_db)
        far = []
        for name, residual_db in residuals_db.items():
            if residual_db < 0 and name in saturated:
                residual_db = 0.0
            record = self.records[name]
            record.residual_db += _RESIDUAL_WEIGHT * (residual_db - record.residual_db)
            if abs(record.residual_db) > (_TAKEN_BACK_SHARE if record.outlier else 1) * limit_db:
                far.append(record)
            else:
                record.outlier = False
        too_many = len(far) > max(_MOST_OUTLIERS_SHARE * sensor_count, 1)
        for record in far:
            tried = record.outlier and sensor_count < FEWEST_JUDGES
            record.outlier = (tried or sensor_count >= FEWEST_JUDGES) and not too_many
        return too_many

    def overrule(self, name: str, residual_db: float, outlier: bool) -> None:
        """Takes the verdict of a trial, which sees more than the residuals do."""
        if record := self.records.get(name):
            record.residual_db, record.outlier = residual_db, outlier

    def set_aside(self) -> dict[str, Health]:
        return {
            name: Health.STUCK if record.repeat_nats > _STUCK_NATS else Health.OUTLIER
            for name, record in self.records.items()
            if record.outlier or record.repeat_nats > _STUCK_NATS
        }

    def _rightly_still(self, record: Record, lowest_dbm: float) -> bool:
        """Whether it rests on its floor, or reads what a noiseless model says that it should."""
        if self.shadowing_db < _EXACT_DB:
            return abs(record.residual_db) < _EXACT_DB
        return record.rss_dbm < lowest_dbm + _AT_REST_DB and abs(record.residual_db) < _AT_REST_DB
