"""Follows an area's anonymous power with the log-distance model: how many, and where."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fusiond import stored
from fusiond.estimator.api import solve
from fusiond.estimator.estimate import Estimate
from fusiond.estimator.model import link_levels_dbm
from fusiond.estimator.problem import Normal, Problem
from fusiond.estimator.scene import highest_count
from fusiond.pipeline import audit, switching
from fusiond.pipeline.counting import CountBelief
from fusiond.pipeline.floors import Floors
from fusiond.pipeline.health import SensorHealth
from fusiond.pipeline.layout import Layout
from fusiond.pipeline.learning import Learned
from fusiond.pipeline.locator import FEWEST_SENSORS, Unchanged
from fusiond.pipeline.plain import Fitting, Rows, gains_db, pose
from fusiond.pipeline.switching import Change
from fusiond.windows.window import Readings

_FLOOR_REACH_DB = 60.0  # under the lowest level: a floor down there is as good as none
_FLOOR_SPREAD = 0.15  # in units of the shadowing
_FLOOR_REVIEW_SOLVES = 4
_STILL_WINDOWS = 2  # before a jump, for it to be read as a switch or a fault
_TRIALS = 6
_YOUNG_SOLVES = 24
_APPEAL_SOLVES = 16
_MOST_THIN_WINDOWS = 2


@dataclass(slots=True)
class _Memory:
    fitting: Fitting = field(default_factory=Fitting)
    floors: Floors = field(default_factory=Floors)
    count: CountBelief = field(default_factory=CountBelief)
    cleared: list[str] = field(default_factory=list)  # tried, and found sound
    trials_left: stored.Count = _TRIALS
    solves: stored.Count = 0
    windows_since_jump: stored.Count = 0
    thin_windows: stored.Count = 0  # in a row


class AnonymousLocator:
    def __init__(
        self, layout: Layout, learned: Learned, health: SensorHealth, surveyed_dbm: Normal | None
    ) -> None:
        self._layout, self._learned, self._health = layout, learned, health
        self._surveyed_dbm = surveyed_dbm
        self._memory = _Memory()

    def locate(
        self, time_s: float, readings: Readings, trusted: NDArray[np.bool_]
    ) -> Estimate | Unchanged | None:
        memory, fitting = self._memory, self._memory.fitting
        smoothed = fitting.levels.update(time_s, readings, self._layout.longest_silence_s)
        sensor_count = int(np.count_nonzero(trusted))
        if sensor_count < FEWEST_SENSORS:
            return None
        rows = Rows(time_s, readings, smoothed, trusted)
        still, jumped = memory.windows_since_jump >= _STILL_WINDOWS, switching.is_abrupt(smoothed)
        memory.windows_since_jump = 0 if jumped else memory.windows_since_jump + 1
        if memory.count.settled() and fitting.stands(rows):
            return Unchanged.UNCHANGED

        if memory.solves < _YOUNG_SOLVES and fitting.set_aside_since(rows):
            self._start_over()
        problem, start = self._prepare(rows, still, jumped)
        if self._waits_for_sensors(highest_count(problem, sensor_count)):
            return None
        estimate = solve(problem, start)
        if verdict := self._audit(problem, estimate, readings.sensors):
            self._enforce(verdict, readings.sensors)
            _, problem, estimate = verdict
            self._start_over()
        self._learn(rows._replace(trusted=audit.in_use(problem)), problem, estimate)
        count_probability = memory.count.probabilities(problem.transmitters[0])
        return fitting.published(problem, estimate, count_probability)

    def snapshot(self) -> dict[str, Any]:
        return dict(stored.dump(self._memory))

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        self._memory = stored.load(_Memory, snapshot)

    def resume(self, time_s: float, estimate: Estimate) -> None:
        self._memory.fitting.resume(estimate)
        self._memory.count.expect(estimate.count, self._layout.area.transmitters[1])

    def _prepare(self, rows: Rows, still: bool, jumped: bool) -> tuple[Problem, Estimate | None]:
        """The problem and its warm start, in the light of what has just happened to the levels."""
        memory, fitting, smoothed = self._memory, self._memory.fitting, rows.smoothed
        start = fitting.previous()
        if still and smoothed.jumps_db:
            verdict = audit.try_jumps(self._pose(rows), start, smoothed.jumps_db)
            if verdict:
                self._enforce(verdict, rows.readings.sensors)
                return verdict.problem, start
        if not (jumped and still):
            if jumped or memory.solves == 1:  # a jump into the second window cannot be seen
                memory.count.forget_evidence()
            return self._pose(rows), start
        change = switching.classify(smoothed, math.sqrt(fitting.levels.fading_db2))
        if fitting.scene and change in (Change.ON, Change.OFF):
            memory.count.step(smoothed.direction, len(smoothed.jumps_db))
            problem = self._pose(rows)
            return problem, switching.start_after(change, problem, smoothed, fitting.scene)
        memory.count.restart()
        if change is Change.PATH_LOSS:
            self._learned.path_loss.doubt()
            fitting.lesson, fitting.windows_since_lesson = None, 0
        return self._pose(rows), start

    def _waits_for_sensors(self, placeable: int) -> bool:
        """A window that a restart or an outage has cut short would cost transmitters their ids."""
        memory = self._memory
        thin = placeable < (memory.count.count or 0)
        memory.thin_windows = memory.thin_windows + 1 if thin else 0
        return 0 < memory.thin_windows <= _MOST_THIN_WINDOWS

    def _start_over(self) -> None:
        """What was concluded so far rested on a sensor that has proved to be broken."""
        memory = self._memory
        memory.count.forget()
        memory.cleared, memory.trials_left = [], _TRIALS
        memory.fitting.lesson, memory.fitting.windows_since_lesson = None, 0

    def _pose(self, rows: Rows) -> Problem:
        layout, memory, sensors = self._layout, self._memory, rows.readings.sensors
        floors_dbm, shared_dbm = layout.columns(sensors).floors_dbm, None
        if np.isnan(floors_dbm).any():
            learned_dbm = memory.floors.known_dbm(rows.time_s, sensors, rows.smoothed.rss_dbm)
            floors_dbm = np.where(np.isnan(floors_dbm), learned_dbm, floors_dbm)
            levels_dbm = rows.smoothed.rss_dbm - gains_db(layout, self._learned, sensors)
            if sharing_dbm := sorted(levels_dbm[np.isnan(floors_dbm)].tolist()):
                middle_dbm = sharing_dbm[len(sharing_dbm) // 2]
                shared_dbm = sharing_dbm[0] - _FLOOR_REACH_DB, middle_dbm + 1
        return pose(
            *(layout, self._learned, rows, floors_dbm),
            transmitters=layout.area.transmitters,
            power_prior=self._surveyed_dbm,
            shared_floor_dbm=shared_dbm,
            floor_spread=_FLOOR_SPREAD,
            floor_noise_db=np.where(
                np.isnan(floors_dbm), 0.0, _FLOOR_SPREAD * self._health.shadowing_db
            ),
            log_count_prior=np.array(memory.count.log_prior(layout.area.transmitters[1])),
        )

    def _audit(
        self, problem: Problem, estimate: Estimate, sensors: tuple[str, ...]
    ) -> audit.Verdict | None:
        """At most one trial a window: of a suspect at first, and later of those set aside."""
        memory = self._memory
        if memory.trials_left and memory.solves < _YOUNG_SOLVES:
            memory.trials_left -= 1
            for row in audit.suspects(problem, estimate):
                if sensors[row] not in memory.cleared:
                    memory.cleared.append(sensors[row])
                    return audit.try_suspect(problem, estimate, row)
        elif memory.solves % _APPEAL_SOLVES == 0:
            return audit.appeal(problem, estimate)
        return None

    def _enforce(self, verdict: audit.Verdict, sensors: tuple[str, ...]) -> None:
        for row, outlier in verdict.outliers.items():
            self._health.overrule(sensors[row], float(verdict.estimate.residuals_db[row]), outlier)

    def _learn(self, rows: Rows, problem: Problem, estimate: Estimate) -> None:
        memory, fitting, sensors = self._memory, self._memory.fitting, rows.readings.sensors
        memory.solves += 1
        memory.count.observe(estimate.count, estimate.log_evidence)
        fitting.keep(rows, estimate)
        if fitting.has_lesson(problem):
            moved = fitting.lesson is not None
            if moved:
                memory.count.carry_over()
            # Beside a transmitter that stands, gains would soak up its shadowing.
            alone = moved and estimate.count == 1
            fitting.teach(self._learned, rows, problem, estimate, gains=alone)
        if not np.isnan(self._layout.columns(sensors).floors_dbm).any():
            return
        memory.floors.update(rows.time_s, sensors, rows.smoothed.rss_dbm)
        if memory.solves % _FLOOR_REVIEW_SOLVES == 0:
            links_dbm = link_levels_dbm(estimate, problem.positions_m)
            signals_dbm = np.max(links_dbm, axis=0, initial=-np.inf)
            signals_dbm += gains_db(self._layout, self._learned, sensors)
            calm = fitting.levels.calm(sensors)
            memory.floors.review(
                sensors, rows.smoothed.rss_dbm, signals_dbm.tolist(), calm, estimate.shadowing_db
            )
