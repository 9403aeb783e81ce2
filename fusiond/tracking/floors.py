"""The prior of each sensor's noise floor.

One that is neither given nor surveyed is guessed from the others. All guesses share an error, which
each solve estimates until the floors have been seen bare.
"""

import math

import numpy as np

from fusiond.arrays import Flags, Floats
from fusiond.estimator.posterior.belief import Belief
from fusiond.estimator.posterior.propagation import FLOOR
from fusiond.model.units import NEPERS_PER_DB
from fusiond.tracking.filter import levels
from fusiond.tracking.filter.levels import MEAN, POWER, SPREAD, UNCERTAINTY
from fusiond.tracking.filter.weighing import GUESSED
from fusiond.tracking.problems import Floors

JITTER_DB = 0.5  # the first guess of their fading
_GIVEN, _UNKNOWN = (2.1 * NEPERS_PER_DB) ** 2, (3.5 * NEPERS_PER_DB) ** 2  # their variances
_FIRST_ERROR_DB, _LATER_ERROR_DB = 10.0, 3.0  # that the guesses share
_QUANTILE, _MARGIN_DB = 0.2, 3.0  # a guess lies so far under the low readings
HOW_TO_SETTLE = (
    "To settle it, send floor_dbm with each sample, or give each sensor its noise_floor_dbm"
)


def as_given(floors_dbm: Floats) -> Floats:
    """A mean of NaN is still to be guessed."""
    variances = np.where(np.isnan(floors_dbm), _UNKNOWN, _GIVEN)
    return np.array([floors_dbm * NEPERS_PER_DB, variances, np.zeros(len(floors_dbm))])


def guess(prior: Floats, gains_db: Floats, readings: Floats, evidence: Floats | None) -> float:
    """Fills in the means that are NaN, from the other floors or else from the readings.

    Returns the deviation in dB of the error that the guesses share.
    """
    gains, new = gains_db * NEPERS_PER_DB, np.isnan(prior[MEAN])
    if evidence is not None and not new.all():
        usual = np.median((np.log(posterior(evidence, prior)[POWER] + 1e-300) - gains)[~new])
    else:
        usual = np.nanquantile(readings - gains, _QUANTILE) - _MARGIN_DB * NEPERS_PER_DB
    prior[MEAN, new] = usual + gains[new]
    return _FIRST_ERROR_DB if new.any() else math.sqrt(_GIVEN) / NEPERS_PER_DB


def forget_guesses(prior: Floats) -> None:
    prior[MEAN, prior[SPREAD] == _UNKNOWN] = np.nan


def settle(prior: Floats, evidence: Floats) -> None:
    """While the air is surely clear, what is read replaces the guesses."""
    np.log(evidence[levels.READING], out=prior[MEAN], where=evidence[levels.READING] > 0)


def any_unknown(prior: Floats) -> bool:
    """Whether some were neither given nor surveyed."""
    return bool((prior[SPREAD] == _UNKNOWN).any())


def unseen(prior: Floats, evidence: Floats) -> Flags:
    """Those that are only guessed."""
    guesses: Flags = (prior[SPREAD] == _UNKNOWN) & np.isnan(evidence[levels.READING])
    return guesses


def lower(prior: Floats, unseen: Flags, gains_db: Floats, readings: Floats) -> None:
    """A floor lies under every reading. What that shows of several guesses holds for the rest."""
    bounds = readings - _MARGIN_DB * NEPERS_PER_DB
    if (too_high := unseen & (readings < prior[MEAN] - 2 * JITTER_DB * NEPERS_PER_DB)).any():
        prior[MEAN, too_high], gains = bounds[too_high], gains_db * NEPERS_PER_DB
        usual = np.sort(prior[MEAN] - gains)[int(_QUANTILE * len(gains))]
        prior[MEAN, unseen] = np.minimum(prior[MEAN], usual + gains)[unseen]


def posterior(evidence: Floats, prior: Floats) -> Floats:
    result = np.empty((1, 2, prior.shape[1]))
    levels.fill_posteriors(evidence[None], prior[None], result)
    floors: Floats = result[0]
    return floors


def known_dbm(floors: Floats) -> Floats:
    """NaN where one was neither given nor seen bare. `floors` is their posterior."""
    known = (floors[UNCERTAINTY] < (_GIVEN + _UNKNOWN) / 2) & (floors[POWER] > 0)
    return np.where(known, np.log(floors[POWER] + 1e-300) / NEPERS_PER_DB, np.nan)


def guessed(
    floors: Floats, interference_mw: Floats, error_db: float = _LATER_ERROR_DB
) -> Floors | None:
    """Where such a floor is most of the interference. `floors` is their posterior."""
    columns: Flags = (floors[UNCERTAINTY] > GUESSED) & (2 * floors[POWER] > interference_mw)
    return Floors(columns, error_db) if columns.any() else None


def is_first_guess(floors: Floors) -> bool:
    return floors.deviation_db == _FIRST_ERROR_DB


def correct(prior: Floats, evidence: Floats, floors: Floors, belief: Belief) -> None:
    """By what a solve has shown of the error that the guesses share. `evidence` is its source's."""
    error = belief.samples[FLOOR].mean() * NEPERS_PER_DB
    prior[MEAN, floors.guessed] += error
    evidence[levels.INTERFERENCE, floors.guessed] *= math.exp(error)
