"""Turns an area's reports into transmissions, and tells of each start, end and change of zone."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from fusiond.config.site import Area
from fusiond.tracking.report import Report, Transmitter, number_of

STARTED, ENDED, ENTERED, LEFT = "started", "ended", "entered", "left"
_BRIDGED_WINDOWS = 1  # a gap so short is a fade, and no end
_SETTLING_WINDOWS = 4  # in which an estimate moves although its transmitter does not
_STEP_SHARE, _STEP_WINDOWS = 0.5, 2  # of its ellipse, and the least time, between a trail's points
MOST_KNOWN = 20_000

Point = tuple[float, float, float]  # time, x and y


@dataclass(slots=True)
class Transmission:
    transmitter: Transmitter  # as it was last listed
    start_s: float
    end_s: float  # of the last window in which it was heard
    first_heard_s: float  # when its transmitter's first transmission started
    moves: bool = False
    ended: bool = False
    listed_s: float = 0.0
    missed_windows: int = 0
    last_point: Point | None = None
    trail: list[Point] = field(default_factory=list)  # the points that are not stored yet


class Event(NamedTuple):
    kind: str
    time_s: float
    transmission: Transmission
    zone: str | None = None
    first_heard: bool = False


class Logbook:
    def __init__(self, area: Area) -> None:
        self.area = area
        self.on_air: dict[str, Transmission] = {}
        self.next_id = 1  # tracks below it have been heard before
        self._first_heard_s: dict[str, float] = {}  # by id, the longest unheard first

    def resume(self, first_heard_s: Mapping[str, float], unended: Iterable[Transmission]) -> None:
        """From the history."""
        self._first_heard_s = dict(first_heard_s)
        self.on_air.update((each.transmitter.id, each) for each in unended)

    def catch_up(self, published: Report) -> None:
        """With the last estimate of an earlier instance, which has told of all that it lists."""
        self.next_id = max(self.next_id, published.next_id)
        for found in published.transmitters:
            known = self.on_air.get(found.id)
            if known is None or published.start_s - known.listed_s > self.area.longest_silence_s:
                self._first_heard_s.setdefault(found.id, published.start_s)
            elif not found.named:
                known.end_s = known.listed_s = max(known.end_s, published.end_s)

    def take(self, report: Report) -> list[Event]:
        events, listed = [], {each.id: each for each in report.transmitters}
        undecided = {each.id for each in report.undecided}
        for key, each in list(self.on_air.items()):
            unknown = key in undecided or not (report.count_probability or each.transmitter.named)
            if key not in listed and not unknown:
                each.missed_windows += 1
            # A name is listed until it expires, so what counts is when it was heard.
            found = listed.get(key)
            if found and found.unheard_s:
                continue
            silence_s = report.start_s - (each.end_s if each.transmitter.named else each.listed_s)
            stepped_back = report.end_s <= each.end_s
            if (
                each.missed_windows > _BRIDGED_WINDOWS
                or silence_s > self.area.longest_silence_s
                or stepped_back
            ):
                events.append(self._end(key))
        for key, found in listed.items():
            if key in self.on_air:
                events += self._go_on(self.on_air[key], found, report)
            elif not found.unheard_s:
                events.append(self._start(found, report))
        self.next_id = max(self.next_id, report.next_id)
        return events

    def close(self) -> list[Event]:
        return [self._end(key) for key in list(self.on_air)]

    def _end(self, key: str) -> Event:
        transmission = self.on_air.pop(key)
        transmission.ended = True
        if transmission.moves and transmission.last_point:
            last = transmission.transmitter
            if transmission.last_point[0] < transmission.end_s:
                transmission.trail.append((transmission.end_s, last.x_m, last.y_m))
        return Event(ENDED, transmission.end_s, transmission)

    def _start(self, found: Transmitter, report: Report) -> Event:
        known = self._first_heard_s
        new = found.id not in known and (found.named or number_of(found.id) >= self.next_id)
        start_s = report.start_s - found.lead_s
        first_s = known[found.id] = known.pop(found.id, start_s)
        for key in list(islice(known, max(len(known) - MOST_KNOWN, 0))):
            del known[key]
        transmission = Transmission(found, start_s, report.end_s, first_s)
        transmission.listed_s, self.on_air[found.id] = report.end_s, transmission
        return Event(STARTED, start_s, transmission, first_heard=new)

    def _go_on(self, each: Transmission, found: Transmitter, report: Report) -> Iterator[Event]:
        before, each.transmitter = each.transmitter.zone, found
        each.listed_s, each.missed_windows = report.end_s, 0
        if not found.unheard_s:
            each.end_s = report.end_s
            self._extend_trail(each)
        if found.zone != before:
            for kind, zone in (LEFT, before), (ENTERED, found.zone):
                if zone is not None:
                    yield Event(kind, report.start_s, each, zone)

    def _extend_trail(self, each: Transmission) -> None:
        found, window_s, last = each.transmitter, self.area.window_s, each.last_point
        point = each.end_s, found.x_m, found.y_m
        if last is None or each.end_s - each.start_s <= _SETTLING_WINDOWS * window_s:
            each.last_point = point
        elif (
            math.dist(last[1:], point[1:]) > _STEP_SHARE * found.ellipse.major_m
            and each.end_s - last[0] >= _STEP_WINDOWS * window_s
        ):
            each.trail += [point] if each.moves else [last, point]
            each.moves, each.last_point = True, point
