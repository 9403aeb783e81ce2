"""The unknowns that all of a site's links share, and the Gaussian belief in them."""

import math
from typing import NamedTuple

import numpy as np

from fusiond.arrays import Floats
from fusiond.estimator.problem import Normal, Range

# The attenuation is in dB/km, σ in dB, and a slab's loss in dB. PATTERN is the scatter of an
# antenna about its pattern, as a multiple of σ. FLOOR is in dB, on top of the floors' guesses,
# and their SPREAD is a multiple of the one that was guessed.
ALPHA, ATTENUATION, LOG_SHADOWING, SKEW, SLAB, LOG_PATTERN, FLOOR, LOG_FLOOR_SPREAD = range(8)
SHARED = 8

EXACT_DB = 2e-4  # a σ that stands for none
UNKNOWN_ALPHA = Normal(3.0, 1.0)
UNKNOWN_ATTENUATION_DB_PER_KM = Normal(0.0, 30.0)
UNKNOWN_LOG_SHADOWING = Normal(math.log(4.5), 0.6)
UNKNOWN_SKEW = Normal(0.1, 0.15)
UNKNOWN_SLAB_DB = Normal(12.0, 8.0)
UNKNOWN_LOG_PATTERN = Normal(math.log(0.4), 0.6)
_LOG_FLOOR_SPREAD = Normal(-0.4, 0.7)
_ATTENUATION_ACROSS_DB = 25.0  # sensors are put where they hear each other's surroundings
_SHADOWING_RANGE_DB, _SKEW_RANGE = (EXACT_DB, 30.0), (-0.6, 0.6)


class Propagation(NamedTuple):
    """A value beyond its limits counts as the limit, so that dry air has a chance of its own."""

    mean: Floats  # (SHARED,)
    covariance: Floats
    limits: Floats  # (2, SHARED)

    @classmethod
    def unknown(
        cls, span_m: float, alpha: Range, attenuation_db_per_km: Range, shadowing_db: float | None
    ) -> "Propagation":
        """Of a site that is so wide, within what its file allows."""
        dry, deviation = UNKNOWN_ATTENUATION_DB_PER_KM
        shadowing = np.log(_SHADOWING_RANGE_DB)
        if shadowing_db is not None:
            shadowing[:] = math.log(max(shadowing_db, EXACT_DB))
        rows = (
            (*UNKNOWN_ALPHA, *alpha),
            (dry, min(deviation, 1000 * _ATTENUATION_ACROSS_DB / span_m), *attenuation_db_per_km),
            (*UNKNOWN_LOG_SHADOWING, *shadowing),
            (*UNKNOWN_SKEW, *_SKEW_RANGE),
            (*UNKNOWN_SLAB_DB, 0.0, 1e3),
            (*UNKNOWN_LOG_PATTERN, -5.0, 2.0),
            (0.0, 1.0, -1e3, 1e3),
            (*_LOG_FLOOR_SPREAD, -5.0, 2.0),
        )
        means, deviations, low, high = np.transpose(rows)
        deviations = np.clip((high - low) / 2, 1e-6, deviations)
        return cls(means.clip(low, high), np.diag(deviations**2), np.array([low, high]))

    def knowing(self, index: int, belief: Normal) -> "Propagation":
        """With one unknown as a survey has it, unless it is given."""
        if self.limits[0, index] == self.limits[1, index]:
            return self
        mean, covariance = self.mean.copy(), self.covariance.copy()
        mean[index] = np.clip(belief.mean, *self.limits[:, index])
        covariance[index] = covariance[:, index] = 0
        covariance[index, index] = max(belief.deviation, 1e-6) ** 2
        return self._replace(mean=mean, covariance=covariance)

    def value(self, index: int) -> float:
        low, high = self.limits.item(0, index), self.limits.item(1, index)
        return float(min(max(self.mean.item(index), low), high))

    @property
    def is_noisy(self) -> bool:
        """Whether σ is known to be a dB or more."""
        deviation = math.sqrt(self.covariance.item(LOG_SHADOWING, LOG_SHADOWING))
        return deviation < 0.7 * UNKNOWN_LOG_SHADOWING.deviation and self.shadowing_db > 1

    @property
    def shadowing_db(self) -> float:
        return math.exp(self.value(LOG_SHADOWING))
