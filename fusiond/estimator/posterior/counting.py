"""The evidence for each number of transmitters."""

import math
from collections.abc import Mapping

from fusiond.arrays import Floats
from fusiond.estimator.posterior.belief import Belief, draw_belief, one_more
from fusiond.estimator.posterior.links import Links
from fusiond.estimator.posterior.modes import find_modes
from fusiond.estimator.posterior.propagation import LOG_SHADOWING

_HOPELESS_NATS = 1.0  # a count that falls so far behind ends the search
_FEW_LINKS = 6  # leave a wide posterior, and cost little
_CLOSE_DB = 0.1  # but for a count that fits as closely as this


def weigh_counts(
    links: Links, log_prior: Mapping[int, float], method: str, previous: Floats | None = None
) -> dict[int, Belief]:
    """For the counts of the prior, from the lowest and for as long as more may be better."""
    fewest, most = min(log_prior), max(log_prior)
    # The sampler finds one transmitter by itself, once it is known that the readings are not exact.
    plain = most < 2 and method == "auto" and links.propagation.is_noisy
    starts = find_modes(links, (fewest, most), method, previous) if most and not plain else {}
    beliefs: dict[int, Belief] = {}
    blind = bool(links.radio_map.levels_db.any())  # the search was, to a map
    best, hopeless = -math.inf, False
    for count in range(fewest, most + 1):
        start = starts.get(count)
        if hopeless and not (start and start.moments[-1, LOG_SHADOWING] < math.log(_CLOSE_DB)):
            continue
        effort = max(count, 1) * (1 + (blind or links.table.shape[1] <= _FEW_LINKS))
        beliefs[count] = draw_belief(links, count, start, effort=effort)
        if blind and count > 1 and (fewer := beliefs.get(count - 1)):
            grown = draw_belief(links, count, one_more(links, fewer), effort=effort)
            beliefs[count] = max(beliefs[count], grown, key=lambda each: each.log_evidence)
        score = beliefs[count].log_evidence + log_prior[count]
        best, hopeless = max(best, score), count > 1 and score < best - _HOPELESS_NATS
    return beliefs
