"""Makes key-ups of real measurements: one walk is added to the middle of another of its day."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from benchmarks.scoreboard.cases import Moment
from benchmarks.scoreboard.surveying import Steps
from fusiond.config.site import Area
from fusiond.windows.window import Readings

_DAY_GAP_S, _WALK_GAP_S = 6 * 3600.0, 30.0  # a longer pause ends one
_FEWEST_WINDOWS, _MOST_WINDOWS = 40, 90  # of a walk. A longer one is cut up
_LEAST_EXTENT_M = 50.0  # or it stood still
_FLOOR_PERCENTILE = 5


def made_days(area: Area, steps: Steps) -> Iterator[list[Moment]]:
    """Each day's walks in order, with another walk keyed up for the middle half of each."""
    singles = [(window, truth) for window, truth in steps if window.anonymous and truth]
    for day in _runs([step for step in singles if len(step[1]) == 1], _DAY_GAP_S):
        if len(walks := list(_walks(day))) > 1:
            floors_dbm = _floors_dbm(day, area.sensors)
            guests = walks[len(walks) // 2 :] + walks[: len(walks) // 2]
            pairs = zip(walks, guests, strict=True)
            yield [moment for pair in pairs for moment in _keyed_up(*pair, floors_dbm)]


def add_up(host: Readings, guest: Readings, floors_dbm: Mapping[str, float]) -> Readings | None:
    """In linear power, at the sensors that both have and whose floor is known. It counts once."""
    guest_dbm = dict(zip(guest.sensors, guest.rss_dbm, strict=True))
    if not (host := _only(host, guest_dbm.keys() & floors_dbm.keys())):
        return None
    added_mw = [10 ** (guest_dbm[x] / 10) - 10 ** (floors_dbm[x] / 10) for x in host.sensors]
    return replace(host, rss_dbm=10 * np.log10(10 ** (host.rss_dbm / 10) + np.maximum(added_mw, 0)))


def _keyed_up(host: Steps, guest: Steps, floors_dbm: Mapping[str, float]) -> Iterator[Moment]:
    # The same sensors throughout, so that no change among them gives the key-up away.
    shared = {name for window, _ in guest for name in window.anonymous.sensors} & floors_dbm.keys()
    length = min(len(host) // 2, len(guest))
    added = dict(enumerate(guest[:length], start=(len(host) - length) // 2))
    for index, (window, (place,)) in enumerate(host):
        readings, truth = _only(window.anonymous, shared), [place._replace(name="host")]
        if readings and index in added:
            other, (its_place,) = added[index]
            readings = add_up(readings, other.anonymous, floors_dbm)
            truth.append(its_place._replace(name="guest"))
        if readings:
            part = "pairs" if index in added else "singles"
            yield Moment(replace(window, anonymous=readings), part, truth)


def _only(readings: Readings, sensors: Collection[str]) -> Readings | None:
    kept = np.array([name in sensors for name in readings.sensors])
    return readings.only(kept) if kept.any() else None


def _runs(steps: Steps, gap_s: float) -> list[Steps]:
    ends = np.flatnonzero(np.diff([window.start_s for window, _ in steps]) > gap_s) + 1
    return [steps[first:end] for first, end in zip([0, *ends], [*ends, len(steps)], strict=True)]


def _walks(day: Steps) -> Iterator[Steps]:
    for run in _runs(day, _WALK_GAP_S):
        for first in range(0, len(run), _MOST_WINDOWS):
            walk = run[first : first + _MOST_WINDOWS]
            extent_m = np.ptp([truth[0][1:3] for _, truth in walk], axis=0).max()
            if len(walk) >= _FEWEST_WINDOWS and extent_m >= _LEAST_EXTENT_M:
                yield walk


def _floors_dbm(day: Steps, fixed: Collection[str]) -> dict[str, float]:
    heard: dict[str, list[float]] = defaultdict(list)
    for window, _ in day:
        for name, level_dbm in zip(window.anonymous.sensors, window.anonymous.rss_dbm, strict=True):
            heard[name].append(level_dbm)
    return {x: float(np.percentile(heard[x], _FLOOR_PERCENTILE)) for x in heard if x in fixed}
