"""Which sources are on the air: a few hypotheses, whose weights are kept from window to window.

Each is followed by a filter of its own. In a window it may stay as it is, or one source or all may
go off, and one may come back or be new. A source that has been on for a time is expected to last
about as long again. Returns and births come at fixed rates.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fusiond.arrays import Flags, Floats, Indices
from fusiond.stored import Count
from fusiond.tracking.filter import levels, motion, weighing
from fusiond.tracking.filter.motion import AGE_S, CHANCES, ELAPSED_S, FADING, FLOORS, MOVE, SPEEDS
from fusiond.tracking.filter.updating import update
from fusiond.tracking.filter.weighing import KNOWN, NATS, NOTHING, UNKNOWN
from fusiond.tracking.sensors import Reception
from fusiond.tracking.sources import Source, check_levels, no_evidence, with_columns

BIRTH_S, _RETURN_S, _LONGEST_S = 150.0, 20.0, 150.0  # mean times to a birth, a return, and an end
_LATEST_RETURN_S, _PROVING_WINDOWS, _UNPROVEN = 300.0, 3.0, 0.01
_BESIDE_NATS = 4.0  # against coming on beside another, whose fading could pass for it
_ONSET_NATS = 1.0
ONSET_WINDOWS = 2.5  # in which a new source may not yet have been heard whole
NEGLIGIBLE_NATS, _MOST_HYPOTHESES = 6.0, 4
_PLACE_NATS = 8.0  # Occam's factor of a mover's place, which is fitted anew in each look
_FEWEST_SHOWING = 2.0  # sensors. A source that fewer have made out is expected to end soon
_MEASURED_FLOOR = 0.15**2  # the variance of one that a sample brings
_UNCOUNTED = 0.02  # the chance that a source holds one more than its levels show
_NO_SUM = np.array([[math.nan], [0.0]])


@dataclass(slots=True)
class Hypothesis:
    log_weight: float
    on: tuple[int, ...]  # the sources' numbers. The arrays have the floors first, and then these
    sums: Floats
    evidence: Floats
    states: Floats
    windows: Count = 0  # since its last switch

    def __post_init__(self) -> None:
        if self.evidence.shape[::2] != (len(self.on) + 1, self.sums.shape[-1]):
            raise ValueError("a hypothesis does not match its sources")

    @classmethod
    def after_switch(
        cls, log_weight: float, on: tuple[int, ...], evidence: Floats, states: Floats
    ) -> "Hypothesis":
        return cls(log_weight, on, _NO_SUM.repeat(evidence.shape[-1], axis=1), evidence, states)

    def is_partial(self) -> bool:
        """Whether its switch lay within the last window, which it has therefore not taken in."""
        return not self.windows and bool(np.isnan(self.sums[levels.LEVEL]).all())

    def check(self) -> None:
        check_levels(self.evidence, self.states)
        if self.sums.shape[:-1] != (len(_NO_SUM),) or not (self.sums[1:] >= 0).all():
            raise ValueError("a hypothesis has damaged sums")

    def keep(self, columns: Indices) -> None:
        self.evidence = with_columns(self.evidence, columns, no_evidence(1))
        self.sums = with_columns(self.sums, columns, _NO_SUM)

    def take_as_bare(self, columns: Flags, levels_mw: Floats) -> None:
        """These readings are the floors', and bound the sources."""
        bare = np.zeros((levels.EVIDENCE_ROWS, len(levels_mw)))
        bare[levels.READING], bare[levels.VARIANCE] = levels_mw, self.states[FLOORS, FADING]
        self.evidence[FLOORS][:, columns] = bare
        bare[levels.INTERFERENCE] = levels_mw
        self.evidence[1:, :, columns] = bare

    def tell_floors(self, floors: Floats) -> None:
        """Those that samples have measured, as ln of mW, or NaN."""
        told = np.isfinite(floors)
        self.evidence[FLOORS][:, told] = [[0], [_MEASURED_FLOOR], [0], [0]]
        self.evidence[FLOORS, levels.READING, told] = np.exp(floors[told])
        self.sums[levels.LEVEL, told] = np.nan


