"""What transmitters at known places show of the sensors' drift, and of rain.

Their links are fixed, so the level of each differs from its own baseline by

    the sensor's drift + the change of the reference's power − rain · distance + fading

A drift moves all links of one sensor alike, and rain moves each by its length. Every one of those
changes follows a random walk with rare leaps, under a Kalman filter that keeps only variances.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

import numpy as np

from fusiond.arrays import Floats
from fusiond.stored import Amount

_SETTLING, _MOST_AVERAGED = 6, 5000  # readings of a link: before it has a say, and in its baseline
_STEP_DB, _DB2_PER_S = 0.2, 1 / 3600  # of the walk: for each window, and as time passes
_LEAP_DB, _LEAP_SIGMAS = 15.0, 3.0
_POWER_SHARE = 0.25  # of a drift's walk: a reference is steadier than a receiver
_FADING_DB, _LEAST_FADING_DB, _FADING_READINGS = 3.0, 0.5, 30
_TAIL_DEGREES = 5.0
_MOVED_M = 0.01


@dataclass(slots=True)
class Drift:
    """In dB, or in dB/km."""

    mean: float = 0.0
    variance: Amount = 0.0


@dataclass(slots=True)
class ReferenceLink:
    distance_m: Amount
    baseline_dbm: float
    readings: Amount = 0.0
    fading_db2: Amount = _FADING_DB**2


class Reading(NamedTuple):
    reference: str
    sensor: str
    distance_m: float
    level_dbm: float  # less the site file's gain


@dataclass(slots=True)
class References:
    # By reference and sensor.
    links: dict[str, dict[str, ReferenceLink]] = field(default_factory=dict)
    drifts: dict[str, Drift] = field(default_factory=dict)  # by sensor
    powers: dict[str, Drift] = field(default_factory=dict)  # by reference
    rain: Drift = field(default_factory=Drift)  # since the baselines
    heard_s: float | None = None  # when a link last had a say
    survey: float | None = None  # tells the calibration that the baselines go with from another
    learned_from: list[str] = field(default_factory=list)  # for the path loss and the gains

    def expect(self, reading: Reading) -> None:
        """As a survey has heard it."""
        link = ReferenceLink(reading.distance_m, reading.level_dbm, _FADING_READINGS)
        self.links.setdefault(reading.reference, {})[reading.sensor] = link

    def hear(self, time_s: float, readings: Sequence[Reading], span_m: float) -> None:
        links = [self._link(each) for each in readings]
        settled = [
            pair for pair in zip(readings, links, strict=True) if pair[1].readings >= _SETTLING
        ]
        if settled:
            pause_s = math.inf if self.heard_s is None else abs(time_s - self.heard_s)
            self._follow(settled, _STEP_DB**2 + min(_DB2_PER_S * pause_s, 1.0), span_m / 1000)
            self.heard_s = time_s
        for reading, link in zip(readings, links, strict=True):
            error_db, link.readings = self._error_db(reading, link), link.readings + 1
            if link.readings > _SETTLING:
                most_db = _LEAP_SIGMAS * math.sqrt(link.fading_db2)
                error_db = min(max(error_db, -most_db), most_db)
            link.readings = min(link.readings, _MOST_AVERAGED)
            # Once it has a say, only what the changes cannot explain moves a baseline, and slowly.
            link.baseline_dbm += error_db / link.readings
            link.fading_db2 += (error_db**2 - link.fading_db2) / min(
                link.readings + 2, _FADING_READINGS
            )

    def _link(self, reading: Reading) -> ReferenceLink:
        self.drifts.setdefault(reading.sensor, Drift())
        self.powers.setdefault(reading.reference, Drift())
        links = self.links.setdefault(reading.reference, {})
        link = links.get(reading.sensor)
        if link is None or abs(link.distance_m - reading.distance_m) > _MOVED_M:
            link = links[reading.sensor] = ReferenceLink(reading.distance_m, 0.0)
            link.baseline_dbm = self._error_db(reading, link)
        return link

    def _error_db(self, reading: Reading, link: ReferenceLink) -> float:
        change_db = self.drifts[reading.sensor].mean + self.powers[reading.reference].mean
        change_db -= self.rain.mean * link.distance_m / 1000
        return reading.level_dbm - link.baseline_dbm - change_db

    def _follow(
        self, pairs: list[tuple[Reading, ReferenceLink]], walk_db2: float, span_km: float
    ) -> None:
        sensors, sensor_of = np.unique([x.sensor for x, _ in pairs], return_inverse=True)
        names, name_of = np.unique([x.reference for x, _ in pairs], return_inverse=True)
        changes = [*map(self.drifts.__getitem__, sensors), *map(self.powers.__getitem__, names)]
        changes.append(self.rain)
        slopes = np.column_stack(
            [np.eye(len(names))[name_of], [-link.distance_m / 1000 for _, link in pairs]]
        )
        errors_db = np.array([self._error_db(*pair) for pair in pairs])
        noises_db2 = np.array([x.fading_db2 * (1 + 1 / x.readings) for _, x in pairs])
        equations = _Equations(sensor_of, slopes, errors_db, noises_db2 + _LEAST_FADING_DB**2)
        scales = np.r_[np.ones(len(sensors)), np.full(len(names), _POWER_SHARE), span_km**-2]
        usual = np.array([each.variance for each in changes]) + walk_db2 * scales
        steps, variances = equations.solve(usual + _LEAP_DB**2 * scales)
        # All drifts against all powers is a direction that no reading sees.
        common = float(np.median(steps[len(sensors) : -1]))
        steps[: len(sensors)] += common
        steps[len(sensors) : -1] -= common
        leapt = steps**2 > _LEAP_SIGMAS**2 * (variances + usual)
        if 2 * np.count_nonzero(leapt) > len(sensors) / 2:  # then the smaller changes are real too
            leapt[:] = True
        steps, variances = equations.solve(usual + leapt * steps**2)
        for change, step, variance in zip(changes, steps.tolist(), variances.tolist(), strict=True):
            change.mean, change.variance = change.mean + step, variance
        common = median(each.mean for each in self.powers.values())
        for group, sign in (self.drifts, 1), (self.powers, -1):
            for change in group.values():
                change.mean += sign * common

    def keep(self, references: Sequence[str], sensors: Sequence[str]) -> None:
        """Forgets those that have left the site file."""
        self.learned_from = [name for name in self.learned_from if name in references]
        self.powers = {name: self.powers[name] for name in references if name in self.powers}
        self.drifts = {name: self.drifts[name] for name in sensors if name in self.drifts}
        self.links = {
            name: {sensor: links[sensor] for sensor in sensors if sensor in links}
            for name in references
            if (links := self.links.get(name))
        }


class _Equations(NamedTuple):
    """Each link has one sensor's unknown, and slopes by the few that all share."""

    sensor_of: np.ndarray
    slopes: Floats
    errors_db: Floats
    noises_db2: Floats

    def solve(self, priors: Floats) -> tuple[Floats, Floats]:
        """Robustly. A sensor's variance, and a power's, is that with the others known."""
        sensor_of, slopes, errors_db, noises_db2 = self
        size, weights = len(priors) - slopes.shape[1], 1 / noises_db2
        for _ in range(3):
            own = np.bincount(sensor_of, weights) + 1 / priors[:size]
            across = np.zeros((size, slopes.shape[1]))
            np.add.at(across, sensor_of, weights[:, None] * slopes)
            pulls, direct = np.bincount(sensor_of, weights * errors_db), slopes.T * weights @ slopes
            direct += np.diag(1 / priors[size:])
            covariance = np.linalg.inv(direct - across.T / own @ across)
            shared = covariance @ (slopes.T @ (weights * errors_db) - across.T @ (pulls / own))
            each = (pulls - across @ shared) / own
            left_db = errors_db - each[sensor_of] - slopes @ shared
            weights = _TAIL_DEGREES / (_TAIL_DEGREES * noises_db2 + left_db**2)
        variances = 1 / own, 1 / direct.diagonal()[:-1], covariance[-1, -1:]
        return np.append(each, shared), np.concatenate(variances)
