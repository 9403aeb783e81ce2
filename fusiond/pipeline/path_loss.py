"""What an area has learned of its α, attenuation and shadowing, as priors for the next window.

Every belief keeps a least deviation and widens with time, so that it follows rain.
"""

import math
from dataclasses import dataclass, field

from fusiond.estimator.estimate import Estimate
from fusiond.estimator.problem import Normal
from fusiond.stored import Positive

_LEAST_SHADOWING_DB = 1.0
# Of a lesson, by whether its count is certain: a miscounted scene bends the path loss.
UNSURE_WEIGHT, SURE_WEIGHT = 0.4, 1.0


@dataclass(frozen=True, slots=True)
class Habit:
    """How a quantity behaves: what to expect of it at first, and how fast it may change."""

    first: Normal
    least_deviation: float
    forgotten_s: float  # by then the belief is as wide as at first


ALPHA = Habit(Normal(3.0, 1.0), 0.15, 86_400.0)
ATTENUATION_DB_PER_KM = Habit(Normal(0.0, 30.0), 2.0, 600.0)
LOG_SHADOWING = Habit(Normal(math.log(4.0), 0.8), 0.2, 7 * 86_400.0)


@dataclass(slots=True)
class Belief:
    mean: float = 0.0
    deviation: Positive | None = None  # None: nothing is learned yet
    learned_s: float | None = None  # None: it does not age

    def prior(self, habit: Habit, time_s: float) -> Normal:
        if self.deviation is None:
            return habit.first
        widest = habit.first.deviation
        age_s = 0.0 if self.learned_s is None else abs(time_s - self.learned_s)
        forgotten = min(age_s / habit.forgotten_s, 1.0)
        return Normal(
            self.mean + forgotten * (habit.first.mean - self.mean),
            min(math.sqrt(self.deviation**2 + forgotten * widest**2), widest),
        )

    def set(self, habit: Habit, time_s: float | None, value: Normal) -> None:
        self.mean, self.learned_s = float(value.mean), time_s
        self.deviation = max(float(value.deviation), habit.least_deviation)

    def learn(self, habit: Habit, time_s: float, posterior: Normal, weight: float) -> None:
        prior = self.prior(habit, time_s)
        old = (1 - weight) / prior.deviation**2
        new = weight / min(max(posterior.deviation, 1e-9), prior.deviation) ** 2
        mean = (old * prior.mean + new * posterior.mean) / (old + new)
        self.set(habit, time_s, Normal(mean, (old + new) ** -0.5))


@dataclass(slots=True)
class PathLoss:
    alpha: Belief = field(default_factory=Belief)
    attenuation_db_per_km: Belief = field(default_factory=Belief)
    log_shadowing: Belief = field(default_factory=Belief)

    def seed(self, alpha: Normal, attenuation_db_per_km: Normal, shadowing_db: float) -> None:
        """Starts from what a survey found."""
        self.alpha.set(ALPHA, None, alpha)
        self.attenuation_db_per_km.set(ATTENUATION_DB_PER_KM, None, attenuation_db_per_km)
        self.log_shadowing.set(LOG_SHADOWING, None, Normal(math.log(max(shadowing_db, 1e-6)), 0))

    def resume(self, time_s: float, alpha: float, attenuation_db_per_km: float) -> None:
        """Takes published values as learned, unless something better is known."""
        if self.alpha.deviation is None:
            self.alpha.set(ALPHA, time_s, Normal(alpha, 0.0))
            lesson = Normal(attenuation_db_per_km, 0.0)
            self.attenuation_db_per_km.set(ATTENUATION_DB_PER_KM, time_s, lesson)

    def doubt(self) -> None:
        """The path loss has changed at a stroke."""
        self.alpha, self.attenuation_db_per_km = Belief(), Belief()

    def priors(self, time_s: float) -> tuple[Normal, Normal]:
        """Of α and of the attenuation."""
        attenuation = self.attenuation_db_per_km.prior(ATTENUATION_DB_PER_KM, time_s)
        return self.alpha.prior(ALPHA, time_s), attenuation

    def shadowing_prior(self, time_s: float) -> Normal | None:
        """None leaves σ to the estimator, whose own prior reaches from noiseless to any."""
        belief = self.log_shadowing
        if belief.deviation is None or belief.mean < math.log(_LEAST_SHADOWING_DB):
            return None
        return belief.prior(LOG_SHADOWING, time_s)

    def learn(self, time_s: float, estimate: Estimate, sensor_count: int, weight: float) -> None:
        spare = sensor_count - 3 * estimate.count
        if spare < 1 or not estimate.count:
            return
        self.alpha.learn(ALPHA, time_s, Normal(estimate.alpha, estimate.alpha_deviation), weight)
        attenuation = estimate.attenuation_db_per_km, estimate.attenuation_deviation_db_per_km
        self.attenuation_db_per_km.learn(
            ATTENUATION_DB_PER_KM, time_s, Normal(*attenuation), weight
        )
        known = self.log_shadowing.prior(LOG_SHADOWING, time_s).deviation ** -2
        shadowing = Normal(math.log(max(estimate.shadowing_db, 1e-6)), (known + spare) ** -0.5)
        self.log_shadowing.learn(LOG_SHADOWING, time_s, shadowing, weight)
