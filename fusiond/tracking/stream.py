"""One stream of readings: an area's summed power, a channel's, or that of one name.

The readings of a name are a stream with one source, which is always on. So is the one that
moving receivers alone have found.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fusiond.arrays import Flags, Floats, Indices
from fusiond.model.units import NEPERS_PER_DB
from fusiond.site.site import SiteModel
from fusiond.stored import Count, Ordinal
from fusiond.tracking import floors
from fusiond.tracking import sensors as sensor
from fusiond.tracking.filter import levels
from fusiond.tracking.filter.motion import FADING, FLOORS
from fusiond.tracking.hypotheses import Hypothesis
from fusiond.tracking.sensors import Sensors
from fusiond.tracking.sources import RESIDUAL, Source, with_columns
from fusiond.tracking.tracks import Track

FEWEST_SENSORS = 3  # for summed power: two could not tell a signal from their floors
DOUBTED_CHANCE = 0.02  # that a source which is listed is not there


class Scope(NamedTuple):
    """What a stream is followed under, in one window."""

    site: SiteModel
    name: str | None
    usable: Flags  # by column
    alone: bool  # receivers that move are all that it has, so its source is taken to stand

    @property
    def allowed(self) -> tuple[int, int]:
        return self.site.area.transmitters if self.name is None else (1, 1)


@dataclass(slots=True)
class Stream:
    sensors: Sensors = field(default_factory=Sensors)
    floors: Floats = field(default_factory=lambda: np.empty((3, 0)))  # their prior
    sources: dict[int, Source] = field(default_factory=dict)
    hypotheses: list[Hypothesis] = field(default_factory=list)  # the one that is listed first
    next_number: Ordinal = 1
    heard_s: float | None = None
    began_s: float = 0.0
    began_with: Count = 0  # sensors
    floors_in_doubt: bool = False  # they have taken the place of a source, with no drop
    was_quiet: bool = False  # until it began, so that what is on has just come on
    awaited: list[Track] = field(default_factory=list)  # published before, and not yet found again
    dormant: list[Track] = field(default_factory=list)  # off, with no levels to know them by

    def __post_init__(self) -> None:
        size = len(self.sensors.names)
        widths = {x.evidence.shape[-1] for x in self.sources.values()}
        widths |= {x.evidence.shape[-1] for x in self.hypotheses}
        if self.floors.shape != (3, size) or widths - {size}:
            raise ValueError("the levels do not match the sensors")
        if not all(x.log_prior and min(x.log_prior) >= 0 for x in self.sources.values()):
            raise ValueError("a source has no count")
        for each in self.hypotheses:
            each.check()
            if not self.sources.keys() >= set(each.on):
                raise ValueError("a hypothesis has a source that is not known")

    def listed(self) -> list[Source]:
        return [self.sources[n] for n in self.hypotheses[0].on] if self.hypotheses else []

    def chance_of_fewer(self) -> float:
        """Sources than are listed."""
        first, *others = self.hypotheses
        return sum(math.exp(x.log_weight) for x in others if len(x.on) < len(first.on))

    def residuals_db(self) -> Floats:
        """By column: that of the source which it hears loudest."""
        if len(listed := self.listed()) < 2:
            return listed[0].solved[RESIDUAL] if listed else np.zeros(len(self.sensors.names))
        loudest = np.nan_to_num([x.prior[levels.MEAN] for x in listed], nan=-1e9).argmax(axis=0)
        return np.asarray(np.choose(loudest, [x.solved[RESIDUAL] for x in listed]))

    def wake(self, quiet_s: float, jitter_db: float) -> None:
        """Nothing was on the air until this time, in windows that it was not given."""
        self.sensors.table[sensor.HEARD_S] += (
            0.0 if self.heard_s is None else max(quiet_s - self.heard_s, 0.0)
        )
        self.heard_s, self.was_quiet = quiet_s, True
        for first in self.hypotheses[:1]:
            self.hypotheses = [
                Hypothesis.after_switch(0.0, (), first.evidence[:1], first.states[:1])
            ]
            first.states[FLOORS, FADING] = (jitter_db * NEPERS_PER_DB) ** 2

    def tell_floors(self, floors_dbm: Floats) -> None:
        """Those that are not NaN start anew from these."""
        told = np.isfinite(floors_dbm)
        self.floors_in_doubt &= not told.any()
        self.floors[:, told] = floors.as_given(floors_dbm[told])
        for each in self.hypotheses:
            each.evidence[FLOORS, levels.READING, told] = each.sums[levels.LEVEL, told] = np.nan

    def keep(self, columns: Indices) -> None:
        """Of the sensors, which have been rearranged so already. -1 is a new column."""
        self.floors = with_columns(self.floors, columns, np.zeros((3, 1)))
        for source in self.sources.values():
            source.keep(columns)
        for each in self.hypotheses:
            each.keep(columns)

    def sound_sensors(self) -> int:
        return len(self.sensors.names) - int(np.count_nonzero(self.sensors.stuck()))
