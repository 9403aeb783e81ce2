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
from fusiond.pipeline.course import Course
from fusiond.pipeline.fix import Fix
from fusiond.stored import Count
from fusiond.tracking.report import Transmitter

_GATE = 16.0  # χ² of two degrees: a farther fix is another transmitter
_STEP_SHARE = 0.02  # of the area's span: a move that needs no explanation
_POWER_DEVIATION_DB = 5.0
_MISSED_COST = 3.0  # so that a lost track cannot take the fix of a live one
_KEPT_WINDOWS = 10
# Two transmitters that cross are seen as one for as long as they are this close.
_MERGED_SHARE = 0.25
_KEPT_MERGED_WINDOWS = 120
_COAST_WINDOWS = 20  # a longer silence leaves nothing of a course
_KEPT_S = 86_400.0


@dataclass(slots=True)
class Track:
    id: str
    fix: Fix
    seen_s: float
    course: Course
    seen_windows: Count = 1
    missed_windows: Count = 0

    def cost(self, fix: Fix, step_m: float) -> float:
        """Twice the negative log likelihood that `fix` is this track; infinite past the gate."""
        course, last = self.course, self.fix
        on_course = _misfit(
            fix,
            course.x_m,
            course.y_m,
            course.place_variance_m2 + step_m**2,
            0.0,
            course.place_variance_m2 + step_m**2,
        )
        # The fixes of one scene err alike, so the last is a guide beside the course.
        beside_last = _misfit(
            fix, last.x_m, last.y_m, last.xx_m2 + step_m**2, last.xy_m2, last.yy_m2 + step_m**2
        )
        if min(on_course, beside_last) > _GATE:
            return math.inf
        power = ((fix.power_dbm - last.power_dbm) / _POWER_DEVIATION_DB) ** 2
        if self.missed_windows:
            return min(on_course, _GATE) + min(power, 4.0) + _MISSED_COST
        return min(on_course, beside_last) + min(power, 4.0)

    def move(self, time_s: float, fix: Fix) -> None:
        self.course.correct(fix)
        self.fix, self.seen_s = fix, time_s
        self.seen_windows += 1
        self.missed_windows = 0


def _misfit(fix: Fix, x_m: float, y_m: float, xx_m2: float, xy_m2: float, yy_m2: float) -> float:
    east_m, north_m = fix.x_m - x_m, fix.y_m - y_m
    xx_m2, xy_m2, yy_m2 = xx_m2 + fix.xx_m2, xy_m2 + fix.xy_m2, yy_m2 + fix.yy_m2
    determinant = xx_m2 * yy_m2 - xy_m2**2
    misfit = yy_m2 * east_m**2 - 2 * xy_m2 * east_m * north_m + xx_m2 * north_m**2
    return misfit / determinant if determinant > 0 else math.inf


@dataclass(slots=True)
class Tracks:
    tracks: list[Track] = field(default_factory=list)  # oldest first
    next_id: Count = 1

    def update(self, time_s: float, fixes: Sequence[Fix], span_m: float) -> None:
        tracks = [track for track in self.tracks if time_s - track.seen_s < _KEPT_S]
        for track in tracks:
            track.course.advance(span_m)
        owners = _assign(tracks, fixes, _STEP_SHARE * span_m)
        for track in tracks:
            track.missed_windows += 1
        for fix, owner in zip(fixes, owners, strict=True):
            if owner is None:
                tracks.append(Track(self._new_id(), fix, time_s, Course.start(fix, span_m)))
            else:
                owner.move(time_s, fix)
        self.tracks = [track for track in tracks if _kept(track, fixes, span_m)]
        while len(self.tracks) > 2 * limits.MOST_TRANSMITTERS:
            self.tracks.remove(max(self.tracks, key=lambda track: track.missed_windows))

    def pause(self, gap_s: float, window_s: float, span_m: float) -> None:
        """After a long silence a transmitter is looked for where it was last seen."""
        if gap_s > _COAST_WINDOWS * window_s:
            for track in self.tracks:
                track.course = Course.start(track.fix, span_m)

    def transmitters(self, names: Container[str]) -> list[Transmitter]:
        """Those found by the last update. An id gives way to a name that is spelled like it."""
        live = [track for track in self.tracks if not track.missed_windows]
        for track in live:
            while track.id in names:
                track.id = self._new_id()
        return [track.fix.as_transmitter(track.id, named=False) for track in live]

    def resume(self, time_s: float, transmitters: Sequence[Transmitter], span_m: float) -> None:
        fixes = {each.id: Fix.from_transmitter(each) for each in transmitters}
        self.tracks = [
            Track(id_, fix, time_s, Course.start(fix, span_m)) for id_, fix in fixes.items()
        ]
        numbers = [int(each.id[1:]) for each in transmitters if re.fullmatch(r"t\d{1,15}", each.id)]
        self.next_id = max(self.next_id, max(numbers, default=0) + 1)

    def _new_id(self) -> str:
        self.next_id += 1
        return f"t{self.next_id - 1}"


def _assign(tracks: Sequence[Track], fixes: Sequence[Fix], step_m: float) -> list[Track | None]:
    """Each fix's track, at the least total cost."""
    unmoved = [next((track for track in tracks if track.fix == fix), None) for fix in fixes]
    if all(unmoved) and len(set(map(id, unmoved))) == len(fixes):
        return unmoved
    owners: list[Track | None] = [None] * len(fixes)
    if tracks and fixes:
        costs = [[track.cost(fix, step_m) for track in tracks] for fix in fixes]
        for row, column in zip(*linear_sum_assignment(np.minimum(costs, 1e6)), strict=True):
            if costs[row][column] < math.inf:
                owners[row] = tracks[column]
    return owners


def _kept(track: Track, fixes: Sequence[Fix], span_m: float) -> bool:
    if track.missed_windows <= min(_KEPT_WINDOWS, 2 * track.seen_windows):
        return True
    expected_m = track.course.x_m, track.course.y_m
    return track.missed_windows <= min(_KEPT_MERGED_WINDOWS, 4 * track.seen_windows) and any(
        math.dist(expected_m, (fix.x_m, fix.y_m)) < _MERGED_SHARE * span_m for fix in fixes
    )
