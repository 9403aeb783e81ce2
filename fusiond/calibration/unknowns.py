"""The unknowns of a survey's fit, and how they make the level of a link.

    level = power + gain + its drift in that session − 10·α·log10 d − attenuation·d
            − slab loss·slabs − the antenna's loss

All antennas are wider or narrower than the site file says by one factor, and have one error of
their front-to-back ratio. Each is turned by an angle of its own.
"""

import math

import numpy as np
from scipy import sparse

from fusiond.arrays import Floats
from fusiond.calibration.survey import Paths, Survey
from fusiond.config.site import Sensor
from fusiond.estimator.posterior.propagation import (
    UNKNOWN_ALPHA,
    UNKNOWN_ATTENUATION_DB_PER_KM,
    UNKNOWN_SLAB_DB,
)
from fusiond.estimator.problem import Normal
from fusiond.model import antennas
from fusiond.model.link import path_loss_db

ALPHA, ATTENUATION, SLAB, LOG_WIDTH, BACK, COMMON_GAIN, POWERS = range(7)  # shared by all sensors
GAIN, TURN, DRIFTS = range(3)  # each sensor's. Its floors follow its drifts
_PRIORS = [UNKNOWN_ALPHA, UNKNOWN_ATTENUATION_DB_PER_KM, UNKNOWN_SLAB_DB]
_PRIORS += [Normal(0.0, 0.3), Normal(0.0, 5.0)]
_TURN_DEG, _ANY_DB = 8.0, 50.0
_MOST_POWERS = 64  # rarer names share the last, and differ by their swings
_UNLISTED = Sensor(0.0, 0.0)


