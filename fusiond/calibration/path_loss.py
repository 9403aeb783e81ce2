"""Fits α, the attenuation, the powers, and each sensor's gain and floor.

It is Gauss–Newton on the readings' expected values, floors included, with Student-t weights. The
readings of one link repeat its shadowing, so together they weigh little more than one. Gains are
drawn towards each other as far as their spread is small beside their errors, which is what keeps
a few fixed beacons from passing their own shadowing off as gain.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fusiond.calibration.floors import Floors
from fusiond.calibration.hearing import Heard, belief_in, hear
from fusiond.calibration.survey import Indices, Survey, groups, means, sums
from fusiond.config.site import Sensor
from fusiond.estimator.problem import Floats, Normal

_ROUNDS = 20
_FLOORS_JUDGED_AT = 10
_ALPHA, _ATTENUATION = 0, 1
_ALPHA_PRIOR, _ATTENUATION_PRIOR = Normal(3.0, 1.0), Normal(0.0, 30.0)
_LEAST_DB = 0.05
_LONGEST_STEP_DB = 10.0
_CLIPPED_AT_TWO = 0.92  # the variance of a standard normal that is clipped at ±2
_UNLISTED = Sensor(0.0, 0.0)


@dataclass(slots=True)
class Spreads:
    shadowing_db: float = 5.0
    fading_db: float = 3.0
    swing_db: float = 1.0
    gain_db: float = 5.0
    drift_db: float = 3.0

    @property
    def link_db(self) -> float:
        return math.hypot(self.shadowing_db, self.fading_db)


class PathLossFit:
    """After construction it holds the fit. Arrays by sensor and session are (K, S)."""

    def __init__(self, survey: Survey, saturations_dbm: Floats) -> None:
        self.survey, self.saturations_dbm = survey, saturations_dbm
        self.spreads, self.floors = Spreads(), Floors(survey)
        self.usable = survey.rss_dbm < saturations_dbm[survey.reading_sensors]
        self.swings_db = np.zeros(len(survey.emission_names))
        self.seen_swings_db = self.swings_db  # before they are drawn towards 0
        self.swing_precisions = np.zeros(len(survey.emission_names))
        self._lay_out()
        for done in range(_ROUNDS):
            if done == _FLOORS_JUDGED_AT:
                self.floors.judge(self.heard(), self.spreads.fading_db)
            self._improve(learn_spreads=done > 2)

    @property
    def alpha(self) -> Normal:
        return self._normal(_ALPHA)

    @property
    def attenuation_db_per_km(self) -> Normal:
        return self._normal(_ATTENUATION)

    @property
    def powers_dbm(self) -> Floats:
        """By emission."""
        given_dbm = self.survey.emission_powers_dbm
        fitted_dbm = self._values[self._powers][self.survey.emission_names]
        return np.where(np.isnan(given_dbm), fitted_dbm, given_dbm)

    @property
    def gains_db(self) -> Floats:
        """(K, S), on top of the site file's."""
        gains_db: Floats = self._values[self._gains][:, None] + self._values[self._shared_gain]
        return gains_db + self._values[self._drifts].reshape(len(gains_db), -1)

    @property
    def gain_deviations_db(self) -> Floats:
        """Of each gain against the others."""
        block = self._covariance[self._gains, self._gains]
        deviations_db: Floats = np.sqrt(
            np.maximum(block.diagonal() - 2 * block.mean(axis=0) + block.mean(), 0)
        )
        return deviations_db

    def links_dbm(self) -> Floats:
        levels_dbm: Floats = self._known_dbm + self._design @ self._values
        return levels_dbm + self.swings_db[self.survey.link_emissions]

    def heard(self) -> Heard:
        return hear(self.survey, self.links_dbm(), self.floors.by_reading(), self.spreads.link_db)

    def changes_db2(self, heard: Heard) -> tuple[Indices, Floats]:
        """Half the squared change of each clear residual since the last window, and its sensor."""
        survey = self.survey
        clear, residuals_db = self._clear(heard)
        names = survey.emission_names[survey.link_emissions]
        keys = np.array(
            [survey.reading_visits, self._of_strongest(heard, names), survey.reading_sensors]
        )[:, clear]
        order = np.lexsort(keys)
        follows = (np.diff(keys[:, order]).T == (1, 0, 0)).all(axis=1)
        return keys[2, order[1:]][follows], np.diff(residuals_db[order])[follows] ** 2 / 2

    def _of_strongest(self, heard: Heard, by_link: Indices) -> Indices:
        """By reading: the value of its strongest link, or -1."""
        values, order = np.full(len(self.usable), -1), np.argsort(heard.shares)
        values[self.survey.link_readings[order]] = by_link[order]
        return values

    def _normal(self, index: int) -> Normal:
        return Normal(float(self._values[index]), math.sqrt(self._covariance[index, index]))

    def _lay_out(self) -> None:
        """The parameters, and the matrix that makes each link's level of them."""
        survey = self.survey
        readings, emissions = survey.link_readings, survey.link_emissions
        sensor_count, session_count = self.floors.levels_dbm.shape
        ends = np.cumsum([2, 1, len(survey.names), sensor_count, sensor_count * session_count])
        self._shared_gain, self._powers, self._gains, self._drifts = map(slice, ends, ends[1:])
        sensors, distances_m = survey.reading_sensors[readings], survey.link_distances_m()
        given_dbm = survey.emission_powers_dbm[emissions]
        ones = np.ones(len(readings))
        terms = [
            (_ALPHA, -10 * np.log10(distances_m)),
            (_ATTENUATION, -distances_m / 1000),
            (self._shared_gain.start, ones * (not np.isnan(given_dbm).all())),
            (self._powers.start + survey.emission_names[emissions], ones * np.isnan(given_dbm)),
            (self._gains.start + sensors, ones),
            (self._drifts.start + self.floors.slots[readings], ones * (session_count > 1)),
        ]
        rows = np.arange(len(readings))
        columns = np.concatenate([np.broadcast_to(column, rows.shape) for column, _ in terms])
        self._design = sparse.csr_array(
            (np.concatenate([values for _, values in terms]), (np.tile(rows, len(terms)), columns)),
            shape=(len(rows), ends[-1]),
        )
        listed_db = np.array(
            [survey.area.sensors.get(n, _UNLISTED).gain_db for n in survey.sensors]
        )
        self._known_dbm = np.nan_to_num(given_dbm) + listed_db[sensors]
        self._link_spots = groups(
            np.floor(survey.emission_places_m[emissions, :2] / survey.spot_m),
            np.floor(np.nan_to_num(survey.reading_places_m[readings, :2]) / survey.spot_m)
            * np.isnan(survey.sensor_places_m[sensors]),
        )
        self._values = np.zeros(ends[-1])
        self._values[_ALPHA] = np.clip(_ALPHA_PRIOR.mean, *survey.area.alpha)
        self._values[_ATTENUATION] = survey.area.attenuation_db_per_km[0]
        # Start where the louder readings, which are clear of the floors, are about right.
        missing_db = survey.rss_dbm[readings] - self.links_dbm()
        loud = survey.rss_dbm[readings] >= np.percentile(survey.rss_dbm[readings], 70)
        self._values[self._powers] = np.median(missing_db[loud])
        if not np.isnan(given_dbm).any():
            self._values[self._shared_gain] = np.median(missing_db[loud])
        self._prior_means = np.zeros(ends[-1])
        self._prior_means[:2] = _ALPHA_PRIOR.mean, _ATTENUATION_PRIOR.mean
        self._prior_means[self._powers] = self._values[self._powers]
        self._covariance = np.eye(ends[-1])

    def _prior_precisions(self) -> Floats:
        precisions = np.full(len(self._values), 50.0**-2)
        precisions[:2] = _ALPHA_PRIOR.deviation**-2, _ATTENUATION_PRIOR.deviation**-2
        for part, spread_db in (
            (self._gains, self.spreads.gain_db),
            (self._drifts, self.spreads.drift_db),
        ):
            precisions[part] = _student_precisions(self._values[part], spread_db)
        return precisions

    def _improve(self, learn_spreads: bool) -> None:
        survey, spreads, floors = self.survey, self.spreads, self.floors
        heard = self.heard()
        variances_db2 = heard.variances_db2 + floors.variances_db2(heard)
        weights = self.usable * belief_in(heard.residuals_db, variances_db2) / variances_db2
        repeats = groups(self._of_strongest(heard, self._link_spots), survey.reading_sensors)
        alike = (spreads.shadowing_db / spreads.link_db) ** 2 * heard.variances_db2 / variances_db2
        discounted = weights / (1 + alike * (np.bincount(repeats)[repeats] - 1))

        readings = np.arange(len(weights))
        by_link = sparse.csr_array(
            (
                heard.slopes[survey.link_readings] * heard.shares,
                (survey.link_readings, np.arange(len(heard.shares))),
            ),
            shape=(len(readings), len(heard.shares)),
        )
        by_floor = sparse.csr_array(
            (1 - heard.slopes, (readings, floors.slots)), shape=(len(readings), floors.size)
        )
        jacobian = sparse.hstack([by_link @ self._design, by_floor], format="csr")
        floor_gaps_db, floor_precisions = floors.prior()
        precisions = np.concatenate([self._prior_precisions(), floor_precisions])
        gaps = np.concatenate([self._prior_means - self._values, floor_gaps_db])
        weighted = jacobian.T.multiply(discounted).tocsr()
        covariance = np.linalg.inv((weighted @ jacobian).toarray() + np.diag(precisions))
        step = self._within_ranges(
            covariance @ (weighted @ heard.residuals_db + precisions * gaps), covariance
        )
        step *= _LONGEST_STEP_DB / max(np.percentile(abs(jacobian @ step), 99), _LONGEST_STEP_DB)
        size = len(self._values)
        self._values += step[:size]
        self._covariance = covariance[:size, :size]
        floors.shift(step[size:])

        heard = heard._replace(residuals_db=heard.residuals_db - jacobian @ step)
        floors.learn_spreads(heard)
        if learn_spreads:
            fitted = float((1 - precisions * covariance.diagonal())[:size].sum())
            self._learn_link_spreads(heard, repeats, fitted)
            self._learn_gain_spreads()
        self._learn_swings(heard, weights)

    def _within_ranges(self, step: Floats, covariance: Floats) -> Floats:
        """The best step that keeps α and the attenuation where the site file allows them."""
        area = self.survey.area
        low, high = np.array([area.alpha, area.attenuation_db_per_km]).T - self._values[:2]
        pinned = np.zeros(2, dtype=bool)
        targets, bounded = np.zeros(2), step
        while (outside := ~pinned & ((bounded[:2] < low) | (bounded[:2] > high))).any():
            targets[outside] = np.clip(bounded[:2], low, high)[outside]
            pinned |= outside
            held = np.flatnonzero(pinned)
            pulls = np.linalg.solve(covariance[np.ix_(held, held)], targets[held] - step[held])
            bounded = step + covariance[:, held] @ pulls
        return bounded

    def _clear(self, heard: Heard) -> tuple[NDArray[np.bool_], Floats]:
        """The readings that show one link well above the floor, and their signals' residuals."""
        alone = sums(self.survey.link_readings, heard.shares**2, len(self.usable))
        clear = self.usable & (heard.slopes > 0.7) & (alone > 0.6)
        scales = np.sqrt(heard.variances_db2[clear]) / self.spreads.link_db
        limit_db = 3.5 * self.spreads.link_db
        return clear, np.clip(heard.residuals_db[clear] / scales, -limit_db, limit_db)

    def _learn_link_spreads(self, heard: Heard, repeats: Indices, fitted: float) -> None:
        """Fading is the spread within a link's readings, and shadowing that between links."""
        clear, residuals_db = self._clear(heard)
        if len(residuals_db) < 5:
            return
        links = groups(repeats[clear])
        sizes, means_db = np.bincount(links), means(links, residuals_db)
        spreads = self.spreads
        # A swing that is fitted takes a little of each reading's own fading with it.
        swung = (spreads.swing_db**2 * self.swing_precisions).clip(0, 1).mean()
        kept = 1 - min(swung * len(self.swings_db) / len(residuals_db), 0.3)
        if (spare := len(links) - len(sizes)) >= 5:
            within_db2 = ((residuals_db - means_db[links]) ** 2).sum() / spare
            spreads.fading_db = max(math.sqrt(within_db2 / kept), _LEAST_DB)
        # A quick walk seldom repeats a place, but no more can be fading than changes along it.
        changes_db2 = self.changes_db2(heard)[1]
        if len(changes_db2) >= 5:
            most_db = max(math.sqrt(changes_db2.mean() / kept), _LEAST_DB)
            spreads.fading_db = min(spreads.fading_db, most_db) if spare >= 5 else most_db / 2**0.5
        between_db2 = (means_db**2).sum() / max(len(sizes) - fitted, len(sizes) / 4)
        between_db2 -= spreads.fading_db**2 * (1 / sizes).mean()
        spreads.shadowing_db = math.sqrt(max(between_db2, _LEAST_DB**2))
        if max(spare, len(changes_db2)) < 5:
            spreads.fading_db = spreads.link_db / 2

    def _learn_gain_spreads(self) -> None:
        def spread_db(part: slice, old_db: float) -> float:
            values = self._values[part]
            told = 1 - self._prior_precisions()[part] * self._covariance.diagonal()[part]
            squares = np.minimum(values**2, (3 * old_db) ** 2)
            # One made-up sensor keeps a survey that cannot tell from settling on 0.
            made_up_db = min(3.0, self.spreads.link_db)
            return math.sqrt((squares.sum() + made_up_db**2) / (told.sum() + 1))

        self.spreads.gain_db = spread_db(self._gains, self.spreads.gain_db)
        self.spreads.drift_db = spread_db(self._drifts, self.spreads.drift_db)

    def _learn_swings(self, heard: Heard, weights: Floats) -> None:
        survey, size = self.survey, len(self.swings_db)
        readings, emissions = survey.link_readings, survey.link_emissions
        pulls = (weights * heard.slopes)[readings] * heard.shares
        precisions = sums(emissions, pulls * heard.slopes[readings], size) + 1e-9
        seen_db = (
            self.swings_db
            + sums(emissions, pulls * heard.residuals_db[readings], size) / precisions
        )
        # A transmitter that was carried indoors for a while does not set the usual swing.
        expected_db2 = self.spreads.swing_db**2 + 1 / precisions
        squares_db2 = np.minimum(seen_db**2, 4 * expected_db2) / _CLIPPED_AT_TWO
        swing_db2 = np.average(squares_db2 - 1 / precisions, weights=expected_db2**-2)
        self.spreads.swing_db = math.sqrt(max(swing_db2, _LEAST_DB**2))
        prior_precisions = _student_precisions(self.swings_db, self.spreads.swing_db)
        self.swings_db = seen_db * precisions / (precisions + prior_precisions)
        self.seen_swings_db = seen_db
        self.swing_precisions = precisions


def _student_precisions(values_db: Floats, spread_db: float) -> Floats:
    """Of a prior that lets a few values lie far out."""
    return 5 / (4 * spread_db**2 + values_db**2)
