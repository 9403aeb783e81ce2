"""Draws the shadowing maps: once from the whole survey, and once without each fold."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import map_coordinates

from fusiond.calibration.hearing import belief_in, hear
from fusiond.calibration.kriging import SESSION, Kriging, Layer, fit_variances
from fusiond.calibration.path_loss import PathLossFit
from fusiond.calibration.survey import Indices, Survey, groups, means, sums
from fusiond.estimator.places.maps import Grid, Maps
from fusiond.estimator.problem import Floats
from fusiond.knowledge.calibration import search_bounds_m

_MOST_CELLS = 10_000
_MOST_VALUES = 4_000_000  # in all layers, which bounds the file and the daemon's memory
_MOST_PLACES = 1200  # in one layer; the time goes with its cube
_FEWEST_PLACES = 8
_USELESS_DB2 = 18.0**2  # the noise of a value that lies deep under the floor
_GAIN_DB2 = 5.0**2
_VARIANCE_STRIDE = 3  # variances are smooth and dear, so every third cell will do


@dataclass(frozen=True, slots=True, eq=False)
class Mapped:
    maps: Maps
    layers: dict[int, int]  # by sensor
    gains_db: Floats  # (K, S): they are fitted anew with the maps
    drift_db: float
    swing_db: float


def draw_maps(
    fit: PathLossFit, visit_folds: Indices, advance: Callable[[float], None]
) -> list[Mapped]:
    """One for each fold, made without it, and last the one made of everything."""
    survey = fit.survey
    layers, variances_db2 = _settled_layers(fit, visit_folds, advance)
    grid = _grid(survey, len(layers) + 1)
    fold_count = int(visit_folds.max()) + 1
    painter = _Painter(survey, grid, fold_count)
    levels_db = np.zeros((fold_count + 1, len(layers) + 1, grid.size + 1), np.float32)
    spreads_db2 = np.full_like(levels_db, fit.spreads.shadowing_db**2)
    gains_db = np.repeat(fit.gains_db[None], fold_count + 1, axis=0)
    for index, (sensor, layer) in enumerate(layers.items(), start=1):
        levels_db[:, index, :-1], spreads_db2[:, index, :-1], offsets_db = painter.paint(
            layer, variances_db2
        )
        gains_db[:, sensor] = fit.gains_db[sensor].mean() + offsets_db
        advance(0.6 / len(layers))
    shared_db, swing_db = _shared(fit, visit_folds, painter)
    levels_db[:, :, :-1] += shared_db[:, None]
    numbers = {sensor: index for index, sensor in enumerate(layers, start=1)}
    drift_db = math.sqrt(variances_db2[SESSION])
    return [
        Mapped(Maps(grid, levels, spreads), numbers, gains, drift_db, swing_db)
        for levels, spreads, gains in zip(levels_db, spreads_db2, gains_db, strict=True)
    ]


def _settled_layers(
    fit: PathLossFit, visit_folds: Indices, advance: Callable[[float], None]
) -> tuple[dict[int, Layer], Floats]:
    """Takes two passes: near the floor, what a reading says of its link depends on the map."""
    survey = fit.survey
    sensors = survey.reading_sensors[survey.link_readings]
    sessions = survey.reading_sessions[survey.link_readings]
    drifts_db = (fit.gains_db - fit.gains_db.mean(axis=1, keepdims=True))[sensors, sessions]
    total_db2 = fit.spreads.shadowing_db**2
    layers = _layers(fit, visit_folds, drifts_db, drifts_db, fit.spreads.link_db)
    variances_db2 = fit_variances(list(layers.values()), total_db2)
    advance(0.1)
    shadowing_db = drifts_db.copy()
    spots = groups(np.floor(survey.emission_places_m[:, :2] / survey.spot_m))
    places = np.column_stack([means(spots, axis) for axis in _places(survey).T])
    for sensor, layer in layers.items():
        own = layer.covariance(layer.places, variances_db2)
        kriging = Kriging(layer, variances_db2, own, layer.folds >= 0)
        links = sensors == sensor
        heard, at = np.unique(spots[survey.link_emissions[links]], return_inverse=True)
        levels_db = kriging.levels_db(layer.covariance(places[heard], variances_db2))
        shadowing_db[links] = (
            levels_db[at] + kriging.gains_db(fit.gains_db.shape[1])[sessions[links]]
        )
        advance(0.2 / len(layers))
    layers = _layers(fit, visit_folds, drifts_db, shadowing_db, fit.spreads.fading_db)
    variances_db2 = fit_variances(list(layers.values()), total_db2)
    advance(0.1)
    return layers, variances_db2


def _layers(
    fit: PathLossFit,
    visit_folds: Indices,
    drifts_db: Floats,
    shadowing_db: Floats,
    spread_db: float,
) -> dict[int, Layer]:
    """Each fixed sensor's readings as values of shadowing, linearised about `shadowing_db`."""
    survey, readings = fit.survey, fit.survey.link_readings
    links_dbm = fit.links_dbm() - drifts_db + shadowing_db
    heard = hear(survey, links_dbm, fit.floors.by_reading(), spread_db)
    floor_db2 = fit.floors.variances_db2(heard)
    trust = fit.usable * belief_in(heard.residuals_db, heard.variances_db2 + floor_db2)
    slopes = np.maximum(heard.slopes, 0.02)
    noises_db2 = heard.variances_db2 * (fit.spreads.fading_db / spread_db) ** 2 + floor_db2
    values_db = shadowing_db + np.clip(heard.residuals_db / slopes, -40, 40)[readings]
    precisions = (trust * slopes**2 / noises_db2)[readings] * heard.shares
    # What the other links of a reading add is as unsure as their shadowing, and never averages out.
    blurs_db2 = fit.spreads.shadowing_db**2 * (1 / np.maximum(heard.shares, 1e-3) - 1)
    layers = {}
    for sensor in np.flatnonzero(~np.isnan(survey.sensor_places_m[:, 0])).tolist():
        links = (survey.reading_sensors[readings] == sensor) & (precisions > 0)
        layer = _binned(
            survey,
            visit_folds,
            survey.link_emissions[links],
            *(column[links] for column in (values_db, precisions, blurs_db2)),
        )
        if len(layer.places) >= _FEWEST_PLACES:
            layers[sensor] = replace(layer, sensor=survey.sensor_places_m[sensor] / survey.extent_m)
    return layers


