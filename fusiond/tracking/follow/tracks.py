"""Gives anonymous transmitters ids that last.

A track belongs to a signature, and waits with it for as long as that is in the catalogue. It is
found again by that signature, wherever the fix may lie. A track whose signature is gone, or is no
guide because it moves, is free: it goes to a fix that lies where the track was heading.
"""

import math
from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

from fusiond import limits
from fusiond.stored import Count
from fusiond.tracking.follow.motion import Velocity
from fusiond.tracking.follow.stay import Stay
from fusiond.tracking.locate.fix import Fix
from fusiond.tracking.report import Transmitter, number_of

_GATE = 16.0  # χ² of two degrees: a farther fix is another transmitter
_STEP_SHARE = 0.02  # of the area's span: a move that needs no explanation
_POWER_DEVIATION_DB = 5.0
_MISSED_COST = 3.0  # so that a lost track cannot take the fix of a live one
_KEPT_WINDOWS = 10
# Two transmitters that cross are seen as one for as long as they are this close.
_MERGED_SHARE = 0.25
_KEPT_MERGED_WINDOWS = 120
_COAST_WINDOWS = 20  # a longer silence leaves nothing of a velocity


@dataclass(slots=True)
class Ids:
    """Of all an area's tracks."""

    next_number: Count = 1

    def new(self) -> str:
        self.next_number += 1
        return f"t{self.next_number - 1}"

    def skip(self, taken: Iterable[str], next_number: int = 1) -> None:
        self.next_number = max(self.next_number, next_number, *(number_of(x) + 1 for x in taken))


@dataclass(slots=True)
class Track:
    id: str
    fix: Fix
    velocity: Velocity
    signature: int | None = None
    seen_windows: Count = 1
    missed_windows: Count = 0
    listed: bool = False
    stay: Stay = field(default_factory=Stay)

    def cost(self, fix: Fix, step_m: float) -> float:
        """Twice the negative log likelihood that `fix` is this track; infinite past the gate."""
        ahead, last = self.velocity, self.fix
        ahead_m2 = ahead.place_variance_m2 + step_m**2
        on_course = _misfit(fix, ahead.x_m, ahead.y_m, ahead_m2, 0.0, ahead_m2)
        # The fixes of one scene err alike, so the last is a guide beside the velocity.
        beside_last = _misfit(
            fix, last.x_m, last.y_m, last.xx_m2 + step_m**2, last.xy_m2, last.yy_m2 + step_m**2
        )
        if min(on_course, beside_last) > _GATE:
            return math.inf
        power = ((fix.power_dbm - last.power_dbm) / _POWER_DEVIATION_DB) ** 2
        if self.missed_windows:
            return min(on_course, _GATE) + min(power, 4.0) + _MISSED_COST
        return min(on_course, beside_last) + min(power, 4.0)


def _misfit(fix: Fix, x_m: float, y_m: float, xx_m2: float, xy_m2: float, yy_m2: float) -> float:
    east_m, north_m = fix.x_m - x_m, fix.y_m - y_m
    xx_m2, xy_m2, yy_m2 = xx_m2 + fix.xx_m2, xy_m2 + fix.xy_m2, yy_m2 + fix.yy_m2
    determinant = xx_m2 * yy_m2 - xy_m2**2
    misfit = yy_m2 * east_m**2 - 2 * xy_m2 * east_m * north_m + xx_m2 * north_m**2
    return misfit / determinant if determinant > 0 else math.inf


