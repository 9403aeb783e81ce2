"""How likely one window's readings are, for any scene.

Sensor k hears transmitter n at p + swing + gain − 10·α·log10 d − attenuation·d + map_k(x, y), give
or take an error whose variance depends on the place. It reads the linear sum of these and of its
floor. Near the floor that is far from symmetric in dB, so each reading's likelihood is tabulated
against the signal's mean and spread by numerical integration, once a window.
"""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusiond.estimator.places import POWER, SWING, X, Y, kernel
from fusiond.estimator.places.maps import Maps, Singles
from fusiond.estimator.problem import Floats

DB = 10 / np.log(10)  # in a factor of e
_GAMMA_SHAPE = 8.0  # a skewness of −0.36
_WILD_SHARE, _WILD_WIDTH = 0.02, 2.0
_BROKEN_PER_DB = 1e-5  # the density of a reading that has nothing to do with the scene
_LEAST_NOISE_DB = 0.6  # narrower than this, a peak would slip between the table's columns
_COLUMNS_DB = kernel.LOWEST_DB + np.arange(kernel.LEVELS, dtype=np.float32)


@dataclass(frozen=True, slots=True, eq=False)
class Measurements:
    """What is known of K sensors, and what they read. Levels are as read."""

    positions_m: Floats  # (K, 3): x, y and height above the transmitters, which is never 0
    layers: NDArray[np.intp]  # in the maps
    gains_db: Floats
    variances_db2: Floats  # of fading and of the gain: all but the map's
    floors_dbm: Floats
    floor_spreads_db: Floats
    rss_dbm: Floats
    saturated: NDArray[np.bool_]  # the reading is only a lower bound
    weights: Floats  # the power to which each sensor's likelihood is raised


class Explanation(NamedTuple):
    """What one scene predicts for each sensor."""

    residuals_db: Floats  # read minus predicted
    signal_shares: Floats  # of the predicted power; the rest is the floor
    link_variances_db2: Floats
    distances_m: Floats  # to the transmitters, weighted by what each contributes


class Likelihood:
    def __init__(
        self, maps: Maps, receivers: Measurements, alpha: float, attenuation_db_per_km: float
    ) -> None:
        # A reading far below its floor shows that the floor has dropped.
        highest_dbm = receivers.rss_dbm + 2 * receivers.floor_spreads_db
        receivers = replace(receivers, floors_dbm=np.minimum(receivers.floors_dbm, highest_dbm))
        self._maps, self._receivers = maps, receivers
        self._alpha, self._attenuation_db_per_m = alpha, attenuation_db_per_km / 1000
        # Single precision needs coordinates that are small, which a map projection's are not.
        self._centre_m = receivers.positions_m[0, :2]
        used = receivers.weights > 0
        self._layers = receivers.layers[used]
        self._sensors = np.column_stack(
            [
                receivers.positions_m[:, :2] - self._centre_m,
                receivers.positions_m[:, 2] ** 2,
                receivers.gains_db - receivers.rss_dbm,
                receivers.variances_db2,
            ]
        )[used].astype(np.float32)
        self._tables = _tables(receivers)[used]

    def __call__(self, scenes: Floats) -> Floats:
        """The log-likelihood of each of M scenes."""
        count, _, size = scenes.shape
        if not count:
            return np.full(size, self._tables[:, 0].sum(), dtype=np.float64)
        singles = np.empty((count, 3, size), np.float32)
        singles[:, :2] = scenes[:, :2] - self._centre_m[:, None]
        singles[:, 2] = scenes[:, POWER] + scenes[:, SWING]
        maps, totals = self._maps, np.zeros(size, np.float32)
        kernel.add_log_likelihoods(
            singles,
            np.ascontiguousarray(maps.grid.cells(scenes[:, X], scenes[:, Y])),
            self._sensors,
            self._layers,
            maps.levels_db,
            maps.variances_db2,
            self._alpha,
            self._attenuation_db_per_m,
            self._tables,
            np.empty((5, size), np.float32),
            totals,
        )
        return totals.astype(np.float64)

    def explain(self, scene: Floats) -> Explanation:
        maps, receivers = self._maps, self._receivers
        offsets_m = scene[:, None, :2] - receivers.positions_m[:, :2]
        distances_m = np.sqrt((offsets_m**2).sum(axis=2) + receivers.positions_m[:, 2] ** 2)
        where = receivers.layers, maps.grid.cells(scene[:, X], scene[:, Y])[:, None]
        links_dbm = (
            (scene[:, POWER] + scene[:, SWING])[:, None]
            + receivers.gains_db
            + maps.levels_db[where]
            - 10 * self._alpha * np.log10(distances_m)
            - self._attenuation_db_per_m * distances_m
        )
        signal = np.logaddexp.reduce(links_dbm / DB, axis=0)
        total = np.logaddexp(signal, receivers.floors_dbm / DB)
        shares = np.exp(links_dbm / DB - signal)
        residuals_db = receivers.rss_dbm - DB * total
        return Explanation(
            np.where(receivers.saturated, np.maximum(residuals_db, 0), residuals_db),
            np.exp(signal - total),
            (shares * maps.variances_db2[where]).sum(axis=0) + receivers.variances_db2,
            (shares * distances_m).sum(axis=0),
        )