def _binned(
    survey: Survey,
    visit_folds: Indices,
    emissions: Indices,
    values_db: Floats,
    precisions: Floats,
    blurs_db2: Floats,
) -> Layer:
    visits = survey.emission_visits[emissions]
    sessions, folds = survey.visit_sessions[visits], visit_folds[visits]
    side_m = survey.spot_m
    while True:
        bins = groups(np.floor(survey.emission_places_m[emissions, :2] / side_m), sessions, folds)
        noises_db2 = 1 / sums(bins, precisions) + means(bins, blurs_db2, precisions)
        useful = noises_db2 < _USELESS_DB2
        if useful.sum() <= _MOST_PLACES:
            break
        side_m *= 1.2
    first = np.unique(bins, return_index=True)[1]
    places = np.column_stack(
        [means(bins, axis, precisions) for axis in _places(survey)[emissions].T]
    )
    values_db = means(bins, values_db, precisions)
    layer = Layer(None, places, sessions[first], folds[first], values_db, noises_db2, _GAIN_DB2)
    return layer.select(useful)


def _places(survey: Survey) -> Floats:
    return survey.emission_places_m[:, :2] / survey.extent_m


def _shared(fit: PathLossFit, visit_folds: Indices, painter: "_Painter") -> tuple[Floats, float]:
    """The map of what all sensors hear alike, as from a hollow, and the swing that it leaves."""
    swing_db2, precisions = fit.spreads.swing_db**2, fit.swing_precisions
    seen_db, noises_db2 = fit.seen_swings_db, 1 / precisions + swing_db2 / 2
    weights = belief_in(seen_db, noises_db2 + swing_db2 / 2) / noises_db2
    emissions = np.arange(len(weights))
    layer = _binned(fit.survey, visit_folds, emissions, seen_db, weights, 0 * weights)
    if len(layer.places) < _FEWEST_PLACES:
        return np.zeros((painter.fold_count + 1, painter.grid.size)), fit.spreads.swing_db
    layer = replace(layer, gain_db2=0.0)
    levels_db = painter.paint(layer, fit_variances([layer], swing_db2))[0]
    cells = painter.grid.cells(*(layer.places * fit.survey.extent_m).T)
    foreseen_db = np.pad(levels_db, ((0, 0), (0, 1)))[layer.folds, cells]
    gained_db2 = layer.values_db**2 - (layer.values_db - foreseen_db) ** 2
    explained_db2 = np.average(gained_db2, weights=1 / (layer.noises_db2 + swing_db2))
    return levels_db, math.sqrt(np.clip(swing_db2 - explained_db2, swing_db2 / 4, swing_db2))


