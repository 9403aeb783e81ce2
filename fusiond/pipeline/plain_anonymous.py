"""Follows an area's anonymous power with the log-distance model: how many, and where."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fusiond.estimator.api import solve
from fusiond.estimator.estimate import Estimate
from fusiond.estimator.model import link_levels_dbm
from fusiond.estimator.problem import Problem
from fusiond.pipeline import audit, stored, switching
from fusiond.pipeline.counting import CountBelief
from fusiond.pipeline.floors import Floors
from fusiond.pipeline.health import SensorHealth
from fusiond.pipeline.layout import Layout
from fusiond.pipeline.learning import PathLoss
from fusiond.pipeline.levels import Smoothed
from fusiond.pipeline.locator import FEWEST_SENSORS, Unchanged
from fusiond.pipeline.plain import Fitting, pose
from fusiond.pipeline.switching import Change
from fusiond.pipeline.window import Readings

_FLOOR_REACH_DB = 60.0  # under the lowest level: a floor down there is as good as none
_FLOOR_SPREAD = 0.15  # in units of the shadowing: each sensor's unknown gain
_FLOOR_REVIEW_SOLVES = 4
_STILL_WINDOWS = 2  # before a change, for it to be read as a switch or a fault
_AUDIT_SOLVES = 8
_APPEAL_SOLVES = 16


@dataclass(slots=True)
class _Memory:
    fitting: Fitting = field(default_factory=Fitting)
    floors: Floors = field(default_factory=Floors)
    count: CountBelief = field(default_factory=CountBelief)
    cleared: list[str] = field(default_factory=list)  # tried, and found sound
    solves: stored.Count = 0
    windows_since_change: stored.Count = 0


class AnonymousLocator:
    def __init__(self, layout: Layout, path_loss: PathLoss, health: SensorHealth) -> None:
        self._layout, self._path_loss, self._health = layout, path_loss, health
        self._memory = _Memory()

    def locate(
        self, time_s: float, readings: Readings, trusted: NDArray[np.bool_]
    ) -> Estimate | Unchanged | None:
        memory, fitting = self._memory, self._memory.fitting
        smoothed = fitting.levels.update(time_s, readings, self._layout.longest_silence_s)
        if np.count_nonzero(trusted) < FEWEST_SENSORS:
            return None
        still = memory.windows_since_change >= _STILL_WINDOWS
        jumped = switching.is_abrupt(smoothed)
        memory.windows_since_change = 0 if jumped else memory.windows_since_change + 1
        if memory.count.settled() and fitting.stands(readings, smoothed, trusted):
            return Unchanged.UNCHANGED
        fitting.mark(readings, smoothed, trusted)
        previous = fitting.previous()
        problem = self._pose(time_s, readings, smoothed, trusted)
        broken = audit.try_jumps(problem, previous, smoothed.jumps_db) if still else None
        if broken:
            problem = self._take(broken, readings).problem
        elif jumped and still:
            change = switching.classify(smoothed, math.sqrt(fitting.levels.fading_db2))
            self._heed(change, smoothed)
            problem = self._pose(time_s, readings, smoothed, trusted)
            if fitting.scene and change in (Change.ON, Change.OFF):
                previous = switching.start_after(change, problem, smoothed, fitting.scene)
        elif jumped or memory.solves == 1:
            memory.count.forget_evidence()
            problem = self._pose(time_s, readings, smoothed, trusted)
        estimate = solve(problem, previous)
        if verdict := self._audit(problem, estimate, readings):
            _, problem, estimate = self._take(verdict, readings)
            memory.count.forget()
            fitting.windows_since_lesson = 0

        memory.count.observe(estimate.count, estimate.log_evidence)
        memory.solves += 1
        had_lesson = fitting.lesson is not None
        if fitting.settle(time_s, problem, estimate, self._path_loss) and had_lesson:
            memory.count.carry_over()
        if memory.solves % _FLOOR_REVIEW_SOLVES == 0 and memory.floors.floors:
            self._review_floors(problem, estimate, readings, smoothed)
        return fitting.published(
            problem, estimate, memory.count.probabilities(problem.transmitters[0])
        )

    def snapshot(self) -> dict[str, Any]:
        return dict(stored.dump(self._memory))

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        self._memory = stored.load(_Memory, snapshot)

    def resume(self, time_s: float, estimate: Estimate) -> None:
        self._memory.fitting.resume(estimate)
        self._memory.count.expect(estimate.count, self._layout.area.transmitters[1])

    def _pose(
        self, time_s: float, readings: Readings, smoothed: Smoothed, trusted: NDArray[np.bool_]
    ) -> Problem:
        layout, memory = self._layout, self._memory
        columns = layout.columns(readings.sensors)
        floors_dbm, shared_dbm = columns.floors_dbm, None
        if np.isnan(floors_dbm).any():
            learned_dbm = memory.floors.update(time_s, readings.sensors, smoothed.rss_dbm)
            floors_dbm = np.where(np.isnan(floors_dbm), learned_dbm, floors_dbm)
            levels_dbm = sorted(
                (smoothed.rss_dbm - columns.gains_db)[np.isnan(floors_dbm)].tolist()
            )
            if levels_dbm:
                shared_dbm = levels_dbm[0] - _FLOOR_REACH_DB, levels_dbm[len(levels_dbm) // 2] + 1
        return pose(
            *(layout, self._path_loss, time_s, readings, smoothed, trusted, floors_dbm),
            transmitters=layout.area.transmitters,
            shared_floor_dbm=shared_dbm,
            floor_spread=_FLOOR_SPREAD,
            log_count_prior=np.array(memory.count.log_prior(layout.area.transmitters[1])),
        )

    def _heed(self, change: Change, smoothed: Smoothed) -> None:
        memory = self._memory
        if change in (Change.ON, Change.OFF):
            memory.count.step(smoothed.direction, len(smoothed.jumps_db))
            return
        memory.count.restart()
        if change is Change.PATH_LOSS:
            self._path_loss.doubt()
            memory.fitting.lesson, memory.fitting.windows_since_lesson = None, 0

    def _audit(
        self, problem: Problem, estimate: Estimate, readings: Readings
    ) -> audit.Verdict | None:
        """At most one trial a window: of a suspect at first, and later of those set aside."""
        memory, names = self._memory, readings.sensors
        if memory.solves < _AUDIT_SOLVES:
            rows = [
                row for row in audit.suspects(problem, estimate) if names[row] not in memory.cleared
            ]
            if not rows:
                return None
            verdict = audit.try_suspect(problem, estimate, rows[0])
            memory.cleared = [] if verdict else [*memory.cleared, names[rows[0]]]
            return verdict
        if memory.solves % _APPEAL_SOLVES == 0:
            return audit.appeal(problem, estimate)
        return None

    def _take(self, verdict: audit.Verdict, readings: Readings) -> audit.Verdict:
        for row, outlier in verdict.outliers.items():
            residual_db = float(verdict.estimate.residuals_db[row])
            self._health.overrule(readings.sensors[row], residual_db, outlier)
        return verdict

    def _review_floors(
        self, problem: Problem, estimate: Estimate, readings: Readings, smoothed: Smoothed
    ) -> None:
        if not np.isnan((columns := self._layout.columns(readings.sensors)).floors_dbm).any():
            return
        links_dbm = link_levels_dbm(estimate, problem.positions_m)
        signals_dbm = np.max(links_dbm, axis=0, initial=-np.inf) + columns.gains_db
        calm = self._memory.fitting.levels.calm(readings.sensors)
        self._memory.floors.review(
            readings.sensors, smoothed.rss_dbm, signals_dbm.tolist(), calm, estimate.shadowing_db
        )
