"""Each sensor's noise floor in each session, while the path loss is being fitted."""

import numpy as np

from fusiond.arrays import Floats
from fusiond.calibration.hearing import Heard
from fusiond.calibration.survey import Survey

_ON_FLOOR_SLOPE, _NEAR_FLOOR_SLOPE = 0.12, 0.4
_FEWEST_READINGS, _LAYOUTS_THAT_TELL = 5, 10
_SPREAD_RANGE_DB = (0.3, 5.0)
_BETWEEN_SESSIONS_DB = 4.0
_LEAST_DB = 0.01
_OUT_OF_SIGHT_DB, _NONE_DB = 25.0, 100.0


class FloorFit:
    def __init__(self, survey: Survey) -> None:
        self._survey = survey
        shape = len(survey.sensors), survey.session_count
        self.size = shape[0] * shape[1]
        self.slots = survey.reading_sensors * shape[1] + survey.reading_sessions  # by reading
        self.levels_dbm = np.empty(shape)
        self.spreads_db = np.full(shape[0], 1.0)
        self.lowest_dbm = np.empty(shape[0])
        self.seen = np.zeros(shape, dtype=bool)
        self._fixed = np.zeros(shape[0], dtype=bool)
        # With no silence and few places, a steady signal could pass for a floor. Such a sensor's
        # floor is drawn towards the others'.
        self._vague = np.zeros(shape[0], dtype=bool)
        self._layouts = survey.reading_layouts()
        site_lowest_dbm = np.percentile(survey.rss_dbm, 5)
        order = np.argsort(survey.reading_sensors, kind="stable")
        self._rows = np.split(order, np.cumsum(np.bincount(survey.reading_sensors))[:-1])
        for sensor, rows in enumerate(self._rows):
            rss_dbm, sessions = survey.rss_dbm[rows], survey.reading_sessions[rows]
            self.lowest_dbm[sensor] = np.percentile(rss_dbm, 1)
            self.levels_dbm[sensor] = np.percentile(rss_dbm, 5)
            for session in np.unique(sessions):
                self.levels_dbm[sensor, session] = np.percentile(rss_dbm[sessions == session], 5)
            layouts = np.unique(self._layouts[rows])
            self._vague[sensor] = layouts[0] > 0 and len(layouts) < _LAYOUTS_THAT_TELL
            if self._vague[sensor]:
                self.levels_dbm[sensor] = np.minimum(self.levels_dbm[sensor], site_lowest_dbm)
            if (given_dbm := self._given_dbm(survey.sensors[sensor])) is not None:
                self.levels_dbm[sensor], self._fixed[sensor] = given_dbm, True
        self._given = self._fixed.copy()

    def by_reading(self) -> Floats:
        """Packets have no floor, unless the site file gives one."""
        none = self._survey.reading_packets & ~self._given[self._survey.reading_sensors]
        return np.where(
            none, self.lowest_dbm.min() - _NONE_DB, np.take(self.levels_dbm, self.slots)
        )

    def variances_db2(self, heard: Heard) -> Floats:
        """By reading: what the floor's own unsteadiness adds."""
        spreads_db = self.spreads_db[self._survey.reading_sensors] * (1 - heard.slopes)
        return np.asarray(spreads_db**2 + _LEAST_DB**2)

    def prior(self) -> tuple[Floats, Floats]:
        """How far each floor is below its prior mean, and that prior's precision."""
        heard = np.bincount(self.slots, minlength=self.size).reshape(self.levels_dbm.shape)
        typical_dbm = np.average(self.levels_dbm, axis=1, weights=heard)
        typical_dbm[self._vague] = np.median(typical_dbm)
        gaps_db = (typical_dbm[:, None] - self.levels_dbm) * ~self._fixed[:, None]
        precisions = np.where(self._fixed, 1e9, _BETWEEN_SESSIONS_DB**-2)
        return gaps_db, precisions[:, None]

    def shift(self, steps_db: Floats) -> None:
        self.levels_dbm += np.clip(steps_db, -5, 5)

    def learn_spreads(self, heard: Heard) -> None:
        spreads_db = np.full(len(self._rows), np.nan)
        for sensor, rows in enumerate(self._rows):
            residuals_db = heard.residuals_db[rows[heard.slopes[rows] < _ON_FLOOR_SLOPE]]
            if len(residuals_db) >= 3 * _FEWEST_READINGS:
                spreads_db[sensor] = _lower_spread_db(residuals_db)
        if not np.isnan(spreads_db).all():
            spreads_db = np.nan_to_num(spreads_db, nan=1.5 * np.nanmedian(spreads_db))
            self.spreads_db = np.clip(spreads_db, *_SPREAD_RANGE_DB)

    def judge(self, heard: Heard, fading_db: float) -> None:
        """Keeps the floors that readings pile up on. Any other is only a weak link, mistaken."""
        sessions = self._survey.reading_sessions
        for sensor, rows in enumerate(self._rows):
            near = rows[heard.slopes[rows] < _NEAR_FLOOR_SLOPE]
            silent = near[heard.slopes[near] == 0]
            if len(near) >= _FEWEST_READINGS and len(np.unique(self._layouts[near])) > 1:
                steady = _lower_spread_db(heard.residuals_db[near]) < max(fading_db / 2, 0.5)
                if steady or np.count_nonzero(heard.slopes[near] < _ON_FLOOR_SLOPE) > len(near) / 4:
                    counts = np.bincount(sessions[near], minlength=self.seen.shape[1])
                    self.seen[sensor] = counts >= _FEWEST_READINGS
            self.seen[sensor, sessions[silent]] = True
        # Where floors are the rule, one that was only grazed is still better fitted than left out.
        reached = self.seen.any(axis=1)
        if reached.mean() < 1 / 3:
            lost = ~reached & ~self._fixed & ~self._vague
            self.levels_dbm[lost] = self.lowest_dbm[lost, None] - _OUT_OF_SIGHT_DB
            self._fixed |= lost

    def _given_dbm(self, name: str) -> float | None:
        area = self._survey.area
        own_dbm = area.sensors[name].noise_floor_dbm if name in area.sensors else None
        return area.noise_floor_dbm if own_dbm is None else own_dbm


def _lower_spread_db(residuals_db: Floats) -> float:
    """Of the lower half, since signal leaks into the upper."""
    return float(np.diff(np.percentile(residuals_db, [16, 50]))[0])
