"""Which count to report.

The odds between counts swing as a transmitter passes through what the maps have wrong. Their mean
over many windows is both steadier and more often right. It starts afresh when the latest odds
contradict it sharply, which is what a transmitter does that switches on or off.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from fusiond.stored import Amount, Count

_KEEP = 0.95  # of the mean, at each window
_RULED_OUT_NATS = 8.0
_SURPRISE_NATS = 6.0
INCUMBENT_NATS = 0.2  # in favour of the count that was last reported


@dataclass(slots=True)
class CountVote:
    count: Count | None = None  # as last reported
    scores: list[float] = field(default_factory=list)  # mean log-probabilities, by count from 0
    windows: Amount = 0.0  # in the mean

    def cast(
        self, log_chances: Mapping[int, float], prices_nats: Sequence[float], aged: float
    ) -> dict[int, float]:
        """Takes a window's odds, sets `count` to one of their keys, and returns each one's chance.

        `aged` is the share of the past that is left after the pause before this window.
        """
        latest = [
            max(log_chances.get(count, -math.inf), -_RULED_OUT_NATS) - price_nats
            for count, price_nats in enumerate(prices_nats)
        ]
        if len(self.scores) != len(latest) or self._contradicted_by(latest):
            self.scores, self.windows = latest, 0.0
        self.windows = _KEEP * aged * self.windows + 1
        self.scores = [
            old + (new - old) / self.windows for old, new in zip(self.scores, latest, strict=True)
        ]
        weights = {
            # What the latest window rules out is not reported, whatever went before.
            count: math.exp(
                self.scores[count]
                + INCUMBENT_NATS * (count == self.count)
                + min(log_chance + _RULED_OUT_NATS, 0)
            )
            for count, log_chance in log_chances.items()
        }
        self.count = max(weights, key=lambda n: weights[n])
        total = sum(weights.values())
        return {n: weight / total for n, weight in weights.items()}

    def _contradicted_by(self, latest: list[float]) -> bool:
        if self.count is None or self.count >= len(latest):
            return True
        best = latest.index(max(latest))
        lead = latest[best] - latest[self.count]
        usual_lead = self.scores[best] - self.scores[self.count]
        # One that has switched off can pass for one too faint to hear, so a small lead must do.
        return lead > 0 and lead + (lead - usual_lead) > _SURPRISE_NATS
