"""Turns what a survey's fit leaves unexplained into each sensor's measured shadowing."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fusiond.arrays import Floats, Indices
from fusiond.calibration.hearing import belief_in, hear
from fusiond.calibration.kriging import SESSION, Kriging, Layer, fit_variances
from fusiond.calibration.path_loss import PathLossFit
from fusiond.calibration.survey import Survey, by_group, groups, means, sums

_MOST_PLACES, _FEWEST_PLACES = 1200, 8  # in one layer
_MOST_CUBES = 30 * _MOST_PLACES**3  # the time of a layer goes with the cube of its places
_USELESS_DB2 = 18.0**2  # the noise of a value that lies deep under the floor
_GAIN_DB2 = 5.0**2
_DEEPEST_SIGMAS = 3.0  # that a silence is taken for

Painted = tuple[Floats, Floats, Floats]  # levels and variances by place, and gains by session
Paint = Callable[[Layer, Floats], Painted]  # each with a row for each fold, and then one for all


class Shadowing(NamedTuple):
    """Of each fold's survey without it, and last of the whole."""

    levels_db: np.ndarray  # (folds + 1, layers, places). Layer 0 is what all sensors share
    variances_db2: np.ndarray
    gains_db: Floats  # (folds + 1, K, S): they are fitted anew with the layers
    layers: dict[int, int]  # by sensor
    drift_db: float
    swing_db: float


