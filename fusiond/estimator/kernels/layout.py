"""The memory that the kernels work in.

Levels are natural logarithms of power ("nepers" here: 1 is 4.34 dB) and lengths are metres.
A point is one vector of unknowns: the four that all links share, then x, y and level of each
transmitter.
"""

from typing import Any, NamedTuple

import numpy as np

from fusiond.estimator.problem import Floats

ALPHA, ATTENUATION, LOG_SHADOWING, FLOOR = range(4)
SHARED = 4
X, Y, LEVEL = range(3)

MODES_KEPT = 8  # for each count

# Arrays of records. Kernels read their fields as attributes, which no type checker follows.
Records = Any


def _record(floats: str, integers: str = "") -> np.dtype[np.void]:
    fields = [(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()]
    return np.dtype(fields, align=True)


SENSOR = _record(
    # Given. `floor` is -inf for none and NaN for the shared one; `noise` is a variance.
    "x y height level floor noise saturated "
    # The predicted level, and what its slopes are made from.
    "mean variance concentration signal_variance signal_share "
    # The residual in standard deviations, and the weight that the loss gives it.
    "score weight"
)
LINK = _record("distance log_distance share")
# `scale` is a large step, `width` that of the flat prior, `degrees` of the Student-t prior.
UNKNOWN = _record("low high scale width prior_mean prior_precision prior_degrees")
MODE = _record("cost misfit log_evidence")
COUNT = _record("log_prior fitted log_evidence probability", "modes")
STATE = _record(
    # Given: a transmitter's level is that at `reference` metres, where `reference_path` metres
    # of attenuation are already spent.
    "reference reference_path span floor_variance degrees "
    # Of the point that was evaluated last.
    "misfit log_variances "
    # Of the answer.
    "strain",
    "fewest most sources random evaluations starts searched",
)


class Work(NamedTuple):
    """One problem, with room for everything that its solution needs. P = 4 + 3N."""

    state: Records  # (1,)
    sensors: Records  # (K,), the loudest first
    links: Records  # (N, K)
    unknowns: Records  # (P,)
    counts: Records  # (N + 1,)
    modes: Records  # (N + 1, MODES_KEPT), the most probable first
    mode_points: Floats  # (N + 1, MODES_KEPT, 3, P): see POINT
    slopes: Floats  # (2, P, K): of each sensor's mean, and of the logarithm of its variance
    matrices: Floats  # (2, P, P): see HESSIAN
    vectors: Floats  # (8, P): see POINT


# Rows of `vectors`; a mode has the first three. COVARIANCE holds that of x and y, in x's place.
POINT, VARIANCE, COVARIANCE, TRIAL, GRADIENT, STEP, DIAGONAL, TARGET = range(8)
HESSIAN, FACTOR = range(2)


def allocate(sensors: int, most: int) -> Work:
    size = SHARED + 3 * most
    return Work(
        np.zeros(1, STATE),
        np.zeros(sensors, SENSOR),
        np.empty((most, sensors), LINK),
        np.zeros(size, UNKNOWN),
        np.zeros(most + 1, COUNT),
        np.empty((most + 1, MODES_KEPT), MODE),
        np.empty((most + 1, MODES_KEPT, 3, size)),
        np.empty((2, size, sensors)),
        np.empty((2, size, size)),
        np.zeros((8, size)),
    )
