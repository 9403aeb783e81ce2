"""One signature, as the readings that it would give by itself."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fusiond.estimator.kernels.compiling import brief_entry
from fusiond.estimator.problem import Floats
from fusiond.estimator.units import NEPERS_PER_DB as DB
from fusiond.tracking.separate import levels as at
from fusiond.tracking.separate.catalogue import FLOOR, Catalogue
from fusiond.tracking.separate.receivers import Indices

_FADING_LEFT = 0.15  # of its variance, in a level that was measured against another signal
_WALK_WINDOWS = 3  # by which the level of another signal lags, if that one moves


class Hearing(NamedTuple):
    """What else a sensor heard stands as its floor. Levels are as read."""

    columns: Indices  # of the stream's sensors
    rss_dbm: Floats
    noise_db: Floats  # what fading leaves uncertain in it
    against_dbm: Floats  # NaN: a floor that is not known; -inf: nothing
    against_noise_db: Floats
    floor_shares: Floats  # of `against_dbm`, the part that is the floor itself


def mean_levels_dbm(
    catalogue: Catalogue, row: int, usable: Sequence[bool], sensors: Sequence[str]
) -> dict[str, float]:
    """Enough to tell cheaply whether its levels have moved."""
    own_mw, _, against_mw = catalogue.links[row, : at.AGAINST + 1].tolist()
    return {
        name: 10 * math.log10(own + against + at.NOTHING_MW)
        for name, use, own, against in zip(sensors, usable, own_mw, against_mw, strict=True)
        if use and own >= 0
    }


def averaged(catalogue: Catalogue, row: int, usable: Sequence[bool], elapsed_s: float) -> Hearing:
    """From all that was heard of it."""
    traits, columns = catalogue.traits, _columns(catalogue, row, usable)
    table = np.empty((len(Hearing._fields) - 1, len(columns)))
    # Until the fading is known, it cannot be told from shadowing, and is left to count as that.
    known = bool(catalogue.fading) or catalogue.fading_db(row) is not None
    walk = sum(traits.item(each, at.WALK) for each in catalogue.on() if each != row)
    walked = min(_WALK_WINDOWS * elapsed_s * walk, at.RAYLEIGH)
    left = _FADING_LEFT * traits.item(row, at.FADING) + walked
    has_floors = catalogue.signatures[row - 1].has_floors
    _average(catalogue.links, row, columns, has_floors, known, left, table)
    return Hearing(columns, table[0], table[1], table[2], table[3], table[4])


def latest(catalogue: Catalogue, row: int, usable: Sequence[bool], read: Floats) -> Hearing:
    """From the last reading of each sensor, whose logarithm is in `read`."""
    columns = _columns(catalogue, row, usable)
    against_mw = catalogue.heard_mw(without=row)[columns]
    others = [each for each in catalogue.on() if each != row]
    floors_mw, floor_variances = catalogue.links[FLOOR, : at.VARIANCE + 1][:, columns]
    some_mw = np.maximum(against_mw, at.NOTHING_MW)
    shares = np.minimum(np.fmax(floors_mw, 0) / some_mw, 1.0)
    variances = np.minimum(floor_variances / some_mw / some_mw, at.LOST)
    variances += catalogue.traits[others, at.FADING].max(initial=0.0) * (1 - shares) ** 2
    against_dbm = np.where(against_mw > 0, np.log(some_mw) / DB, np.nan)
    noise_db = np.sqrt(variances * (against_mw > 0)) / DB
    return Hearing(columns, read[columns] / DB, 0 * shares, against_dbm, noise_db, shares)


def _columns(catalogue: Catalogue, row: int, usable: Sequence[bool]) -> Indices:
    powers_mw = catalogue.links[row, at.POWER].tolist()
    return np.array([k for k, mw in enumerate(powers_mw) if usable[k] and mw >= 0], dtype=np.intp)


@brief_entry
def _average(
    links: Floats,
    row: int,
    columns: Indices,
    has_floors: bool,
    fading_known: bool,
    fading_left: float,
    table: Floats,  # the result: a row for each of a hearing's levels, in their order
) -> None:
    for n in range(len(columns)):
        k = columns[n]
        own_mw, against_mw = links[row, at.POWER, k], links[row, at.AGAINST, k]
        floor_mw = links[FLOOR, at.POWER, k]
        if has_floors and not floor_mw >= 0 and against_mw < own_mw:
            against_mw = 0.0  # its own levels are what it was heard against
        heard_mw, some_mw = max(own_mw + against_mw, at.NOTHING_MW), max(against_mw, at.NOTHING_MW)
        variance = min(links[FLOOR, at.VARIANCE, k] / some_mw / some_mw, at.LOST) + fading_left
        table[0, n] = math.log(heard_mw) / DB
        table[1, n] = min(math.sqrt(links[row, at.VARIANCE, k]) / heard_mw, 3.0) * fading_known / DB
        table[2, n] = math.log(some_mw) / DB if against_mw > 0 else math.nan
        table[3, n] = math.sqrt(variance) / DB if against_mw > 0 else 0.0
        table[4, n] = min(floor_mw / some_mw, 1.0) if floor_mw > 0 else 0.0
