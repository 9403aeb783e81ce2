"""Watches all of an area's channels at once, so that only the busy ones need to be followed.

In a quiet channel, a sensor reads its floor plus an offset of that channel, with Gaussian scatter.
Offset and scatter are learned for each pair while the channel is quiet. The offset holds a
receiver's own spurs, and the whole floor where samples bring none. A channel has risen when one
sensor lies far over that, or all lie somewhat over it.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fusiond import limits
from fusiond.arrays import Floats
from fusiond.tracking.channels.neighbours import neighbours
from fusiond.tracking.channels.spill import Levels, Spill
from fusiond.windows.window import Readings, Spectrum

OFFSET, VARIANCE, LOOKS, LEVEL, FLOOR, HEARD_S = range(6)  # the last three: of its last reading
_ONE_DEVIATIONS, _ALL_DEVIATIONS = 5.5, 4.5
_RAISED_DEVIATIONS, _FEWEST_WITNESSES, _LOUDEST_SPUR_DB = 4.0, 3, 30.0
_FIRST_DB, _LEAST_DB = 1.0, 0.2  # of the scatter
_PRIOR_LOOKS, _MOST_LOOKS, _KNOWN_LOOKS = 6, 60, 3
_CROWD = 8  # so many channels of one sensor show its floor and its scatter between them
_ON_AIR_DB, _KNOWN_DB = 6.0, 3.0  # in favour of the channel on which a wide signal was before
_HELD_SHARE = 0.25  # of the longest silence: a scanner has been round by then
_MOST_CELLS = 100_000


class Busy(NamedTuple):
    readings: Readings
    risen: bool
    quiet_s: float | None  # when it was last heard before
    jitter_db: float


class Known(NamedTuple):
    """What the area knows of the channels that it follows."""

    awake: Collection[str]
    on_air: Collection[str]
    remembered: Collection[str]  # a transmitter has been there


def _blank(channels: int, sensors: int) -> Floats:
    cells = np.full((HEARD_S + 1, channels, sensors), np.nan)
    cells[LOOKS] = 0
    return cells


@dataclass(slots=True)
class Watch:
    channels: tuple[str, ...] = ()
    sensors: tuple[str, ...] = ()
    cells: Floats = field(default_factory=lambda: _blank(0, 0))
    spill: Spill = field(default_factory=Spill)
    waiting: dict[str, float] = field(default_factory=dict)  # for their neighbours, and since when

    def __post_init__(self) -> None:
        if self.cells.shape != (HEARD_S + 1, len(set(self.channels)), len(set(self.sensors))):
            raise ValueError("the levels do not match the channels")

    def hear(
        self, time_s: float, spectrum: Spectrum, known: Known, longest_s: float
    ) -> dict[str, Busy]:
        """The channels of this window that have risen or are awake, the loudest first."""
        self._admit(spectrum)
        rows, columns = (
            _positions(mine, given)
            for mine, given in (
                (self.channels, spectrum.channels),
                (self.sensors, spectrum.sensors),
            )
        )
        rss_dbm, floors_dbm = np.full((2, *self.cells.shape[1:]), np.nan)
        rss_dbm[np.ix_(rows, columns)] = spectrum.rss_dbm
        floors_dbm[np.ix_(rows, columns)] = spectrum.floors_dbm
        cells, fresh = self.cells, np.isfinite(rss_dbm)
        before_s = np.fmax.reduce(cells[HEARD_S], axis=1)
        # An offset from a measured floor is no offset from 0 dBm.
        cells[LOOKS, fresh & (np.isnan(floors_dbm) != np.isnan(cells[FLOOR]))] = 0
        cells[LEVEL, fresh], cells[FLOOR, fresh] = rss_dbm[fresh], floors_dbm[fresh]
        cells[HEARD_S, fresh] = time_s
        self._guess(fresh & (cells[LOOKS] == 0))

        quiet_dbm, deviations_db = self._quiet_dbm(), np.sqrt(cells[VARIANCE])
        held = cells[HEARD_S] >= time_s - _HELD_SHARE * longest_s
        scores = np.where(held, (cells[LEVEL] - quiet_dbm) / deviations_db, 0.0)
        unknown = np.isnan(scores.sum(axis=1))
        scores = np.nan_to_num(scores)
        self._take_spurs(scores, held)
        quiet_dbm = self._quiet_dbm()
        together = np.clip(scores, -2, 3).sum(axis=1) / np.sqrt(np.maximum(held.sum(axis=1), 1))
        risen = (scores.max(axis=1) > _ONE_DEVIATIONS) | (together > _ALL_DEVIATIONS)
        leaders = self._leaders(np.flatnonzero(risen), held, quiet_dbm, deviations_db, known)

        waited, self.waiting = self.waiting, self._waiting(leaders, known, held)
        awake = _positions(self.channels, [x for x in known.awake if x in spectrum.channels])
        given, busy = dict(zip(rows.tolist(), range(len(rows)), strict=True)), {}
        for row in dict.fromkeys([*leaders, *awake.tolist(), *np.flatnonzero(unknown).tolist()]):
            name = self.channels[row]
            if name in self.waiting or not (row in given or name in waited):
                continue
            sure = np.isfinite(cells[FLOOR, row]) | (cells[LOOKS, row] >= _KNOWN_LOOKS)
            against_dbm = np.where(sure, quiet_dbm[row], np.nan)
            if row in leaders:
                against_dbm = 10 * np.log10(10 ** (against_dbm / 10) + leaders[row])
            elif risen[row]:
                against_dbm = cells[LEVEL, row]
            source = spectrum if row in given else self._as_held(spectrum, row, columns, held)
            if (readings := source.readings(given.get(row, 0), against_dbm[columns])).sensors:
                busy[name] = Busy(
                    readings,
                    row in leaders or bool(unknown[row]),
                    None if np.isnan(before_s[row]) or name in waited else float(before_s[row]),
                    float(np.median(deviations_db[row, held[row]])),
                )
        calm = ~(risen | unknown)
        calm[awake] = False
        self._learn(fresh & calm[:, None])
        return busy

    def _waiting(self, leaders: Iterable[int], known: Known, held: np.ndarray) -> dict[str, float]:
        """A scanner may come to what a signal spills before it comes to the signal."""
        waiting, sides = {}, neighbours(self.channels)
        for row in leaders:
            if (name := self.channels[row]) not in known.awake and name not in known.remembered:
                since_s = self.waiting.get(name, np.nanmax(self.cells[HEARD_S, row]))
                others = [side[row] for side in sides if row in side and held[side[row]].any()]
                if any(np.nanmax(self.cells[HEARD_S, each]) < since_s for each in others):
                    waiting[name] = float(since_s)
        return waiting

    def _as_held(
        self, spectrum: Spectrum, row: int, columns: np.ndarray, held: np.ndarray
    ) -> Spectrum:
        levels_dbm = np.where(held[row], self.cells[LEVEL, row], np.nan)[None, columns]
        counts = np.ones(levels_dbm.shape, dtype=np.int64)
        return replace(spectrum, rss_dbm=levels_dbm, sample_counts=counts, poses={})

    def take_as_quiet(self, channel: str, time_s: float) -> None:
        """It has been followed, and holds no transmitter: what stands out there is an offset."""
        row, cells = self.channels.index(channel), self.cells
        if channel not in self.spill.spilled:
            fresh = np.zeros(cells.shape[1:], dtype=bool)
            fresh[row] = cells[HEARD_S, row] == time_s
            errors_db = cells[LEVEL] - self._quiet_dbm()
            new = fresh & ~(errors_db**2 < _ONE_DEVIATIONS**2 * cells[VARIANCE])
            cells[OFFSET, new] = (cells[LEVEL] - np.nan_to_num(cells[FLOOR]))[new]
            cells[LOOKS, new] = 1
            self._learn(fresh & ~new)

    def _take_spurs(self, scores: Floats, held: np.ndarray) -> None:
        """What has always stood out at a sensor or two, and at no other, comes from within them."""
        cells, raised = self.cells, scores > _RAISED_DEVIATIONS
        count, heard = raised.sum(axis=1), held.sum(axis=1)
        lone = (count > 0) & (count <= np.maximum(heard // 4, 1)) & (heard >= _FEWEST_WITNESSES)
        if lone.any():
            rises_db = cells[LEVEL] - self._quiet_dbm()
            spurs = raised & (cells[LOOKS] == 0) & (rises_db < _LOUDEST_SPUR_DB)
            spurs &= (lone & (spurs.sum(axis=1) == count))[:, None]
            cells[OFFSET, spurs] += rises_db[spurs]
            cells[LOOKS, spurs], scores[spurs] = _KNOWN_LOOKS, 0.0

    def _quiet_dbm(self) -> Floats:
        quiet_dbm: Floats = np.nan_to_num(self.cells[FLOOR]) + self.cells[OFFSET]
        return quiet_dbm

    def _guess(self, new: np.ndarray) -> None:
        """For pairs that have never been quiet. Most of a sensor's channels are."""
        cells = self.cells
        for column in np.flatnonzero(new.any(axis=0)).tolist():
            rows, (level_dbm, floor_dbm) = new[:, column], cells[[LEVEL, FLOOR], :, column]
            measured, scatter_db, bare_dbm = np.isfinite(floor_dbm), _FIRST_DB, np.nan
            bare = level_dbm[np.isfinite(level_dbm) & ~measured]
            crowd = max(bare, (level_dbm - floor_dbm)[measured], key=len)
            if len(crowd) >= _CROWD:
                low, middle = np.quantile(crowd, [0.1, 0.4]).tolist()
                scatter_db = min(max(middle - low, _FIRST_DB / 2), 6.0)
                bare_dbm = middle if crowd is bare else np.nan
            cells[OFFSET, rows, column] = np.where(measured[rows], 0.0, bare_dbm)
            cells[VARIANCE, rows, column] = scatter_db**2

    def _learn(self, quiet: np.ndarray) -> None:
        cells = self.cells
        errors_db = (cells[LEVEL] - self._quiet_dbm())[quiet]
        looks, variances = cells[LOOKS, quiet], cells[VARIANCE, quiet]
        measured = np.isfinite(cells[FLOOR, quiet])
        cells[OFFSET, quiet] += errors_db / (looks + 1 + measured)
        variances += (errors_db**2 - variances) / (looks + _PRIOR_LOOKS)
        cells[VARIANCE, quiet] = np.maximum(variances, _LEAST_DB**2)
        cells[LOOKS, quiet] = np.minimum(looks + 1, _MOST_LOOKS)

    def _leaders(
        self, rows: np.ndarray, held: np.ndarray, quiet_dbm: Floats, scatter: Floats, known: Known
    ) -> dict[int, Floats]:
        if not len(rows):
            self.spill.spilled = self.spill.leading = ()
            return {}
        rss_mw = np.where(held, 10 ** (self.cells[LEVEL] / 10), np.nan)
        levels = Levels(
            rss_mw, 10 ** (quiet_dbm / 10), scatter, np.fmax.reduce(self.cells[HEARD_S], axis=1)
        )
        rises_db = np.where(held[rows], self.cells[LEVEL, rows] - quiet_dbm[rows], 0.0)
        loudest = np.sort(np.nan_to_num(rises_db))[:, -3:].mean(axis=1).tolist()
        names = [self.channels[row] for row in rows.tolist()]
        ranks = [
            (-rise_db - _ON_AIR_DB * (x in known.on_air) - _KNOWN_DB * (x in known.remembered), row)
            for row, x, rise_db in zip(rows.tolist(), names, loudest, strict=True)
        ]
        risen = {row: self.channels[row] in known.on_air for _, row in sorted(ranks)}
        return self.spill.explain(self.channels, neighbours(self.channels), levels, risen)

    def _admit(self, spectrum: Spectrum) -> None:
        """Past the limits, those that were heard longest ago give way."""
        if {*self.channels} >= {*spectrum.channels} and {*self.sensors} >= {*spectrum.sensors}:
            return
        heard_s, channels = self.cells[HEARD_S], spectrum.channels
        channels = _kept(self.channels, heard_s, channels, limits.CHANNELS_PER_AREA)
        sensors = _kept(self.sensors, heard_s.T, spectrum.sensors, _MOST_CELLS // len(channels))
        padded = _blank(len(self.channels) + 1, len(self.sensors) + 1)
        padded[:, :-1, :-1] = self.cells
        rows, columns = _positions(self.channels, channels), _positions(self.sensors, sensors)
        self.cells = np.ascontiguousarray(padded[:, rows][:, :, columns])
        self.channels, self.sensors = channels, sensors
        self.spill.shares = {x: each for x, each in self.spill.shares.items() if x in channels}


def _kept(
    old: tuple[str, ...], heard_s: Floats, new: tuple[str, ...], most: int
) -> tuple[str, ...]:
    latest_s = np.fmax.reduce(heard_s, axis=1, initial=-np.inf)
    newest = [old[row] for row in np.argsort(-latest_s, kind="stable").tolist()]
    return tuple(sorted([*dict.fromkeys([*new, *newest])][: max(most, len(new))]))


def _positions(names: tuple[str, ...], wanted: Collection[str]) -> np.ndarray:
    """-1 for one that is not there."""
    if wanted == names:
        return np.arange(len(names))
    positions = dict(zip(names, range(len(names)), strict=True))
    return np.array([positions.get(each, -1) for each in wanted], dtype=np.intp)
