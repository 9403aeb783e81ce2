"""The transmitters that are known by name. Each is a stream of its own."""

from dataclasses import dataclass, field, replace

from fusiond import limits
from fusiond.config.site import Area
from fusiond.tracking.follow.motion import WALK_M_PER_S
from fusiond.tracking.follow.stay import Stay
from fusiond.tracking.report import Transmitter
from fusiond.tracking.streams.asking import Surroundings
from fusiond.tracking.streams.finding import Finding
from fusiond.tracking.streams.leaps import Leaps
from fusiond.tracking.streams.stream import Outcome, Stream
from fusiond.windows.window import Readings

BLANK = Stream()  # stands for one that is not stored, and is never used


@dataclass(slots=True)
class Name:
    stream: Stream = field(default_factory=Stream)
    heard_s: float = 0.0
    finding: Finding | None = None  # it stands through windows in which the name is quiet
    located_s: float = 0.0
    leaps: Leaps = field(default_factory=Leaps)
    stay: Stay = field(default_factory=Stay)

    def __post_init__(self) -> None:
        if self.finding and len(self.finding.fixes) != 1:
            raise ValueError("a name has one place")

    def follow(self, around: Surroundings, key: str, readings: Readings) -> Outcome:
        self.leaps.hear(readings, self.stream.separator.last_level_dbm)
        outcome = self.stream.follow(around, key, readings)
        if outcome.residuals_db is not None and (found := self.stream.findings()):
            self.finding, self.located_s = found[max(found)], around.time_s
            self.stay.review(self.finding.fixes[0].zones)
        return outcome

    def as_transmitter(self, key: str, time_s: float, span_m: float) -> Transmitter:
        """Its ellipse grows while it is not heard."""
        assert self.finding
        wander_m = min(WALK_M_PER_S * (time_s - self.located_s), span_m / 8)
        return self.finding.fixes[0].as_transmitter(
            key, self.stay.zone, named=True, wander_m=wander_m, unheard_s=time_s - self.heard_s
        )

    def briefly(self) -> "Name":
        finding = self.finding and replace(self.finding, residuals_db={}, listing_odds=[])
        return Name(BLANK, self.heard_s, finding, self.located_s, stay=self.stay)


Names = dict[str, Name]


def hear(names: Names, key: str, time_s: float) -> Name:
    if (name := names.get(key)) is None:
        name = names[key] = Name()
    name.heard_s = time_s
    return name


def bound(names: Names) -> None:
    """After all of a window's names are in, so that none which is still heard gives way."""
    if len(names) > limits.NAMES_PER_AREA:
        quietest = sorted(names, key=lambda key: (names[key].heard_s, key))
        for key in quietest[: len(names) - limits.NAMES_PER_AREA]:
            del names[key]


def unexpired(names: Names, area: Area, time_s: float) -> Names:
    oldest_s = _oldest_s(area, time_s)
    return {key: each for key, each in names.items() if each.heard_s >= oldest_s}


def located(names: Names, area: Area, time_s: float) -> dict[str, Finding]:
    """In order of name."""
    oldest_s = _oldest_s(area, time_s)
    return {
        key: each.finding
        for key, each in sorted(names.items())
        if each.finding and each.located_s >= oldest_s
    }


def _oldest_s(area: Area, time_s: float) -> float:
    return time_s - max(area.name_expiry_s, 1.5 * area.window_s)
