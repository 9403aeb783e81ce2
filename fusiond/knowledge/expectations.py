"""Where a transmitter may be and how strong, going by a survey, before anything is heard of it.

Each prior is a mixture: mostly like what the survey met, and for the rest anything allowed.
"""

import numpy as np

from fusiond.config.site import Area, Bounds, Range
from fusiond.estimator.places.priors import Anywhere
from fusiond.estimator.problem import Floats
from fusiond.knowledge.calibration import Calibration, search_bounds_m

_PLACE_BINS = 32
_SURVEYED_SHARE = 0.6  # of the prior: transmitters tend to be where a surveyor can go
_SURVEY_REACH = 0.06  # of the area's longer side
_SURVEYED_POWER_SHARES = ((0.65, 1.5), (0.2, 8.0))  # each with its blur in dB
_ANY_POWER_SHARE = 0.15
_OTHER_POWERS_DB = 30.0  # either side of the survey's


def prior_from_survey(area: Area, calibration: Calibration) -> Anywhere:
    bounds_m = search_bounds_m(area, calibration.places_m)
    return Anywhere(
        bounds_m,
        _place_weights(bounds_m, calibration.places_m),
        *_power_prior(area.power_dbm, calibration),
        max(calibration.swing_db, 0.1),
    )


def _place_weights(bounds_m: Bounds, surveyed_m: Floats) -> Floats:
    lowest_m = np.array(bounds_m[:2])
    sides_m = np.array(bounds_m[2:]) - lowest_m
    centres_m = lowest_m + sides_m * (np.arange(_PLACE_BINS)[:, None] + 0.5) / _PLACE_BINS
    offsets = (centres_m[:, None] - surveyed_m) / (_SURVEY_REACH * sides_m.max())
    nearness = np.exp(-0.5 * offsets**2)
    density = nearness[:, :, 0] @ nearness[:, :, 1].T
    # A place that the survey passed ten times is no likelier than one that it passed twice.
    density = np.minimum(density, np.median(density[density >= 0.2 * density.max()])) + 1e-12
    weights: Floats = _SURVEYED_SHARE * density / density.mean() + 1 - _SURVEYED_SHARE
    return weights


def _power_prior(given_dbm: Range | None, calibration: Calibration) -> tuple[Range, Floats]:
    """Mostly the survey's powers, but any that the site file allows."""
    surveyed_dbm = calibration.powers_dbm
    allowed_dbm = (surveyed_dbm[0] - _OTHER_POWERS_DB, surveyed_dbm[-1] + _OTHER_POWERS_DB)
    if given_dbm:
        slack_db = 0.5 if calibration.powers_given else 6.0
        allowed_dbm = (given_dbm[0] - slack_db, given_dbm[1] + slack_db)
    edges_dbm = np.linspace(*allowed_dbm, 129)
    powers_dbm = (edges_dbm[1:] + edges_dbm[:-1]) / 2
    offsets_db = powers_dbm[:, None] - surveyed_dbm
    weights = np.full(len(powers_dbm), 0.5 if given_dbm else _ANY_POWER_SHARE)
    for share, blur_db in _SURVEYED_POWER_SHARES:
        near = np.exp(-0.5 * (offsets_db / blur_db) ** 2).mean(axis=1) + 1e-6
        weights += share * near / near.mean()
    return allowed_dbm, weights
