"""Reduces the antennas of each mast to one link and a bearing.

A mast's antennas share their shadowing. Their mean level, with each one's loss put back, is
therefore one link. How they differ from that mean depends on nothing but the bearing. Those
differences are Gaussian, with a scatter that is integrated out under its prior.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusiond.estimator import antennas
from fusiond.estimator.kernels.lanes import DOUBLES
from fusiond.estimator.links import kernel as at
from fusiond.estimator.links.problem import BELOW, EXACT, Links
from fusiond.estimator.problem import Floats

_SAME_RADIO = 0.8  # the least chance that an antenna listens, if another on its mast has heard
_LOGISTIC = 1.7  # times a Gaussian's score


class Reduced(NamedTuple):
    levels: Floats  # as the kernel takes them
    nats: Floats | float  # of the bearings, by place
    squares_db2: Floats | float  # of the differences


class Masts:
    def __init__(self, links: Links) -> None:
        self._links, layout = links, links.layout
        mast_of, size = layout.mast_of, len(layout.masts_m)
        self.table = table = np.empty((size, at.SPACING + 1))
        table[:, : at.STOREY], table[:, at.STOREY] = layout.masts_m, layout.mast_storeys
        table[:, at.WEIGHT], table[:, at.SPACING] = layout.weights, layout.spacings_m
        self.differences, sides, listening = 0.0, links.sides, links.listening
        if layout.shared:
            self._heard = links.sides != BELOW
            self._counts = np.bincount(mast_of, self._heard, size)
            self._order = np.argsort(mast_of, kind="stable")
            self._firsts = np.searchsorted(mast_of[self._order], np.arange(size))
            self.differences = float(layout.weights @ np.maximum(self._counts - 1, 0))
            exact = np.bincount(mast_of, sides == EXACT, size) + np.maximum(self._counts - 1, 0)
            sides = np.where(exact, EXACT, self._by_mast(np.maximum, sides))
            listening = self._by_mast(np.maximum, listening)
        table[:, at.SIDE], table[:, at.LISTENING] = sides, np.minimum(listening, 1 - 1e-6)

    def at(self, places: Floats, spots: NDArray[np.intp] | None = None) -> Reduced:
        links, layout = self._links, self._links.layout
        alike = layout.antennas is None and links.maps is None and spots is None
        levels = np.empty((2, len(links.levels_dbm), DOUBLES if alike else places.shape[1]))
        levels[0], levels[1] = links.levels_dbm[:, None], links.noise_db[:, None] ** 2
        if not alike:
            gains_db, variances_db2 = place_gains(links, places, spots)
            levels[0] -= gains_db
            levels[1] += variances_db2
        if not layout.shared:
            return Reduced(levels, 0.0, 0.0)
        means, nats, squares_db2 = self._reduce(levels)
        if alike:
            return Reduced(means, nats[0], squares_db2[0])
        return Reduced(means, nats, squares_db2)

    def _reduce(self, levels: Floats) -> tuple[Floats, Floats, Floats]:
        links, mast_of, heard = self._links, self._links.layout.mast_of, self._heard
        counts, weights = self._counts[:, None], links.layout.weights[mast_of]
        means = np.array([self._by_mast(np.add, each * heard[:, None]) for each in levels])
        means /= np.maximum(counts, 1)
        errors_db = levels[0] - means[0, mast_of]
        squares_db2 = (weights * heard) @ errors_db**2
        log_usual, deviation = links.channel.log_pattern
        degrees, usual_db2 = 0.5 / deviation**2, math.exp(2 * log_usual)
        scatters_db2 = (degrees * usual_db2 + squares_db2) / (degrees + self.differences)
        nats = -0.5 * (degrees + self.differences) * np.log(scatters_db2 / usual_db2)
        nats -= 0.5 * self.differences * math.log(2 * math.pi * math.e * usual_db2)
        if (deaf := ~heard & (self._counts[mast_of] > 0)).any():
            spreads_db = np.sqrt(scatters_db2 * (1 + 1 / counts[mast_of[deaf]]))
            passed = 1 / (1 + np.exp(np.minimum(_LOGISTIC * errors_db[deaf] / spreads_db, 50)))
            listening = np.clip(links.listening[deaf], _SAME_RADIO, 0.999)[:, None]
            listening *= links.listening[deaf, None] > 0
            nats += weights[deaf] @ np.log1p(-listening * passed)
        silent = self._counts == 0
        means[:, silent] = [self._by_mast(np.minimum, each)[silent] for each in levels]
        return means, nats, squares_db2

    def _by_mast(self, function: np.ufunc, values: Floats) -> Floats:
        reduced: Floats = function.reduceat(values[self._order], self._firsts)
        return reduced


def place_gains(
    links: Links, places: Floats, spots: NDArray[np.intp] | None = None
) -> tuple[Floats | float, Floats | float]:
    """What the antennas and the maps add to each link from each place, and its variance.

    `spots` says which of the survey's each place is, with −1 for none.
    """
    layout, maps = links.layout, links.maps
    gains_db: Floats | float = 0.0
    if layout.antennas is not None:
        east_m, north_m = places[:2, None] - layout.positions_m.T[:2, :, None]
        gains_db = -antennas.loss_db(layout.antennas[:, None], east_m, north_m)
    if links.spots and links.layers is not None and spots is not None:
        at_spots, known = (links.layers[:, None], spots), 1.0 * (spots >= 0)
        levels_db = known * links.spots.levels_db[at_spots]
        return levels_db + gains_db, known * links.spots.variances_db2[at_spots]
    if maps is None or links.layers is None:
        return gains_db, 0.0
    where = links.layers[:, None], maps.grid.cells(places[at.X], places[at.Y])
    return maps.levels_db[where].astype(np.float64) + gains_db, maps.variances_db2[where].astype(
        np.float64
    )
