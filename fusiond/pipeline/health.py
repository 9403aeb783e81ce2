"""Which sensors to believe: finds those that are stuck, saturated or far from all the others."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from fusiond import limits
from fusiond.config.site import Sensor
from fusiond.pipeline.report import Health
from fusiond.pipeline.stored import Amount

# A sensor is an outlier once its mean residual passes both, and is taken back well inside them.
OUTLIER_DB = 10.0
OUTLIER_SIGMAS = 3.5
_TAKEN_BACK_SHARE = 0.65
_RESIDUAL_WEIGHT = 0.3
_MOST_OUTLIERS_SHARE = 0.25  # with more of them, the model is at fault

_STUCK_NATS = 20.0  # how unlikely a run of equal levels must be, given how the others vary
# Whole-number levels repeat by chance, and far more often on one sensor than on another.
_WHOLE_NUMBER_NATS = 0.35
_FLOOR_MARGIN_DB = 1.0

_FORGOTTEN_S = 86_400.0
_MOST_UNLISTED = 2 * limits.UNLISTED_SENSORS_PER_AREA


@dataclass(slots=True)
class Record:
    rss_dbm: float
    heard_s: float
    repeat_nats: Amount = 0.0
    residual_db: float = 0.0  # a running mean
    outlier: bool = False

    @property
    def stuck(self) -> bool:
        return self.repeat_nats > _STUCK_NATS


@dataclass(slots=True)
class SensorHealth:
    records: dict[str, Record] = field(default_factory=dict)
    repeats: Amount = 1.0  # fading sums over the sound sensors
    comparisons: Amount = 1.0

    def hear(self, time_s: float, levels_dbm: Mapping[str, float]) -> None:
        repeated = []
        changed = 0
        for name, rss_dbm in levels_dbm.items():
            record = self.records.get(name)
            if record is None or time_s - record.heard_s > _FORGOTTEN_S:
                self.records[name] = Record(rss_dbm, time_s)
                continue
            record.heard_s = time_s
            if rss_dbm == record.rss_dbm:
                repeated.append(record)
            else:
                changed += 1
                record.rss_dbm, record.repeat_nats = rss_dbm, 0.0
        suspects = [record for record in repeated if not record.stuck]
        self.repeats = 0.8 * self.repeats + len(suspects)
        self.comparisons = 0.8 * self.comparisons + len(suspects) + changed
        if suspects and self.repeats < 0.5 * self.comparisons:
            nats = -math.log(self.repeats / self.comparisons)
            for record in suspects:
                whole = record.rss_dbm.is_integer()
                record.repeat_nats += min(nats, _WHOLE_NUMBER_NATS) if whole else nats

    def forget(self, time_s: float, listed: Mapping[str, Sensor]) -> None:
        if len(self.records) > len(listed) + _MOST_UNLISTED:
            newest = sorted(self.records.items(), key=lambda item: -item[1].heard_s)
            self.records = dict(newest[: len(listed) + _MOST_UNLISTED // 2])

    def judge(self, residuals_db: Mapping[str, float], shadowing_db: float) -> int:
        """Takes one window's residuals. Returns how many more outliers it saw than it may name."""
        limit_db = max(OUTLIER_DB, OUTLIER_SIGMAS * shadowing_db)
        far = []
        for name, residual_db in residuals_db.items():
            record = self.records[name]
            record.residual_db += _RESIDUAL_WEIGHT * (residual_db - record.residual_db)
            share = _TAKEN_BACK_SHARE if record.outlier else 1.0
            record.outlier = abs(record.residual_db) > share * limit_db
            if record.outlier:
                far.append(record)
        allowed = int(_MOST_OUTLIERS_SHARE * len(self.records))
        far.sort(key=lambda record: -abs(record.residual_db))
        for record in far[allowed:]:
            record.outlier = False
        return len(far[allowed:])

    def set_aside(self) -> dict[str, Health]:
        return {
            name: Health.STUCK if record.stuck else Health.OUTLIER
            for name, record in self.records.items()
            if record.outlier or record.repeat_nats > _STUCK_NATS
        }
