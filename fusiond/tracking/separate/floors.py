"""Tells noise floors from transmitters.

**At rest.** A floor does not fade as a signal does. A sensor that keeps still at its lowest level,
while the others go on changing, is resting on its floor. A sequential test weighs its steps.

**Levels that may be floors.** Floors differ between sensors, drift, and jump. `log_evidence` is
the density of a source's levels if that is all that they are. It competes with the evidence for
one transmitter or more, which asks that the levels fall with the distance from somewhere.
"""

import math
from typing import NamedTuple

import numpy as np

from fusiond.estimator.kernels.compiling import brief_entry
from fusiond.estimator.problem import Floats
from fusiond.estimator.units import NEPERS_PER_DB as DB
from fusiond.tracking.separate.catalogue import FLOOR, Catalogue
from fusiond.tracking.separate.changes import Observation
from fusiond.tracking.separate.levels import (
    AGAINST,
    FADING,
    LAST,
    MOVES,
    POWER,
    REST_LEVEL,
    REST_NATS,
    RUN,
)
from fusiond.tracking.separate.likelihoods import STEP_DB
from fusiond.tracking.separate.receivers import Indices

_AT_REST_NATS = 7.0
_LEAST_FADING_DB = 0.5
_SIGNAL_DB = 12.0  # over the quietest sensors: a steady level above that is no floor
MOST_JITTER_DB = 1.3  # of one sample: a level that moves more than this is hardly a floor
_CALMER = 9.0  # a signal's variance over a floor's, at the least, for the two to be told apart
_MOST_STEP_NATS = 3.0  # that one step counts against rest: floors have their spikes too
_REST_WINDOWS = 10  # that are averaged
_RISE = 0.02 * DB  # of the lowest level in each window, since floors rise too

_SPREADS_DB = np.array([0.01, 0.3, 0.7, 1.5, 3.0, 5.0])  # of floors about their common level
_LEVELS_DB = 40.0  # over which that level may lie
_DRIFTS_DB = np.array([0.01, 0.7, 2.0])  # of each floor, since it was last known
_COMMON_DB = 4.0  # of all floors together, as when the weather or a neighbour's plant changes
_JUMP_DB = 8.0
_JUMP_SHARES = np.array([1e-4, 0.05, 0.25])  # of the floors that jump at one time
_JUMP_ODDS, _COMMON_ODDS = np.array([1.0, 0.3, 0.02]), 0.1  # against a transmitter's coming on
_FAULT_CHANCE = 0.004  # that a gain has, which is the only cause where another signal is heard
# How much a level moves from sample to sample: the median in dB, and the deviation of its log.
_FLOOR_JITTER, _SIGNAL_FADING = (0.45, 0.55), (2.5, 1.1)


@brief_entry
def weigh_rest(sensors: Floats, readings: Floats, counts: Floats, fading: float) -> float:
    """Takes a window before `correct` does, and returns the most nats that any sensor now has.

    `fading` is the variance of the loudest signal.
    """
    calm = fading / _CALMER
    near = 2.5 * math.sqrt(calm)
    others = squares = 0.0
    for k in range(len(readings)):
        if counts[k] and sensors[RUN, k] and sensors[LAST, k] > sensors[REST_LEVEL, k] + near:
            others, squares = others + 1, squares + (readings[k] - sensors[LAST, k]) ** 2 / 2
    # Where the transmitter keeps still too, a calm sensor shows nothing.
    telling = squares > 0.3 * fading * others
    for k in range(len(readings)):
        if not counts[k]:
            continue
        lowest, reading = sensors[REST_LEVEL, k], readings[k]
        if telling and sensors[RUN, k] and abs(sensors[LAST, k] - lowest) < near:
            square = (reading - sensors[LAST, k]) ** 2
            nats = 0.5 * math.log(_CALMER) - square / 4 * (1 / calm - 1 / fading)
            sensors[REST_NATS, k] = max(sensors[REST_NATS, k] + max(nats, -_MOST_STEP_NATS), 0.0)
        if not reading > lowest - near:
            sensors[REST_LEVEL, k], sensors[REST_NATS, k] = reading, 0.0
        elif reading < lowest + near:
            weight = 1 / min(sensors[REST_NATS, k] + 2, _REST_WINDOWS)
            sensors[REST_LEVEL, k] += weight * (reading - lowest)
        else:
            sensors[REST_LEVEL, k] += _RISE
    most_nats = 0.0
    for k in range(len(readings)):
        most_nats = max(most_nats, sensors[REST_NATS, k])
    return most_nats


