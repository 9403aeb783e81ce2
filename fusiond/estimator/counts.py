"""The probability of each true count, with the transmitters that could hide.

The search gives the evidence Z_m for m transmitters that the sensors make out, and the chance h
that one more would go unnoticed. Transmitters are a Poisson process of mean λ, cut off at the
allowed counts. The noticed ones and the hidden ones are then independent, and

    P(N) ∝ Σ_m Z_m · λ^m / m! · (λ·h)^(N − m) / (N − m)!

Where none is noticed, none is taken to hide: what no sensor would hear even alone is not counted.
"""

import math
from collections.abc import Mapping

# Of a wide range, the upper end is a precaution and says little of what to expect.
_MOST_EXPECTED = 2.5


def count_probabilities(
    log_evidence: Mapping[int, float], hiding: float, allowed: tuple[int, int]
) -> dict[int, float]:
    """By allowed count. λ is the middle of those, or as many as the evidence is best for."""
    fewest, most = allowed
    likeliest = max(log_evidence, key=log_evidence.__getitem__)
    expected = max(min((fewest + most) / 2, _MOST_EXPECTED), likeliest, 1.0)
    weights = dict.fromkeys(range(fewest, most + 1), 0.0)
    for noticed, nats in log_evidence.items():
        weight = math.exp(nats - log_evidence[likeliest]) * expected**noticed
        weight /= math.factorial(noticed)
        for count in range(noticed, most + 1):
            if count >= fewest:
                weights[count] += weight
            weight *= expected * hiding * (noticed > 0) / (count - noticed + 1)
    total = sum(weights.values())
    return {count: weight / total for count, weight in weights.items()}
