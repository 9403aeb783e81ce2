"""Tells a signal from what its neighbours spill into its channel.

What spills has come the same way as the signal, so at every sensor it is the same share of it. A
channel whose levels are its floors plus such shares of the louder channels on either side holds
nothing of its own. The share is remembered, and is added to that channel's floors whenever it does
hold a transmitter at the same time.
"""

import math
from collections.abc import Container
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from fusiond.arrays import Floats
from fusiond.tracking.channels.neighbours import Sides

_SCATTER_DB = 2.5  # of the share between sensors, since fading differs a little with frequency
_MOST_MISFIT = 2.5  # the mean square of the errors, in deviations
_HABIT = 2.0  # by which that is raised for what was spill, or would have to be a small share
_MOST_SHARE = 4.0  # above 1, since a signal that lies between two channels keeps to one of them
_MOST_RISE = 10.0  # of a share, while its source stays on
_TAKEOVER_SHARE = 0.1  # above it, a channel that is on the air stays so
_MAIN_PART = 0.2  # of what a channel holds: the share of a lesser source is not well measured
_MOST_SOURCES = 2  # on each side
_TELLING = 3.0  # deviations over its floor


class Levels(NamedTuple):
    """By channel and sensor. NaN: not heard of late."""

    rss_mw: Floats
    floors_mw: Floats
    deviations_db: Floats  # of a quiet reading
    heard_s: Floats  # by channel

    def own_mw(self, row: int) -> Floats:
        own_mw: Floats = np.fmax(self.rss_mw[row] - self.floors_mw[row], 0.0)
        return own_mw


@dataclass(slots=True)
class Spill:
    spilled: tuple[str, ...] = ()  # the channels that held nothing else when they were last heard
    leading: tuple[str, ...] = ()  # those that held a signal of their own
    shares: dict[str, dict[str, float]] = field(default_factory=dict)  # from one, into the next

    def explain(
        self, channels: tuple[str, ...], sides: Sides, levels: Levels, risen: dict[int, bool]
    ) -> dict[int, Floats]:
        """Returns the rows that hold a signal of their own, each with what is spilled into it.

        `risen` has the rows that are over their floors, the loudest first, and whether each is on
        the air already.
        """
        before, leaders, pure = set(self.spilled), dict[int, Floats](), set[int]()
        for row, on in risen.items():
            sources = [each for side in sides for each in _reaching(row, side, leaders, risen)]
            habit = _HABIT if channels[row] in before or on else 1.0
            shares = _shares(levels, row, sources, habit) if sources else None
            if shares and self._could_be(shares, [channels[x] for x in sources], channels[row], on):
                pure.add(row)
                parts_mw = [
                    x * levels.own_mw(n).sum() for x, n in zip(shares, sources, strict=True)
                ]
                for source, share, part_mw in zip(sources, shares, parts_mw, strict=True):
                    if source in (x.get(row) for x in sides) and part_mw > _MAIN_PART * sum(
                        parts_mw
                    ):
                        self.shares.setdefault(channels[source], {})[channels[row]] = share
            else:
                leaders[row] = np.zeros(levels.rss_mw.shape[1])
        self.spilled = tuple(sorted(channels[row] for row in pure))
        self.leading = tuple(sorted(channels[row] for row in leaders))
        for row, spilled_mw in leaders.items():
            for other in {side.get(row, row) for side in sides} - risen.keys():
                if levels.heard_s[other] >= levels.heard_s[row]:
                    most = _at_most(_MOST_SHARE, levels, other, row)
                    self.shares.setdefault(channels[row], {})[channels[other]] = most
            for other in leaders.keys() & {side.get(row, -1) for side in sides}:
                if known := self.shares.get(channels[other]):
                    share = known.get(channels[row], min(known.values()))  # or the other side's
                    spilled_mw += _at_most(share, levels, row, other) * levels.own_mw(other)
        return leaders

    def _could_be(self, shares: list[float], sources: list[str], channel: str, on: bool) -> bool:
        """Spill comes and goes with its source. A radio near that source reads much alike."""
        for share, source in zip(shares, sources, strict=True):
            known = self.shares.get(source, {}).get(channel, math.inf)
            if source in self.leading and share > _MOST_RISE * known:
                return False
        return not on or max(shares) < _TAKEOVER_SHARE


def _reaching(
    row: int, side: dict[int, int], leaders: Container[int], risen: Container[int]
) -> list[int]:
    """The nearest signals on one side, with no quiet channel between."""
    sources: list[int] = []
    while (row := side.get(row, -1)) in risen:
        sources += [row] * (row in leaders)
    return sources[:_MOST_SOURCES]


def _shares(levels: Levels, row: int, sources: list[int], habit: float) -> list[float] | None:
    """Of each source, if they are all that this row holds."""
    heard = np.isfinite(levels.rss_mw[[row, *sources]] + levels.floors_mw[[row, *sources]])
    columns = heard.all(axis=0)
    if not columns.any():
        return None
    rss_mw, floors_mw, quiet_db = (each[row, columns] for each in levels[:3])
    sources_mw = np.array([levels.own_mw(each)[columns] for each in sources]).T
    deviations_db = np.hypot(quiet_db, _SCATTER_DB * np.maximum(1 - floors_mw / rss_mw, 0))
    expected_mw = rss_mw
    for _ in range(2):  # errors are relative to what is expected, which the first fit gives
        weights = 1 / (np.sqrt(expected_mw * rss_mw) * deviations_db)
        shares = nnls(sources_mw * weights[:, None], (rss_mw - floors_mw) * weights)[0]
        expected_mw = floors_mw + sources_mw @ shares
    squares = (10 * np.log10(rss_mw / expected_mw) / deviations_db) ** 2
    telling = 10 * np.log10(np.maximum(rss_mw, expected_mw) / floors_mw) > _TELLING * quiet_db
    fits = squares[telling].sum() <= habit * _MOST_MISFIT * max(int(telling.sum()), 2)
    return [float(each) for each in shares] if fits and shares.max() < _MOST_SHARE else None


def _at_most(share: float, levels: Levels, row: int, source: int) -> float:
    """Another radio may spill less: no sensor can get more of it than it reads."""
    with np.errstate(divide="ignore"):
        ratios = levels.rss_mw[row] / levels.own_mw(source)
    return float(np.fmin.reduce(ratios, initial=share))
