"""What is known of a source's level at a sensor.

The *evidence* is a reading, averaged over the fading, together with the interference against which
it was taken. If the two are alike, it says no more than that the link is weaker. The *prior* is the
level that the source's place gives. Source 0 is the floors, which have no place.
"""

import math

from fusiond.arrays import Flags, Floats
from fusiond.compiled.compiling import brief_entry, kernel
from fusiond.model.units import NEPERS_PER_DB

READING, VARIANCE, INTERFERENCE, INTERFERENCE_VARIANCE = range(4)  # of the evidence. NaN: none
EVIDENCE_ROWS = 4
MEAN, SPREAD, SLOPE = range(
    3
)  # of the prior: ln of mW, its variance, and its change for each metre
# Of the sum that a sensor reads: ln of mW, and its variance.
LEVEL, LEVEL_VARIANCE = range(2)
POWER, UNCERTAINTY = range(2)  # of a posterior

NO_POWER = -600.0  # as a mean
TINY = (1e-4 * NEPERS_PER_DB) ** 2  # stands for a variance of 0
_LEAST_SPREAD = (1 * NEPERS_PER_DB) ** 2  # a place is out of date as soon as its source moves
_UNKNOWN = (20 * NEPERS_PER_DB) ** 2


@kernel
def evidence_variance(evidence: Floats, k: int) -> float:
    """Of the reading less the interference, relative to the reading."""
    share = min(evidence[INTERFERENCE, k] / evidence[READING, k], 1.0)
    return float(evidence[VARIANCE, k] + share * share * evidence[INTERFERENCE_VARIANCE, k] + TINY)


@kernel
def posterior(evidence: Floats, prior: Floats, k: int) -> tuple[float, float]:
    """A link's power, and the variance of its logarithm."""
    mean, spread, reading = prior[MEAN, k], prior[SPREAD, k] + _LEAST_SPREAD, evidence[READING, k]
    if not reading > 0:
        return (math.exp(mean), spread) if mean > NO_POWER else (0.0, 0.0)
    if not mean > NO_POWER:
        mean, spread = math.log(reading), _UNKNOWN
    variance, interference = evidence_variance(evidence, k), evidence[INTERFERENCE, k]
    # Linearised where the reading puts it. If it is hidden, then as near its prior as that allows.
    hidden = min(math.exp(mean), reading * min(math.sqrt(variance), 0.5))
    power = max(reading - interference, hidden)
    share = power / (power + interference)
    spread = max(spread, 0.25 * (math.log(power) - mean) ** 2)  # a prior may be far off
    error = math.log(reading / (power + interference)) + share * (math.log(power) - mean)
    gain = share * spread / (share * share * spread + variance)
    return math.exp(mean + gain * error), spread * (1 - gain * share)


@brief_entry
def fill_posteriors(evidence: Floats, priors: Floats, posteriors: Floats) -> None:
    """Each argument has a plane for each source."""
    for j in range(len(evidence)):
        for k in range(evidence.shape[2]):
            posteriors[j, POWER, k], posteriors[j, UNCERTAINTY, k] = posterior(
                evidence[j], priors[j], k
            )


@kernel
def summed(posteriors: Floats, k: int, without: int) -> tuple[float, float]:
    """The power of all sources but one, and the variance of its logarithm."""
    power = variance = 0.0
    for j in range(len(posteriors)):
        power += posteriors[j, POWER, k] * (j != without)
    for j in range(len(posteriors) if power > 0 else 0):
        share = posteriors[j, POWER, k] * (j != without) / power
        variance += share * share * posteriors[j, UNCERTAINTY, k]
    return power, variance


@kernel
def expected(sums: Floats, posteriors: Floats, k: int) -> tuple[float, float]:
    """The level that a sensor should read, and its variance.

    The sum is filtered by itself, since it is known far better than how it is shared out. It is
    made up from the sources only where it is NaN, as after a switch.
    """
    if sums[LEVEL, k] == sums[LEVEL, k]:
        return sums[LEVEL, k], sums[LEVEL_VARIANCE, k]
    power, variance = summed(posteriors, k, -1)
    return (math.log(power), variance) if power > 0 else (math.nan, _UNKNOWN)


@brief_entry
def showing(evidence: Floats) -> float:
    """At how many sensors a source has been made out, and has not moved far since."""
    sensors = 0.0
    for k in range(evidence.shape[1]):
        if evidence[READING, k] > evidence[INTERFERENCE, k]:
            share = 1 - evidence[INTERFERENCE, k] / evidence[READING, k]
            sensors += share**3 / (share**2 + evidence_variance(evidence, k))
    return sensors


@brief_entry
def change(evidence: Floats, prior: Floats, before: Floats, usable: Flags) -> float:
    """The root mean square change of a source's levels, in deviations of what its place predicts.

    A link that has come or gone counts as one deviation.
    """
    squares, links = 0.0, 1e-9
    for k in range(len(before)):
        now = math.log(evidence[READING, k]) if usable[k] else math.nan
        if now == now and before[k] == before[k]:
            squares += (now - before[k]) ** 2 / (prior[SPREAD, k] + TINY)
        else:
            squares += now == now or before[k] == before[k]
        links += now == now
    return math.sqrt(squares / links)
