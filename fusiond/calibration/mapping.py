"""Draws the shadowing maps: once from the whole survey, and once without each fold.

Maps lie on a grid, for plain sensors that all hear the transmitter, or else at *spots*: the
survey's own places and a lattice round them, on any storey, however little of the area that is.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree

from fusiond.arrays import Floats, Indices
from fusiond.calibration.folds import block_m
from fusiond.calibration.kriging import PRIVATE, Layer
from fusiond.calibration.layers import Measured, Painted, Shadowing, in_layer_units
from fusiond.calibration.path_loss import PathLossFit
from fusiond.calibration.survey import Survey, means, sums
from fusiond.model.maps import Grid, Maps, Spots
from fusiond.site.calibration import search_bounds_m

_MOST_CELLS, _MOST_SPOTS = 10_000, 1500  # the second of the survey's, and twice that of a lattice
_MOST_VALUES = 4_000_000  # in all layers, which bounds the file and the daemon's memory
_VARIANCE_STRIDE = 3
_FEW_SENSORS = 4
_LATTICE_STEPS, _LATTICE_RINGS = 3, 3  # to the side of a block, and to that of each ring
_OWN_SHARE, _LATTICE_SHARE = 0.2, 0.5  # of the prior. For the rest, a transmitter may be anywhere

Advance = Callable[[float], None]


@dataclass(frozen=True, slots=True, eq=False)
class Mapped:
    maps: Maps | None
    spots: Spots | None
    layers: dict[int, int]  # by sensor
    gains_db: Floats  # (K, S)
    drift_db: float
    swing_db: float


def grid_choices(survey: Survey) -> list[bool]:
    """Whether on a grid, for each kind of maps that suits the survey."""
    if survey.links.antennas is not None or len(survey.storeys.elevations_m) > 1:
        return [False]
    if not survey.reading_packets[survey.link_readings].all():
        return [True]
    # A grid's solver takes no silence into account, and needs three sensors.
    return (
        [False, True] if np.median(np.bincount(survey.link_emissions)) > _FEW_SENSORS else [False]
    )


def draw_maps(
    fit: PathLossFit, visit_folds: Indices, advance: Advance, on_grid: bool = True
) -> list[Mapped]:
    """One for each fold, made without it, and last the one made of everything."""
    measured = Measured(fit, visit_folds, lambda share: advance(0.4 * share))
    draw = _on_grid if on_grid else _at_spots
    shadowing, drawn = draw(fit, visit_folds, measured, lambda share: advance(0.6 * share))
    return [
        Mapped(
            each if isinstance(each, Maps) else None,
            each if isinstance(each, Spots) else None,
            shadowing.layers,
            gains_db,
            shadowing.drift_db,
            shadowing.swing_db,
        )
        for each, gains_db in zip(drawn, shadowing.gains_db, strict=True)
    ]


def _on_grid(
    fit: PathLossFit, _folds: Indices, measured: Measured, advance: Advance
) -> tuple[Shadowing, list[Maps] | list[Spots]]:
    grid = _grid(fit.survey, len(measured.layers) + 1)
    cells = np.arange(grid.size).reshape(grid.rows, grid.columns)
    coarse = cells[::_VARIANCE_STRIDE, ::_VARIANCE_STRIDE]
    in_coarse = np.array(np.divmod(cells.ravel(), grid.columns)) / _VARIANCE_STRIDE
    centres = in_layer_units(fit.survey, grid.centres_m(), np.zeros(grid.size))
    paint_coarsely = measured.painter(centres, coarse.ravel())

    def paint(layer: Layer, variances_db2: Floats) -> Painted:
        levels_db, spreads_db2, gains_db = paint_coarsely(layer, variances_db2)
        fine_db2 = [
            map_coordinates(each.reshape(coarse.shape), in_coarse, order=1, mode="nearest")
            for each in spreads_db2
        ]
        return levels_db, np.array(fine_db2), gains_db

    shadowing, beyond = measured.painted(paint, grid.size, advance), ((0, 0), (0, 1))
    unknown_db2 = fit.spreads.shadowing_db**2
    return shadowing, [
        Maps(grid, np.pad(levels, beyond), np.pad(variances, beyond, constant_values=unknown_db2))
        for levels, variances in zip(shadowing.levels_db, shadowing.variances_db2, strict=True)
    ]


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


def _at_spots(
    fit: PathLossFit, visit_folds: Indices, measured: Measured, advance: Advance
) -> tuple[Shadowing, list[Maps] | list[Spots]]:
    survey, side_m = fit.survey, fit.survey.spot_m
    most = min(_MOST_SPOTS, _MOST_VALUES // (3 * len(measured.layers) + 3))
    while (spots := survey.emission_spots(side_m)).max() >= max(
        most, len(survey.storeys.elevations_m)
    ):
        side_m *= 1.2
    own_m = np.column_stack([means(spots, axis) for axis in survey.emission_places_m.T])
    lattice_m, steps_m = _lattice_m(survey, own_m, 2 * most)
    places_m = np.vstack([own_m, lattice_m])
    places = in_layer_units(survey, places_m, survey.storeys.nearest(places_m[:, 2]))
    shadowing = measured.painted(
        measured.painter(places, np.arange(len(places))), len(places), advance
    )
    private_db2, drawn = float(measured.variances_db2[PRIVATE]), []
    for fold in range(measured.fold_count + 1):
        # A place that the survey passed ten times is hardly likelier than one that it passed twice.
        visits = np.log1p(sums(spots, 1.0 * (visit_folds[survey.emission_visits] != fold)))
        gaps_m = KDTree(_apart_m(survey, own_m[visits > 0])).query(_apart_m(survey, lattice_m))[0]
        nearness = steps_m**2 / (1 + (gaps_m / block_m(survey)) ** 2) ** 0.5
        chances = _OWN_SHARE * visits / visits.sum(), _LATTICE_SHARE * nearness / nearness.sum()
        drawn.append(
            Spots(
                places_m,
                np.concatenate(chances),
                shadowing.levels_db[fold],
                np.maximum(shadowing.variances_db2[fold] - private_db2, 0),
                math.sqrt(private_db2 + fit.spreads.fading_db**2),
                float(min(steps_m, default=side_m)) / 2,
            )
        )
    return shadowing, drawn


def _lattice_m(survey: Survey, own_m: Floats, most: int) -> tuple[Floats, Floats]:
    """Its points, on the storeys of the survey's, and the step of each, which grows outwards."""
    reach = np.arange(-_LATTICE_STEPS, _LATTICE_STEPS + 1)
    offsets = np.array([(x, y, 0) for x in reach for y in reach if math.hypot(x, y) <= reach[-1]])
    storeys = survey.storeys.nearest(own_m[:, 2])
    heights_m = means(storeys.astype(np.intp), own_m[:, 2])
    bounds_m, own = search_bounds_m(survey.area, own_m[:, :2]), KDTree(_apart_m(survey, own_m))
    finest_m = block_m(survey) / _LATTICE_STEPS
    while True:
        rings, inner_m = [], -1.0
        for step_m in finest_m * 2.0 ** np.arange(_LATTICE_RINGS):
            cells = np.unique(np.column_stack([np.rint(own_m[:, :2] / step_m), storeys]), axis=0)
            cells = np.unique((cells[:, None] + offsets).reshape(-1, 3), axis=0)
            ring = np.column_stack([step_m * cells[:, :2], heights_m[cells[:, 2].astype(np.intp)]])
            gaps_m = own.query(_apart_m(survey, ring))[0]
            kept = (gaps_m > inner_m) & (gaps_m <= (inner_m := _LATTICE_STEPS * step_m))
            kept &= ((ring[:, :2] >= bounds_m[:2]) & (ring[:, :2] <= bounds_m[2:])).all(axis=1)
            rings.append(np.column_stack([ring, np.full(len(ring), step_m)])[kept])
        if len(points := np.vstack(rings)) <= most or finest_m > survey.extent_m:
            return points[:, :3], points[:, 3]
        finest_m *= 1.2


def _apart_m(survey: Survey, places_m: Floats) -> Floats:
    """With the storeys far from each other."""
    storeys = survey.storeys.nearest(places_m[:, 2])
    return np.column_stack([places_m[:, :2], survey.extent_m * storeys])
