"""Weighs each number of transmitters against the others, from window to window.

For each plausible count one hypothesis is carried. A window is explained by several stories: a
hypothesis goes on as it was, or the likeliest gains or loses transmitters. A count's weight is the
sum over its stories, and its beliefs are those of the best one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from fusiond.estimator.places.priors import Anywhere, Belief, Near, Prior
from fusiond.estimator.places.sampler import LogLikelihood, ScenePosterior, sample

_SWITCH_NATS = 4.0  # the surprise when one transmitter switches on or off in a given window
# Beliefs are only moments, which costs a further transmitter about this much evidence. A first
# window is charged the same, so that its odds mean what later ones do.
_CARRYING_NATS = 1.0
_HOPELESS_NATS = 12.0
_WORTH_ANOTHER_NATS = 1.5  # a count this near to the best is a reason to try one more


@dataclass(frozen=True, slots=True)
class Hypothesis:
    log_weight: float
    beliefs: list[Belief]


@dataclass(frozen=True, slots=True)
class Rules:
    counts: tuple[int, int]
    anywhere: Anywhere
    keep: float  # the power to which the past is raised
    wander_m: float  # along each axis, since the last window


def weigh(
    past: Sequence[Hypothesis], log_likelihood: LogLikelihood, rules: Rules, random: Generator
) -> dict[int, ScenePosterior]:
    """By count. Each `log_evidence` is now ln of that count's chance, under a flat prior."""
    fewest, most = rules.counts
    past = sorted(
        (each for each in past if fewest <= len(each.beliefs) <= most),
        key=lambda each: -each.log_weight,
    )
    stories = _Stories(log_likelihood, rules if past else replace(rules, keep=0.0), random)
    if not past:
        stories.add_transmitters(0.0, [], fewest, switch_nats=0.0)
        return stories.by_count()
    past = [each for each in past if len(each.beliefs) <= len(past[0].beliefs) + 1]
    followed = [
        [Near(belief, rules.anywhere, rules.keep, rules.wander_m) for belief in each.beliefs]
        for each in past
    ]
    for each, priors in zip(past, followed, strict=True):
        stories.tell(rules.keep * each.log_weight, priors)
    leader = rules.keep * past[0].log_weight
    stories.remove_transmitters(leader, followed[0])
    stories.add_transmitters(leader, followed[0], 1, _SWITCH_NATS)
    return stories.by_count()


class _Stories:
    def __init__(self, log_likelihood: LogLikelihood, rules: Rules, random: Generator) -> None:
        self._log_likelihood, self._rules, self._random = log_likelihood, rules, random
        self._told: list[ScenePosterior] = []
        self._best = -math.inf

    def tell(self, log_weight: float, priors: Sequence[Prior]) -> float:
        rules = self._rules
        followed = sum(isinstance(prior, Near) for prior in priors)
        # Beliefs cover only one of the orders in which their transmitters can be listed.
        log_weight += (1 - rules.keep) * math.lgamma(followed + 1)
        if not rules.keep:
            log_weight -= _CARRYING_NATS * max(len(priors) - 1, 0)
        hopeless = self._best - log_weight - _HOPELESS_NATS
        posterior = sample(self._log_likelihood, priors, self._random, hopeless)
        log_weight += posterior.log_evidence
        self._told.append(posterior._replace(log_evidence=log_weight))
        self._best = max(self._best, log_weight)
        return log_weight

    def add_transmitters(
        self, log_weight: float, priors: Sequence[Prior], first: int, switch_nats: float
    ) -> None:
        rules = self._rules
        for new in range(first, rules.counts[1] - len(priors) + 1):
            told = self.tell(log_weight - new * switch_nats, [*priors, *[rules.anywhere] * new])
            if told < self._best - (0 if switch_nats else _WORTH_ANOTHER_NATS):
                break

    def remove_transmitters(self, log_weight: float, priors: Sequence[Prior]) -> None:
        fewest = self._rules.counts[0]
        if priors and not fewest:
            self.tell(log_weight - _SWITCH_NATS, [])
        while len(priors) > max(fewest, 1):
            log_weight -= _SWITCH_NATS
            rests = [[*priors[:gone], *priors[gone + 1 :]] for gone in range(len(priors))]
            told = [self.tell(log_weight, rest) for rest in rests]
            if max(told) < self._best:
                break
            priors = rests[told.index(max(told))]

    def by_count(self) -> dict[int, ScenePosterior]:
        total = np.logaddexp.reduce([each.log_evidence for each in self._told])
        best: dict[int, ScenePosterior] = {}
        for each in sorted(self._told, key=lambda each: -each.log_evidence):
            count, log_weight = len(each.beliefs), each.log_evidence - total
            if count in best:
                log_weight = np.logaddexp(log_weight, best[count].log_evidence)
            best[count] = best.get(count, each)._replace(log_evidence=float(log_weight))
        return dict(sorted(best.items()))
