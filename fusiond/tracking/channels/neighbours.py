"""Which channels lie side by side, as far as their names say."""

import re
from collections import defaultdict
from functools import lru_cache
from itertools import pairwise

_FREQUENCY = re.compile(r"(\d+(?:\.\d+)?) ?([kMG])(?:Hz)?")
_NUMBERED = re.compile(r"(\D*)(\d+(?:\.\d+)?)")
_HERTZ = {"k": 1e3, "M": 1e6, "G": 1e9}
_WIDEST_SHARE = 0.02  # of its frequency: a television channel is 1.7%
_MOST_STEPS = 2.5  # of the narrowest spacing, so one channel between them may be missing
_HIGHEST_NUMBER = 100  # above it, a bare number is a frequency in some unit

Sides = tuple[dict[int, int], dict[int, int]]  # for each row, that of the next below, and above


@lru_cache(maxsize=64)
def neighbours(channels: tuple[str, ...]) -> Sides:
    """Names are frequencies, such as 446.00625M, or end in numbers, such as ch7."""
    families = defaultdict[str | None, list[tuple[float, int]]](list)
    for row, name in enumerate(channels):
        if found := _FREQUENCY.fullmatch(name):
            families[None].append((float(found[1]) * _HERTZ[found[2]], row))
        elif found := _NUMBERED.fullmatch(name):
            families[found[1]].append((float(found[2]), row))
    above = {}
    for family, members in families.items():
        pairs = list(pairwise(sorted(members)))
        narrowest = min((high - low for (low, _), (high, _) in pairs if high > low), default=0.0)
        for (low, lower), (high, upper) in pairs:
            numbered = family is not None and low <= _HIGHEST_NUMBER
            widest = 1.0 if numbered else _WIDEST_SHARE * low
            if high - low <= min(widest, _MOST_STEPS * narrowest):
                above[lower] = upper
    return {upper: lower for lower, upper in above.items()}, above
