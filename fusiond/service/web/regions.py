"""The true shape of a transmitter's region, where its ellipse is a poor picture of it."""

import numpy as np

from fusiond.estimator.links.problem import Links
from fusiond.estimator.links.single import shape
from fusiond.tracking.report import Transmitter

_POOR_SHARE = 0.6  # of the ellipse's cells that the region fills


def boxes_m(transmitter: Transmitter, links: Links | None) -> list[list[float]] | None:
    """Rectangles as x0, y0, x1, y1 that make it up, or None if the ellipse will do."""
    if links is None or links.spots:
        return None
    (x0_m, y0_m, x1_m, y1_m), inside = shape(links)
    xs_m, ys_m = (np.linspace(*ends, len(inside) + 1) for ends in ((x0_m, x1_m), (y0_m, y1_m)))
    cell_m2 = (xs_m[1] - xs_m[0]) * (ys_m[1] - ys_m[0])
    if inside.sum() * cell_m2 > _POOR_SHARE * _ellipse_m2(transmitter, links):
        return None
    rows, edges = np.nonzero(np.diff(inside, axis=1, prepend=False, append=False))
    boxes = [xs_m[edges[::2]], ys_m[rows[::2]], xs_m[edges[1::2]], ys_m[rows[::2] + 1]]
    rounded: list[list[float]] = np.transpose(boxes).round(3).tolist()
    return rounded


def _ellipse_m2(transmitter: Transmitter, links: Links) -> float:
    """Of its part within the bounds."""
    (major_m, minor_m, bearing_deg), (x0_m, y0_m, x1_m, y1_m) = transmitter.ellipse, links.bounds_m
    steps = np.linspace(-1, 1, 21)
    disc = (disc := steps[:, None] + 1j * steps)[abs(disc) <= 1]
    points = (minor_m * disc.real + 1j * major_m * disc.imag) * np.exp(
        -1j * np.radians(bearing_deg)
    )
    x_m, y_m = points.real + transmitter.x_m, points.imag + transmitter.y_m
    within = (x0_m <= x_m) & (x_m <= x1_m) & (y0_m <= y_m) & (y_m <= y1_m)
    return float(np.pi * major_m * minor_m * within.mean())
