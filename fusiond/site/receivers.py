"""What an area learns of each receiver: its gain, and how it listens for packets.

A *look* is one independent draw of the shadowing. A standing transmitter gives one, however long
it stands, and one that moves gives another every few decorrelation distances.

**Gain.** Each look measures the gain with an error of σ. Most receivers' gains lie about the given
ones, with a spread that is itself learned, and a few are faulty and may have any. So a fault is a
posterior probability, and its gain is corrected like every other.

**Listening.** A receiver's threshold is a low quantile of the levels that it has reported, drawn
towards that of all receivers. Its chance of listening is the share that it did report, of the
packets that should have reached it. That is less for one that is unproven or long overdue.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fusiond import limits
from fusiond.arrays import Floats, Indices
from fusiond.stored import Amount, Positive

# Rows of the table. GAIN_SUM is over the looks. The place is that of a receiver of packets which
# the site file does not list, and NaN once it has moved.
GAIN_LOOKS, GAIN_SUM, THRESHOLD, LEVELS, REPORTED, REACHED, HEARD_S, INTERVAL_S, X, Y, Z = range(11)
_BLANK = np.array([0, 0, 0, 0, 0, 0, math.nan, 0, math.nan, math.nan, math.nan])

_MOST_LOOKS = 40.0  # that are averaged, so that a gain that drifts is followed
_PRIOR_LOOKS = (4.0, 8.0)  # σ² over the variance of sound gains: the least, and the first guess
_FAULTY_CHANCE, _FAULTY_DB = 0.04, 20.0
_BLOCKED_CHANCE = 0.01  # that one look is as far off by itself

QUANTILE = 0.08
POOLED_LEVELS = 10.0  # what the threshold of all counts for, beside a receiver's own levels
USUAL, UNPROVEN, MOST = 0.85, 0.3, 0.95  # chances of listening
PRIOR_PACKETS, MOST_PACKETS = 15.0, 60.0
_QUANTILE_STEP_DB, _LEAST_STEP_DB = 25.0, 0.5  # the first, over the number of levels so far
_OVERDUE_INTERVALS, _AVERAGED_INTERVALS = 20.0, 20
_STILL_M = 30.0  # a position from GPS wanders this far


class Gains(NamedTuple):
    means_db: Floats
    variances_db2: Floats
    faulty: Floats  # the chance


@dataclass(slots=True)
class Receivers:
    columns: dict[str, int] = field(default_factory=dict)
    table: Floats = field(default_factory=lambda: np.empty((len(_BLANK), 0)))
    prior_looks: Positive = _PRIOR_LOOKS[1]
    threshold_dbm: float = 0.0  # of all together
    levels: Amount = 0.0  # that it was learned from

    def __post_init__(self) -> None:
        if sorted(self.columns.values()) != [*range(self.table.shape[-1])]:
            raise ValueError("the receivers do not match their table")
        if self.table.shape[:-1] != _BLANK.shape or np.isnan(self.table[:HEARD_S]).any():
            raise ValueError("the receivers' table is incomplete")
        if not (abs(self.table[GAIN_SUM]) <= 1e3 * (1 + self.table[GAIN_LOOKS])).all():
            raise ValueError("a receiver's gain is out of range")

    def of(self, sensors: Sequence[str]) -> Indices:
        """Their columns."""
        columns = self.columns
        found = np.array([columns.setdefault(name, len(columns)) for name in sensors], np.intp)
        if new := len(columns) - self.table.shape[1]:
            self.table = np.hstack([self.table, _BLANK[:, None].repeat(new, axis=1)])
        return found

    def gains(
        self, evidence: Floats, given_db: Floats, given_db2: Floats, shadowing_db: float
    ) -> Gains:
        """`evidence` has looks and their sum. `given_db2` is the variance of a surveyed gain."""
        looks = np.maximum(evidence[GAIN_LOOKS], 0.0)
        excess_db, look_db2 = (evidence[GAIN_SUM] - looks * given_db) * (looks > 0), shadowing_db**2
        sound = np.where(np.isnan(given_db2), self.prior_looks, look_db2 / (given_db2 + 1e-9))
        priors = np.array([sound, 0 * sound + look_db2 / _FAULTY_DB**2])
        means_db, variances_db2 = excess_db / (looks + priors), look_db2 / (looks + priors)
        logs = 0.5 * (means_db**2 / variances_db2 + np.log(priors / (looks + priors)))
        against = np.exp(np.minimum(logs[0] - logs[1], 50)) + _BLOCKED_CHANCE ** np.maximum(
            looks, 1
        )
        faulty = _FAULTY_CHANCE / (_FAULTY_CHANCE + against)
        gaps_db = means_db[1] - means_db[0]
        return Gains(
            given_db + means_db[0] + faulty * gaps_db,
            variances_db2[0] + faulty * (1 - faulty) * gaps_db**2,
            faulty,
        )

    def learn_gains(
        self, columns: Indices, change: Floats, given_db: Floats, shadowing_db: float
    ) -> None:
        """Adds looks and their sums, for receivers that are all different."""
        evidence = self.table[:THRESHOLD, columns] + change
        evidence *= (
            (evidence[GAIN_LOOKS] > 0) * _MOST_LOOKS / np.maximum(evidence[GAIN_LOOKS], _MOST_LOOKS)
        )
        self.table[:THRESHOLD, columns] = evidence
        looks, sums_db = evidence[:, seen := evidence[GAIN_LOOKS] > 1]
        if len(looks) > 2:
            squares = np.sort((sums_db / looks - given_db[seen]) ** 2) / shadowing_db**2
            squares = np.minimum(squares, 9 * squares[len(squares) // 2])  # leaves faults out
            ratio = float(squares.mean() - (1 / looks).mean())
            self.prior_looks = 1 / min(max(ratio, 1 / _PRIOR_LOOKS[1]), 1 / _PRIOR_LOOKS[0])

    def forget_gains(self, kept: float) -> None:
        self.table[:THRESHOLD] *= kept

    def note_packets(self, time_s: float, sensors: Sequence[str], places_m: Floats) -> None:
        columns = self.of(sensors)
        part = self.table[HEARD_S:, columns]
        gaps_s, intervals_s, known_m = time_s - part[0], part[1], part[X - HEARD_S :]
        new = np.isnan(gaps_s)
        # Quick to lengthen and slow to shorten: scanners report in bursts.
        steps_s = (gaps_s - intervals_s) / np.where(gaps_s > intervals_s, 2, _AVERAGED_INTERVALS)
        part[0], part[1] = time_s, np.where(new, 0.0, intervals_s + steps_s)
        known_m[:, new] = places_m[:, new]
        known_m[:, ((known_m - places_m) ** 2).sum(axis=0) > _STILL_M**2] = np.nan
        self.table[HEARD_S:, columns] = part

    def expect(self, sensor: str, threshold_dbm: float, chance: float) -> None:
        """As a survey has found it."""
        (column,) = self.of([sensor])
        counts = MOST_PACKETS, chance * MOST_PACKETS, MOST_PACKETS
        self.table[THRESHOLD:HEARD_S, column] = threshold_dbm, *counts
        self.levels += 1
        self.threshold_dbm += (threshold_dbm - self.threshold_dbm) / self.levels

    def listening(
        self, columns: Indices, time_s: float, weakest_dbm: float
    ) -> tuple[Floats, Floats]:
        """Each one's threshold and chance. `weakest_dbm` has just been decoded."""
        part, share = self.table[:, columns], self.levels / (self.levels + POOLED_LEVELS)
        pooled_dbm = min(self.threshold_dbm, weakest_dbm) if self.levels else weakest_dbm
        pooled_dbm += share * (self.threshold_dbm - pooled_dbm)
        own = part[LEVELS] / (part[LEVELS] + POOLED_LEVELS)
        chances = (part[REPORTED] + PRIOR_PACKETS * USUAL) / (part[REACHED] + PRIOR_PACKETS)
        due_s = np.where(part[INTERVAL_S] > 0, _OVERDUE_INTERVALS * part[INTERVAL_S], np.inf)
        proven = time_s - part[HEARD_S] <= due_s
        return (
            pooled_dbm + own * (part[THRESHOLD] - pooled_dbm),
            np.minimum(chances, MOST) * np.where(proven, 1, UNPROVEN / USUAL),
        )

    def learn_listening(self, columns: Indices, levels_dbm: Floats, reached: Floats) -> None:
        """A level of NaN is a silence, although the packet `reached` it with that chance."""
        heard, part = np.isfinite(levels_dbm), self.table[THRESHOLD:HEARD_S, columns]
        thresholds_dbm, levels, reported, total = part
        thresholds_dbm[heard] = _quantile_step(thresholds_dbm, levels, levels_dbm)[heard]
        levels += heard
        reached = np.where(heard, 1.0, reached)
        kept = 1 - reached / MOST_PACKETS
        reported[:], total[:] = kept * reported + heard, kept * total + reached
        self.table[THRESHOLD:HEARD_S, columns] = part
        if not self.levels:
            self.threshold_dbm = float(levels_dbm[heard].min())
        self.levels += np.count_nonzero(heard)
        steps_dbm = _quantile_step(self.threshold_dbm, self.levels, levels_dbm[heard])
        self.threshold_dbm += float((steps_dbm - self.threshold_dbm).sum())

    def bound(self, listed_count: int) -> None:
        """While unlisted receivers come and go, it keeps those that it knows best."""
        if len(self.columns) > listed_count + 2 * limits.UNLISTED_SENSORS_PER_AREA:
            worth = (self.table[GAIN_LOOKS] + self.table[LEVELS]).tolist()
            best = sorted(self.columns, key=lambda name: (-worth[self.columns[name]], name))
            best = best[: listed_count + limits.UNLISTED_SENSORS_PER_AREA]
            self.table = self.table[:, [self.columns[name] for name in best]].copy()
            self.columns = dict(zip(best, range(len(best)), strict=True))


def _quantile_step(
    quantile_dbm: Floats | float, levels: Floats | float, level_dbm: Floats
) -> Floats:
    """Robbins and Monro's."""
    step_db = np.maximum(_QUANTILE_STEP_DB / (levels + 2), _LEAST_STEP_DB)
    lowered_dbm = np.maximum(quantile_dbm - (1 - QUANTILE) * step_db, level_dbm)
    stepped_dbm = np.where(level_dbm < quantile_dbm, lowered_dbm, quantile_dbm + QUANTILE * step_db)
    return np.where(levels > 0, stepped_dbm, level_dbm)