class Measured:
    """Takes two passes: near the floor, what a reading says of its link depends on the map."""

    def __init__(
        self, fit: PathLossFit, visit_folds: Indices, advance: Callable[[float], None]
    ) -> None:
        self._fit, self._folds, survey = fit, visit_folds, fit.survey
        self.fold_count = int(visit_folds.max()) + 1
        self._most = min(round((_MOST_CUBES / len(survey.sensors)) ** (1 / 3)), _MOST_PLACES)
        self._places = in_layer_units(survey, survey.emission_places_m, survey.emission_storeys)
        gains_db, links = fit.unknowns.gains_db, survey.links
        self._drifts_db = gains_db - gains_db.mean(axis=1, keepdims=True)
        shadowing_db = self._drifts_db[links.sensors, links.sessions]
        self._measure(shadowing_db, fit.spreads.link_db)
        advance(0.25)
        spots = survey.emission_spots()
        places = np.column_stack([means(spots, axis) for axis in self._places.T])
        for sensor, rows in by_group(links.sensors):
            if layer := self.layers.get(sensor):
                own = layer.covariance(layer.places, self.variances_db2)
                kriging = Kriging(layer, self.variances_db2, own, layer.folds >= -1)
                heard, at = np.unique(spots[links.emissions[rows]], return_inverse=True)
                levels_db = kriging.levels_db(layer.covariance(places[heard], self.variances_db2))
                offsets_db = kriging.gains_db(survey.session_count)
                shadowing_db[rows] = levels_db[at] + offsets_db[links.sessions[rows]]
                advance(0.5 / len(self.layers))
        self._measure(shadowing_db, fit.spreads.fading_db)
        advance(0.25)

    def _measure(self, shadowing_db: Floats, spread_db: float) -> None:
        """Linearised about `shadowing_db`, which has a value for each link that was heard."""
        survey = self._fit.survey
        parts = self._of_readings(shadowing_db, spread_db), self._of_silences()
        sensors, *columns = map(np.concatenate, zip(*parts, strict=True))
        self.layers: dict[int, Layer] = {}
        for sensor, rows in by_group(sensors):
            place_m = survey.sensor_places_m[sensor]
            if not (np.isnan(place_m[0]) or survey.sensors_turning[sensor]):
                layer = self._binned(*(column[rows[columns[2][rows] > 0]] for column in columns))
                if len(layer.places) >= _FEWEST_PLACES:
                    self.layers[sensor] = replace(layer, sensor=place_m / survey.scale_m)
        total_db2 = self._fit.spreads.shadowing_db**2
        self.variances_db2 = fit_variances(list(self.layers.values()), total_db2)

    def _of_readings(self, shadowing_db: Floats, spread_db: float) -> tuple[np.ndarray, ...]:
        """Each link's sensor, emission, value, precision and blur."""
        fit, links, readings = self._fit, self._fit.survey.links, self._fit.survey.link_readings
        links_dbm = fit.links_dbm() - self._drifts_db[links.sensors, links.sessions] + shadowing_db
        heard = hear(fit.survey, links_dbm, fit.floors.by_reading(), spread_db)
        floor_db2 = fit.floors.variances_db2(heard)
        trust = fit.usable * belief_in(heard.residuals_db, heard.variances_db2 + floor_db2)
        slopes = np.maximum(heard.slopes, 0.02)
        noises_db2 = heard.variances_db2 * (fit.spreads.fading_db / spread_db) ** 2 + floor_db2
        values_db = shadowing_db + np.clip(heard.residuals_db / slopes, -40, 40)[readings]
        precisions = (trust * slopes**2 / noises_db2)[readings] * heard.shares
        # What a reading's other links add is as unsure as their shadowing, and never averages out.
        blurs_db2 = fit.spreads.shadowing_db**2 * (1 / np.maximum(heard.shares, 1e-3) - 1)
        return links.sensors, links.emissions, values_db, precisions, blurs_db2

    def _of_silences(self) -> tuple[np.ndarray, ...]:
        """The same, of the readings that would pull at the shadowing as each silence does."""
        fit, paths, spreads = self._fit, self._fit.silence.paths, self._fit.spreads
        slopes, curvatures, _ = fit.silence.pull(fit.silent_dbm(), spreads.link_db)
        curvatures = np.maximum(curvatures, -slopes / (_DEEPEST_SIGMAS * spreads.link_db)) + 1e-12
        noises_db2 = np.maximum(1 / curvatures - spreads.shadowing_db**2, spreads.fading_db**2)
        values_db = slopes / curvatures + self._drifts_db[paths.sensors, paths.sessions]
        return paths.sensors, paths.emissions, values_db, 1 / noises_db2, 0 * slopes

    def _binned(
        self, emissions: Indices, values_db: Floats, precisions: Floats, blurs_db2: Floats
    ) -> Layer:
        survey, places = self._fit.survey, self._places[emissions]
        visits = survey.emission_visits[emissions]
        sessions, folds = survey.visit_sessions[visits], self._folds[visits]
        side = survey.spot_m / survey.scale_m
        while True:
            bins = groups(np.floor(places[:, :2] / side), places[:, 2], sessions, folds)
            noises_db2 = 1 / sums(bins, precisions) + means(bins, blurs_db2, precisions)
            useful = noises_db2 < max(_USELESS_DB2, (2 * self._fit.spreads.link_db) ** 2)
            if useful.sum() <= self._most or side > 1:
                break
            side *= 1.2
        first = np.unique(bins, return_index=True)[1]
        places = np.column_stack([means(bins, axis, precisions) for axis in places.T])
        values_db = means(bins, values_db, precisions)
        layer = Layer(None, places, sessions[first], folds[first], values_db, noises_db2, _GAIN_DB2)
        return layer.select(useful)

    def painted(self, paint: Paint, size: int, advance: Callable[[float], None]) -> Shadowing:
        fit, shape = self._fit, (self.fold_count + 1, len(self.layers) + 1, size)
        levels_db = np.zeros(shape, np.float32)
        variances_db2 = np.full_like(levels_db, fit.spreads.shadowing_db**2)
        gains_db = np.repeat(fit.unknowns.gains_db[None], self.fold_count + 1, axis=0)
        numbers = {sensor: number for number, sensor in enumerate(self.layers, start=1)}
        for sensor, number in numbers.items():
            painted = paint(self.layers[sensor], self.variances_db2)
            levels_db[:, number], variances_db2[:, number], offsets_db = painted
            gains_db[:, sensor] = gains_db[0, sensor].mean() + offsets_db
            advance(1 / len(numbers))
        shared_db, swing_db = self._shared(paint)
        levels_db += shared_db
        drift_db = math.sqrt(self.variances_db2[SESSION])
        return Shadowing(levels_db, variances_db2, gains_db, numbers, drift_db, swing_db)

    def _shared(self, paint: Paint) -> tuple[Floats | float, float]:
        """What all sensors hear alike, as from a hollow, and the swing that it leaves."""
        fit, swing_db2 = self._fit, self._fit.spreads.swing_db**2
        seen_db, noises_db2 = fit.seen_swings_db, 1 / fit.swing_precisions + swing_db2 / 2
        weights = belief_in(seen_db, noises_db2 + swing_db2 / 2) / noises_db2
        layer = self._binned(np.arange(len(weights)), seen_db, weights, 0 * weights)
        if len(layer.places) < _FEWEST_PLACES:
            return 0.0, fit.spreads.swing_db
        layer = replace(layer, gain_db2=0.0)
        variances_db2 = fit_variances([layer], swing_db2)
        own, foreseen_db = layer.covariance(layer.places, variances_db2), 0 * layer.values_db
        for fold, rows in by_group(layer.folds):
            kriging = Kriging(layer, variances_db2, own, layer.folds != fold)
            foreseen_db[rows] = kriging.levels_db(own[rows])
        gained_db2 = layer.values_db**2 - (layer.values_db - foreseen_db) ** 2
        explained_db2 = np.average(gained_db2, weights=1 / (layer.noises_db2 + swing_db2))
        swing_db = math.sqrt(np.clip(swing_db2 - explained_db2, swing_db2 / 4, swing_db2))
        return paint(layer, variances_db2)[0][:, None], swing_db

    def painter(self, places: Floats, dear: Indices) -> Paint:
        """Variances are smooth and dear, so only those of some of the places are worked out."""

        def paint(layer: Layer, variances_db2: Floats) -> Painted:
            own = layer.covariance(layer.places, variances_db2)
            strips = np.array_split(places, 1 + len(places) // 100)  # they stay in the cache
            across = np.concatenate([layer.covariance(strip, variances_db2) for strip in strips])
            levels_db, spreads_db2, gains_db = [], [], []
            for fold in range(self.fold_count + 1):
                kriging = Kriging(layer, variances_db2, own, layer.folds != fold)
                levels_db.append(kriging.levels_db(across))
                spreads_db2.append(kriging.variances_db2(across[dear]))
                gains_db.append(kriging.gains_db(self._fit.survey.session_count))
            return np.array(levels_db), np.array(spreads_db2), np.array(gains_db)

        return paint


def in_layer_units(survey: Survey, places_m: Floats, storeys: Floats) -> Floats:
    return np.column_stack([places_m[:, :2] / survey.scale_m, storeys])