def _grid(survey: Survey, layer_count: int) -> Grid:
    spots_m = survey.spots()
    bounds_m = np.reshape(search_bounds_m(survey.area, spots_m), (2, 2))
    # Bounds that are far wider than the site would only make the cells coarse.
    known_m = np.concatenate([spots_m, survey.reading_places_m[:, :2]])
    reach_m = np.array([known_m.min(axis=0), known_m.max(axis=0)])
    reach_m += survey.extent_m / 4 * np.array([[-1], [1]])
    (west_m, south_m), (east_m, north_m) = np.clip(bounds_m, *reach_m).tolist()
    width_m, height_m = max(east_m - west_m, survey.spot_m), max(north_m - south_m, survey.spot_m)
    cell_m = math.sqrt(width_m * height_m / min(_MOST_CELLS, _MOST_VALUES / layer_count))
    return Grid(west_m, south_m, cell_m, math.ceil(width_m / cell_m), math.ceil(height_m / cell_m))


class _Painter:
    def __init__(self, survey: Survey, grid: Grid, fold_count: int) -> None:
        self.grid, self.fold_count = grid, fold_count
        self._centres = grid.centres_m() / survey.extent_m
        self._session_count = int(survey.visit_sessions[-1]) + 1
        cells = np.arange(grid.size).reshape(grid.rows, grid.columns)
        self._coarse = cells[::_VARIANCE_STRIDE, ::_VARIANCE_STRIDE]
        self._in_coarse = np.array(np.divmod(cells.ravel(), grid.columns)) / _VARIANCE_STRIDE

    def paint(self, layer: Layer, variances_db2: Floats) -> tuple[Floats, Floats, Floats]:
        """Levels and variances by cell, and gains by session: a row for each fold, then for all."""
        own = layer.covariance(layer.places, variances_db2)
        strips = np.array_split(self._centres, 1 + self.grid.size // 100)  # they stay in the cache
        across = np.concatenate([layer.covariance(strip, variances_db2) for strip in strips])
        coarse = across[self._coarse.ravel()]
        levels_db, spreads_db2, gains_db = [], [], []
        for fold in range(self.fold_count + 1):
            kriging = Kriging(layer, variances_db2, own, layer.folds != fold)
            levels_db.append(kriging.levels_db(across))
            spreads = kriging.variances_db2(coarse).reshape(self._coarse.shape)
            spreads_db2.append(map_coordinates(spreads, self._in_coarse, order=1, mode="nearest"))
            gains_db.append(kriging.gains_db(self._session_count))
        return np.array(levels_db), np.array(spreads_db2), np.array(gains_db)
