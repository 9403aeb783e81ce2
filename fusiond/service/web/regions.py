"""The true shape of a transmitter's region, where its ellipse is a poor picture of it."""

import numpy as np

from fusiond.arrays import Floats
from fusiond.config.site import Bounds
from fusiond.estimator.ellipse import CONFIDENCE, RADIUS

_CELLS = 64  # along each side
_NEIGHBOURS = 8  # the density at a place goes by how far off so many samples lie
_POOR_SHARE = 0.6  # of the ellipse's cells that the region fills


def boxes_m(samples_m: Floats | None, bounds_m: Bounds | None) -> list[list[float]] | None:
    """Rectangles as x0, y0, x1, y1 that make it up, or None if the ellipse will do."""
    if samples_m is None:
        return None
    reach_m = np.quantile(_sparseness_m(samples_m, samples_m, _NEIGHBOURS + 1), CONFIDENCE)
    ends_m = np.array([samples_m.min(axis=1) - reach_m, samples_m.max(axis=1) + reach_m])
    if bounds_m:
        ends_m = ends_m.clip(bounds_m[:2], bounds_m[2:])
    xs_m, ys_m = edges_m = np.linspace(ends_m[0], ends_m[1], _CELLS + 1).T
    cells_m = np.reshape(np.meshgrid(*(edges_m[:, 1:] + edges_m[:, :-1]) / 2), (2, -1))
    inside = _sparseness_m(cells_m, samples_m, _NEIGHBOURS).reshape(_CELLS, -1) <= reach_m
    # The samples' own ellipse: the published one is wider where a name has gone unheard.
    offsets_m = cells_m - samples_m.mean(axis=1, keepdims=True)
    covariance_m2 = np.cov(samples_m) + 1e-6 * np.eye(2)
    squares = (offsets_m * (np.linalg.inv(covariance_m2) @ offsets_m)).sum(axis=0)
    if not 0 < inside.sum() < _POOR_SHARE * np.count_nonzero(squares <= RADIUS**2):
        return None
    rows, edges = np.nonzero(np.diff(inside, axis=1, prepend=False, append=False))
    boxes = [xs_m[edges[::2]], ys_m[rows[::2]], xs_m[edges[1::2]], ys_m[rows[::2] + 1]]
    rounded: list[list[float]] = np.transpose(boxes).round(3).tolist()
    return rounded


def _sparseness_m(places_m: Floats, samples_m: Floats, count: int) -> Floats:
    """How far from each place one must go to find so many samples."""
    squares_m2 = ((places_m[:, :, None] - samples_m[:, None]) ** 2).sum(axis=0)
    distances_m: Floats = np.sqrt(np.partition(squares_m2, count - 1)[:, count - 1])
    return distances_m
