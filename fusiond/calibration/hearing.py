"""What a sensor is expected to read, given the level of each link and its floor."""

from typing import NamedTuple

import numpy as np

from fusiond.arrays import Floats
from fusiond.calibration.survey import Survey, sums
from fusiond.model.units import DB_PER_NEPER

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_WEIGHTS /= _WEIGHTS.sum()
_TAIL_DEGREES = 8


class Heard(NamedTuple):
    """By reading, but for `shares`."""

    residuals_db: Floats
    variances_db2: Floats  # from the signal's spread alone, which the floor squeezes
    slopes: Floats  # dB of reading for each dB of signal: 0 on the floor, 1 far above it
    shares: Floats  # by link: of its reading's signal


def hear(survey: Survey, links_dbm: Floats, floors_dbm: Floats, spread_db: float) -> Heard:
    """The moments of signal plus floor, by Gauss–Hermite quadrature over the signal's spread."""
    size = len(survey.rss_dbm)
    above = np.exp(
        np.clip((links_dbm - floors_dbm[survey.link_readings]) / DB_PER_NEPER, -200, 200)
    )
    signals = sums(survey.link_readings, above, size)
    shares = above / signals[survey.link_readings]
    # Several links average out some of each other's shadowing, and their sum is louder for it.
    kept = sums(survey.link_readings, shares**2, size)
    lift_db = 0.09 * spread_db**2 * (1 - kept)
    nodes_db = lift_db[:, None] + np.outer(spread_db * np.sqrt(0.25 + 0.75 * kept), _NODES)
    ratios = signals[:, None] * np.exp(nodes_db / DB_PER_NEPER)
    excess_db = DB_PER_NEPER * np.log1p(ratios)
    mean_db = excess_db @ _WEIGHTS
    return Heard(
        survey.rss_dbm - floors_dbm - mean_db,
        (excess_db - mean_db[:, None]) ** 2 @ _WEIGHTS,
        (ratios / (1 + ratios)) @ _WEIGHTS,
        shares,
    )


def belief_in(residuals_db: Floats, variances_db2: Floats) -> Floats:
    """Student-t weights: near 1, and near 0 for a wild reading."""
    return (_TAIL_DEGREES + 1) / (_TAIL_DEGREES + residuals_db**2 / variances_db2)
