"""All that is known of an area. Without a survey, its map is blank and its guesses are wide."""

import math
from dataclasses import dataclass, field, replace
from statistics import fmean, pstdev

import numpy as np

from fusiond.arrays import Floats
from fusiond.config.site import Area, Bounds
from fusiond.estimator.posterior import links as link
from fusiond.estimator.posterior import propagation as unknown
from fusiond.estimator.posterior.belief import Belief
from fusiond.estimator.posterior.links import Links
from fusiond.estimator.posterior.propagation import ALPHA, ATTENUATION, SHARED, Propagation
from fusiond.estimator.problem import Normal
from fusiond.model.link import path_loss_db
from fusiond.site.antennas import surveyed_antennas
from fusiond.site.calibration import SESSION_GAP_S, Calibration, Tuning, in_coordinates_of
from fusiond.site.extent import Extent, diagonal_m
from fusiond.site.parameters import LearnedPropagation, Powers
from fusiond.site.radio_map import radio_map_of
from fusiond.site.receivers import Receivers
from fusiond.site.references import Reading, References
from fusiond.site.sensors import SensorSpecs
from fusiond.site.structure import storeys_of
from fusiond.site.zones import Zones
from fusiond.stored import Amount

_NEAREST_REFERENCE_M = 0.5
_RAIN_SHARE = 1.5  # of the survey's attenuation: rain matters at frequencies that dry air absorbs
_SURVEYED_LOG_SHADOWING, _SURVEYED_POWER_DB = 0.1, 3.0  # their deviations
_OUTDATED_S = 14 * 86_400.0  # by then, antennas, settings and batteries are not what they were
_PUBLISHED_SHARE = 0.1  # of the first variance of the path loss
_MOST_LAYOUTS = 64


@dataclass(slots=True)
class Learned:
    """From the air, as the area runs."""

    propagation: LearnedPropagation | None = None
    receivers: Receivers = field(default_factory=Receivers)
    powers: Powers = field(default_factory=Powers)
    references: References = field(default_factory=References)
    fading_db: Amount = 2.5  # the mean of late: a new one's first guess
    repeats: Amount = 1.0  # the share of readings that equal their link's last
    # Of the sensors that hear a name, the share that report in one window. Scanners take turns.
    report_rate: Amount = 1.0


