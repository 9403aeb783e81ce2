"""What one would try first. It is told the number of transmitters."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fusiond.estimator.ellipse import Ellipse
from fusiond.tracking.report import Transmitter
from fusiond.tracking.scoring import TruePlace, distance_m, match
from fusiond.windows.window import Readings, Window

_POINT = Ellipse(0.0, 0.0, 0.0)


def centroids_m(readings: Readings, count: int) -> NDArray[np.float64]:
    """Weighted by linear power, with each sensor in the group of the nearest of the loudest."""
    places_m = readings.positions_m[:, :2]
    loudest_m = places_m[np.argsort(-readings.rss_dbm)[:count]]
    nearest = np.linalg.norm(places_m[:, None] - loudest_m, axis=2).argmin(axis=1)
    weights = 10 ** ((readings.rss_dbm - readings.rss_dbm.max()) / 10)
    groups = nearest == np.arange(len(loudest_m))[:, None]
    return np.array(
        [
            np.average(places_m[group], axis=0, weights=weights[group]) if group.any() else own_m
            for group, own_m in zip(groups, loudest_m, strict=True)
        ]
    )


def _is_lone_mover(readings: Readings) -> bool:
    return len(readings.sensors) == 1 and readings.poses is not None


class Baseline:
    """The centroid of one window, or the loudest reading so far of a lone receiver that moves."""

    def __init__(self) -> None:
        self._loudest_dbm, self._loudest_m = -math.inf, np.empty((0, 2))

    def hear(self, window: Window) -> None:
        heard = window.anonymous
        if heard and _is_lone_mover(heard) and heard.rss_dbm[0] > self._loudest_dbm:
            self._loudest_dbm, self._loudest_m = heard.rss_dbm[0], heard.positions_m[:, :2]

    def errors_m(self, window: Window, truth: Sequence[TruePlace]) -> list[float]:
        """Of the window that was heard last."""
        errors_m = [
            math.dist(centroids_m(window.named[x.name], 1)[0], (x.x_m, x.y_m))
            for x in truth
            if x.name in window.named
        ]
        rest = [x for x in truth if x.name not in window.named]
        summed = window.spectrum.loudest() if window.spectrum else window.anonymous
        if summed and rest:
            places_m = self._loudest_m if _is_lone_mover(summed) else centroids_m(summed, len(rest))
            found = [Transmitter("", x_m, y_m, 0.0, _POINT) for x_m, y_m in places_m]
            errors_m += [distance_m(*pair) for pair in match(rest, found)]
        return errors_m
