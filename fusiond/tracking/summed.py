"""The anonymous transmitters of one sum of power: a channel's, or that of samples without one."""

import math
from dataclasses import dataclass, field

import numpy as np

from fusiond.site.site import SiteModel
from fusiond.stored import Count
from fusiond.tracking.channels.edges import Edges
from fusiond.tracking.following import follow
from fusiond.tracking.stream import Stream
from fusiond.tracking.tracks import Track
from fusiond.windows.window import Readings

_MOST_THIN_WINDOWS = 2
_UNKNOWNS = 3  # of each transmitter, and of the path loss


@dataclass(slots=True)
class Summed:
    stream: Stream = field(default_factory=Stream)
    solved: bool = False  # its last window had sensors enough
    thin_windows: Count = 0  # in a row
    awake: bool = True  # a channel that is quiet is not followed
    edges: Edges = field(default_factory=Edges)  # of a channel

    def tracks(self) -> list[Track]:
        return [track for source in self.stream.listed() for track in source.tracks]

    def follow(self, site: SiteModel, readings: Readings) -> None:
        # A window that a restart has cut short would cost transmitters their ids.
        stream, size = self.stream, len(readings.sensors)
        thin = len(stream.awaited) > 1 and size <= min(
            _UNKNOWNS * (len(stream.awaited) + 1), len(site.area.sensors) - 1
        )
        self.thin_windows = self.thin_windows + 1 if thin and not stream.hypotheses else 0
        self.solved = (
            not 0 < self.thin_windows <= _MOST_THIN_WINDOWS
            and follow(stream, site, None, readings) > 0
        )
        if self.solved and site.time_s - stream.began_s > site.area.longest_silence_s:
            stream.awaited = []

    def stands(self, site: SiteModel) -> bool:
        """Whether what was last said of it still holds."""
        stream = self.stream
        fresh = stream.heard_s == site.time_s
        return self.solved and (
            fresh or bool(stream.sensors.current(site.time_s, site.area.longest_silence_s).any())
        )

    def count_chances(self, allowed: tuple[int, int]) -> list[float]:
        """By count from 0, over all hypotheses."""
        (fewest, most), sources = allowed, self.stream.sources
        totals = [0.0] * (most + 1)
        for each in self.stream.hypotheses:
            chances = [math.exp(each.log_weight)]
            for number in each.on:
                chances = convolved(chances, sources[number].count_chances())
            for count, chance in enumerate(chances):
                totals[min(max(count, fewest), most)] += chance
        return totals if self.stream.hypotheses else [1.0]


def convolved(one: list[float], other: list[float]) -> list[float]:
    """The distribution of the sum of two counts."""
    return [one[0] * x for x in other] if len(one) == 1 else np.convolve(one, other).tolist()
