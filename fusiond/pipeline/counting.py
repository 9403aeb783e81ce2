"""How many transmitters are on the air, judged over windows.

The windows of one scene share their shadowing, so their evidence is averaged and not summed.
When the scene has moved on, part of what it showed is carried over as a prior. A switch is
evidence of its own: levels that only rise mean one transmitter more, whatever the shadowing.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from fusiond.stored import Count

# The estimator's evidence holds odds against each further transmitter. Some of them are given
# back, since a transmitter that is taken for part of another spoils that one's place too.
_NATS_EACH = 0.4
_KEEP_NATS = 1.5  # the lead that another count needs
_MOST_NATS = 12.0  # one window's evidence beyond this overrules all history
_CARRIED_SHARE = 0.6
_GLANCED_SHARE = 0.05
_SWITCH_NATS = 5.0
_AVERAGED_WINDOWS = 10
_WITNESS_NATS = 0.5
_UNSURE_NATS = 3.0


def first_log_prior(most: int) -> list[float]:
    return [_NATS_EACH * count for count in range(most + 1)]


@dataclass(slots=True)
class CountBelief:
    prior_nats: list[float] = field(default_factory=list)  # by count from 0
    evidence_nats: list[float] = field(default_factory=list)  # the mean over this scene
    count: Count | None = None
    windows: Count = 0  # in this scene

    def log_prior(self, most: int) -> list[float]:
        """The prior with which one window's most probable count is that of all the windows."""
        if not len(self.prior_nats) == len(self.evidence_nats) == most + 1:
            self.prior_nats, self.evidence_nats = [0.0] * (most + 1), [0.0] * (most + 1)
            self.count, self.windows = None, 0
        weight = self._weight()
        scores = [
            (prior + (1 - weight) * evidence) / weight + _KEEP_NATS / weight * (count == self.count)
            for count, (prior, evidence) in enumerate(
                zip(self.prior_nats, self.evidence_nats, strict=True)
            )
        ]
        top = max(scores)
        return [max(score - top, -_MOST_NATS) + _NATS_EACH * n for n, score in enumerate(scores)]

    def observe(self, count: int, log_evidence: Mapping[int, float]) -> None:
        if count != self.count and self.windows and self._posterior_nats()[count] < -_MOST_NATS / 4:
            self.forget()  # one window has overruled them all
        weight = self._weight()
        seen = {n: nats + (_NATS_EACH - 0.916) * n for n, nats in log_evidence.items()} or {
            count: 0.0
        }
        top = max(seen.values())
        for n, old in enumerate(self.evidence_nats):
            rise = max(seen.get(n, -math.inf) - top, -_MOST_NATS) - old
            # A warm solve only glances at one more transmitter, and often misses its best place.
            glanced = self.windows and n > count and rise < 0
            self.evidence_nats[n] += weight * rise * (_GLANCED_SHARE if glanced else 1.0)
        self.count = count
        self.windows += 1

    def settled(self) -> bool:
        return self.windows >= _AVERAGED_WINDOWS

    def carry_over(self) -> None:
        """The transmitters have moved far enough for their shadowing to be new."""
        if self.windows >= _AVERAGED_WINDOWS / 2:
            self.prior_nats = [_CARRIED_SHARE * nats for nats in self._posterior_nats()]

    def step(self, by: int, witnesses: int) -> None:
        """A transmitter was switched, and so many sensors saw it."""
        if self.count is not None:
            nats = min(_SWITCH_NATS + _WITNESS_NATS * witnesses, _MOST_NATS - 2)
            self.expect(max(self.count + by, 0), len(self.prior_nats) - 1, nats)

    def restart(self) -> None:
        """After an abrupt change that was no switch."""
        if self.windows:
            self.prior_nats = [max(nats, -_UNSURE_NATS) for nats in self._posterior_nats()]
        self.windows = 0

    def expect(self, count: int, most: int, nats: float = _SWITCH_NATS) -> None:
        self.count = min(count, most)
        self.prior_nats = [-nats * (n != self.count) for n in range(most + 1)]
        self.evidence_nats, self.windows = [0.0] * (most + 1), 0

    def forget_evidence(self) -> None:
        self.windows = 0

    def forget(self) -> None:
        self.prior_nats, self.windows = [0.0] * len(self.prior_nats), 0

    def probabilities(self, fewest: int) -> dict[int, float]:
        """The count that is held is never shown as less probable than another."""
        nats = self._posterior_nats()
        if self.count is not None:
            nats[self.count] = 0.02
        weights = {n: math.exp(each) for n, each in enumerate(nats) if n >= fewest}
        total = sum(weights.values())
        return {n: weight / total for n, weight in weights.items()}

    def _weight(self) -> float:
        return 1 / min(self.windows + 1, _AVERAGED_WINDOWS)

    def _posterior_nats(self) -> list[float]:
        nats = [a + b for a, b in zip(self.prior_nats, self.evidence_nats, strict=True)]
        top = max(nats)
        return [max(each - top, -_MOST_NATS) for each in nats]
