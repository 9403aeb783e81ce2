"""One signature, as the readings that it would give by itself."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fusiond.estimator.problem import Floats
from fusiond.estimator.units import NEPERS_PER_DB as DB
from fusiond.tracking.separate import levels as at
from fusiond.tracking.separate.catalogue import FLOOR, Catalogue
from fusiond.tracking.separate.receivers import Flags, Indices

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
    catalogue: Catalogue, row: int, usable: Flags, sensors: Sequence[str]
) -> dict[str, float]:
    """Enough to tell cheaply whether its levels have moved."""
    own_mw, _, against_mw = catalogue.links[row, : at.AGAINST + 1].tolist()
    return {
        name: 10 * math.log10(own + against + at.NOTHING_MW)
        for name, use, own, against in zip(
            sensors, usable.tolist(), own_mw, against_mw, strict=True
        )
        if use and own >= 0
    }


def averaged(catalogue: Catalogue, row: int, usable: Flags, elapsed_s: float) -> Hearing:
    """From all that was heard of it."""
    columns = np.flatnonzero(usable & (catalogue.links[row, at.POWER] >= 0))
    own_mw, variances, against_mw = catalogue.links[row, : at.AGAINST + 1][:, columns]
    signature = catalogue.signatures[row - 1]
    if signature.has_floors:  # then its own levels are what it was heard against
        alone = np.isnan(catalogue.links[FLOOR, at.POWER, columns]) & (against_mw < own_mw)
        against_mw = np.where(alone, 0.0, against_mw)
    heard_mw = np.maximum(own_mw + against_mw, at.NOTHING_MW)
    # Until the fading is known, it cannot be told from shadowing, and is left to count as that.
    known = catalogue.fading or catalogue.fading_db(row) is not None
    fading = catalogue.traits[row, at.FADING]
    noise_db = np.minimum(np.sqrt(variances) / heard_mw, 3.0) * (bool(known) / DB)
    others = [each for each in catalogue.on() if each != row]
    walked = _WALK_WINDOWS * elapsed_s * float(catalogue.traits[others, at.WALK].sum())
    left = _FADING_LEFT * fading + min(walked, at.RAYLEIGH)
    return _hearing(catalogue, columns, heard_mw, noise_db, against_mw, left)


def latest(catalogue: Catalogue, row: int, usable: Flags, read: Floats) -> Hearing:
    """From the last reading of each sensor, whose logarithm is in `read`."""
    columns = np.flatnonzero(usable & (catalogue.links[row, at.POWER] >= 0))
    against_mw = catalogue.heard_mw(without=row)[columns]
    others = [each for each in catalogue.on() if each != row]
    floors_mw = np.fmax(catalogue.links[FLOOR, at.POWER, columns], 0)
    shares = 1 - floors_mw / np.maximum(against_mw, at.NOTHING_MW)
    fading = catalogue.traits[others, at.FADING].max(initial=0.0) * shares**2
    return _hearing(catalogue, columns, np.exp(read[columns]), 0 * shares, against_mw, fading)


def _hearing(
    catalogue: Catalogue,
    columns: Indices,
    heard_mw: Floats,
    noise_db: Floats,
    against_mw: Floats,
    fading: Floats | float,
) -> Hearing:
    floors_mw, floor_variances = catalogue.links[FLOOR, : at.VARIANCE + 1][:, columns]
    some_mw = np.maximum(against_mw, at.NOTHING_MW)
    against_dbm = np.log(some_mw) / DB
    against_dbm[against_mw == 0] = np.nan
    shares = np.minimum(np.fmax(floors_mw, 0) / some_mw, 1.0)
    against_variances = np.minimum(floor_variances / some_mw / some_mw, at.LOST) + fading
    against_variances *= against_mw > 0
    return Hearing(
        columns,
        np.log(heard_mw) / DB,
        noise_db,
        against_dbm,
        np.sqrt(against_variances) / DB,
        shares,
    )
