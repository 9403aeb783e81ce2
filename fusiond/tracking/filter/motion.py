"""How a source's levels change in time: an interacting multiple model of its speed.

A move by d leaves the shadowing a correlation ρ = exp(−d / D), as in Gudmundson's model, and
changes the path loss by its slope. The modes are rates d / D for each second, from standing to a
jump. In further modes it stands and its fading has changed, which lets a first guess be far off.
"""

import math

import numpy as np

from fusiond.arrays import Floats
from fusiond.compiled.compiling import kernel
from fusiond.model.units import NEPERS_PER_DB
from fusiond.tracking.filter.levels import SLOPE

RATES = np.array([0.0, 0.008, 0.03, 0.12, 0.5, 2.0, 30.0])
# The share of time in each: of the floors, and of a transmitter.
_USUAL = np.array(
    [(0.8, 0.15, 0.04, 0.005, 0.002, 0.002, 0.001), (0.6, 0.05, 0.08, 0.1, 0.08, 0.06, 0.03)]
)
_MODE_S = np.array([20.0, 100.0])  # for which one lasts
_SUDDEN = 0.2
FADING_FACTORS = np.array([6.0, 0.25, 0.02, 1e-7, 1.0])  # of its variance
_FIRST_FADING_CHANCES = np.array([0.05, 0.2, 0.05, 0.02])
_LATER_FADING = 0.003  # of those chances, once it has been measured
SPEEDS, MODES = len(RATES), len(RATES) + len(FADING_FACTORS)
# In the last mode, a transmitter's power has been changed.
STEPPED, STEP, _STEP_S = MODES - 1, (10 * NEPERS_PER_DB) ** 2, 1000.0

# A source's state: the variance of its fading, the readings that this is from, its seconds on the
# air, its last move in units of D, and from CHANCES on the probability of each speed.
FADING, FADING_READINGS, AGE_S, MOVE, CHANCES = range(5)
# A window's setting: the time since the last, σ² of the site, D, whether sources can move,
# and the share of the usual leaps that they make.
ELAPSED_S, SHADOWING, DECORRELATION_M, MOBILE, LEAPS = range(5)

FLOORS = 0  # as a source
_FLOOR_SPREAD = (1.0 * NEPERS_PER_DB) ** 2  # what stands for σ² in them
_FLOOR_COMMON = (4.0 * NEPERS_PER_DB) ** 2  # they rise and fall together
_COMMON_SHARE = 0.25  # of σ²: a transmitter's levels do so too, as it is turned
_LARGEST_CHANGE = (12 * NEPERS_PER_DB) ** 2  # of the path loss
# A link that stands drifts with the receivers and the weather, by 3 dB in an hour and no more.
_DRIFT, _DRIFT_S = (3 * NEPERS_PER_DB) ** 2, 3600.0


def first_state(fading_db: float, age_s: float, floors: bool = False) -> Floats:
    return np.concatenate(
        [((fading_db * NEPERS_PER_DB) ** 2, 0.0, age_s, 0.0), _USUAL[int(not floors)]]
    )


@kernel
def prior_chance(j: int, state: Floats, mode: int, setting: Floats) -> float:
    if mode == STEPPED:
        return float(min(setting[ELAPSED_S] / _STEP_S, 0.05) * (j != FLOORS) * setting[MOBILE])
    if mode >= SPEEDS:
        chance = _FIRST_FADING_CHANCES[mode - SPEEDS]
        return float(chance * (_LATER_FADING if state[FADING_READINGS] else 1))
    if not setting[MOBILE]:
        return 1.0 * (mode == 0)
    kept = math.exp(-setting[ELAPSED_S] / _MODE_S[min(j, 1)])
    if j == FLOORS and RATES[mode] > _SUDDEN:  # one jump of the floors makes no next one likely
        kept = 0.0
    usual = _USUAL[min(j, 1), mode] * (setting[LEAPS] if j and RATES[mode] > 1 else 1.0)
    return float(kept * state[CHANCES + mode] + (1 - kept) * usual)


@kernel
def likeliest_move(state: Floats, elapsed_s: float) -> float:
    best = 0
    for mode in range(SPEEDS):
        if state[CHANCES + mode] > state[CHANCES + best]:
            best = mode
    return float(RATES[best] * elapsed_s)


@kernel
def renewal(j: int, move: float, elapsed_s: float, setting: Floats) -> tuple[float, float]:
    """The variances that a move adds to each link by itself, and to all of them together."""
    new = -math.expm1(-2 * move)
    drift = _DRIFT * min(elapsed_s / _DRIFT_S, 1.0)
    if j == FLOORS:
        return drift + new * _FLOOR_SPREAD, new * new * _FLOOR_COMMON
    return drift + new * setting[SHADOWING], new * _COMMON_SHARE * setting[SHADOWING]


@kernel
def path_change(prior: Floats, k: int, move: float, setting: Floats) -> float:
    """The variance that it adds to one link's path loss."""
    change = prior[SLOPE, k] * move * setting[DECORRELATION_M]
    return float(min(0.5 * change * change, _LARGEST_CHANGE))
