"""The transmitters that are known by name. Each is a stream of its own."""

from dataclasses import dataclass, field

from fusiond import limits
from fusiond.site.site import SiteModel
from fusiond.tracking import learning
from fusiond.tracking import sensors as sensor
from fusiond.tracking.collisions import Collisions
from fusiond.tracking.following import follow
from fusiond.tracking.report import Transmitter
from fusiond.tracking.stream import Stream
from fusiond.tracking.tracks import Track
from fusiond.windows.window import Readings

_WALK_M_PER_S = 1.0  # by which its ellipse grows while it is not heard
_AVERAGED_ROUNDS = 20


@dataclass(slots=True)
class Name:
    heard_s: float
    track: Track | None = None  # it stands through windows in which the name is quiet
    stream: Stream | None = None  # None: only its place was stored
    collisions: Collisions = field(default_factory=Collisions)

    def follow(self, site: SiteModel, key: str, readings: Readings) -> int:
        """Returns how many sensors hear it."""
        if self.stream is None:
            self.stream = Stream(awaited=[self.track] if self.track else [])
        stream, sensors = self.stream, self.stream.sensors
        self.collisions.hear(
            readings,
            lambda: dict(zip(sensors.names, sensors.table[sensor.LAST].tolist(), strict=True)),
        )
        if count := follow(stream, site, key, readings):
            (source,) = stream.listed()
            self.heard_s, (self.track,) = site.time_s, source.tracks
            self.track.id = key
            if source.windows <= _AVERAGED_ROUNDS and sensors.table[sensor.INTERVAL_S].any():
                error = min(len(readings.sensors) / count, 1.0) - site.learned.report_rate
                site.learned.report_rate += error / _AVERAGED_ROUNDS
        return count

    @property
    def reported_s(self) -> float:
        """A stuck sensor's reports do not keep it listed, but it is remembered to be stuck."""
        if self.stream is None or not self.stream.sensors.stuck().any():
            return self.heard_s
        return max(self.heard_s, float(self.stream.sensors.table[sensor.HEARD_S].max()))

    def as_transmitter(self, time_s: float, span_m: float) -> Transmitter:
        assert self.track
        unheard_s = time_s - self.heard_s
        found = self.track.as_transmitter(min(_WALK_M_PER_S * unheard_s, span_m / 8))
        return found._replace(named=True, unheard_s=unheard_s)


Names = dict[str, Name]


def oldest_s(site: SiteModel, time_s: float) -> float:
    """A name that has not been heard since then has expired."""
    return time_s - max(site.area.name_expiry_s, 1.5 * site.area.window_s)


def expire(names: Names, site: SiteModel, time_s: float) -> None:
    """Past the limit, the longest quiet gives way. What a name has shown of its power is kept."""
    oldest = oldest_s(site, time_s)
    gone = [key for key, each in names.items() if each.heard_s < oldest > each.reported_s]
    if len(names) - len(gone) > limits.NAMES_PER_AREA:
        gone = sorted(names, key=lambda key: (names[key].heard_s, key))[: -limits.NAMES_PER_AREA]
    for key in sorted(gone):
        for source in stream.listed() if (stream := names.pop(key).stream) else ():
            if source.seeds is not None and not source.repeats_look:
                level_dbm = learning.reference_level_dbm(site, source.seeds)
                site.learned.powers.learn_own(key, level_dbm, source.look_m)
