"""What the single packets of a name show, before they are averaged."""

import itertools
from collections.abc import Sequence

Levels = dict[str, Sequence[float]]  # by sensor, in order of time

# No packet receiver reads above 0 dBm. One that reports in a dB of its own may, but then the others
# come near it.
_HIGHEST_DBM, _LEAD_DB = 0.0, 50.0
LEAP_DB = 15.0  # Rayleigh fading goes so far in one step of 16


def possible(heard: Levels, impossible_dbm: dict[str, float]) -> Levels:
    """Without the levels that cannot be true, which are added to `impossible_dbm`."""
    levels_dbm = list(itertools.chain(*heard.values()))
    if max(levels_dbm) < _HIGHEST_DBM:
        return heard
    below_dbm = max((each for each in levels_dbm if each < _HIGHEST_DBM), default=_HIGHEST_DBM)
    if min(each for each in levels_dbm if each >= _HIGHEST_DBM) < below_dbm + _LEAD_DB:
        return heard
    if below_dbm == _HIGHEST_DBM:
        return heard
    kept = {sensor: [x for x in each if x < _HIGHEST_DBM] for sensor, each in heard.items()}
    for sensor, each in heard.items():
        if len(kept[sensor]) < len(each):
            impossible_dbm[sensor] = max(each)
    return {sensor: each for sensor, each in kept.items() if each}


def leap_shares(heard: Levels) -> dict[str, float] | None:
    """For each sensor whose level leaps from one packet to the next, the share of steps that do."""
    shares = {}
    for sensor, levels_dbm in heard.items():
        if len(levels_dbm) > 1 and max(levels_dbm) - min(levels_dbm) > LEAP_DB:
            leaps = sum(abs(a - b) > LEAP_DB for a, b in itertools.pairwise(levels_dbm))
            shares[sensor] = leaps / (len(levels_dbm) - 1)
    return shares or None