class Dormant(NamedTuple):
    """The sources that could come back."""

    numbers: list[int]
    log_odds: list[float]  # of a return in this window
    predictions: Floats  # (M + 1, 2, K), after a first that is nothing

    @classmethod
    def of(
        cls,
        sources: dict[int, Source],
        on: Sequence[int],
        time_s: float,
        setting: Floats,
        size: int,
    ) -> "Dormant":
        taken = {*on, *(sources[n].predecessor for n in on)}
        numbers = [n for n, each in sources.items() if each.windows and n not in taken]
        predictions = np.zeros((len(numbers) + 1, 2, size))
        if off := [sources[n] for n in numbers]:
            priors, states = np.array([x.prior for x in off]), np.array([x.state for x in off])
            states[:, AGE_S] = [time_s - each.heard_s for each in off]
            levels.fill_posteriors(np.array([x.evidence for x in off]), priors, predictions[1:])
            weighing.add_news(predictions[1:], priors, states, setting)
        log_odds = [
            _log_odds(
                setting.item(ELAPSED_S), min(abs(time_s - x.heard_s) + _RETURN_S, _LATEST_RETURN_S)
            )
            + math.log(x.sure_windows / (x.sure_windows + _PROVING_WINDOWS) + _UNPROVEN)
            - 0.5 * math.log(len(off))
            for x in off
        ]
        return cls(numbers, log_odds, predictions)


class Change(NamedTuple):
    log_weight: float
    off: int  # the row of the source that goes off: 0 for none, and one past the last for all
    comes: int  # NOTHING, UNKNOWN, or KNOWN plus a dormant source's place in their list
    log_prior: float


SPLIT = -1  # as what comes: only a part of the source has gone off


