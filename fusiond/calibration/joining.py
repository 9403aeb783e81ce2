"""Joins a recording to its track, and accounts for every window."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from itertools import chain, islice
from typing import Generic, TypeVar

from fusiond.calibration.clock import TimedReadings, find_offset_s
from fusiond.calibration.survey import Visit
from fusiond.calibration.track import TruthTrack
from fusiond.config.site import Area
from fusiond.errors import InputError
from fusiond.text import quoted
from fusiond.tracking.scoring import TruePlace, is_named
from fusiond.windows.window import Window

_MOST_READINGS = 200_000  # a longer survey is thinned evenly
_MOST_SCANNED = 1_000_000
_CHANNEL_WINDOWS = 50  # in which a scanner has been round
OUTSIDE = "lie before or after the track"
IN_GAPS = "lie in its gaps"
THINNED = "were left out evenly, since the rest are enough"

Item = TypeVar("Item")


@dataclass(slots=True)
class Joined:
    visits: list[Visit] = field(default_factory=list)
    ahead_s: float = 0.0  # the track's clock, of that of the samples
    interpolated: int = 0  # windows
    unused: Counter[str] = field(default_factory=Counter)  # windows with samples, by the reason


class _Thinned(Generic[Item]):
    """Every so many of the items that are added, such that their sizes stay within a sum."""

    def __init__(self, most: int) -> None:
        self._most, self._kept, self._total, self._stride = most, list[tuple[Item, int]](), 0, 1
        self.seen = 0

    def add(self, item: Item, size: int) -> None:
        if self.seen % self._stride == 0:
            self._kept.append((item, size))
            self._total += size
        self.seen += 1
        if self._total > self._most and len(self._kept) > 1:
            self._kept, self._stride = self._kept[::2], 2 * self._stride
            self._total = sum(size for _, size in self._kept)

    def __iter__(self) -> Iterator[Item]:
        return (item for item, _ in self._kept)


def join(
    read: Callable[[], Iterable[Window]], track: TruthTrack, area: Area, name: str | None = None
) -> Joined:
    """`name` is what the samples call a transmitter that the track gives no name."""
    stream = iter(read())
    firsts = list(islice(stream, _CHANNEL_WINDOWS))
    channel = _carried_channel(firsts, name)
    scanned, name = _Thinned[Window](_MOST_SCANNED), None if channel else name
    for window in _tuned(chain(firsts, stream), channel, area):
        scanned.add(window, _size(window))
    windows = list(scanned)
    name = _carried_name(windows, track, area, name)
    joined = Joined(ahead_s=_offset_s(windows, track, area, name))
    visits = _Thinned[Visit](_MOST_READINGS)
    for window in windows if len(windows) == scanned.seen else _tuned(read(), channel, area):
        start_s, end_s = window.start_s + joined.ahead_s, window.end_s + joined.ahead_s
        places, interpolated = track.during(start_s, end_s)
        if places is None:
            within = track.span_s[0] < start_s < track.span_s[1]
            joined.unused[IN_GAPS if within else OUTSIDE] += 1
        else:
            joined.interpolated += interpolated
            visits.add(Visit(window, _renamed(places, name, area)), _size(window))
    joined.visits = list(visits)
    joined.unused += Counter({THINNED: visits.seen - len(joined.visits)})
    if not joined.visits:
        samples_s = windows[0].start_s, windows[-1].end_s
        raise InputError(
            f"no window of area {area.name} has both samples and truth; do their times agree? "
            f"The samples run {_span(samples_s)}, and the truth {_span(track.span_s)}"
        )
    return joined


def _carried_channel(windows: Iterable[Window], name: str | None) -> str | None:
    """The one with that name, or else the only one."""
    channels: set[str] = set()
    for window in windows:
        if name is None and (window.anonymous or window.named):
            return None
        channels.update(window.spectrum.channels if window.spectrum else ())
    if name is None and len(channels) > 1:
        listed = ", ".join(map(quoted, sorted(channels)[:8]))
        raise InputError(
            f"the samples are of {len(channels)} channels, such as {listed}. "
            "Say which the survey was on, with --transmitter"
        )
    return next((each for each in channels if name in (None, each)), None)


def _tuned(windows: Iterable[Window], channel: str | None, area: Area) -> Iterator[Window]:
    """That channel stands for summed power, and those that are references for names."""
    if channel is None:
        yield from windows
        return
    for window in windows:
        spectrum = window.spectrum
        heard = {
            name: spectrum.readings(row)
            for row, name in enumerate(spectrum.channels if spectrum else ())
            if spectrum and (name == channel or name in area.references)
        }
        if summed := heard.pop(channel, None):
            yield replace(window, anonymous=summed, named={**window.named, **heard}, spectrum=None)


def _size(window: Window) -> int:
    return sum(len(each.sensors) for each in (window.anonymous, *window.named.values()) if each)


def _span(span_s: tuple[float, float]) -> str:
    start, end = (datetime.fromtimestamp(each, UTC) for each in span_s)
    return f"from {start:%Y-%m-%d %H:%M:%S} to {end:%Y-%m-%d %H:%M:%S} UTC"


def _carried_name(
    windows: list[Window], track: TruthTrack, area: Area, name: str | None
) -> str | None:
    names = Counter(
        each for window in windows for each in window.named if each not in area.references
    )
    listed = ", ".join(quoted(each) for each, _ in names.most_common(8)) or "none"
    if name is not None and name not in names:
        raise InputError(f"no sample is of transmitter {quoted(name)}; they name {listed}")
    unnamed = [path for path in track.paths.values() if not is_named(path.places[0])]
    if name or len(unnamed) != 1 or not names or any(window.anonymous for window in windows):
        return name
    if len(names) > 1:
        raise InputError(
            f"the truth names no transmitter, and the samples name several: {listed}. "
            "Say which was carried, with --transmitter"
        )
    return next(iter(names))


def _renamed(places: list[TruePlace], name: str | None, area: Area) -> list[TruePlace]:
    return [
        place._replace(name=name) if name and not is_named(place) else place
        for place in places
        if place.name not in area.references
    ]


def _offset_s(windows: list[Window], track: TruthTrack, area: Area, name: str | None) -> float:
    """Going by the transmitter that went to most places."""
    if not track.paths:
        return 0.0
    path = max(track.paths.values(), key=lambda each: len(set(map(tuple, each.places_m.tolist()))))
    name = path.places[0].name if is_named(path.places[0]) else name
    summed = not any(name in window.named for window in windows)
    heard: list[TimedReadings] = [
        ((window.start_s + window.end_s) / 2, readings)
        for window in windows
        if (readings := window.anonymous if summed else window.named.get(name or ""))
    ]
    return find_offset_s(path, heard, area.window_s)