def _tables(receivers: Measurements) -> Singles:
    """(K, SPREADS * LEVELS) of weighted log-likelihoods."""
    floors_db = receivers.floors_dbm - receivers.rss_dbm
    floor = 10 ** (np.maximum(floors_db, -200).astype(np.float32)[:, None] / 10)
    total = 10 ** (_COLUMNS_DB / 10) + floor
    excess_db = 10 * np.log10(total)
    spreads_db = receivers.floor_spreads_db.astype(np.float32)[:, None]
    noise_db2 = np.maximum((spreads_db * floor / total) ** 2, _LEAST_NOISE_DB**2)
    given_signal = 0.375 / np.sqrt(noise_db2) * (1 + excess_db**2 / (4 * noise_db2)) ** -2.5
    given_signal[receivers.saturated] = excess_db[receivers.saturated] > -1
    tables: Singles = np.log(given_signal @ _signal_chances() + _BROKEN_PER_DB)
    tables *= receivers.weights.astype(np.float32)[:, None]
    return tables


@functools.cache
def _signal_chances() -> Singles:
    """(LEVELS, SPREADS * LEVELS): the chance of each signal level, by spread and mean."""
    steps_db = np.arange(-2 * kernel.LEVELS, 2 * kernel.LEVELS + 1)
    # The outermost levels take the tails beyond them.
    edges = np.arange(kernel.LEVELS - 1)[:, None] - np.arange(kernel.LEVELS) - steps_db[0]
    blocks = []
    for row in range(kernel.SPREADS):
        spread_db = kernel.LEAST_SPREAD_DB * 2 ** (row / kernel.SPREADS_PER_OCTAVE)
        usual, wild = (_error_density(steps_db / width / spread_db) for width in (1, _WILD_WIDTH))
        cumulative = np.cumsum((1 - _WILD_SHARE) * usual + _WILD_SHARE * wild)
        blocks.append(np.diff(cumulative[edges] / cumulative[-1], axis=0, prepend=0, append=1))
    return np.hstack(blocks).astype(np.float32)


def _error_density(deviations: Floats) -> Floats:
    """The logarithm of a gamma variable, standardised: deep fades are commoner than high peaks.

    A symmetric error would excuse the high readings by which a second transmitter shows.
    """
    shape = _GAMMA_SHAPE
    logs = np.minimum(deviations / np.sqrt(shape - 0.5) + np.log(shape - 0.5), 50)
    densities: Floats = np.exp(shape * logs - np.exp(logs))
    densities /= densities.sum()
    return densities
