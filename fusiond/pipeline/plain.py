"""Fits a stream with the log-distance model: what named and anonymous streams have in common."""

import dataclasses
import itertools
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusiond.estimator.estimate import Estimate
from fusiond.estimator.problem import Floats, Problem
from fusiond.pipeline.fix import Fix, Scene
from fusiond.pipeline.layout import Layout
from fusiond.pipeline.learning import Learned
from fusiond.pipeline.levels import Levels, Smoothed
from fusiond.pipeline.path_loss import SURE_WEIGHT, UNSURE_WEIGHT
from fusiond.stored import Count
from fusiond.windows.window import Readings

_TAIL_DEGREES = 8.0
_TAIL_VARIANCE = _TAIL_DEGREES / (_TAIL_DEGREES - 2)
# Two transmitters that are taken for one lie on either side of its ellipse. This many times the
# probability of a further one is added to the variance.
_HIDDEN_WIDENING = 30.0
# The priors were learned in part from this very scene, and its odd sensors are set aside, so a
# fit is surer than it may be. The benchmark's coverage checks this allowance.
_WIDENING = 1.6
_ELLIPSE_WEIGHT = 0.3
_ALIKE = 16.0  # the ratio of two variances
_LESSON_WINDOWS = 5  # so that a lesson is drawn from settled levels
# A scene is new once a transmitter has moved by both of these.
_NEW_SCENE_SIGMAS = 1.5
_NEW_SCENE_SHARE = 0.03  # of the area's span
_STANDS_SIGMAS = 0.15  # the levels' root mean square move, in units of the shadowing
_MOST_STANDING_WINDOWS = 40


class Rows(NamedTuple):
    """One window of a stream."""

    time_s: float
    readings: Readings
    smoothed: Smoothed
    trusted: NDArray[np.bool_]


@dataclass(slots=True)
class Solved:
    """The rows of the last window that was solved."""

    sensors: list[str]
    positions_m: list[list[float]]
    rss_dbm: list[float]
    trusted: list[bool]
    windows_since: Count = 0


@dataclass(slots=True)
class Fitting:
    """What a stream carries from window to window."""

    levels: Levels = field(default_factory=Levels)
    scene: Scene | None = None
    shown: list[Fix] = field(default_factory=list)  # as last published
    solved: Solved | None = None
    lesson: list[Fix] | None = None  # the transmitters that the area last learned from
    windows_since_lesson: Count = 0

    def previous(self) -> Estimate | None:
        return self.scene.as_estimate() if self.scene else None

    def resume(self, estimate: Estimate) -> None:
        self.scene, self.solved = Scene.from_estimate(estimate), None

    def stands(self, rows: Rows) -> bool:
        """Whether the levels have moved too little for another solve to give anything new."""
        solved, scene, (_, readings, smoothed, trusted) = self.solved, self.scene, rows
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

    def set_aside_since(self, rows: Rows) -> bool:
        """Whether a sensor that was used in the last solve is no longer trusted."""
        if self.solved is None or rows.trusted.all():
            return False
        used = set(itertools.compress(self.solved.sensors, self.solved.trusted))
        return not used.isdisjoint(itertools.compress(rows.readings.sensors, ~rows.trusted))

    def keep(self, rows: Rows, estimate: Estimate) -> None:
        _, readings, smoothed, trusted = rows
        positions_m = readings.positions_m.tolist()
        self.solved = Solved(
            list(readings.sensors), positions_m, smoothed.rss_dbm, trusted.tolist()
        )
        self.scene = Scene.from_estimate(estimate)
        self.windows_since_lesson += 1

    def has_lesson(self, problem: Problem) -> bool:
        """Whether the scene that was kept is settled, and new to the area."""
        if self.scene is None or self.windows_since_lesson < _LESSON_WINDOWS:
            return False
        least_m = _NEW_SCENE_SHARE * span_m(problem)
        for fix in self.scene.fixes:
            far_m = max(_NEW_SCENE_SIGMAS * math.sqrt((fix.xx_m2 + fix.yy_m2) / 2), least_m)
            if all(fix.distance_m(old) > far_m for old in self.lesson or ()):
                return True
        return False

    def teach(
        self, learned: Learned, rows: Rows, problem: Problem, estimate: Estimate, gains: bool
    ) -> None:
        """`gains`: whether every link is new."""
        assert self.scene
        assert problem.reading_noise_db is not None
        in_use = np.isfinite(problem.reading_noise_db)
        if problem.saturated is not None:
            in_use &= ~problem.saturated
        sensors = rows.readings.sensors
        residuals_db = {sensors[k]: float(estimate.residuals_db[k]) for k in np.flatnonzero(in_use)}
        weight = SURE_WEIGHT if problem.transmitters == (1, 1) else UNSURE_WEIGHT
        learned.path_loss.learn(rows.time_s, estimate, len(residuals_db), weight)
        if gains and estimate.status != "bad_fit":
            learned.learn_gains(residuals_db.items(), estimate.shadowing_db)
        self.lesson, self.windows_since_lesson = self.scene.fixes, 0

    def published(
        self, problem: Problem, estimate: Estimate, count_probability: dict[int, float]
    ) -> Estimate:
        """The estimate that was kept, with the doubts that the fit of one count leaves out."""
        more = sum(chance for count, chance in count_probability.items() if count > estimate.count)
        widening, shadowing_db = _WIDENING * (1 + _HIDDEN_WIDENING * more), estimate.shadowing_db
        if shadowing_db != problem.shadowing_db:
            # A fitted σ is the scale of Student's t, which is less than its deviation. And a
            # user's shadowing is the scatter of one window, so it takes in the fading again.
            widening *= _TAIL_VARIANCE
            shadowing_db = math.sqrt(_TAIL_VARIANCE * shadowing_db**2 + self.levels.fading_db2)
        assert self.scene
        before = self.shown if len(self.shown) == estimate.count else []
        self.shown = [_steadied(fix, widening, before) for fix in self.scene.fixes]
        return dataclasses.replace(
            estimate,
            covariances=np.array(
                [(f.xx_m2, f.xy_m2, f.xy_m2, f.yy_m2) for f in self.shown]
            ).reshape(-1, 2, 2),
            count_probability=count_probability,
            shadowing_db=shadowing_db,
        )


