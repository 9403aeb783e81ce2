"""One body of knowledge of an area. Without a survey, its maps are blank and its guesses wide."""

import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean, pstdev

import numpy as np

from fusiond.config.site import Area, Range
from fusiond.estimator.links.problem import UNKNOWN_CHANNEL
from fusiond.estimator.problem import Floats, Normal
from fusiond.knowledge.calibration import Calibration, Tuning, in_coordinates_of
from fusiond.knowledge.extent import Extent
from fusiond.knowledge.gains import Gains, Residuals
from fusiond.knowledge.health import SensorHealth
from fusiond.knowledge.listening import Listening
from fusiond.knowledge.loudness import NAMED_DB, Loudness
from fusiond.knowledge.path_loss import (
    LOG_SHADOWING,
    QUANTITIES,
    Evidence,
    PathLoss,
    Structure,
    no_evidence,
)
from fusiond.knowledge.powers import SPREAD_DB, Powers
from fusiond.knowledge.references import Reading, References
from fusiond.knowledge.sensors import SensorSpecs, Specs
from fusiond.knowledge.structure import antennas_of, storeys_of
from fusiond.knowledge.zones import Zones

_NEAREST_REFERENCE_M = 0.5
_RAIN_SHARE = 0.25  # of the survey's attenuation: rain matters at frequencies that dry air absorbs


@dataclass(slots=True)
class Contribution:
    """What one scene has added to the learned knowledge, so that it can be left out or replaced."""

    places_m: list[list[float]] = field(default_factory=list)  # x and y of its transmitters
    path_loss: list[Evidence] = field(default_factory=no_evidence)
    residuals: dict[str, Residuals] = field(default_factory=dict)
    structure: list[Evidence] = field(default_factory=no_evidence)
    loud_nats: dict[str, float] = field(default_factory=dict)  # against its loudest sensor

    def __post_init__(self) -> None:
        sizes = {len(self.path_loss), len(self.structure)}
        if sizes != {len(QUANTITIES)} or any(len(x) != 2 for x in self.places_m):
            raise ValueError("a scene's contribution is incomplete")


@dataclass(slots=True)
class Learned:
    """From the air, as the area runs."""

    path_loss: PathLoss = field(default_factory=PathLoss)
    gains: Gains = field(default_factory=Gains)
    powers: Powers = field(default_factory=Powers)
    health: SensorHealth = field(default_factory=SensorHealth)
    structure: Structure = field(default_factory=Structure)
    listening: Listening = field(default_factory=Listening)
    loudness: Loudness = field(default_factory=Loudness)
    references: References = field(default_factory=References)
    from_references: dict[str, Contribution] = field(default_factory=dict)