def find_resting(catalogue: Catalogue, row: int, sensors: Floats, heard: Observation) -> None:
    """Learns floors beside one source that moves, or whose levels hold unknown floors."""
    moves, fading = catalogue.traits.item(row, MOVES), catalogue.traits.item(row, FADING)
    if not (moves or catalogue.signatures[row - 1].has_floors):
        return
    if (catalogue.fading_db(row) or 0.0) < _LEAST_FADING_DB:
        return
    needed_nats = _AT_REST_NATS * (1 if moves else 2)  # one that stands has time
    if weigh_rest(sensors, *heard, fading) < needed_nats:
        return
    rests_mw, floors_mw = np.exp(sensors[REST_LEVEL]), catalogue.links[FLOOR, POWER]
    # A floor that is known has been seen bare, so it takes more to believe that it has risen.
    resting = sensors[REST_NATS] >= needed_nats * np.where(rests_mw > 2 * floors_mw, 4, 1)
    sensors[REST_NATS, resting] = 0
    if not moves:
        resting &= sensors[REST_LEVEL] < np.nanquantile(sensors[REST_LEVEL], 0.25) + _SIGNAL_DB * DB
    # Each rest is one more measurement of a floor that has not changed.
    alike = abs(np.log(rests_mw / floors_mw)) < math.sqrt(fading) / 2
    rests_mw = np.where(alike, np.sqrt(rests_mw * floors_mw), rests_mw)
    deviation_db = math.sqrt(fading / _CALMER / _AT_REST_NATS) / DB
    catalogue.set_floors(np.flatnonzero(resting), rests_mw[resting], deviation_db)
    catalogue.links[row, POWER, resting & ~alike] = np.nan


class Excess(NamedTuple):
    """A source's levels, at the sensors that are in use."""

    rss_dbm: Floats
    against_dbm: Floats  # what each would read without it; NaN: that is not known
    noise_db: Floats  # of the difference
    floor_shares: Floats  # of `against_dbm`, the part that is a floor and free to change


def log_evidence(excess: Excess) -> float:
    known = np.isfinite(excess.against_dbm)
    return _of_floors(excess.rss_dbm[~known], excess.noise_db[~known]) + _of_changes(
        (excess.rss_dbm - excess.against_dbm)[known],
        excess.noise_db[known],
        excess.floor_shares[known],
    )


def quieter_nats(catalogue: Catalogue, columns: Indices, rss_dbm: Floats) -> float:
    """The log odds that these levels are floors, which must have jumped where less was read."""
    read_mw = (catalogue.links[1:, POWER] + catalogue.links[1:, AGAINST])[:, columns]
    jumped = np.count_nonzero((read_mw < np.exp((rss_dbm - _JUMP_DB) * DB)).any(axis=0))
    return max(jumped * math.log(_JUMP_SHARES[-1]), math.log(_JUMP_ODDS[-1]))


def fading_nats(fading_db: float, readings: float, jitter_db: float | None) -> float:
    """The log odds that levels which move so much are floors. `jitter_db` is that of known ones."""
    floor = _FLOOR_JITTER if jitter_db is None else (max(jitter_db, 0.05), 0.5 * _FLOOR_JITTER[1])
    densities = []
    for median_db, deviation in (floor, _SIGNAL_FADING):
        deviation = math.sqrt(deviation**2 + 1 / readings)
        # Levels that hardly move at all come from simulations, and could be either.
        score = math.log(max(fading_db, 0.3 * floor[0]) / median_db) / deviation
        densities.append(math.exp(-0.5 * score * score) / deviation + 1e-5)
    return math.log(densities[0] / densities[1])


def _student(errors_db: Floats, variances_db2: Floats) -> Floats:
    """The density of Student's t of six degrees."""
    densities: Floats = 0.383 * (1 + errors_db**2 / (6 * variances_db2)) ** -3.5
    return densities / np.sqrt(variances_db2)


def _log_mean(logs: Floats) -> float:
    top = logs.max()
    return float(top + math.log(np.exp(logs - top).mean()))


def _of_floors(rss_dbm: Floats, noise_db: Floats) -> float:
    if not len(rss_dbm):
        return 0.0
    variances_db2 = _SPREADS_DB[:, None] ** 2 + noise_db**2
    logs = np.log(_student(rss_dbm - np.median(rss_dbm), variances_db2)).sum(axis=1)
    widths_db = np.sqrt(2 * math.pi / (1 / variances_db2).sum(axis=1))
    return _log_mean(logs + np.log(widths_db / _LEVELS_DB))


def _of_changes(changes_db: Floats, noise_db: Floats, floor_shares: Floats) -> float:
    if not len(changes_db):
        return 0.0
    variances_db2 = (_DRIFTS_DB[:, None] * floor_shares) ** 2 + noise_db**2 + 1e-6
    common_db = float(np.median(changes_db))
    widths_db = (2 * math.pi / (1 / variances_db2).sum(axis=1)) ** 0.5
    common_nats = np.log(widths_db * _student(np.array(common_db), np.array(_COMMON_DB**2)))
    errors_db = changes_db - np.array([0, common_db])[:, None, None] * floor_shares
    stayed = _student(errors_db, variances_db2)  # (2, drifts, K)
    jumps = _JUMP_SHARES[:, None, None, None] * floor_shares
    densities = (1 - jumps) * stayed + jumps * _student(changes_db, np.array(_JUMP_DB**2))
    logs = np.log(densities + _FAULT_CHANCE * _student(changes_db, np.array(STEP_DB**2))).sum(
        axis=3
    )
    logs[:, 1] += common_nats + math.log(_COMMON_ODDS)
    return _log_mean(logs + np.log(_JUMP_ODDS)[:, None, None]) + math.log(2 * len(_JUMP_ODDS))
