"""Follows one named transmitter with the log-distance model."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fusiond import stored
from fusiond.estimator.api import solve
from fusiond.estimator.estimate import Estimate
from fusiond.estimator.problem import Normal, Problem
from fusiond.pipeline.layout import Layout
from fusiond.pipeline.learning import Learned
from fusiond.pipeline.locator import FEWEST_SENSORS, Unchanged
from fusiond.pipeline.plain import Fitting, Rows, pose, span_m
from fusiond.windows.window import Readings

_FEWEST_TEACHERS = 5  # fewer sensors fit any power and any gains


class NamedLocator:
    def __init__(
        self, name: str, layout: Layout, learned: Learned, surveyed_dbm: Normal | None
    ) -> None:
        self._name, self._layout, self._learned = name, layout, learned
        self._surveyed_dbm = surveyed_dbm
        self._fitting = Fitting()

    def locate(
        self, time_s: float, readings: Readings, trusted: NDArray[np.bool_]
    ) -> Estimate | Unchanged | None:
        fitting, learned = self._fitting, self._learned
        smoothed = fitting.levels.update(time_s, readings, self._layout.longest_silence_s)
        sensor_count = int(np.count_nonzero(trusted))
        if sensor_count < FEWEST_SENSORS:
            return None
        rows = Rows(time_s, readings, smoothed, trusted)
        if fitting.stands(rows):
            return Unchanged.UNCHANGED
        if smoothed.direction:  # its power may have changed
            fitting.lesson = None
        problem = self._pose(rows)
        estimate = solve(problem, fitting.previous())
        fitting.keep(rows, estimate)
        if sensor_count >= _FEWEST_TEACHERS and fitting.has_lesson(problem):
            # A fit that was held to the learned power would only confirm it, and α with it.
            free = (
                solve(replace(problem, power_prior=None), estimate)
                if problem.power_prior
                else estimate
            )
            fitting.teach(learned, rows, problem, free, gains=True)
            learned.learn_power(self._name, free, span_m(problem))
        return fitting.published(problem, estimate, {1: 1.0})

    def snapshot(self) -> dict[str, Any]:
        return dict(stored.dump(self._fitting))

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        self._fitting = stored.load(Fitting, snapshot)

    def resume(self, time_s: float, estimate: Estimate) -> None:
        self._fitting.resume(estimate)

    def _pose(self, rows: Rows) -> Problem:
        # The level of a decoded packet has no floor, unless the site file says so.
        floors_dbm = np.fmax(self._layout.columns(rows.readings.sensors).floors_dbm, -math.inf)
        return pose(
            *(self._layout, self._learned, rows, floors_dbm),
            transmitters=(1, 1),
            power_prior=self._power_prior(rows.time_s) or self._surveyed_dbm,
        )

    def _power_prior(self, time_s: float) -> Normal | None:
        area, (alpha, attenuation) = self._layout.area, self._learned.path_loss.priors(time_s)
        low, high = area.alpha
        least_db_per_km, most_db_per_km = area.attenuation_db_per_km
        return self._learned.power_prior(
            self._name,
            Normal(min(max(alpha.mean, low), high), min(alpha.deviation, high - low)),
            min(max(attenuation.mean, least_db_per_km), most_db_per_km),
        )
