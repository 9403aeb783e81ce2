"""Tells a signal from what its neighbours spill into its channel.

What spills has come the same way as the signal, so at every sensor it is the same share of it. A
channel whose levels are its floors plus such shares of the louder channels on either side holds
nothing of its own. The share is remembered, and is added to that channel's floors whenever it does
hold a transmitter at the same time.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from fusiond.estimator.problem import Floats
from fusiond.tracking.channels.neighbours import Sides

_SCATTER_DB = 2.5  # of the share between sensors, since fading differs a little with frequency
_MOST_MISFIT = 2.5  # the mean square of the errors, in deviations
_HABIT = 2.0  # by which that is raised for what was spill, and lowered for what is on the air
_MOST_SHARE = 4.0  # above 1, since a signal that lies between two channels keeps to one of them
_TELLING = 3.0  # deviations over its floor


class Levels(NamedTuple):
    """By channel and sensor. NaN: not heard of late."""

    rss_mw: Floats
    floors_mw: Floats
    deviations_db: Floats  # of a quiet reading

    def own_mw(self, row: int) -> Floats:
        own_mw: Floats = np.fmax(self.rss_mw[row] - self.floors_mw[row], 0.0)
        return own_mw


@dataclass(slots=True)
class Spill:
    spilled: tuple[str, ...] = ()  # the channels that held nothing else when they were last heard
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
            sources = []
            for side in sides:
                other = side.get(row)
                while other in pure:
                    other = side.get(other)
                sources += [other] if other is not None and other in leaders else []
            habit = _HABIT if channels[row] in before else 1 / _HABIT if on else 1.0
            if sources and (shares := _shares(levels, row, sources, habit)) is not None:
                pure.add(row)
                if len(sources) == 1 and sources[0] in (side.get(row) for side in sides):
                    self.shares.setdefault(channels[sources[0]], {})[channels[row]] = shares[0]
            else:
                leaders[row] = np.zeros(levels.rss_mw.shape[1])
        self.spilled = tuple(sorted(channels[row] for row in pure))
        for row, spilled_mw in leaders.items():
            for other in leaders.keys() & {side.get(row, -1) for side in sides}:
                if known := self.shares.get(channels[other]):
                    share = known.get(channels[row], min(known.values()))  # or the other side's
                    spilled_mw += _at_most(share, levels, row, other) * levels.own_mw(other)
        return leaders


def _shares(levels: Levels, row: int, sources: list[int], habit: float) -> list[float] | None:
    """Of each source, if they are all that this row holds."""
    heard = np.isfinite(levels.rss_mw[[row, *sources]] + levels.floors_mw[[row, *sources]])
    columns = heard.all(axis=0)
    if not columns.any():
        return None
    rss_mw, floors_mw, quiet_db = (each[row, columns] for each in levels)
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
    return float(np.fmin.reduce(ratios, initial=share if math.isfinite(share) else 0.0))
