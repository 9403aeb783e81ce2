"""All that an area carries from window to window, and what an edit of the site does to it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from fusiond.config.site import Area
from fusiond.site import receivers as receiver
from fusiond.site.extent import Fingerprint
from fusiond.site.site import Learned, SiteModel
from fusiond.stored import Positive
from fusiond.tracking import sensors as sensor
from fusiond.tracking.channels.following import Channels
from fusiond.tracking.hypotheses import likeliest
from fusiond.tracking.names import Name
from fusiond.tracking.report import Report
from fusiond.tracking.sources import GAIN_LOOKS
from fusiond.tracking.stream import Stream
from fusiond.tracking.summed import Summed
from fusiond.tracking.tracks import Ids, Track

_MOST_WHOLE_NAMES = 16
_MOVED_M = 1.0


@dataclass(slots=True)
class Carried:
    fingerprint: Fingerprint
    clock_s: float = 0.0  # Unix time, but for the steps backwards that window times have taken
    last_start_s: float | None = None
    span_m: Positive = 1000.0  # the diagonal of the box in which transmitters are sought
    learned: Learned = field(default_factory=Learned)
    ids: Ids = field(default_factory=Ids)
    summed: Summed = field(default_factory=Summed)  # of the samples with no name and no channel
    channels: Channels = field(default_factory=Channels)
    names: dict[str, Name] = field(default_factory=dict)

    def sums(self) -> dict[str | None, Summed]:
        """By channel."""
        return {None: self.summed, **dict(sorted(self.channels.by_name.items()))}

    def streams(self) -> list[Stream]:
        named = [each.stream for each in self.names.values() if each.stream]
        return [each.stream for each in self.sums().values()] + named

    def time_at_s(self, start_s: float, window_s: float) -> float:
        """What its clock will read in the window that starts then."""
        if self.last_start_s is None:
            return start_s
        gap_s = start_s - self.last_start_s
        return self.clock_s + (gap_s if gap_s > 0 else window_s)

    def advance(self, start_s: float, window_s: float) -> float:
        """To the window that starts then. Returns the seconds that have passed."""
        time_s = self.time_at_s(start_s, window_s)
        gap_s = 0.0 if self.last_start_s is None else time_s - self.clock_s
        self.clock_s, self.last_start_s = time_s, start_s
        return gap_s

    def briefly(self) -> "Carried":
        """A name is found anew in one window, unless a moving receiver has gathered it."""
        routes_first = sorted(
            self.names.items(), key=lambda x: not (x[1].stream and x[1].stream.sensors.has_route())
        )
        brief = {
            key: Name(each.heard_s, each.track) for key, each in routes_first[_MOST_WHOLE_NAMES:]
        }
        return replace(self, names=self.names | brief)

    def resume(self, report: Report, window_s: float) -> None:
        """Takes up the transmitters of a published report, where no stored state is as new."""
        anonymous = [each for each in (*report.transmitters, *report.undecided) if not each.named]
        self.ids.skip([each.id for each in anonymous], report.next_id)
        if report.alpha is None and not anonymous:
            return
        self.advance(report.start_s, window_s)
        for channel in filter(None, (each.channel for each in anonymous)):
            self.channels.by_name.setdefault(channel, Summed()).awake = True
        for key, summed in self.sums().items():
            known = {
                track.id for source in summed.stream.sources.values() for track in source.tracks
            }
            summed.stream.awaited = [
                Track.from_transmitter(x)
                for x in anonymous
                if x.channel == key and x.id not in known
            ]
        for each in report.transmitters:
            if each.named:
                name = self.names.setdefault(each.id, Name(self.clock_s))
                name.heard_s, name.track = self.clock_s, Track.from_transmitter(each)

    def sensor_places_m(self, area: Area) -> dict[str, list[float]]:
        """Of the sensors that it knows, in the area's coordinates."""
        places_m, shift_m = dict(self.fingerprint.landmarks_m), self.fingerprint.shift_m(area)
        for stream in self.streams():
            places_m |= zip(
                stream.sensors.names, stream.sensors.table[: sensor.Z].T.tolist(), strict=True
            )
        return {name: np.add(place_m, shift_m).tolist() for name, place_m in places_m.items()}

    def fit_to(self, site: SiteModel, fingerprint: Fingerprint) -> None:
        """Levels and gains are as they were read, and outlast an edit. Places are solved anew."""
        learned, area, first = self.learned, site.area, site.first_learned()
        if learned.references.survey != first.references.survey:  # it has its own scale of power
            self.learned = learned = first
            for source in (x for stream in self.streams() for x in stream.sources.values()):
                source.solved[GAIN_LOOKS:] = 0
        if fingerprint == self.fingerprint:
            return
        learned.references.keep(list(area.references), list(area.sensors))
        for key in area.references:
            self.names.pop(key, None)
            self.channels.by_name.pop(key, None)
        shift_m, self.fingerprint = self.fingerprint.shift_m(area), fingerprint
        learned.receivers.table[receiver.X : receiver.Z] += np.reshape(shift_m, (2, 1))
        zones = {zone.name for zone in area.zones}
        for track in {id(each): each for each in self._tracks()}.values():
            track.shift(*shift_m)
            track.zone.zone = track.zone.zone if track.zone.zone in zones else None
        for stream in self.streams():
            _fit_stream(stream, site, shift_m, self)

    def _tracks(self) -> Iterator[Track]:
        yield from filter(None, (each.track for each in self.names.values()))
        for stream in self.streams():
            yield from stream.awaited + stream.dormant
            for source in stream.sources.values():
                yield from source.tracks + source.lapsed


def _fit_stream(
    stream: Stream, site: SiteModel, shift_m: tuple[float, float], carried: Carried
) -> None:
    area, sensors, receivers = site.area, stream.sensors, carried.learned.receivers
    sensors.table[: sensor.Z] += np.reshape(shift_m, (2, 1))
    places_m = sensors.table[: sensor.Z].T.tolist()
    for column, name in enumerate(() if sensors.has_route() else sensors.names):
        if (listed := area.sensors.get(name)) and np.hypot(
            *np.subtract(places_m[column], (listed.x_m, listed.y_m))
        ) > _MOVED_M:
            # What was learned of its gain was the error of its place.
            (learned_column,) = receivers.of([name])
            receivers.table[: receiver.THRESHOLD, learned_column] = 0
            for source in stream.sources.values():
                source.solved[GAIN_LOOKS:, column] = 0
    if not area.accept_unlisted:
        sensors.keep(kept := np.flatnonzero([name in area.sensors for name in sensors.names]))
        stream.keep(kept)
    stream.tell_floors(site.sensors.of(sensors.names, carried.clock_s).given_floors_dbm)
    for source in stream.sources.values():
        source.seeds = None
    fitting = [
        x
        for x in stream.hypotheses
        if min(area.transmitters[0], 1) <= len(x.on) <= area.transmitters[1]
    ]
    if any(x.stream is stream for x in carried.names.values()):
        return
    if stream.hypotheses and not fitting:
        stream.awaited += [x for source in stream.listed() for x in source.tracks if x.id]
        stream.sources = {}
    stream.hypotheses = fitting and likeliest(fitting)
