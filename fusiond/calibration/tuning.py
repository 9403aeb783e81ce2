"""Sets the ellipses' size from a held-out trial."""

import cmath
import math

import numpy as np

from fusiond.calibration.trial import Outcomes
from fusiond.site.calibration import Tuning
from fusiond.tracking.report import Transmitter
from fusiond.tracking.scoring import TruePlace, match

_HELD_SHARE = 0.96  # a little over the 95% claimed, since a site drifts away from its survey
_SCALE_RANGE = (0.8, 3.0)
_FEWEST_WINDOWS = 20


def tune_ellipses(outcomes: Outcomes) -> Tuning:
    return Tuning(_ellipse_scale(outcomes))


def _ellipse_scale(outcomes: Outcomes) -> float:
    factors = [
        _factor_to_hold(place, found)
        for truth, report in outcomes
        for place, found in match(truth, report.transmitters)
        if found
    ]
    if len(factors) < _FEWEST_WINDOWS:
        return Tuning().ellipse_scale
    return float(np.clip(np.quantile(factors, _HELD_SHARE), *_SCALE_RANGE))


def _factor_to_hold(place: TruePlace, found: Transmitter) -> float:
    major_m, minor_m, bearing_deg = found.ellipse
    offset = complex(place.y_m - found.y_m, place.x_m - found.x_m)
    turned = offset * cmath.exp(-1j * math.radians(bearing_deg))
    return math.hypot(turned.real / max(major_m, 1e-9), turned.imag / max(minor_m, 1e-9))
