"""What an area learns of its propagation, and of its transmitters' powers.

The site has one value of each unknown, and each transmitter meets that plus a local deviation. A
solve's prior is therefore the site's Gaussian, widened by those deviations, and a Kalman step takes
its posterior back to the site. What was learned fades at the pace at which it changes in nature.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fusiond import limits
from fusiond.arrays import Floats
from fusiond.estimator.posterior.belief import Belief
from fusiond.estimator.posterior.propagation import FLOOR, SHARED, Propagation
from fusiond.estimator.problem import Normal
from fusiond.stored import Amount, Positive

_DAY_S = 86_400.0
# In the order of `propagation`. Rain comes quickly.
_LOCAL_DEVIATIONS = np.array([0.15, 4.0, 0.15, 0.03, 1.5, 0.2, 0.0, 0.0])
_LIFETIMES_S = np.array(
    [7 * _DAY_S, 200.0, 14 * _DAY_S, 60 * _DAY_S, 60 * _DAY_S, 60 * _DAY_S, 1.0, 1.0]
)

_STUDENT_VARIANCE = 5 / 3  # a solve takes its prior as Student's t of five degrees

_POWER_SPREAD_DB = 8.0  # between transmitters, at the least
_SWING_LOOKS = 3.0  # what a guess counts for, of how one's power swings as it is turned
_MOST_LOOKS = 20.0


@dataclass(slots=True)
class LearnedPropagation:
    mean: Floats
    covariance: Floats
    time_s: float

    def __post_init__(self) -> None:
        if (self.mean.shape, self.covariance.shape) != ((SHARED,), (SHARED, SHARED)):
            raise ValueError("the propagation is incomplete")
        np.linalg.cholesky(self.covariance + 0 * self.mean)  # its error is a ValueError

    def at(self, time_s: float, first: Propagation) -> "LearnedPropagation":
        """Each unknown returns to `first` as an Ornstein–Uhlenbeck process."""
        kept = np.exp(-abs(time_s - self.time_s) / _LIFETIMES_S) * (
            first.limits[0] < first.limits[1]
        )
        covariance = first.covariance + kept[:, None] * kept * (self.covariance - first.covariance)
        return LearnedPropagation(first.mean + kept * (self.mean - first.mean), covariance, time_s)

    def prior(self, first: Propagation) -> Propagation:
        """Of one solve."""
        local = np.minimum(_LOCAL_DEVIATIONS**2, first.covariance.diagonal())
        return Propagation(self.mean, self.covariance + np.diag(local), first.limits)

    def learn(self, first: Propagation, belief: Belief, shift: Floats) -> None:
        """`shift` is what the solve's prior had on top of this mean."""
        free = belief.free[belief.free < FLOOR]
        samples, prior = belief.samples[free], self.prior(first).covariance[free][:, free]
        mean = samples.mean(axis=1)
        offsets, gain = samples - mean[:, None], np.linalg.solve(prior, self.covariance[free]).T
        posterior = offsets @ offsets.T / (offsets.shape[1] * _STUDENT_VARIANCE)
        covariance = self.covariance - gain @ (prior - posterior) @ gain.T
        # A look that surprises may widen it, but not beyond what was known at first.
        kept = np.sqrt(np.minimum(first.covariance.diagonal() / covariance.diagonal(), 1.0))
        self.covariance = kept[:, None] * kept * covariance
        self.mean = (self.mean + gain @ (mean - (self.mean + shift)[free])).clip(*first.limits)


@dataclass(slots=True)
class Power:
    """The level at a reference distance, which unlike that at 1 m hardly depends on α."""

    level_dbm: float = 0.0
    variance_db2: Amount = 0.0  # of its looks
    looks: Amount = 0.0
    look_m: list[float] = field(default_factory=list)  # where its name stood when it expired

    def __post_init__(self) -> None:
        if len(self.look_m) not in (0, 2):
            raise ValueError("a place is incomplete")

    def add(self, level_dbm: float) -> None:
        self.looks = min(self.looks + 1, _MOST_LOOKS)
        weight, error_db = 1 / self.looks, level_dbm - self.level_dbm
        self.level_dbm += weight * error_db
        self.variance_db2 = (1 - weight) * (self.variance_db2 + weight * error_db**2)


@dataclass(slots=True)
class Powers:
    """A transmitter of which little is known is expected to be like the others."""

    by_name: dict[str, Power] = field(default_factory=dict)  # or by id. It outlasts a name's expiry
    overall: Power = field(default_factory=Power)
    reference_m: Positive | None = None

    def prior(
        self, name: str | None, surveyed: Normal | None, shadowing_db: float
    ) -> Normal | None:
        look_db2 = max(shadowing_db, 1.0) ** 2  # a look's error, and the first guess of the swing
        overall, own = self.overall, self.by_name.get(name or "")
        if surveyed is None:
            if overall.looks < 2:
                return None
            spread_db2 = max(overall.variance_db2 - look_db2, _POWER_SPREAD_DB**2)
            surveyed = Normal(overall.level_dbm, math.sqrt(spread_db2 * (1 + 4 / overall.looks)))
        if own is None:
            return surveyed
        variance_db2 = 1 / (surveyed.deviation**-2 + own.looks / look_db2)
        share = variance_db2 * own.looks / look_db2
        level_dbm = surveyed.mean + share * (own.level_dbm - surveyed.mean)
        swing_db2 = (own.looks * own.variance_db2 + _SWING_LOOKS * look_db2) / (
            own.looks + _SWING_LOOKS
        )
        return Normal(level_dbm, math.sqrt(variance_db2 + share * swing_db2))

    def learn_own(self, name: str, level_dbm: float, look_m: Sequence[float] = ()) -> None:
        own = self.by_name.setdefault(name, Power())
        own.look_m = list(look_m)
        own.add(level_dbm)
        if len(self.by_name) > limits.NAMES_PER_AREA:
            best = sorted(self.by_name.items(), key=lambda item: (-item[1].looks, item[0]))
            self.by_name = dict(best[: limits.NAMES_PER_AREA // 2])
