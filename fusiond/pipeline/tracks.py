"""Gives anonymous transmitters ids that last from one window to the next.

A track only names a fix and never moves it: the error of a standing transmitter is mostly fixed
shadowing, which no filter over positions takes away.
"""

import math
import re
from collections.abc import Container, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

from fusiond import limits
from fusiond.pipeline.fix import Fix
from fusiond.pipeline.report import Transmitter
from fusiond.pipeline.stored import Count

_GATE = 16.0  # χ² of two degrees: a farther fix is another transmitter
_STEP_SHARE = 0.02  # of the area's span: a move that needs no explanation
_POWER_DEVIATION_DB = 5.0
_MISSED_COST = 3.0  # so that a lost track cannot take the fix of a live one
_KEPT_WINDOWS = 10
# Two transmitters that cross are seen as one for as long as they are this close.
_MERGED_SHARE = 0.25
_KEPT_MERGED_WINDOWS = 120
_VELOCITY_WINDOWS = 15
_COAST_WINDOWS = 20  # a longer silence leaves nothing of a velocity
_KEPT_S = 86_400.0


@dataclass(slots=True)
class Track:
    id: str
    fix: Fix
    seen_s: float
    east_m_per_s: float = 0.0
    north_m_per_s: float = 0.0
    seen_windows: Count = 1
    missed_windows: Count = 0

    def expected_m(self, time_s: float) -> tuple[float, float]:
        age_s = time_s - self.seen_s
        return self.fix.x_m + self.east_m_per_s * age_s, self.fix.y_m + self.north_m_per_s * age_s

    def cost(self, time_s: float, fix: Fix, step_m: float) -> float:
        """Twice the negative log likelihood that `fix` is this track; infinite past the gate."""
        x_m, y_m = self.expected_m(time_s)
        east_m, north_m = fix.x_m - x_m, fix.y_m - y_m
        slack_m2 = step_m**2 + ((x_m - self.fix.x_m) ** 2 + (y_m - self.fix.y_m) ** 2) / 4
        xx_m2 = self.fix.xx_m2 + fix.xx_m2 + slack_m2
        yy_m2 = self.fix.yy_m2 + fix.yy_m2 + slack_m2
        xy_m2 = self.fix.xy_m2 + fix.xy_m2
        determinant = max(xx_m2 * yy_m2 - xy_m2**2, slack_m2**2)
        misfit = yy_m2 * east_m**2 - 2 * xy_m2 * east_m * north_m + xx_m2 * north_m**2
        if misfit > _GATE * determinant:
            return math.inf
        return (
            misfit / determinant
            + math.log(determinant / step_m**4)
            + ((fix.power_dbm - self.fix.power_dbm) / _POWER_DEVIATION_DB) ** 2
            + _MISSED_COST * (self.missed_windows > 0)
        )

    def move(self, time_s: float, fix: Fix) -> None:
        if (age_s := time_s - self.seen_s) > 0:
            weight = 1 / min(self.seen_windows + 2, _VELOCITY_WINDOWS)
            self.east_m_per_s += weight * ((fix.x_m - self.fix.x_m) / age_s - self.east_m_per_s)
            self.north_m_per_s += weight * ((fix.y_m - self.fix.y_m) / age_s - self.north_m_per_s)
        self.fix, self.seen_s = fix, time_s
        self.seen_windows += 1
        self.missed_windows = 0


@dataclass(slots=True)
class Tracks:
    tracks: list[Track] = field(default_factory=list)  # oldest first
    next_id: Count = 1

    def update(self, time_s: float, fixes: Sequence[Fix], span_m: float) -> None:
        tracks = [track for track in self.tracks if time_s - track.seen_s < _KEPT_S]
        owners = _assign(time_s, tracks, fixes, _STEP_SHARE * span_m)
        for track in tracks:
            track.missed_windows += 1
        for fix, owner in zip(fixes, owners, strict=True):
            if owner is None:
                tracks.append(Track(self._new_id(), fix, time_s))
            else:
                owner.move(time_s, fix)
        self.tracks = [track for track in tracks if _kept(track, time_s, fixes, span_m)]
        while len(self.tracks) > 2 * limits.MOST_TRANSMITTERS:
            self.tracks.remove(max(self.tracks, key=lambda track: track.missed_windows))

    def pause(self, gap_s: float, window_s: float) -> None:
        """After a long silence a transmitter is looked for where it was last seen."""
        if gap_s > _COAST_WINDOWS * window_s:
            for track in self.tracks:
                track.east_m_per_s = track.north_m_per_s = 0.0

    def transmitters(self, names: Container[str]) -> list[Transmitter]:
        """Those found by the last update. An id gives way to a name that is spelled like it."""
        live = [track for track in self.tracks if not track.missed_windows]
        for track in live:
            while track.id in names:
                track.id = self._new_id()
        return [track.fix.as_transmitter(track.id, named=False) for track in live]

    def resume(self, time_s: float, transmitters: Sequence[Transmitter]) -> None:
        self.tracks = [Track(each.id, Fix.from_transmitter(each), time_s) for each in transmitters]
        numbers = [int(each.id[1:]) for each in transmitters if re.fullmatch(r"t\d{1,15}", each.id)]
        self.next_id = max(self.next_id, max(numbers, default=0) + 1)

    def _new_id(self) -> str:
        self.next_id += 1
        return f"t{self.next_id - 1}"


def _assign(
    time_s: float, tracks: Sequence[Track], fixes: Sequence[Fix], step_m: float
) -> list[Track | None]:
    """Each fix's track, at the least total cost."""
    unmoved = [next((track for track in tracks if track.fix == fix), None) for fix in fixes]
    if all(unmoved) and len(set(map(id, unmoved))) == len(fixes):
        return unmoved
    owners: list[Track | None] = [None] * len(fixes)
    if tracks and fixes:
        costs = [[track.cost(time_s, fix, step_m) for track in tracks] for fix in fixes]
        for row, column in zip(*linear_sum_assignment(np.minimum(costs, 1e6)), strict=True):
            if costs[row][column] < math.inf:
                owners[row] = tracks[column]
    return owners


def _kept(track: Track, time_s: float, fixes: Sequence[Fix], span_m: float) -> bool:
    if track.missed_windows <= min(_KEPT_WINDOWS, 2 * track.seen_windows):
        return True
    expected_m = track.expected_m(time_s)
    return track.missed_windows <= min(_KEPT_MERGED_WINDOWS, 4 * track.seen_windows) and any(
        math.dist(expected_m, (fix.x_m, fix.y_m)) < _MERGED_SHARE * span_m for fix in fixes
    )
