"""Fits the path loss, the powers, the antennas, and each sensor's gain and floor.

It is Gauss–Newton on the readings' expected values, floors included, with Student-t weights. The
silences of packet receivers count too. The readings of one link repeat its shadowing, so together
they weigh little more than one. Gains are drawn towards each other as far as their spread is small
beside their errors, which keeps a few fixed beacons from passing their own shadowing off as gain.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fusiond.arrays import Floats, Indices
from fusiond.calibration import unknowns as at
from fusiond.calibration.floors import FloorFit
from fusiond.calibration.hearing import Heard, belief_in, hear
from fusiond.calibration.normal import Covariance
from fusiond.calibration.silence import Pull, Silence
from fusiond.calibration.survey import Survey, groups, means, sums
from fusiond.calibration.unknowns import Unknowns, student_precisions
from fusiond.estimator.problem import Normal

_ROUNDS = 20
_FLOORS_JUDGED_AT = 10
_LEAST_DB = 0.05
_LONGEST_STEP_DB = 10.0
_CLIPPED_AT_TWO = 0.92  # the variance of a standard normal that is clipped at ±2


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

    def __init__(
        self,
        survey: Survey,
        saturations_dbm: Floats,
        advance: Callable[[float], None] = lambda _share: None,
    ) -> None:
        self.survey, self.saturations_dbm = survey, saturations_dbm
        self.spreads, self.floors = Spreads(), FloorFit(survey)
        self.unknowns, self.silence = Unknowns(survey), Silence(survey)
        self.usable = survey.rss_dbm < saturations_dbm[survey.reading_sensors]
        self.swings_db = np.zeros(len(survey.emission_names))
        self.seen_swings_db = self.swings_db  # before they are drawn towards 0
        self.swing_precisions = np.zeros(len(survey.emission_names))
        self._start()
        for done in range(_ROUNDS):
            if done == _FLOORS_JUDGED_AT:
                self.floors.judge(self.heard(), self.spreads.fading_db)
            self._improve(learn_spreads=done > 2)
            advance(1 / _ROUNDS)

    def normal(self, unknown: int) -> Normal:
        """Of one that all sensors share."""
        variance = self._covariance.of_shared[unknown, unknown]
        return Normal(float(self.unknowns.values[unknown]), math.sqrt(max(variance, 0.0)))

    @property
    def gain_deviations_db(self) -> Floats:
        """Of each gain against the others."""
        return self._covariance.deviations_from_mean(at.GAIN)

    def links_dbm(self) -> Floats:
        links = self.survey.links
        levels_dbm: Floats = self.unknowns.levels_dbm(links) + self.swings_db[links.emissions]
        return levels_dbm

    def silent_dbm(self) -> Floats:
        paths = self.silence.paths
        levels_dbm: Floats = self.unknowns.levels_dbm(paths) + self.swings_db[paths.emissions]
        return levels_dbm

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

    def _start(self) -> None:
        """Where the louder readings, which are clear of the floors, are about right."""
        survey, rss_dbm = self.survey, self.survey.rss_dbm[self.survey.link_readings]
        loud = rss_dbm >= np.percentile(rss_dbm, 70)
        self.unknowns.start_at(float(np.median((rss_dbm - self.links_dbm())[loud])))
        spots, moves = survey.emission_spots(), np.isnan(survey.sensor_places_m[:, :1])
        sensor_cells = np.floor(survey.reading_places_m[survey.link_readings, :2] / survey.spot_m)
        self._link_spots = groups(
            spots[survey.link_emissions], sensor_cells * moves[survey.links.sensors]
        )
        # A link repeats whether it is heard or not.
        links, silent = survey.links, self.silence.paths
        both = groups(
            spots[np.append(links.emissions, silent.emissions)],
            np.append(links.sensors, silent.sensors),
        )
        of_heard, of_silent = np.split(both, [len(links.sensors)])
        self._silent_repeats = np.bincount(both)[of_silent]
        silences = np.bincount(of_silent, minlength=both.max() + 1)[of_heard]
        self._reading_silences = sums(
            survey.link_readings, silences.astype(np.float64), len(self.usable)
        )

    def _improve(self, learn_spreads: bool) -> None:
        survey, spreads, floors, unknowns = self.survey, self.spreads, self.floors, self.unknowns
        heard, lasting = self.heard(), (spreads.shadowing_db / spreads.link_db) ** 2
        variances_db2 = heard.variances_db2 + floors.variances_db2(heard)
        weights = self.usable * belief_in(heard.residuals_db, variances_db2) / variances_db2
        repeats = groups(self._of_strongest(heard, self._link_spots), survey.reading_sensors)
        alike = lasting * heard.variances_db2 / variances_db2
        others = np.bincount(repeats)[repeats] + self._reading_silences - 1
        discounted = weights / (1 + alike * others)
        pull = self.silence.pull(self.silent_dbm(), spreads.link_db)
        silent_shares = 1 / (1 + lasting * (self._silent_repeats - 1))

        jacobian, silent = self._jacobian(heard), unknowns.slopes(self.silence.paths)
        precisions = unknowns.prior_precisions(spreads.gain_db, spreads.drift_db)
        gaps = unknowns.prior_means - unknowns.values
        unknowns.floors(gaps)[:], unknowns.floors(precisions)[:] = floors.prior()
        matrix = jacobian.T @ sparse.diags_array(discounted) @ jacobian
        matrix += silent.T @ sparse.diags_array(silent_shares * pull.curvatures) @ silent
        gradient = jacobian.T @ (discounted * heard.residuals_db) + precisions * gaps
        gradient += silent.T @ (silent_shares * pull.slopes)
        self._covariance = Covariance(
            matrix + sparse.diags_array(precisions), unknowns.shared, unknowns.block
        )
        step = self._within_limits(self._covariance.times(gradient))
        step *= _LONGEST_STEP_DB / max(np.percentile(abs(jacobian @ step), 99), _LONGEST_STEP_DB)
        unknowns.values += step
        floors.shift(unknowns.floors(step))

        heard = heard._replace(residuals_db=heard.residuals_db - jacobian @ step)
        floors.learn_spreads(heard)
        self.silence.learn(silent_dbm := self.silent_dbm(), spreads.link_db)
        pull = self.silence.pull(silent_dbm, spreads.link_db)
        if learn_spreads:
            told = 1 - precisions * self._covariance.diagonal()
            fitted = told.sum() - unknowns.floors(told).sum()
            self._learn_link_spreads(
                heard, repeats, fitted, float(silent_shares @ pull.spread_slopes)
            )
            self._learn_gain_spreads(told)
        self._learn_swings(heard, weights, pull)

    def _jacobian(self, heard: Heard) -> sparse.csr_array:
        """Of the readings' expected values."""
        survey, unknowns, rows = self.survey, self.unknowns, np.arange(len(heard.slopes))
        by_link = sparse.csr_array(
            (
                heard.slopes[survey.link_readings] * heard.shares,
                (survey.link_readings, np.arange(len(heard.shares))),
            ),
            shape=(len(rows), len(heard.shares)),
        )
        columns = unknowns.floor_columns(survey.reading_sensors, survey.reading_sessions)
        by_floor = sparse.csr_array(
            (1 - heard.slopes, (rows, columns)), shape=(len(rows), len(unknowns.values))
        )
        return by_link @ unknowns.slopes(survey.links) + by_floor

    def _within_limits(self, step: Floats) -> Floats:
        """The best step that keeps the shared unknowns where they are allowed."""
        size = len(self.unknowns.limits)
        low, high = self.unknowns.limits.T - self.unknowns.values[:size]
        pinned, targets, bounded = np.zeros(size, dtype=bool), np.zeros(size), step
        while (outside := ~pinned & ((bounded[:size] < low) | (bounded[:size] > high))).any():
            targets[outside] = np.clip(bounded[:size], low, high)[outside]
            pinned |= outside
            columns = self._covariance.columns(held := np.flatnonzero(pinned))
            bounded = step + columns @ np.linalg.solve(columns[held], targets[held] - step[held])
        return bounded

    def _clear(self, heard: Heard) -> tuple[NDArray[np.bool_], Floats]:
        """The readings that show one link well above the floor, and their signals' residuals."""
        alone = sums(self.survey.link_readings, heard.shares**2, len(self.usable))
        clear = self.usable & (heard.slopes > 0.7) & (alone > 0.6)
        scales = np.sqrt(heard.variances_db2[clear]) / self.spreads.link_db
        limit_db = 3.5 * self.spreads.link_db
        return clear, np.clip(heard.residuals_db[clear] / scales, -limit_db, limit_db)

    def _learn_link_spreads(
        self, heard: Heard, repeats: Indices, fitted: float, silent_slope: float
    ) -> None:
        """Fading is the spread within a link's readings, and shadowing that between links. The
        links that stayed silent say that the lucky ones are not typical."""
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
        between_db2 = (means_db**2).sum() / max(len(sizes) - fitted - silent_slope, len(sizes) / 4)
        between_db2 -= spreads.fading_db**2 * (1 / sizes).mean()
        spreads.shadowing_db = math.sqrt(max(between_db2, _LEAST_DB**2))
        if max(spare, len(changes_db2)) < 5:
            spreads.fading_db = spreads.link_db / 2

    def _learn_gain_spreads(self, told: Floats) -> None:
        """`told` is the share of each unknown that the readings have fixed."""
        unknowns, spreads = self.unknowns, self.spreads

        def spread_db(values_db: Floats, told: Floats, old_db: float) -> float:
            squares = np.minimum(values_db**2, (3 * old_db) ** 2)
            # One made-up sensor keeps a survey that cannot tell from settling on 0.
            made_up_db = min(3.0, spreads.link_db)
            return math.sqrt((squares.sum() + made_up_db**2) / (max(told.sum(), 0.0) + 1))

        gains_db = unknowns.by_sensor(unknowns.values)[:, at.GAIN]
        spreads.gain_db = spread_db(gains_db, unknowns.by_sensor(told)[:, at.GAIN], spreads.gain_db)
        drifts_db = unknowns.drifts(unknowns.values)
        spreads.drift_db = spread_db(drifts_db, unknowns.drifts(told), spreads.drift_db)

    def _learn_swings(self, heard: Heard, weights: Floats, silent: Pull) -> None:
        survey, size = self.survey, len(self.swings_db)
        readings, emissions = survey.link_readings, survey.link_emissions
        pulls = (weights * heard.slopes)[readings] * heard.shares
        precisions = sums(emissions, pulls * heard.slopes[readings], size) + 1e-9
        precisions += sums(self.silence.paths.emissions, silent.curvatures, size)
        slopes = sums(emissions, pulls * heard.residuals_db[readings], size)
        slopes += sums(self.silence.paths.emissions, silent.slopes, size)
        seen_db = self.swings_db + slopes / precisions
        # A transmitter that was carried indoors for a while does not set the usual swing.
        expected_db2 = self.spreads.swing_db**2 + 1 / precisions
        squares_db2 = np.minimum(seen_db**2, 4 * expected_db2) / _CLIPPED_AT_TWO
        swing_db2 = np.average(squares_db2 - 1 / precisions, weights=expected_db2**-2)
        self.spreads.swing_db = math.sqrt(max(swing_db2, _LEAST_DB**2))
        prior_precisions = student_precisions(self.swings_db, self.spreads.swing_db)
        self.swings_db = seen_db * precisions / (precisions + prior_precisions)
        self.seen_swings_db = seen_db
        self.swing_precisions = precisions
