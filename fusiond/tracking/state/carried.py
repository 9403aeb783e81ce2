"""All that an area carries from window to window, and what an edit of the site does to it."""

from dataclasses import dataclass, field, replace

import numpy as np

from fusiond.config.site import Area
from fusiond.knowledge.extent import Anchor
from fusiond.knowledge.gains import Gains
from fusiond.knowledge.site import Learned, SiteKnowledge
from fusiond.stored import Positive
from fusiond.tracking.follow.motion import Velocity
from fusiond.tracking.follow.tracks import Ids
from fusiond.tracking.locate.fix import Fix, Scene
from fusiond.tracking.separate.receivers import NEVER_S
from fusiond.tracking.streams.channels import Channels
from fusiond.tracking.streams.names import Name, unexpired
from fusiond.tracking.streams.stream import Stream
from fusiond.tracking.streams.summed import Summed

_MOST_WHOLE_NAMES = 16


@dataclass(slots=True)
class Carried:
    anchor: Anchor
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
        sums: dict[str | None, Summed] = {None: self.summed}
        sums.update(self.channels.by_name.items())
        return sums

    def time_at_s(self, start_s: float, window_s: float) -> float:
        """What its clock will read in the window that starts then."""
        if self.last_start_s is None:
            return start_s
        gap_s = start_s - self.last_start_s
        return self.clock_s + (gap_s if gap_s > 0 else window_s)

    def advance(self, site: SiteKnowledge, start_s: float) -> float:
        """To the window that starts then. Returns the clock's reading."""
        time_s = self.time_at_s(start_s, site.area.window_s)
        gap_s = 0.0 if self.last_start_s is None else time_s - self.clock_s
        for summed in self.sums().values():
            summed.tracks.pause(gap_s, site.area.window_s, self.span_m)
        site.age(gap_s)
        self.clock_s, self.last_start_s = time_s, start_s
        self.names = unexpired(self.names, site.area, time_s)
        return time_s

    def briefly(self) -> "Carried":
        """A name is found anew in one window, unless a moving receiver has gathered it."""
        if len(self.names) <= _MOST_WHOLE_NAMES:
            return self
        whole = sorted(self.names, key=lambda key: not self.names[key].stream.route.sensors)
        names = {key: name.briefly() for key, name in self.names.items()}
        return replace(self, names=names | {x: self.names[x] for x in whole[:_MOST_WHOLE_NAMES]})

    def _streams(self) -> list[Stream]:
        owners: list[Summed | Name] = [*self.sums().values(), *self.names.values()]
        return [each.stream for each in owners]

    def sensor_places_m(self, area: Area) -> dict[str, list[float]]:
        """Of the sensors that it knows, in the area's coordinates."""
        places_m, shift_m = dict(self.anchor.landmarks_m), self.anchor.shift_m(area)
        for stream in self._streams():
            receivers = stream.separator.receivers
            places_m |= zip(receivers.names, receivers.positions_m[:, :2].tolist(), strict=True)
        return {name: np.add(place_m, shift_m).tolist() for name, place_m in places_m.items()}

    def fit_to(self, site: SiteKnowledge, anchor: Anchor) -> None:
        """Signatures are as the sensors read them, and outlast any edit. Places are solved anew."""
        if self.learned.references.survey != (first := site.first_learned()).references.survey:
            self.learned.references = first.references
        if anchor == self.anchor:
            return
        if self.anchor.digest not in (None, anchor.digest):
            self.learned.gains = Gains()  # the site file may now give them
            self.learned.from_references = {}
        self.learned.references.keep(list(site.area.references), list(site.area.sensors))
        for key in site.area.references.keys() & self.names.keys():
            del self.names[key]
        shift_m, self.anchor = self.anchor.shift_m(site.area), anchor
        for listener in self.learned.listening.listeners.values():
            if place_m := listener.place_m:
                place_m[:2] = place_m[0] + shift_m[0], place_m[1] + shift_m[1]
        tracks = [track for each in self.sums().values() for track in each.tracks.tracks]
        zones = {zone.name for zone in site.area.zones}
        for stay in [x.stay for x in tracks] + [x.stay for x in self.names.values()]:
            stay.zone = stay.zone if stay.zone in zones else None
        for key in site.area.references:
            self.channels.by_name.pop(key, None)
        for track in tracks if any(shift_m) else ():
            track.fix = track.fix.shifted(shift_m)
            track.velocity = Velocity.start(track.fix, self.span_m)
        for name in self.names.values():
            if name.finding:
                name.finding = replace(name.finding, fixes=_shifted(name.finding.fixes, shift_m))
        for stream in self._streams():
            _fit_stream(stream, site, shift_m, self.clock_s)


def _fit_stream(
    stream: Stream, site: SiteKnowledge, shift_m: tuple[float, float], time_s: float
) -> None:
    area, receivers = site.area, stream.separator.receivers
    receivers.positions_m[:, :2] += shift_m
    stream.route.posts[:, :2] += shift_m
    if not area.accept_unlisted:
        receivers.heard_s[[name not in area.sensors for name in receivers.names]] = NEVER_S
    floors_dbm = site.sensors.of(receivers.names, time_s).given_floors_dbm
    if np.isfinite(floors_dbm).any():
        stream.separator.tell_floors(np.arange(len(floors_dbm)), floors_dbm)
        stream.floor_doubt = 0.0
    stream.start = _moved(stream.start, shift_m, area)
    for source in stream.sources.values():
        source.scene = _moved(source.scene, shift_m, area)
        source.solved_dbm, source.contribution.residuals = {}, {}
        for place_m in source.contribution.places_m:
            place_m[:] = place_m[0] + shift_m[0], place_m[1] + shift_m[1]
        if source.finding:
            source.finding.fixes = _shifted(source.finding.fixes, shift_m)


def _shifted(fixes: list[Fix], shift_m: tuple[float, float]) -> list[Fix]:
    return [fix.shifted(shift_m) for fix in fixes]


def _moved(scene: Scene | None, shift_m: tuple[float, float], area: Area) -> Scene | None:
    if scene is None:
        return None
    return scene.with_fixes(_shifted(scene.fixes, shift_m)[: max(area.transmitters[1], 1)])