def _steadied(fix: Fix, widening: float, before: list[Fix]) -> Fix:
    """A warm solve draws few samples, so its ellipse is averaged with a similar last one."""
    moments_m2 = [widening * each for each in (fix.xx_m2, fix.xy_m2, fix.yy_m2)]
    if old := min(before, key=fix.distance_m, default=None):
        sizes_m2 = sorted((moments_m2[0] + moments_m2[2], old.xx_m2 + old.yy_m2))
        if fix.distance_m(old) ** 2 < sizes_m2[0] and sizes_m2[1] < _ALIKE * sizes_m2[0]:
            moments_m2 = [
                last + _ELLIPSE_WEIGHT * (new - last)
                for new, last in zip(moments_m2, (old.xx_m2, old.xy_m2, old.yy_m2), strict=True)
            ]
    return Fix(fix.x_m, fix.y_m, fix.power_dbm, *moments_m2)


def span_m(problem: Problem) -> float:
    assert problem.bounds_m
    return math.dist(problem.bounds_m[:2], problem.bounds_m[2:])


def gains_db(layout: Layout, learned: Learned, sensors: tuple[str, ...]) -> Floats:
    given_db = layout.columns(sensors).gains_db
    return given_db + learned.gains_db(sensors) if learned.gains else given_db


def pose(
    layout: Layout, learned: Learned, rows: Rows, floors_dbm: Floats, **particular: Any
) -> Problem:
    """One window as a problem. `floors_dbm` are as read; `particular` are further fields."""
    area, (time_s, readings, smoothed, trusted) = layout.area, rows
    ceilings_dbm = layout.columns(readings.sensors).ceilings_dbm
    offsets_db = gains_db(layout, learned, readings.sensors)
    alpha, attenuation_db_per_km = learned.path_loss.priors(time_s)
    return Problem(
        positions_m=readings.positions_m - (0.0, 0.0, area.transmitter_z_m),
        rss_dbm=smoothed.rss_dbm - offsets_db,
        power_dbm=area.power_dbm,
        alpha=area.alpha,
        attenuation_db_per_km=area.attenuation_db_per_km,
        shadowing_db=area.shadowing_db,
        noise_floor_dbm=floors_dbm - offsets_db,
        bounds_m=layout.bounds_m(readings.positions_m),
        method=area.method,
        reading_noise_db=np.where(trusted, smoothed.noise_db, math.inf),
        saturated=None if ceilings_dbm is None else readings.rss_dbm >= ceilings_dbm,
        tail_degrees=_TAIL_DEGREES,
        alpha_prior=alpha,
        attenuation_prior=attenuation_db_per_km,
        shadowing_prior=learned.path_loss.shadowing_prior(time_s),
        **particular,
    )
