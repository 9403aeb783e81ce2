"""The probability of each true count, with the transmitters that could hide.

The search gives the evidence Z_m for m transmitters that the sensors make out, and the chance h
that one more would go unnoticed. Any m of N transmitters may be the noticed ones, so

    P(N | readings) ∝ P(N) · Σ_m C(N, m) · Z_m · h^(N − m)

Where none is noticed, none is taken to hide: what no sensor would hear even alone is not counted.
"""

import math
from collections.abc import Mapping

# Of a wide range, the upper end is a precaution and says little of what to expect.
MOST_EXPECTED = 2.5


def count_probabilities(
    log_evidence: Mapping[int, float], hiding: float, prior: Mapping[int, float]
) -> dict[int, float]:
    """For the counts of the prior, which need not sum to 1."""
    top = max(log_evidence.values())
    weights = {
        count: weight
        * sum(
            math.comb(count, noticed)
            * math.exp(nats - top)
            * (hiding * (noticed > 0)) ** (count - noticed)
            for noticed, nats in log_evidence.items()
            if noticed <= count
        )
        for count, weight in prior.items()
    }
    total = sum(weights.values())
    return {count: weight / total for count, weight in weights.items()}


def poisson_prior(allowed: tuple[int, int], found: int) -> dict[int, float]:
    """Its mean is the middle of the allowed counts, or as many as were found."""
    fewest, most = allowed
    mean = max(min((fewest + most) / 2, MOST_EXPECTED), found, 1.0)
    return {count: mean**count / math.factorial(count) for count in range(fewest, most + 1)}
