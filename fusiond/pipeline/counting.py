"""How many transmitters are on the air, judged over windows.

The windows of one scene share their shadowing, so their evidence is averaged and not summed.
When the scene has moved on, part of what it showed is carried over as a prior. A switch is
evidence of its own: levels that only rise mean one transmitter more, whatever the shadowing.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from fusiond.pipeline.levels import Smoothed
from fusiond.pipeline.stored import Count

_NATS_EACH = -0.4  # fewer transmitters are likelier
_KEEP_NATS = 1.5  # the lead that another count needs
_MOST_NATS = 12.0  # one window's evidence beyond this overrules all history
_CARRIED_SHARE = 0.6
_SWITCH_NATS = 5.0
_AVERAGED_WINDOWS = 10
_LEAST_SWITCH_DB = 5.0
_SURE_SWITCH_DB = 12.0
_UNSURE_NATS = 3.0
_FLAT = 2.5


def first_log_prior(most: int) -> list[float]:
    return [-_NATS_EACH * count for count in range(most + 1)]


def abrupt(smoothed: Smoothed) -> bool:
    """Whether the levels have jumped by more than motion and deep fades account for."""
    if not smoothed.changed:
        return False
    sizes_db = [*sorted(map(abs, smoothed.jumps_db.values()), reverse=True), 0.0, 0.0, 0.0]
    return (sizes_db[0] > _LEAST_SWITCH_DB and sizes_db[2] > _LEAST_SWITCH_DB / 2) or (
        sizes_db[0] > _SURE_SWITCH_DB and sizes_db[1] > _LEAST_SWITCH_DB
    )


def switched(smoothed: Smoothed, fading_db: float) -> int | None:
    """By how many the count has changed with this jump, or None if the path loss did."""
    way = smoothed.direction
    jumps = sorted(((way * db, row) for row, db in smoothed.jumps_db.items()), reverse=True)
    if not way:
        return 0
    equal = sum(jump_db > jumps[0][0] - _FLAT * fading_db - 0.1 for jump_db, _ in jumps)
    if equal >= max(4, 0.35 * len(smoothed.rss_dbm)):
        return 0  # equal jumps: a transmitter has changed its power
    # A transmitter moves the sensors near it most, and the weather those far from it.
    on_dbm = [
        dbm - min(smoothed.jumps_db.get(row, 0.0), 0.0) for row, dbm in enumerate(smoothed.rss_dbm)
    ]
    most_moved_dbm = max(on_dbm[row] for _, row in jumps[:3])
    if len(jumps) > len(on_dbm) / 2 and most_moved_dbm < sorted(on_dbm)[len(on_dbm) // 2]:
        return None
    return way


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
        return [max(score - top, -_MOST_NATS) - _NATS_EACH * n for n, score in enumerate(scores)]

    def observe(self, count: int, log_evidence: Mapping[int, float]) -> None:
        if count != self.count and self.windows and self._posterior_nats()[count] < -_MOST_NATS / 4:
            self.forget()  # one window has overruled them all
        weight = self._weight()
        seen = {n: nats - _NATS_EACH * n for n, nats in log_evidence.items()} or {count: 0.0}
        top = max(seen.values())
        self.evidence_nats = [
            old + weight * (max(seen.get(n, -math.inf) - top, -_MOST_NATS) - old)
            for n, old in enumerate(self.evidence_nats)
        ]
        self.count = count
        self.windows += 1

    def settled(self) -> bool:
        return self.windows >= _AVERAGED_WINDOWS

    def carry_over(self) -> None:
        """The transmitters have moved far enough for their shadowing to be new."""
        if self.windows >= _AVERAGED_WINDOWS / 2:
            self.prior_nats = [_CARRIED_SHARE * nats for nats in self._posterior_nats()]

    def restart(self, step: int) -> None:
        """After an abrupt change: one transmitter more (1), one fewer (-1), or unknown (0)."""
        most = len(self.prior_nats) - 1
        if self.count is not None and step:
            self.expect(max(self.count + step, 0), most)
        elif self.windows:
            self.prior_nats = [max(nats, -_UNSURE_NATS) for nats in self._posterior_nats()]
        self.windows = 0

    def expect(self, count: int, most: int) -> None:
        self.count = min(count, most)
        self.prior_nats = [-_SWITCH_NATS * (n != self.count) for n in range(most + 1)]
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
