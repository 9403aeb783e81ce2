"""What an area has learned of its α, attenuation and shadowing.

Each is a Gaussian belief: a first guess, times the evidence of every scene that was solved. A
scene is one set of transmitters in one set of places. It shows the same shadowing in every window,
so it gives evidence once, however long it lasts. That evidence fades at the pace at which the
quantity changes in nature. A scene is never solved with its own evidence as a prior, which would
make it surer of itself with every window.
"""

import math
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

from fusiond.estimator.links.problem import UNKNOWN_CHANNEL as UNKNOWN
from fusiond.estimator.problem import Normal
from fusiond.stored import Amount


class Quantity(NamedTuple):
    first: Normal  # what to expect of a site, before anything is heard
    local_deviation: float  # by which parts of one site differ, so that no belief is any surer
    lifetime_s: float  # of its evidence


ALPHA = Quantity(UNKNOWN.alpha, 0.15, 86_400.0)
ATTENUATION_DB_PER_KM = Quantity(UNKNOWN.attenuation_db_per_km, 2.0, 120.0)  # rain comes quickly
LOG_SHADOWING = Quantity(UNKNOWN.log_shadowing, 0.2, 7 * 86_400.0)
QUANTITIES = ALPHA, ATTENUATION_DB_PER_KM, LOG_SHADOWING
SLAB_DB = Quantity(UNKNOWN.slab_db, 1.5, 30 * 86_400.0)
LOG_PATTERN = Quantity(UNKNOWN.log_pattern, 0.2, 30 * 86_400.0)  # between a mast's antennas
LOG_LOBE = Quantity(UNKNOWN.log_lobe, 0.2, 30 * 86_400.0)  # in units of σ
_MOST_DEVIATIONS = 3.0


@dataclass(slots=True)
class Evidence:
    """A Gaussian likelihood, as of a time."""

    precision: Amount = 0.0
    mean: float = 0.0
    time_s: float = 0.0

    @classmethod
    def between(cls, prior: Normal, posterior: Normal, time_s: float) -> "Evidence":
        """What took a belief from the one to the other."""
        before, after = prior.deviation**-2, max(posterior.deviation, 1e-6) ** -2
        if after <= 1.05 * before:  # within what sampling makes of no evidence at all
            return cls(0.0, 0.0, time_s)
        # Where the posterior is far from Gaussian, the quotient of the two is held near it.
        most = _MOST_DEVIATIONS / math.sqrt(after - before)
        beyond = before * (posterior.mean - prior.mean) / (after - before)
        return cls(after - before, posterior.mean + min(max(beyond, -most), most), time_s)

    def precision_at(self, time_s: float, quantity: Quantity) -> float:
        return self.precision * math.exp(-abs(time_s - self.time_s) / quantity.lifetime_s)

    def plus(self, other: "Evidence", sign: int, time_s: float, quantity: Quantity) -> "Evidence":
        own, others = self.precision_at(time_s, quantity), other.precision_at(time_s, quantity)
        precision = own + sign * others
        if precision <= 1e-9 * own:
            return Evidence(0.0, 0.0, time_s)
        return Evidence(
            precision, (own * self.mean + sign * others * other.mean) / precision, time_s
        )


def no_evidence() -> list[Evidence]:
    return [Evidence() for _ in QUANTITIES]


@dataclass(slots=True)
class PathLoss:
    quantities: ClassVar[tuple[Quantity, ...]] = QUANTITIES
    evidence: list[Evidence] = field(default_factory=no_evidence)

    def __post_init__(self) -> None:
        if len(self.evidence) != len(QUANTITIES):
            raise ValueError("the path loss has three quantities")

    def priors(self, time_s: float, firsts: list[Normal], own: list[Evidence]) -> list[Normal]:
        """For the scene whose evidence so far is `own`."""
        priors = []
        for quantity, first, pooled, part in zip(
            self.quantities, firsts, self.evidence, own, strict=True
        ):
            rest = pooled.plus(part, -1, time_s, quantity)
            precision = first.deviation**-2 + rest.precision
            mean = first.mean + rest.precision * (rest.mean - first.mean) / precision
            priors.append(Normal(mean, max(precision**-0.5, quantity.local_deviation)))
        return priors

    def learn(self, time_s: float, new: list[Evidence], replaced: list[Evidence]) -> None:
        for index, quantity in enumerate(self.quantities):
            new[index].precision = min(new[index].precision, quantity.local_deviation**-2)
            rest = self.evidence[index].plus(replaced[index], -1, time_s, quantity)
            self.evidence[index] = rest.plus(new[index], 1, time_s, quantity)

    def forget_weather(self) -> None:
        """Rain has set in or stopped at a stroke."""
        self.evidence[1] = Evidence()


@dataclass(slots=True)
class Structure(PathLoss):
    """What only storeys, masts and packets show."""

    quantities: ClassVar[tuple[Quantity, ...]] = SLAB_DB, LOG_PATTERN, LOG_LOBE
