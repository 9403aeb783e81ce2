"""Sets the ellipses' size and the price of a further transmitter from a held-out trial."""

import cmath
import math

import numpy as np

from fusiond import limits
from fusiond.calibration.trial import Outcomes
from fusiond.knowledge.calibration import Tuning
from fusiond.tracking.follow import counts
from fusiond.tracking.report import Report, Transmitter
from fusiond.tracking.scoring import TruePlace, match

_HELD_SHARE = 0.96  # a little over the 95% claimed, since a site drifts away from its survey
_SCALE_RANGE = (0.8, 3.0)
# Mistakes come in long runs, so a survey holds few independent ones: hence a low limit.
_MOST_OVERCOUNTED, _MOST_UNDERCOUNTED = 0.025, 0.1
_NATS_RANGE = (-1.0, 5.0)
_FEWEST_WINDOWS = 20


def tune(outcomes: Outcomes) -> Tuning:
    """`outcomes` were made with the default tuning."""
    second_nats = _second_nats(outcomes)
    further_nats = max(second_nats, Tuning().further_nats)
    return Tuning(_ellipse_scale(outcomes), second_nats, further_nats)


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


def _second_nats(outcomes: Outcomes) -> float:
    """Lowered if the survey's own pairs call for it, but never so far that phantoms become common,
    and raised if they are."""
    for_phantom = [_log_odds(report, len(truth) + 1) for truth, report in outcomes if truth]
    for_second = [_log_odds(report, 2) for truth, report in outcomes if len(truth) > 1]
    change = 0.0
    if len(for_second) >= _FEWEST_WINDOWS:
        change = min(change, float(np.quantile(for_second, _MOST_UNDERCOUNTED)))
    if len(for_phantom) >= _FEWEST_WINDOWS:
        change = max(change, float(np.quantile(for_phantom, 1 - _MOST_OVERCOUNTED)))
    return float(np.clip(Tuning().second_nats + change, *_NATS_RANGE))


def _log_odds(report: Report, count: int) -> float:
    """Of listing at least `count` transmitters against fewer."""
    odds = counts.summed(report.listing_odds, (0, limits.MOST_TRANSMITTERS))
    chance = sum(odds[max(count - sum(each.named for each in report.transmitters), 0) :])
    return math.log((chance + 1e-9) / (max(1 - chance, 0) + 1e-9))
