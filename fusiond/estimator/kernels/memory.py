"""The memory that the kernels work in.

Nothing here has a unit. Lengths are in sides of the search box, and levels are natural logarithms
of power over that of the loudest sensor. A point is one vector of unknowns: the four that all
links share, then x, y and level of each transmitter.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fusiond.arrays import Floats, Singles
from fusiond.compiled.lanes import DOUBLES, SINGLES

ALPHA, ATTENUATION, LOG_SHADOWING, FLOOR = range(4)
SHARED = 4
X, Y, LEVEL = range(3)

# Rows of `sensors`. Given: X and Y, then these. A sensor's floor is OWN_FLOOR, plus the shared one
# where SHARES_FLOOR is 1. FLOOR_NOISE and NOISE are variances. USED is 0 in the columns that only
# fill the lanes.
HEIGHT, READING, OWN_FLOOR, SHARES_FLOOR, FLOOR_NOISE, NOISE, SATURATED, USED = range(2, 10)
# Computed: the prediction, what its slopes are made from, the residual in standard deviations,
# what a hidden transmitter would add to that, and the weight that the loss gives it.
MEAN, SPREAD, CONCENTRATION, SIGNAL_SPREAD, SIGNAL_SHARE, SCORE, ADDED, WEIGHT = range(10, 18)

DISTANCE, LOG_DISTANCE, SHARE = range(3)  # planes of `links`
HESSIAN, FACTOR = range(2)  # planes of `matrices`
# Rows of `vectors`; a mode has the first three. COVARIANCE holds that of x and y, in x's place.
POINT, VARIANCE, COVARIANCE, TRIAL, GRADIENT, STEP, DIAGONAL, TARGET = range(8)
MODES_KEPT = 8  # for each count

# Planes of `chains`: three single ones, the snapshots, one for each sensor of the block in hand,
# and then a row of each chain's Cholesky factor.
SNAPSHOTS, BLOCK_SENSORS = 16, 24
CURRENT, PROPOSED, SCRATCH, KEPT = range(4)
BLOCK = KEPT + SNAPSHOTS
FACTORS = BLOCK + BLOCK_SENSORS

# Arrays of records. Kernels read their fields as attributes, which no type checker follows.
Records = Any
_DOUBLE = np.dtype(np.float64)


def _record(floats: str, integers: str = "") -> np.dtype[np.void]:
    fields = [(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()]
    return np.dtype(fields, align=True)


# `scale` is a large step, and `width` is one over the prior's greatest density. The prior is flat
# within `prior_flat` of its mean, and beyond that Student's t, or Gaussian for 0 degrees.
UNKNOWN = _record("low high scale width prior_mean prior_flat prior_precision prior_degrees")
MODE = _record("cost misfit log_evidence", "faintest")
# `log_mass` is the sum over the modes, and `log_evidence` what the count is judged by.
COUNT = _record("log_prior log_evidence log_mass", "modes")
GIVEN = _record(
    # A transmitter's level is that at a reference distance, for an α of `pivot`, after the
    # attenuation of `reference_path`. A shared floor differs by floor_growth · σ² between sensors.
    "log_reference pivot reference_path floor_growth degrees",
    # `fitted_*`: how many readings the shared unknowns use up, and each transmitter.
    "sensors has_floor fewest most may_hide fitted_shared fitted_each",
)
STATE = _record("misfit log_variances strain closest hiding", "faintest random evaluations")


class Work(NamedTuple):
    """One problem, and room to solve it in. P = 4 + 3N; K and P are rounded up to whole lanes."""

    given: Records  # (1,)
    state: Records  # (1,)
    unknowns: Records  # (P,)
    counts: Records  # (N + 1,)
    modes: Records  # (N + 1, MODES_KEPT), the most probable first
    mode_points: Floats  # (N + 1, MODES_KEPT, 3, P)
    sensors: Floats  # (18, K), the loudest first
    links: Floats  # (3, N, K)
    slopes: Floats  # (2, P, K): of each sensor's mean, and of the logarithm of its variance
    matrices: Floats  # (2, P, P)
    vectors: Floats  # (8, P)
    chains: Singles  # (FACTORS + P, at least P, SINGLES)


def whole_lanes(size: int) -> int:
    return -(-size // DOUBLES) * DOUBLES


def _zeros(shape: tuple[int, ...], kind: np.dtype[Any] = _DOUBLE) -> Any:
    # np.zeros lets go of the GIL, and getting it back from a busy thread takes milliseconds.
    return np.ndarray(shape, kind, bytearray(math.prod(shape) * kind.itemsize))


def _aligned(shape: tuple[int, ...]) -> Singles:
    """On a cache line's edge, so that no lanes lie across two."""
    memory = np.empty(math.prod(shape) + SINGLES, np.float32)
    return np.ndarray(shape, np.float32, memory.data, -memory.__array_interface__["data"][0] % 64)


def allocate(sensors: int, most: int) -> Work:
    size, columns = whole_lanes(SHARED + 3 * most), whole_lanes(sensors)
    return Work(
        np.zeros(1, GIVEN),
        np.zeros(1, STATE),
        _zeros((SHARED + 3 * most,), UNKNOWN),
        np.zeros(most + 1, COUNT),
        np.empty((most + 1, MODES_KEPT), MODE),
        np.empty((most + 1, MODES_KEPT, 3, size)),
        _zeros((WEIGHT + 1, columns)),
        np.empty((3, most, columns)),
        np.empty((2, size, columns)),
        _zeros((2, size, size)),
        _zeros((TARGET + 1, size)),
        _aligned((FACTORS + size, max(size, SNAPSHOTS) + 1, SINGLES)),
    )
