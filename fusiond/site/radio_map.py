"""A survey's maps as a raster, with the prior that transmitters are where a surveyor can go."""

import math

import numpy as np

from fusiond.arrays import Floats
from fusiond.model.maps import BLANK_MAP, Grid, Maps, RadioMap, Spots
from fusiond.model.storeys import Storeys
from fusiond.site.calibration import Calibration

_SURVEY_REACH = 0.04  # of the map's longer side
_MOST_SQUARES = 400_000
_SPOT_REACH = 8.0  # of their blur: the outermost spots lie so far apart


def radio_map_of(survey: Calibration | None, storeys: Storeys) -> RadioMap:
    if survey and survey.maps:
        return _of_grid(survey.maps, survey)
    return _of_spots(survey.spots, survey, storeys) if survey and survey.spots else BLANK_MAP


def _of_grid(maps: Maps, survey: Calibration) -> RadioMap:
    grid, centres_m = maps.grid, maps.grid.centres_m()
    reach_m = _SURVEY_REACH * grid.cell_m * max(grid.columns, grid.rows)
    east, north = (
        np.exp(-0.5 * ((axis_m[:, None] - surveyed_m) / reach_m) ** 2)
        for axis_m, surveyed_m in zip(
            (centres_m[: grid.columns, 0], centres_m[:: grid.columns, 1]),
            survey.places_m.T,
            strict=True,
        )
    )
    visits = (north @ east.T).ravel() + 1e-12
    # A place that the survey passed ten times is no likelier than one that it passed twice.
    visits = np.minimum(visits, np.median(visits[visits >= 0.2 * visits.max()]))
    return _raster(
        grid,
        np.arange(grid.size)[None],
        maps.levels_db.T,
        maps.variances_db2.T / max(survey.shadowing_db, 1e-3) ** 2,
        np.append(visits / (visits.sum() * grid.cell_m**2), 0.0),
    )


def _of_spots(spots: Spots, survey: Calibration, storeys: Storeys) -> RadioMap:
    """Each square takes the nearest spot of its storey."""
    from scipy.spatial import KDTree  # 30 MB that only these maps need

    reach_m, places_m, size = _SPOT_REACH * spots.blur_m, spots.places_m[:, :2], len(spots.places_m)
    lowest_m, sides_m = places_m.min(axis=0) - reach_m, np.ptp(places_m, axis=0) + 2 * reach_m
    squares = _MOST_SQUARES / len(storeys.elevations_m)
    cell_m = max(spots.blur_m / 4, math.sqrt(sides_m.prod() / squares))
    columns, rows = np.ceil(sides_m / cell_m).astype(int).tolist()
    grid = Grid(lowest_m.item(0), lowest_m.item(1), cell_m, columns, rows)
    cells, centres_m = np.full((len(storeys.elevations_m), grid.size), size), grid.centres_m()
    for storey in np.unique(of := storeys.nearest(spots.places_m[:, 2])):
        own = np.flatnonzero(of == storey)
        nearest = KDTree(places_m[own]).query(centres_m, distance_upper_bound=reach_m)[1]
        cells[int(storey)] = np.append(own, size)[nearest]
    areas_m2 = np.maximum(np.bincount(cells.ravel(), minlength=size + 1), 1) * cell_m**2
    left_db2 = spots.variances_db2.T + max(spots.shadowing_db**2 - survey.fading_db**2, 0.0)
    blank = np.zeros((1, len(spots.levels_db)))
    return _raster(
        grid,
        cells,
        np.vstack([spots.levels_db.T, blank]),
        np.vstack([left_db2 / max(survey.shadowing_db, 1e-3) ** 2, blank + 1]),
        np.append(spots.chances / spots.chances.sum(), 0.0) / areas_m2,
    )


def _raster(grid: Grid, cells: np.ndarray, *tables: np.ndarray | Floats) -> RadioMap:
    levels_db, variances, densities = (np.ascontiguousarray(each, np.float32) for each in tables)
    return RadioMap(grid, cells.astype(np.int32), levels_db, variances.clip(0.01), densities)