class Weighed:
    """One hypothesis against one window."""

    def __init__(
        self,
        parent: Hypothesis,
        priors: Floats,
        reception: Reception,
        setting: Floats,
        trust: float,
        may_end: bool,
    ) -> None:
        self.parent, self._priors, self._reception, self._setting = (
            parent,
            priors,
            reception,
            setting,
        )
        self.trust = trust
        if reception.floors is not None:
            parent.tell_floors(reception.floors)
        sources, size = len(priors), len(reception.readings)
        self.posteriors, self._news = np.empty((sources, 2, size)), np.empty((sources, size))
        self._modes, self._room = (
            np.empty((sources, motion.MODES)),
            np.empty((weighing.ROOM_ROWS, size)),
        )
        levels.fill_posteriors(parent.evidence, priors, self.posteriors)
        self._ends, self._start = [], parent.log_weight
        for evidence, state in (
            zip(parent.evidence[1:], parent.states[1:].tolist(), strict=True) if may_end else ()
        ):
            hidden = (_FEWEST_SHOWING / (levels.showing(evidence) + 0.1)) ** 4
            life_s = min(state[AGE_S] + setting.item(ELAPSED_S), _LONGEST_S)
            self._ends.append(_log_odds(setting.item(ELAPSED_S), life_s) + math.log1p(hidden))
            self._start -= math.log1p(math.exp(self._ends[-1])) + _PLACE_NATS * (
                1 - trust
            ) * math.tanh(state[MOVE] / 2)
        self.log_weight = self._start + trust * weighing.weigh_same(
            reception.readings, parent.sums, self.posteriors, priors, parent.states, setting,
            self._news, self._modes, self._room,
        )  # fmt: skip

    def weigh_changes(self, dormant: Dormant) -> None:
        sources, size = self._news.shape
        self.dormant, self._splits = dormant, np.empty(sources)
        self.fits = np.zeros((sources + (sources > 2), KNOWN + len(dormant.numbers), 3))
        self.rests = np.empty((len(self.fits), 2, size))
        weighing.weigh_changes(
            self._reception.readings, self.posteriors, self._news, dormant.predictions, self._room,
            self.fits, self._splits, self.rests,
        )  # fmt: skip

    def changes(
        self, on: Sequence[Source], allowed: tuple[int, int], window_s: float
    ) -> Iterator[Change]:
        elapsed_s, offs, start = (
            self._setting.item(ELAPSED_S),
            [0.0, *self._ends, sum(self._ends)],
            self._start,
        )
        comings = [0.0, _log_odds(elapsed_s, BIRTH_S)]
        comings += self.dormant.log_odds
        for off, row in enumerate(self.fits[:, :, NATS].tolist()):
            left = len(self.stays(off)) - 1
            for comes, nats in enumerate(row):
                if (off or comes) and min(allowed[0], 1) <= left + (comes != NOTHING) <= allowed[1]:
                    log_prior = offs[off] + comings[comes]
                    if comes and self._is_onset(off, on, window_s):  # its coming has been paid for
                        log_prior = comings[comes] - comings[UNKNOWN] - _ONSET_NATS
                    log_prior -= _BESIDE_NATS * (1 - self.trust) * bool(left and comes)
                    yield Change(start + log_prior + self.trust * nats, off, comes, log_prior)
        for off, source in enumerate(on if allowed[1] > 1 else (), 1):
            chance = sum(source.count_chances()[2:])
            log_prior = offs[off] + math.log(chance + _UNCOUNTED)
            yield Change(
                start + log_prior + self.trust * self._splits.item(off), off, SPLIT, log_prior
            )

    def _is_onset(self, off: int, on: Sequence[Source], window_s: float) -> bool:
        """Whether the source that goes off may have been only the first part of a transmission."""
        if not 0 < off <= len(on):
            return False
        age_s = self.parent.states.item(off, AGE_S) + self._setting.item(ELAPSED_S)
        return on[off - 1].windows < 2 or age_s <= ONSET_WINDOWS * window_s

    def stays(self, off: int) -> list[int]:
        """The rows that are left."""
        rows = len(self.parent.states)
        return [j for j in range(rows) if j == FLOORS or (j != off and off < rows)]

    def unchanged(self) -> Hypothesis:
        parent, products = self.parent, self._reception.products
        if parent.windows < 2:  # a step across a switch is no fading
            products = np.full_like(products, np.nan)
        arrays = parent.sums.copy(), parent.evidence.copy(), parent.states.copy()
        child = Hypothesis(self.log_weight, parent.on, *arrays, parent.windows + 1)
        self._update(child, products, self._priors, self._modes)
        return child

    def switched(self, change: Change, sources: dict[int, Source], time_s: float) -> Hypothesis:
        """Without the source that goes off, and with a known one that comes."""
        if change.comes == NOTHING:
            child, priors = (
                self.joined(change.log_weight, change.off),
                self._priors[self.stays(change.off)],
            )
        else:
            source = sources[number := self.dormant.numbers[change.comes - KNOWN]]
            offset = self.fits.item(change.off, change.comes, weighing.OFFSET)
            evidence, state = source.returned(offset, time_s, self._setting)
            child = self.joined(change.log_weight, change.off, (number, evidence, state))
            priors = np.concatenate([self._priors[self.stays(change.off)], source.prior[None]])
        if not self.fits.item(change.off, change.comes, weighing.PARTIAL):
            modes = np.zeros((len(priors), motion.MODES))
            modes[:, :SPEEDS] = child.states[:, CHANCES:]
            self._update(child, np.full_like(self._reception.products, np.nan), priors, modes)
        return child

    def joined(
        self, log_weight: float, off: int, *coming: tuple[int, Floats, Floats]
    ) -> Hypothesis:
        """With no readings taken in. A source comes as its number, its evidence and its state."""
        parent, stays = self.parent, self.stays(off)
        return Hypothesis.after_switch(
            log_weight,
            (*(parent.on[j - 1] for j in stays[1:]), *(each[0] for each in coming)),
            np.array([*parent.evidence[stays], *(each[1] for each in coming)]),
            np.array([*parent.states[stays], *(each[2] for each in coming)]),
        )

    def evidence_of_new(self, off: int) -> Floats:
        """The window's readings against all that stays on. The source's own fading is left out."""
        readings = np.exp(self._reception.readings)
        return np.array([readings, np.zeros(len(readings)), *self.rests[off]])

    def evidence_of_part(self) -> Floats:
        """What was read before the window, against what is read in it."""
        (before, variances), after = self.rests[0], np.exp(self._reception.readings)
        return np.array(
            [
                before + 0 * after,
                self.parent.sums[levels.LEVEL_VARIANCE],
                np.nan_to_num(after),
                variances,
            ]
        )

    def _update(self, child: Hypothesis, products: Floats, priors: Floats, modes: Floats) -> None:
        posteriors = np.empty((len(priors), 2, len(products)))
        levels.fill_posteriors(child.evidence, priors, posteriors)
        update(
            self._reception.readings, products, child.sums, child.evidence, priors, child.states,
            modes, self._setting, posteriors, np.empty((len(priors), len(products))),
        )  # fmt: skip


def likeliest(hypotheses: Sequence[Hypothesis]) -> list[Hypothesis]:
    """Those with the same sources are merged into the best of them. Their weights sum to 1."""
    merged: dict[frozenset[int], Hypothesis] = {}
    for each in sorted(hypotheses, key=lambda each: -each.log_weight):
        if (best := merged.setdefault(frozenset(each.on), each)) is not each:
            best.log_weight += math.log1p(math.exp(each.log_weight - best.log_weight))
    top = max(each.log_weight for each in merged.values())
    kept = [x for x in merged.values() if x.log_weight > top - NEGLIGIBLE_NATS][:_MOST_HYPOTHESES]
    total = top + math.log(sum(math.exp(each.log_weight - top) for each in kept))
    for each in kept:
        each.log_weight -= total
    return kept


def _log_odds(elapsed_s: float, mean_s: float) -> float:
    """Of an event in that time. After a long time, it is as likely as not."""
    return math.log(-math.expm1(-elapsed_s / mean_s))
