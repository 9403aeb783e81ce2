"""How many transmitters a signature holds, and how many are on the air in all.

The windows of one scene share their shadowing, so their evidence for each count is averaged and
not summed. The count that is listed is a decision: it has a price for each further transmitter,
since a phantom does more harm than a miss, and for each change, since that costs an id. The
probabilities have no such prices. They are the evidence, what could hide, and a binomial prior:
each of the transmitters that the site file allows is as likely to be there as not.
"""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from operator import sub

import numpy as np

from fusiond.estimator.counts import MOST_EXPECTED, count_probabilities
from fusiond.estimator.problem import Floats
from fusiond.stored import Amount, Count

RULED_OUT_NATS = 12.0  # one window's evidence beyond this overrules all history
_CHANGE_NATS, _SETTLED_LOOKS = 1.5, 3
_UNTRIED_NATS = 2.0  # the least by which a count that was not tried falls short of the one below
_TOGETHER_NATS = 5.0  # against a second transmitter's switching in the same window as a first


@dataclass(slots=True)
class CountFilter:
    evidence_nats: list[float] = field(default_factory=list)  # by count from 0; the best is 0
    looks: Count = 0  # in the mean
    listed: Count | None = None
    hiding: Amount = 0.0  # the chance that one more would go unnoticed

    def expect(self, count: int, most: int, nats: float) -> None:
        """Starts from a count that is known from elsewhere, as surely as these nats say."""
        self.listed, self.looks = min(count, most), 1
        self.evidence_nats = [-nats * (n != self.listed) for n in range(most + 1)]

    def steering(self, prices_nats: Sequence[float], most_looks: int) -> Floats:
        """The prior with which one look's most probable count is that of all the looks."""
        if len(self.evidence_nats) != len(prices_nats):
            self.evidence_nats, self.looks = [0.0] * len(prices_nats), 0
        weight = 1 / min(self.looks + 1, most_looks)
        earlier_nats = [(1 - weight) * nats for nats in self.evidence_nats]
        scores = self._scores(earlier_nats, prices_nats, most_looks)
        best = max(scores[1:], default=-math.inf)
        return np.array([max((each - best) / weight, -RULED_OUT_NATS) for each in scores])

    def observe(
        self,
        log_evidence: Mapping[int, float],
        located: int,
        prices_nats: Sequence[float],
        most_looks: int,
    ) -> None:
        """After `steering`, with the count that it led to."""
        latest = [max(nats, -RULED_OUT_NATS) for nats in self._completed(log_evidence)]
        self.looks += 1
        weight = 1 / min(self.looks, most_looks)
        pairs = zip(self.evidence_nats, latest, strict=True)
        mean = [(1 - weight) * old + weight * new for old, new in pairs]
        scores = self._scores(mean, prices_nats, most_looks)
        if scores[located] < max(scores[1:]) - _CHANGE_NATS:  # this look has overruled them all
            mean, self.looks = latest, 1
        top = max(mean)
        self.evidence_nats = [nats - top for nats in mean]

    def decide(self, located: int, prices_nats: Sequence[float], floors_nats: float) -> None:
        """Lists the count that was located, or 0. `floors_nats` are further odds for that."""
        scores = self._scores(self.evidence_nats, prices_nats)
        self.listed = 0 if scores[0] + floors_nats > _log_sum(scores[1:]) else located

    def _completed(self, log_evidence: Mapping[int, float]) -> list[float]:
        """A warm solve tries only the next counts. Those beyond fall off as they did before."""
        before, top = self.evidence_nats, max(log_evidence.values())
        latest = [log_evidence.get(n, -math.inf) - top for n in range(len(before))]
        for n in range(max(log_evidence) + 1, len(before)):
            latest[n] = latest[n - 1] + min(before[n] - before[n - 1], -_UNTRIED_NATS)
        return latest

    def _scores(
        self,
        evidence_nats: Sequence[float],
        prices_nats: Sequence[float],
        most_looks: int = _SETTLED_LOOKS,
    ) -> list[float]:
        """A first guess is given up easily, and a mean of many looks wavers too little to need
        the full price of a change."""
        scores: list[float] = list(map(sub, evidence_nats, prices_nats))
        if self.listed is not None and self.listed < len(scores) and self.looks:
            settled = min(self.looks, max(most_looks, _SETTLED_LOOKS)) / _SETTLED_LOOKS
            scores[self.listed] += _CHANGE_NATS * min(settled, 1 / settled)
        return scores

    def listing_odds(self, prices_nats: Sequence[float], floors_nats: float) -> list[float]:
        scores = list(map(sub, self.evidence_nats, prices_nats))
        scores[0] += floors_nats
        total = _log_sum(scores)
        return [math.exp(each - total) for each in scores]

    def probabilities(self, abrupt: bool, floors_nats: float) -> list[float]:
        """By count from 0."""
        evidence, most = self.evidence_nats, len(self.evidence_nats) - 1
        if most < 1:
            return [1.0]
        apart = _TOGETHER_NATS * abrupt
        some = {n: evidence[n] - apart * (n - 1) for n in range(1, most + 1)}
        share = min(max(MOST_EXPECTED, self.listed or 0) / most, 0.5)
        prior = {n: math.comb(most, n) * (share / (1 - share)) ** n for n in some}
        chances = count_probabilities(some, self.hiding * math.exp(-apart), prior)
        silence = 1 / (
            1 + sum(math.exp(min(nats - evidence[0] - floors_nats, 50)) for nats in some.values())
        )
        return [silence, *((1 - silence) * chances[n] for n in range(1, max(chances) + 1))]


def _log_sum(logs: Sequence[float]) -> float:
    top = max(logs)
    return top + math.log(sum([math.exp(each - top) for each in logs]))


def prices_nats(base_nats: Sequence[float], abrupt: bool) -> list[float]:
    """Of listing each count from 0, for a signature."""
    return [nats + _TOGETHER_NATS * abrupt * max(n - 1, 0) for n, nats in enumerate(base_nats)]


def some(chance: float, most: int) -> list[float]:
    """The probabilities by count from 0, if any number are there with that chance."""
    return [1 - chance, *[chance / most] * most] if chance and most else [1.0]


def of_all(parts: Iterable[Sequence[float]]) -> list[float]:
    """The probabilities of the total of counts that are independent."""
    chances = [1.0]
    for part in parts:
        chances = list(part) if len(chances) == 1 else np.convolve(chances, part).tolist()
    return chances


def summed(parts: Iterable[Sequence[float]], allowed: tuple[int, int]) -> Sequence[float]:
    """The probabilities of the signatures' total, given that it is an allowed one.

    Each part's prior has had all the allowed transmitters to draw from, and now they share them.
    """
    return _summed(tuple(map(tuple, parts)), allowed)


@functools.lru_cache(maxsize=4096)  # they stand from one solve to the next
def _summed(parts: tuple[tuple[float, ...], ...], allowed: tuple[int, int]) -> tuple[float, ...]:
    fewest, most = allowed
    ways, chances = [math.perm(most, count) for count in range(most + 1)], [1.0]
    for part in parts:
        sums = [0.0] * min(len(chances) + len(part) - 1, most + 1)
        for added, each in enumerate(part[: most + 1]):
            for count, chance in enumerate(chances[: most + 1 - added], added):
                sums[count] += chance * each / ways[added]
        chances = sums
    chances += [0.0] * (most + 1 - len(chances))
    # Where nothing allowed is possible at all, all of it is alike.
    chances = [(each * ways[n] + 1e-200) * (n >= fewest) for n, each in enumerate(chances)]
    total = sum(chances)
    return tuple(each / total for each in chances)
