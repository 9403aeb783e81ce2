"""The zone that a transmitter is said to be in.

It changes by a cumulative sum of the log odds of the likeliest zone against the present one, less
a margin. A clear move shows at once. On a border, the odds stay within the margin.
"""

import math
from dataclasses import dataclass

from fusiond.stored import Amount, Count

_MARGIN_NATS, _CHANGE_NATS = 1.0, 3.0
_LEAST_CHANCE = 0.01  # no posterior is surer than this of where a transmitter is not
_FIRST_WINDOWS = 2  # in which it is simply in the likeliest


@dataclass(slots=True)
class ZoneFilter:
    zone: str | None = None
    against_nats: Amount = 0.0
    windows: Count = 0
    chances: dict[str, Amount] | None = None  # by the last solve, where the area has zones

    @classmethod
    def resumed(cls, zone: str | None) -> "ZoneFilter":
        return cls(zone, windows=_FIRST_WINDOWS * (zone is not None))

    @property
    def chance(self) -> float | None:
        return (
            None if self.zone is None or self.chances is None else self.chances.get(self.zone, 0.0)
        )

    def update(self) -> None:
        """In each window in which its transmitter is heard."""
        if (chances := self.chances) is None:
            return
        best = max(sorted(chances), key=chances.__getitem__, default=None)
        inside = sum(chances.values())
        scores: dict[str | None, float] = dict(chances.items())
        # All zones together compete with the outside, or many small rooms would lose to it.
        scores[None] = (
            max(1 - inside, 0.0) * (chances[best] / (inside + 1e-12) if best else 1.0) + 1e-12
        )
        best = None if scores[None] > scores[best] else best
        odds = scores[best] / max(scores.get(self.zone, 0.0), _LEAST_CHANCE * scores[best])
        self.against_nats = max(self.against_nats + math.log(odds) - _MARGIN_NATS, 0.0)
        self.windows += 1
        if self.windows <= _FIRST_WINDOWS or self.against_nats > _CHANGE_NATS:
            self.zone, self.against_nats = best, 0.0
