"""Sets the ellipses' size and the price of a further transmitter from a held-out trial."""

import cmath
import math

import numpy as np

from fusiond.calibration.trial import Outcomes
from fusiond.pipeline.calibrated_site import Tuning
from fusiond.pipeline.report import Report, Transmitter
from fusiond.pipeline.scoring import TruePlace, match

_HELD_SHARE = 0.96  # a little over the 95% claimed, since a site drifts away from its survey
_SCALE_RANGE = (0.8, 3.0)
_MOST_OVERCOUNTED, _MOST_UNDERCOUNTED = 0.07, 0.1
_NATS_RANGE = (-1.0, 5.0)
_FEWEST_WINDOWS = 20


def tune(outcomes: Outcomes) -> Tuning:
    """`outcomes` were made with the default tuning."""
    return Tuning(_ellipse_scale(outcomes), _transmitter_nats(outcomes))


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


def _transmitter_nats(outcomes: Outcomes) -> float:
    """Lowered if windows with several transmitters call for it, but never so far that phantoms
    become common, and raised if they are."""
    for_more = [_log_odds(report, len(truth) + 1) for truth, report in outcomes if truth]
    for_all = [_log_odds(report, len(truth)) for truth, report in outcomes if len(truth) > 1]
    change = 0.0
    if len(for_all) >= _FEWEST_WINDOWS:
        change = min(change, float(np.quantile(for_all, _MOST_UNDERCOUNTED)))
    if len(for_more) >= _FEWEST_WINDOWS:
        change = max(change, float(np.quantile(for_more, 1 - _MOST_OVERCOUNTED)))
    return float(np.clip(Tuning().transmitter_nats + change, *_NATS_RANGE))


def _log_odds(report: Report, count: int) -> float:
    """Of at least `count` transmitters against fewer."""
    chance = sum(each for n, each in report.count_probability.items() if n >= count)
    return math.log((chance + 1e-9) / (max(1 - chance, 0) + 1e-9))