class SiteKnowledge:
    def __init__(self, area: Area, calibration: Calibration | None) -> None:
        self.area = area
        self.calibration = calibration and in_coordinates_of(area, calibration)
        self.survey = survey = None if calibration and calibration.floors_only else self.calibration
        self.maps, self.spots = (survey.maps, survey.spots) if survey else (None, None)
        self.tuning = survey.tuning if survey else Tuning()
        self.sensors = SensorSpecs(area, self.calibration)
        self.extent = Extent(area)
        self.zones = Zones(area)
        self.storeys = storeys_of(area)
        if (
            survey
            and len(self.storeys.floors_m) == 1
            and not (area.storeys or area.transmitter_z_m)
        ):
            self.storeys = replace(self.storeys, transmitter_z_m=survey.transmitter_z_m)
        directional = any(each.antenna for each in area.sensors.values())
        # Every sensor hears alike from all sides, and every transmitter has the same height.
        self.plain = not (directional or area.storeys or len(self.storeys.floors_m) > 1)
        # A short move changes a level by its distance alone, and no zone waits for a posterior.
        self.shiftable = self.plain and not (self.maps or self.spots or self.zones)
        self.listed_places_m = {
            name: [each.x_m, each.y_m, each.z_m]
            for name, each in area.sensors.items()
            if not each.antenna or each.antenna.bearing_deg is not None
        }
        # A number of its own, by which areas stagger their slow work.
        self.phase = zlib.crc32(ascii(sorted(self.listed_places_m.values())).encode())
        self.learned = Learned()
        self._firsts = list(UNKNOWN_CHANNEL.across(self.extent.listed_span_m)[: len(QUANTITIES)])
        self._first_power = None
        if survey:
            shadowing = math.log(max(survey.unexplained_db, 1e-6)), LOG_SHADOWING.local_deviation
            dry, deviation = survey.attenuation_db_per_km
            attenuation = Normal(dry, math.hypot(deviation, _RAIN_SHARE * dry, 1e-3))
            alpha = Normal(survey.alpha.mean, max(survey.alpha.deviation, 1e-3))
            self._firsts = [alpha, attenuation, Normal(*shadowing)]
            spread_db = math.hypot(pstdev(survey.powers_dbm), SPREAD_DB)
            self._first_power = Normal(fmean(survey.powers_dbm), spread_db)

    def first_learned(self) -> Learned:
        """Before anything is heard."""
        learned = Learned()
        for name, sensor in self.survey.sensors.items() if self.survey else ():
            if sensor.threshold_dbm is not None:
                learned.listening.expect(name, sensor.threshold_dbm, sensor.listening)
        if self.survey:
            learned.references.survey = self.survey.alpha.mean + self.survey.shadowing_db
            for name in self.area.references:
                for sensor_name, level_dbm in self.survey.references_dbm.get(name, {}).items():
                    if reading := self.reference_reading(name, sensor_name, level_dbm):
                        learned.references.expect(reading)
        return learned

    def reference_place_m(self, name: str) -> tuple[float, float, float]:
        reference = self.area.references[name]
        z_m = float(self.storeys.heights_m[0]) if reference.z_m is None else reference.z_m
        return reference.x_m, reference.y_m, z_m

    def reference_reading(self, name: str, sensor: str, level_dbm: float) -> Reading | None:
        if (place_m := self.listed_places_m.get(sensor)) is None:
            return None
        distance_m = max(math.dist(self.reference_place_m(name), place_m), _NEAREST_REFERENCE_M)
        return Reading(name, sensor, distance_m, level_dbm)

    def antennas(self, sensors: Sequence[str], bearings_deg: Floats | None) -> Floats | None:
        """As the survey found them, unless the site file has changed them since."""
        antennas = antennas_of(self.area, sensors, bearings_deg)
        if antennas is not None and self.survey:
            for row, name in enumerate(sensors):
                if (surveyed := self.survey.sensors.get(name)) and surveyed.antennas:
                    (given, fitted), now = surveyed.antennas, antennas[row].tolist()
                    turns = bearings_deg is not None and not math.isnan(bearings_deg[row])
                    if given[turns:] == now[turns:]:
                        antennas[row] += np.subtract(fitted, given)
        return antennas

    def specs(self, sensors: tuple[str, ...], time_s: float) -> Specs:
        """With the excess of a sensor that is too loud as part of its gain."""
        specs = self.sensors.of(sensors, time_s)
        if drifts := self.learned.references.drifts:  # which the levels have been corrected for
            drifts_db = [drifts[name].mean if name in drifts else 0.0 for name in sensors]
            specs = specs._replace(ceilings_dbm=specs.ceilings_dbm - drifts_db)
        if excesses_db := self.learned.loudness.excesses_db:
            added_db = [excesses_db.get(name, 0.0) for name in sensors]
            return specs._replace(gains_db=specs.gains_db + added_db)
        return specs

    def saturated(self, levels_dbm: Mapping[str, float], time_s: float) -> list[str]:
        """The sensors whose level is only a lower bound."""
        if not self.sensors.may_saturate:
            return []
        ceilings_dbm = self.sensors.of(tuple(levels_dbm), time_s).ceilings_dbm.tolist()
        rows = zip(levels_dbm.items(), ceilings_dbm, strict=True)
        return [name for (name, level_dbm), ceiling_dbm in rows if level_dbm >= ceiling_dbm]

    def too_loud_db(self, sensors: Sequence[str]) -> dict[str, float]:
        """Those which have proved to read far higher than the site file and the survey say."""
        gains, excesses_db = self.learned.gains, self.learned.loudness.excesses_db
        if not excesses_db and gains.highest_db() < NAMED_DB:
            return {}
        rows = zip(sensors, gains.gains_db(sensors, {}).tolist(), strict=True)
        totals_db = ((name, gain_db + excesses_db.get(name, 0.0)) for name, gain_db in rows)
        return {name: total_db for name, total_db in totals_db if total_db >= NAMED_DB}

    def path_loss(self, time_s: float, own: Contribution) -> list[Normal]:
        """The priors of α, the attenuation in dB/km and ln σ for the scene that gave `own`."""
        priors = self.dry_path_loss(time_s, own)
        if (rain := self.rain_db_per_km(time_s)) is not None:
            priors[1] = Normal(priors[1].mean + rain, priors[1].deviation)
        return priors

    def dry_path_loss(self, time_s: float, own: Contribution) -> list[Normal]:
        """The same, without the rain that references show."""
        return self.learned.path_loss.priors(time_s, self._firsts, own.path_loss)

    def learn_path_loss(self, time_s: float, new: list[Evidence], replaced: list[Evidence]) -> None:
        new[1].mean -= self.rain_db_per_km(time_s) or 0.0
        self.learned.path_loss.learn(time_s, new, replaced)

    def rain_db_per_km(self, time_s: float) -> float | None:
        """Since the references' baselines. None unless they are heard."""
        heard_s = self.learned.references.heard_s
        if heard_s is None or time_s - heard_s > self.area.name_expiry_s:
            return None
        return self.learned.references.rain.mean

    def structure(self, time_s: float, own: Contribution) -> list[Normal]:
        """The same of a slab's loss in dB, ln of the antennas' scatter, and ln of the lobe."""
        firsts = [quantity.first for quantity in Structure.quantities]
        if self.survey and self.survey.slab_db:
            firsts[0] = self.survey.slab_db
        return self.learned.structure.priors(time_s, firsts, own.structure)

    @property
    def usual_attenuation_db_per_km(self) -> Normal:
        """Whatever the weather has been of late."""
        return self._firsts[1]

    def channel(self, time_s: float) -> tuple[float, float, float]:
        """The α, attenuation in dB/km and σ to expect, within what the site file allows."""
        alpha, attenuation, log_shadowing = self.path_loss(time_s, Contribution())
        given_db = self.area.shadowing_db
        return (
            _within(alpha.mean, self.area.alpha),
            _within(attenuation.mean, self.area.attenuation_db_per_km),
            math.exp(min(log_shadowing.mean, 5.0)) if given_db is None else given_db,
        )

    def power(self, name: str | None, alpha: Normal, attenuation: Normal) -> Normal | None:
        """The prior of a transmitter's level 1 m away, given those of the path loss."""
        low, high = self.area.alpha
        alpha = Normal(_within(alpha.mean, (low, high)), min(alpha.deviation, high - low))
        attenuation_db_per_km = _within(attenuation.mean, self.area.attenuation_db_per_km)
        learned = self.learned.powers.prior(name, alpha, attenuation_db_per_km)
        return learned or (None if self.area.power_dbm else self._first_power)

    def age(self, gap_s: float) -> None:
        self.learned.gains.age(gap_s)
        self.learned.powers.age(gap_s)
        learned = self.learned
        for by_sensor in learned.gains, learned.health, learned.listening, learned.loudness:
            by_sensor.bound(len(self.area.sensors))


def _within(value: float, limits: Range) -> float:
    return min(max(value, limits[0]), limits[1])