@dataclass(slots=True)
class Tracks:
    tracks: list[Track] = field(default_factory=list)  # oldest first

    def free(self, signatures: Container[int | None]) -> None:
        for track in self.tracks:
            if track.signature in signatures:
                track.signature = None

    def update(
        self,
        found: Mapping[int, Sequence[Fix]],
        on: Collection[int],
        moves: Mapping[int, bool],
        span_m: float,
        ids: Ids,
    ) -> None:
        """Of the signatures that were `found`, those that are not `on` have just gone off.

        `moves` says of each signature in the catalogue whether it is in motion.
        """
        fixes = [(number, fix) for number, each in found.items() for fix in each]
        standing = {number for number, moving in moves.items() if not moving}
        owned = [track.signature for track in self.tracks]
        awake = [
            track
            for track in self.tracks
            if track.signature in found or track.signature not in standing
        ]
        for track in awake:
            track.velocity.advance(span_m)
        # Of several that were only heard together, any one may come back alone.
        candidates = awake + [
            track
            for track in self.tracks
            if owned.count(track.signature) > 1 and not any(track is each for each in awake)
        ]
        owners = _assign(candidates, fixes, found, standing, _STEP_SHARE * span_m)
        for track in awake:
            track.missed_windows += 1
        for track in self.tracks:
            track.listed = False
        for (number, fix), owner in zip(fixes, owners, strict=True):
            if owner is None and number not in on:
                continue
            if owner is None:
                owner = Track(ids.new(), fix, Velocity.start(fix, span_m), seen_windows=0)
                self.tracks.append(owner)
            else:
                owner.velocity.correct(fix)
            owner.fix, owner.signature, owner.missed_windows = fix, number, 0
            owner.seen_windows += 1
            owner.listed = number in on
            owner.stay.review(fix.zones)
        places = [fix for _, fix in fixes]
        self.tracks = [
            track
            for track in self.tracks
            if (track.signature in moves and track.signature not in on)
            or (track.signature in standing and owned.count(track.signature) == 1)
            or _kept(track, places, span_m)
        ]
        while len(self.tracks) > limits.SIGNATURES_PER_AREA + 2 * limits.MOST_TRANSMITTERS:
            self.tracks.remove(max(self.tracks, key=lambda track: track.missed_windows))

    def pause(self, gap_s: float, window_s: float, span_m: float) -> None:
        """After a long silence a transmitter is looked for where it was last seen."""
        if gap_s > _COAST_WINDOWS * window_s:
            for track in self.tracks:
                track.velocity = Velocity.start(track.fix, span_m)

    def listed(self, names: Container[str], ids: Ids) -> list[Track]:
        """An id gives way to a name that is spelled like it."""
        listed = [track for track in self.tracks if track.listed]
        for track in listed:
            while track.id in names:
                track.id = ids.new()
        return listed

    def resume(self, transmitters: Sequence[Transmitter], span_m: float) -> None:
        """What was published is newer than what is known of the same ids."""
        fixes = {each.id: Fix.from_transmitter(each) for each in transmitters}
        signatures = {track.id: track.signature for track in self.tracks}
        self.tracks = [t for t in self.tracks if t.id not in fixes and t.signature is not None]
        for each in transmitters:
            fix, signature = fixes[each.id], signatures.get(each.id)
            track = Track(each.id, fix, Velocity.start(fix, span_m), signature, _KEPT_WINDOWS)
            track.stay, track.listed = Stay.resumed(each.zone), True
            self.tracks.append(track)


def _assign(
    tracks: Sequence[Track],
    fixes: Sequence[tuple[int, Fix]],
    found: Container[int | None],
    standing: Container[int],
    step_m: float,
) -> list[Track | None]:
    """Each fix's track, at the least total cost."""
    by_place = {(track.fix.x_m, track.fix.y_m): track for track in reversed(tracks)}
    unmoved = [by_place.get((fix.x_m, fix.y_m)) for _, fix in fixes]
    if all(unmoved) and len(set(map(id, unmoved))) == len(fixes):
        return unmoved

    def cost(track: Track, number: int, fix: Fix) -> float:
        if track.signature == number and number in standing:
            return min(track.cost(fix, step_m), 2 * _GATE) - 3 * _GATE
        if track.signature != number and track.signature in standing and track.signature in found:
            return math.inf if not track.missed_windows else track.cost(fix, step_m)
        return track.cost(fix, step_m)

    owners: list[Track | None] = [None] * len(fixes)
    if tracks and fixes:
        costs = [[cost(track, *each) for track in tracks] for each in fixes]
        pairs = list(enumerate(row.index(min(row)) for row in costs))
        if len({column for _, column in pairs}) < len(pairs):  # two want the same
            pairs = list(zip(*linear_sum_assignment(np.minimum(costs, 1e6)), strict=True))
        for row, column in pairs:
            if costs[row][column] < math.inf:
                owners[row] = tracks[column]
    return owners


def _kept(track: Track, fixes: Sequence[Fix], span_m: float) -> bool:
    if track.missed_windows <= min(_KEPT_WINDOWS, 2 * track.seen_windows):
        return True
    expected_m = track.velocity.x_m, track.velocity.y_m
    return track.missed_windows <= min(_KEPT_MERGED_WINDOWS, 4 * track.seen_windows) and any(
        math.dist(expected_m, (fix.x_m, fix.y_m)) < _MERGED_SHARE * span_m for fix in fixes
    )
