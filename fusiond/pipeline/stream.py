"""One stream of readings, anonymous or of one name, and what was last found in it."""

import math
from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fusiond import stored
from fusiond.estimator.estimate import Estimate
from fusiond.pipeline.fix import Scene
from fusiond.pipeline.layout import SiteChange
from fusiond.pipeline.locator import Locator
from fusiond.pipeline.recent import Recent
from fusiond.tracking.report import Status
from fusiond.windows.window import Readings


@dataclass(slots=True)
class Finding:
    """What a report needs of an estimate. It stands through windows in which a stream is quiet."""

    time_s: float
    scene: Scene
    count_probability: list[stored.Amount]  # by count from 0
    residuals_db: dict[str, float]  # by sensor
    status: str = "ok"
    reason: str | None = None

    def __post_init__(self) -> None:
        Status(self.status)

    @classmethod
    def of(cls, time_s: float, estimate: Estimate, sensors: tuple[str, ...]) -> "Finding":
        chances = estimate.count_probability
        rows = zip(sensors, estimate.residuals_db.tolist(), strict=True)
        return cls(
            time_s,
            Scene.from_estimate(estimate),
            [float(chances.get(count, 0.0)) for count in range(max(chances) + 1)],
            {name: residual_db for name, residual_db in rows if math.isfinite(residual_db)},
            estimate.status,
            estimate.reason,
        )


class Outcome(NamedTuple):
    sensors: int  # those whose last reading is held among them
    usable_sensors: int
    residuals_db: dict[str, float] | None  # of the sensors heard in this window; None: unsolved


class Stream:
    def __init__(self, locator: Locator, longest_s: float) -> None:
        self._locator, self._longest_s = locator, longest_s
        self._recent = Recent()
        self.heard_s = 0.0
        self.finding: Finding | None = None

    def follow(self, time_s: float, fresh: Readings, set_aside: Container[str]) -> Outcome:
        self.heard_s = time_s
        readings = self._recent.complete(time_s, fresh, self._longest_s)
        trusted = [name not in set_aside for name in readings.sensors]
        estimate = self._locator.locate(time_s, readings, np.array(trusted))
        if isinstance(estimate, Estimate):
            self.finding = Finding.of(time_s, estimate, readings.sensors)
        if estimate is None or self.finding is None:
            return Outcome(len(trusted), sum(trusted), None)
        self.finding.time_s = time_s
        residuals_db = self.finding.residuals_db
        if tuple(residuals_db) != fresh.sensors:
            residuals_db = {
                name: residuals_db[name] for name in fresh.sensors if name in residuals_db
            }
        return Outcome(len(trusted), sum(trusted), residuals_db)

    def lapsed(self, time_s: float) -> bool:
        return self._recent.lapsed(time_s, self._longest_s)

    def snapshot(self) -> dict[str, Any]:
        return {
            "heard_s": self.heard_s,
            "recent": stored.dump(self._recent),
            "finding": stored.dump(self.finding),
            "locator": self._locator.snapshot(),
        }

    def restore(self, snapshot: Mapping[str, Any], change: SiteChange) -> None:
        self.heard_s = stored.load(float, snapshot["heard_s"])
        self._recent = stored.load(Recent, snapshot["recent"])
        if snapshot["finding"] is not None:
            self.finding = stored.load(Finding, snapshot["finding"])
        if not change.other_locator and not any(change.shift_m):
            self._locator.restore(snapshot["locator"])
        if change.edited or change.other_locator:
            self._recent.heard.clear()  # a held reading carries its sensor's old place
            if self.finding:
                for fix in self.finding.scene.fixes:
                    fix.shift(*change.shift_m)
                self._locator.resume(self.finding.time_s, self.finding.scene.as_estimate())

    def resume(self, time_s: float, scene: Scene) -> None:
        self.heard_s = time_s
        self.finding = Finding(time_s, scene, [0.0] * len(scene.fixes) + [1.0], {})
        self._locator.resume(time_s, scene.as_estimate())
