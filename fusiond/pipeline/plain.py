"""Follows one stream without a survey: the log-distance model, learned as it runs."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fusiond.config.site import Area, Sensor
from fusiond.estimator.api import solve
from fusiond.estimator.estimate import Estimate
from fusiond.estimator.problem import Floats, Problem
from fusiond.pipeline import learning, stored
from fusiond.pipeline.fix import Fix, Scene
from fusiond.pipeline.levels import Levels
from fusiond.pipeline.window import Readings

FEWEST_SENSORS = 3
_TAIL_DEGREES = 8.0
_UNLISTED = Sensor(0.0, 0.0)
_KEEP_COUNT_NATS = 2.0
_LESSON_WINDOWS = 5


@dataclass(slots=True)
class _Memory:
    levels: Levels = field(default_factory=Levels)
    scene: Scene | None = None
    lesson: list[Fix] | None = None  # the transmitters that the area last learned from
    windows_since_lesson: stored.Count = 0


class PlainLocator:
    def __init__(self, area: Area, path_loss: learning.PathLoss, named: bool) -> None:
        self._area, self._path_loss, self._named = area, path_loss, named
        self._memory = _Memory()

    def locate(
        self, time_s: float, readings: Readings, trusted: NDArray[np.bool_]
    ) -> Estimate | None:
        area, memory = self._area, self._memory
        levels_dbm, noises_db = memory.levels.update(time_s, readings, area.name_expiry_s)
        sensor_count = int(np.count_nonzero(trusted))
        if sensor_count < FEWEST_SENSORS:
            return None
        sensors = [area.sensors.get(name, _UNLISTED) for name in readings.sensors]
        gains_db = np.array([sensor.gain_db for sensor in sensors])
        rss_dbm = np.array(levels_dbm) - gains_db
        default_dbm = area.noise_floor_dbm
        if default_dbm is None:
            default_dbm = -math.inf if self._named else math.nan
        floors_dbm = np.array(
            [default_dbm if s.noise_floor_dbm is None else s.noise_floor_dbm for s in sensors]
        )
        ordered_dbm = sorted(rss_dbm.tolist())
        loss = self._path_loss
        problem = Problem(
            positions_m=readings.positions_m - (0.0, 0.0, area.transmitter_z_m),
            rss_dbm=rss_dbm,
            transmitters=(1, 1) if self._named else area.transmitters,
            power_dbm=area.power_dbm,
            alpha=area.alpha,
            attenuation_db_per_km=area.attenuation_db_per_km,
            shadowing_db=area.shadowing_db,
            noise_floor_dbm=floors_dbm - gains_db,
            shared_floor_dbm=(ordered_dbm[0] - 80, ordered_dbm[len(ordered_dbm) // 2] + 1)
            if np.isnan(floors_dbm).any()
            else None,
            bounds_m=area.bounds,
            method=area.method,
            reading_noise_db=np.where(trusted, noises_db, math.inf),
            tail_degrees=_TAIL_DEGREES,
            alpha_prior=loss.alpha.prior(learning.ALPHA, time_s),
            attenuation_prior=loss.attenuation_db_per_km.prior(
                learning.ATTENUATION_DB_PER_KM, time_s
            ),
            shadowing_prior=loss.shadowing_prior(time_s),
            log_count_prior=self._log_count_prior(),
        )
        estimate = solve(problem, memory.scene and memory.scene.as_estimate())
        memory.scene = Scene.from_estimate(estimate)
        memory.windows_since_lesson += 1
        if memory.windows_since_lesson >= _LESSON_WINDOWS and self._new_scene(memory.scene):
            loss.learn(time_s, estimate, sensor_count)
            memory.lesson, memory.windows_since_lesson = memory.scene.fixes, 0
        return dataclasses.replace(
            estimate, shadowing_db=math.sqrt(estimate.shadowing_db**2 + memory.levels.fading_db2)
        )

    def snapshot(self) -> dict[str, Any]:
        return dict(stored.dump(self._memory))

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        self._memory = stored.load(_Memory, snapshot)

    def resume(self, time_s: float, estimate: Estimate) -> None:
        self._memory.scene = Scene.from_estimate(estimate)

    def _log_count_prior(self) -> Floats | None:
        if self._named or self._memory.scene is None:
            return None
        counts = np.arange(self._area.transmitters[1] + 1)
        return -_KEEP_COUNT_NATS * (counts != len(self._memory.scene.fixes))

    def _new_scene(self, scene: Scene) -> bool:
        lesson = self._memory.lesson
        return not lesson or any(
            all(fix.distance_m(old) ** 2 > 2 * (fix.xx_m2 + fix.yy_m2) for old in lesson)
            for fix in scene.fixes
        )