class SiteModel:
    def __init__(self, area: Area, calibration: Calibration | None) -> None:
        self.area = area
        calibration = calibration and in_coordinates_of(area, calibration)
        self.survey = survey = None if calibration and calibration.floors_only else calibration
        self.tuning = survey.tuning if survey else Tuning()
        self.sensors, self.extent, self.zones = (
            SensorSpecs(area, calibration),
            Extent(area),
            Zones(area),
        )
        self.storeys = storeys_of(area)
        if survey and area.transmitter_z_m is None and len(area.storeys) < 2:
            above_m = survey.transmitter_z_m - self.storeys.elevations_m[0]
            self.storeys = replace(self.storeys, transmitter_z_m=above_m)
        self.radio_map = radio_map_of(survey, self.storeys)
        if survey:
            deviation_db = math.hypot(
                pstdev(survey.powers_dbm), survey.swing_db, _SURVEYED_POWER_DB
            )
            self._power_dbm = Normal(fmean(survey.powers_dbm), deviation_db)
        self.listed_places_m = {
            name: [each.x_m, each.y_m, each.z_m]
            for name, each in area.sensors.items()
            if not each.antenna or each.antenna.bearing_deg is not None
        }
        self.learned = self.first_learned()
        self.time_s, self.bounds_m = 0.0, (0.0, 0.0, 1.0, 1.0)
        self._layouts: dict[tuple[tuple[str, ...], bytes], Floats] = {}
        self._first: Propagation | None = None
        self._prior: Propagation | None = None

    def first_learned(self) -> Learned:
        """Before anything is heard."""
        learned = Learned()
        if survey := self.survey:
            learned.fading_db = survey.fading_db
            learned.references.survey = survey.alpha.mean + survey.shadowing_db
            for name, sensor in survey.sensors.items():
                if sensor.threshold_dbm is not None:
                    learned.receivers.expect(name, sensor.threshold_dbm, sensor.listening)
            for name in self.area.references:
                for sensor_name, level_dbm in survey.references_dbm.get(name, {}).items():
                    if reading := self.reference_reading(name, sensor_name, level_dbm):
                        learned.references.expect(reading)
        return learned

    def begin_window(self, time_s: float, gap_s: float, bounds_m: Bounds) -> None:
        if bounds_m != self.bounds_m:
            self._first, self._layouts = None, {}
        self.time_s, self.bounds_m, self._prior = time_s, bounds_m, None
        if gap_s > SESSION_GAP_S:  # a survey has each day's gains, and what was learned was of one
            self.learned.receivers.forget_gains(
                0.0 if self.survey else math.exp(-gap_s / _OUTDATED_S)
            )
        if gap_s > _OUTDATED_S:
            self.learned.powers = Powers()
        self.learned.receivers.bound(len(self.area.sensors))

    @property
    def span_m(self) -> float:
        return diagonal_m(self.bounds_m)

    def first_propagation(self) -> Propagation:
        """As the site file and the survey have it."""
        if self._first is None:
            area = self.area
            first = Propagation.unknown(
                self.span_m, area.alpha, area.attenuation_db_per_km, area.shadowing_db
            )
            if survey := self.survey:
                dry, deviation = survey.attenuation_db_per_km
                shadowing = math.log(max(survey.shadowing_db, unknown.EXACT_DB))
                first = first.knowing(ALPHA, survey.alpha)
                first = first.knowing(
                    ATTENUATION, Normal(dry, math.hypot(deviation, _RAIN_SHARE * dry))
                )
                first = first.knowing(
                    unknown.LOG_SHADOWING, Normal(shadowing, _SURVEYED_LOG_SHADOWING)
                )
                first = first.knowing(unknown.SLAB, survey.slab_db or unknown.UNKNOWN_SLAB_DB)
            self._first = first
        return self._first

    def propagation(self) -> Propagation:
        """The prior of a solve."""
        if self._prior is None:
            prior = self._learned_now().prior(self.first_propagation())
            self._prior = prior._replace(mean=prior.mean + self._rain())
        return self._prior

    def learn_propagation(self, belief: Belief) -> None:
        self.learned.propagation, self._prior = self._learned_now(), None
        self.learned.propagation.learn(self.first_propagation(), belief, self._rain())

    def start_from(self, time_s: float, alpha: float, attenuation_db_per_km: float) -> None:
        """As a published estimate has them."""
        first = self.first_propagation()
        mean, covariance = first.mean.copy(), first.covariance.copy()
        mean[[ALPHA, ATTENUATION]] = alpha, attenuation_db_per_km
        covariance[: ATTENUATION + 1] *= _PUBLISHED_SHARE
        self.learned.propagation = LearnedPropagation(mean, covariance, time_s)

    def _learned_now(self) -> LearnedPropagation:
        first, learned = self.first_propagation(), self.learned.propagation
        if learned is None:
            return LearnedPropagation(first.mean, first.covariance, self.time_s)
        return learned if learned.time_s == self.time_s else learned.at(self.time_s, first)

    def _rain(self) -> Floats:
        """Since the references' baselines, while they are heard."""
        shift, references = np.zeros(SHARED), self.learned.references
        if (
            references.heard_s is not None
            and self.time_s - references.heard_s <= self.area.name_expiry_s
        ):
            shift[ATTENUATION] = references.rain.mean
        return shift

    def layout(self, sensors: tuple[str, ...], poses: Floats) -> Floats:
        """Links without readings. `poses` has x, y, z and the bearing, or NaN, in its rows."""
        if (table := self._layouts.get(key := (sensors, poses.tobytes()))) is None:
            if len(self._layouts) >= _MOST_LAYOUTS:
                self._layouts.clear()
            antennas = surveyed_antennas(self.area, self.survey, sensors, poses[3])
            several = len(set(sensors)) < len(sensors)
            numbers = np.unique(sensors, return_inverse=True)[1] if several else None
            table = link.lay_out(poses[:3].T, antennas, self.storeys, self.span_m, numbers)
            if len(self.radio_map.densities) > 1:  # a map holds where its sensor was surveyed
                specs = self.sensors.of(sensors, self.time_s)
                moved_m = np.hypot(poses[0] - specs.surveyed_x_m, poses[1] - specs.surveyed_y_m)
                table[link.LAYER] = specs.layers * (moved_m < table[link.SPACING] / 20)
            self._layouts[key] = table
        return table

    def links(self, table: Floats, name: str | None, propagation: Propagation) -> Links:
        """The problem of these readings. `name` is that under which the power is learned."""
        spacing_m, powers, surveyed = link.spacing_m(table), self.learned.powers, None
        reference_m = powers.reference_m or spacing_m / 2
        if survey := self.survey:
            loss_db = path_loss_db(
                survey.alpha.mean, survey.attenuation_db_per_km.mean, reference_m
            )
            surveyed = Normal(self._power_dbm.mean - float(loss_db), self._power_dbm.deviation)
        if level := powers.prior(name, surveyed, propagation.shadowing_db):
            path_loss = propagation.value(ALPHA), propagation.value(ATTENUATION)
            there_db, here_db = path_loss_db(*path_loss, np.array([reference_m, spacing_m / 2]))
            level = Normal(level.mean + there_db - here_db, level.deviation)
        return Links(
            table,
            propagation,
            self.bounds_m,
            spacing_m,
            level,
            self.area.power_dbm,
            self.storeys,
            self.radio_map,
            survey.nearest_m if survey else 0.0,
        )

    def reference_place_m(self, name: str) -> tuple[float, float, float]:
        reference = self.area.references[name]
        z_m = float(self.storeys.heights_m[0]) if reference.z_m is None else reference.z_m
        return reference.x_m, reference.y_m, z_m

    def reference_reading(self, name: str, sensor: str, level_dbm: float) -> Reading | None:
        if (place_m := self.listed_places_m.get(sensor)) is None:
            return None
        distance_m = max(math.dist(self.reference_place_m(name), place_m), _NEAREST_REFERENCE_M)
        return Reading(name, sensor, distance_m, level_dbm)
