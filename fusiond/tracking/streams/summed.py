"""The anonymous transmitters of one sum of power: a channel's, or that of samples without one."""

from dataclasses import dataclass, field

from fusiond.stored import Count
from fusiond.tracking.channels.edges import Edges
from fusiond.tracking.follow.tracks import Ids, Tracks
from fusiond.tracking.streams.asking import Surroundings
from fusiond.tracking.streams.finding import Finding
from fusiond.tracking.streams.stream import Outcome, Stream
from fusiond.windows.window import Readings

_MOST_THIN_WINDOWS = 2
_PATH_LOSS_UNKNOWNS = 3  # α, β and σ


@dataclass(slots=True)
class Summed:
    stream: Stream = field(default_factory=Stream)
    tracks: Tracks = field(default_factory=Tracks)
    thin_windows: Count = 0  # in a row
    awake: bool = True  # a channel that is quiet is not followed
    edges: Edges = field(default_factory=Edges)  # of a channel

    @property
    def on_air(self) -> bool:
        return any(track.listed for track in self.tracks.tracks)

    def follow(
        self, around: Surroundings, readings: Readings, ids: Ids
    ) -> tuple[Outcome, list[Finding] | None]:
        """With what holds now of its transmitters, if anything does. Moves their tracks."""
        stream, outcome = self.stream, self.stream.follow(around, None, readings)
        findings, catalogue = stream.findings(), stream.separator.catalogue
        self.tracks.free(outcome.changed)
        if outcome.residuals_db is None:
            return outcome, None
        # A window that a restart or an outage has cut short would cost transmitters their ids.
        awaited = sum(not x.missed_windows and x.signature is None for x in self.tracks.tracks)
        some_lack = outcome.usable_sensors < len(around.site.area.sensors)
        unknowns = 3 * awaited + _PATH_LOSS_UNKNOWNS * some_lack
        thin = not outcome.changed and awaited > 1 and outcome.usable_sensors <= unknowns
        self.thin_windows = self.thin_windows + 1 if thin else 0
        if 0 < self.thin_windows <= _MOST_THIN_WINDOWS:
            return outcome, None
        found = {number: each.fixes for number, each in findings.items()}
        for number in outcome.parted:
            if finding := stream.sources[number].finding:
                found[number] = finding.fixes
        moves = {x.number: catalogue.moves(row) for row, x in enumerate(catalogue.signatures, 1)}
        self.tracks.update(found, findings.keys(), moves, around.span_m, ids)
        return outcome, list(findings.values())

    def standing(self, around: Surroundings) -> list[Finding] | None:
        """The same for a window that has none of its readings."""
        stream, longest_s = self.stream, around.site.area.longest_silence_s
        if stream.located_s and any(stream.separator.receivers.standing(around.time_s, longest_s)):
            return list(stream.findings().values())
        return None