class Unknowns:
    def __init__(self, survey: Survey) -> None:
        self._survey, area = survey, survey.area
        commonest_first = np.argsort(-np.bincount(survey.emission_names), kind="stable")
        ranks = np.minimum(np.argsort(commonest_first), _MOST_POWERS - 1)
        self._emission_powers = POWERS + ranks[survey.emission_names]
        self.shared, self.sessions = POWERS + int(ranks.max()) + 1, survey.session_count
        self.block = DRIFTS + 2 * self.sessions
        self.values = np.zeros(self.shared + len(survey.sensors) * self.block)
        self.prior_means = self.values.copy()
        self.prior_means[:COMMON_GAIN] = [prior.mean for prior in _PRIORS]
        self.limits = np.array(
            [area.alpha, area.attenuation_db_per_km, (0, 60), (-1, 1), (-15, 15)]
        )
        self.values[:COMMON_GAIN] = np.clip(self.prior_means[:COMMON_GAIN], *self.limits.T)
        listed = (area.sensors.get(name, _UNLISTED) for name in survey.sensors)
        self._listed_db = np.array([sensor.gain_db for sensor in listed])

    def by_sensor(self, vector: Floats) -> Floats:
        """A view, with a row for each sensor."""
        return vector[self.shared :].reshape(-1, self.block)

    def drifts(self, vector: Floats) -> Floats:
        return self.by_sensor(vector)[:, DRIFTS : DRIFTS + self.sessions]

    def floors(self, vector: Floats) -> Floats:
        return self.by_sensor(vector)[:, DRIFTS + self.sessions :]

    def floor_columns(self, sensors: np.ndarray, sessions: np.ndarray) -> np.ndarray:
        return np.asarray(self.shared + sensors * self.block + DRIFTS + self.sessions + sessions)

    def start_at(self, missing_db: float) -> None:
        """Adds this to every level."""
        given = ~np.isnan(self._survey.emission_powers_dbm)
        self.values[POWERS : self.shared] = self.prior_means[POWERS : self.shared] = missing_db
        self.values[COMMON_GAIN] = missing_db * given.all()

    @property
    def powers_dbm(self) -> Floats:
        """By emission."""
        given_dbm = self._survey.emission_powers_dbm
        return np.where(np.isnan(given_dbm), self.values[self._emission_powers], given_dbm)

    @property
    def gains_db(self) -> Floats:
        """(K, S), on top of the site file's."""
        gains_db: Floats = self.by_sensor(self.values)[:, GAIN, None] + self.drifts(self.values)
        return gains_db + float(self.values[COMMON_GAIN])

    def patterns(self, given: Floats, sensors: np.ndarray | int) -> Floats:
        """The antennas as they are fitted."""
        fitted, directional = given.copy(), given[..., antennas.FRONT_TO_BACK] > 0
        fitted[..., antennas.BEARING] += self.by_sensor(self.values)[sensors, TURN]
        fitted[..., antennas.BEAMWIDTH] *= math.exp(self.values[LOG_WIDTH])
        ratios_db = np.maximum(given[..., antennas.FRONT_TO_BACK] + self.values[BACK], 1.0)
        fitted[..., antennas.FRONT_TO_BACK] = ratios_db * directional
        return fitted

    def prior_precisions(self, gain_db: float, drift_db: float) -> Floats:
        """Those of the floors are left to be set."""
        precisions = np.full(len(self.values), _ANY_DB**-2)
        precisions[:COMMON_GAIN] = [prior.deviation**-2 for prior in _PRIORS]
        own = self.by_sensor(precisions)
        own[:, GAIN] = student_precisions(self.by_sensor(self.values)[:, GAIN], gain_db)
        own[:, TURN] = student_precisions(self.by_sensor(self.values)[:, TURN], _TURN_DEG)
        self.drifts(precisions)[:] = student_precisions(self.drifts(self.values), drift_db)
        return precisions

    def levels_dbm(self, paths: Paths) -> Floats:
        levels_dbm: Floats = (
            self.powers_dbm[paths.emissions]
            + self._listed_db[paths.sensors]
            + self.gains_db[paths.sensors, paths.sessions]
            - path_loss_db(self.values[ALPHA], self.values[ATTENUATION], paths.distances_m)
            - self.values[SLAB] * paths.slabs
        )
        if paths.antennas is not None:
            fitted = self.patterns(paths.antennas, paths.sensors)
            levels_dbm -= antennas.loss_db(fitted, *paths.offsets_m.T)
        return levels_dbm

    def slopes(self, paths: Paths) -> sparse.csr_array:
        """Of each path's level, by each unknown."""
        given = ~np.isnan(self._survey.emission_powers_dbm)
        first, ones = self.shared + paths.sensors * self.block, np.ones(len(paths.sensors))
        terms: list[tuple[int | np.ndarray, Floats]] = [
            (ALPHA, -path_loss_db(1.0, 0.0, paths.distances_m)),
            (ATTENUATION, -path_loss_db(0.0, 1.0, paths.distances_m)),
            (SLAB, -paths.slabs),
            (COMMON_GAIN, ones * given.any()),
            (self._emission_powers[paths.emissions], ones * ~given[paths.emissions]),
            (first + GAIN, ones),
            (first + DRIFTS + paths.sessions, ones * (self.sessions > 1)),
        ]
        if paths.antennas is not None:
            fitted = self.patterns(paths.antennas, paths.sensors)
            per_deg = antennas.loss_per_deg(fitted, *paths.offsets_m.T)
            losses_db, ratios_db = antennas.loss_db(fitted, *paths.offsets_m.T), fitted[:, -1]
            behind = (losses_db >= ratios_db) & (ratios_db > 0)
            terms += [(LOG_WIDTH, 2 * losses_db * ~behind), (first + TURN, per_deg)]
            terms.append((BACK, -ones * behind))
        columns = np.column_stack([np.broadcast_to(column, ones.shape) for column, _ in terms])
        values = np.column_stack([slopes for _, slopes in terms])
        starts = np.arange(len(ones) + 1) * len(terms)
        return sparse.csr_array(
            (values.ravel(), columns.ravel(), starts), shape=(len(ones), len(self.values))
        )


def student_precisions(values: Floats, spread: float) -> Floats:
    """Of a prior that lets a few values lie far out."""
    return 5 / (4 * spread**2 + values**2)
