"""Follows a stream with the log-distance model, which is learned as the area runs."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fusiond.estimator.api import solve
from fusiond.estimator.estimate import Estimate
from fusiond.estimator.problem import Floats, Problem
from fusiond.pipeline import learning, stored
from fusiond.pipeline.fix import Fix, Scene
from fusiond.pipeline.layout import Layout
from fusiond.pipeline.levels import Levels, Smoothed
from fusiond.pipeline.locator import FEWEST_SENSORS, Unchanged
from fusiond.pipeline.window import Readings

_TAIL_DEGREES = 8.0
_TAIL_VARIANCE = _TAIL_DEGREES / (_TAIL_DEGREES - 2)
_LESSON_WINDOWS = 5  # so that a lesson is drawn from settled levels
_NEW_SCENE_SIGMAS = 2.0
_NEW_SCENE_SHARE = 0.03
# Two transmitters that are taken for one lie on either side of its ellipse.
_HIDDEN_WIDENING = 7.0
_STANDS_SIGMAS = 0.1  # the levels' root mean square move, in units of the shadowing
_MOST_STANDING_WINDOWS = 40


@dataclass(slots=True)
class Solved:
    """The rows of the last window that was solved."""

    sensors: list[str]
    positions_m: list[list[float]]
    rss_dbm: list[float]
    trusted: list[bool]
    windows_since: stored.Count = 0


@dataclass(slots=True)
class Fitting:
    """What a stream carries, with a name or without."""

    levels: Levels = field(default_factory=Levels)
    scene: Scene | None = None
    lesson: list[Fix] | None = None  # the transmitters that the area last learned from
    windows_since_lesson: stored.Count = 0
    solved: Solved | None = None

    def previous(self) -> Estimate | None:
        return self.scene.as_estimate() if self.scene else None

    def resume(self, estimate: Estimate) -> None:
        self.scene, self.solved = Scene.from_estimate(estimate), None

    def mark(self, readings: Readings, smoothed: Smoothed, trusted: NDArray[np.bool_]) -> None:
        positions_m = readings.positions_m.tolist()
        self.solved = Solved(
            list(readings.sensors), positions_m, smoothed.rss_dbm, trusted.tolist()
        )

    def stands(self, readings: Readings, smoothed: Smoothed, trusted: NDArray[np.bool_]) -> bool:
        """Whether the levels have moved too little for a new solve to give anything new."""
        solved, scene = self.solved, self.scene
        if (
            solved is None
            or scene is None
            or smoothed.changed
            or self.windows_since_lesson < _LESSON_WINDOWS
            or len(solved.rss_dbm) != len(smoothed.rss_dbm)
            or solved.sensors != list(readings.sensors)
            or solved.trusted != trusted.tolist()
            or solved.positions_m != readings.positions_m.tolist()
        ):
            return False
        solved.windows_since += 1
        # The allowance runs out, so that priors that widen with time have their say. It does so
        # at another window in each area, which spreads the load of a box with many.
        share = _STANDS_SIGMAS * (1 - solved.windows_since / _MOST_STANDING_WINDOWS)
        allowed_db = share * scene.shadowing_db * math.sqrt(len(solved.rss_dbm))
        return math.dist(solved.rss_dbm, smoothed.rss_dbm) < allowed_db

    def settle(
        self, time_s: float, problem: Problem, estimate: Estimate, path_loss: learning.PathLoss
    ) -> bool:
        """Keeps the estimate, and teaches the area if its scene is new. Returns whether it is."""
        self.scene = Scene.from_estimate(estimate)
        self.windows_since_lesson += 1
        if self.windows_since_lesson < _LESSON_WINDOWS or not self._is_new(self.scene, problem):
            return False
        assert problem.reading_noise_db is not None
        path_loss.learn(time_s, estimate, int(np.isfinite(problem.reading_noise_db).sum()))
        self.lesson, self.windows_since_lesson = self.scene.fixes, 0
        return True

    def published(
        self, problem: Problem, estimate: Estimate, count_probability: dict[int, float]
    ) -> Estimate:
        """The estimate with the doubts that the fit of one count leaves out."""
        more = sum(chance for count, chance in count_probability.items() if count > estimate.count)
        widening, shadowing_db = 1 + _HIDDEN_WIDENING * more, estimate.shadowing_db
        if shadowing_db != problem.shadowing_db:
            # A fitted σ is the scale of Student's t, which is less than its deviation. And a
            # user's shadowing is the scatter of one window, so it takes in the fading again.
            widening *= _TAIL_VARIANCE
            shadowing_db = math.sqrt(_TAIL_VARIANCE * shadowing_db**2 + self.levels.fading_db2)
        return dataclasses.replace(
            estimate,
            covariances=estimate.covariances * widening,
            count_probability=count_probability,
            shadowing_db=shadowing_db,
        )

    def _is_new(self, scene: Scene, problem: Problem) -> bool:
        assert problem.bounds_m
        least_m = _NEW_SCENE_SHARE * math.dist(problem.bounds_m[:2], problem.bounds_m[2:])
        for fix in scene.fixes:
            far_m = max(_NEW_SCENE_SIGMAS * math.sqrt((fix.xx_m2 + fix.yy_m2) / 2), least_m)
            if all(fix.distance_m(old) > far_m for old in self.lesson or ()):
                return True
        return False


def pose(
    layout: Layout,
    path_loss: learning.PathLoss,
    time_s: float,
    readings: Readings,
    smoothed: Smoothed,
    trusted: NDArray[np.bool_],
    floors_dbm: Floats,
    **particular: Any,
) -> Problem:
    """One window as a problem. `floors_dbm` are as read; `particular` are further fields."""
    area, columns = layout.area, layout.columns(readings.sensors)
    ceilings_dbm = columns.ceilings_dbm
    return Problem(
        positions_m=readings.positions_m - (0.0, 0.0, area.transmitter_z_m),
        rss_dbm=smoothed.rss_dbm - columns.gains_db,
        power_dbm=area.power_dbm,
        alpha=area.alpha,
        attenuation_db_per_km=area.attenuation_db_per_km,
        shadowing_db=area.shadowing_db,
        noise_floor_dbm=floors_dbm - columns.gains_db,
        bounds_m=layout.bounds_m(readings.positions_m),
        method=area.method,
        reading_noise_db=np.where(trusted, smoothed.noise_db, math.inf),
        saturated=None if ceilings_dbm is None else readings.rss_dbm >= ceilings_dbm,
        tail_degrees=_TAIL_DEGREES,
        alpha_prior=path_loss.alpha.prior(learning.ALPHA, time_s),
        attenuation_prior=path_loss.attenuation_db_per_km.prior(
            learning.ATTENUATION_DB_PER_KM, time_s
        ),
        shadowing_prior=path_loss.shadowing_prior(time_s),
        **particular,
    )


class NamedLocator:
    """One transmitter. The level of a decoded packet has no floor, unless the site file says so."""

    def __init__(self, layout: Layout, path_loss: learning.PathLoss) -> None:
        self._layout, self._path_loss = layout, path_loss
        self._fitting = Fitting()

    def locate(
        self, time_s: float, readings: Readings, trusted: NDArray[np.bool_]
    ) -> Estimate | Unchanged | None:
        layout, path_loss, fitting = self._layout, self._path_loss, self._fitting
        smoothed = fitting.levels.update(time_s, readings, layout.longest_silence_s)
        if np.count_nonzero(trusted) < FEWEST_SENSORS:
            return None
        if fitting.stands(readings, smoothed, trusted):
            return Unchanged.UNCHANGED
        floors_dbm = np.fmax(layout.columns(readings.sensors).floors_dbm, -math.inf)
        problem = pose(
            layout, path_loss, time_s, readings, smoothed, trusted, floors_dbm, transmitters=(1, 1)
        )
        estimate = solve(problem, fitting.previous())
        fitting.settle(time_s, problem, estimate, path_loss)
        fitting.mark(readings, smoothed, trusted)
        return fitting.published(problem, estimate, {1: 1.0})

    def snapshot(self) -> dict[str, Any]:
        return dict(stored.dump(self._fitting))

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        self._fitting = stored.load(Fitting, snapshot)

    def resume(self, time_s: float, estimate: Estimate) -> None:
        self._fitting.resume(estimate)
