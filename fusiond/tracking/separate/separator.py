"""Splits a stream of readings by what comes and goes.

Shadowing is fixed to the link, so a standing transmitter repeats its level at every sensor to
within the fading. That signature tells it from others far better than its place does, and needs no
geometry. Each window is explained as the floors plus some of the known signatures. What that
leaves over begins a new signature, and what it finds missing is split off from an old one.

A change too faint to be sure of is held back, and weighed again together with the next windows.
The readings of a name are a stream with one signature, which never goes off.
"""

import math
from bisect import bisect_left
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fusiond.estimator.problem import Floats
from fusiond.estimator.units import NEPERS_PER_DB as DB
from fusiond.knowledge.calibration import SESSION_GAP_S
from fusiond.stored import Amount, Count
from fusiond.tracking.separate import applying, changes, floors, hearing, noise, upkeep
from fusiond.tracking.separate import levels as at
from fusiond.tracking.separate.catalogue import FLOOR, Catalogue
from fusiond.tracking.separate.changes import Change, Observation, Odds
from fusiond.tracking.separate.events import Event
from fusiond.tracking.separate.likelihoods import ADDED, MOVED, OTHER_DB, REMOVED
from fusiond.tracking.separate.receivers import (
    COUNT,
    MOVED_M,
    READING,
    SILENCE_S,
    Indices,
    Receivers,
)
from fusiond.windows.window import Readings

_HELD_WINDOWS = 6  # for which a faint change is weighed
_PROVEN_WINDOWS = 3  # fewer, with gaps between, may be of two that were taken for one
_WORTH_A_SEARCH_NATS = 2.0
_ABRUPT_WINDOWS = 10  # after a longer gap, any number of transmitters may have switched
_GIVEN_FLOOR_DB, _MEASURED_FLOOR_DB = 1.0, 0.7  # their errors: from a file, and in a sample
_CORRELATION_SHARE = 0.025  # of the area's span: a sensor that moves so far has new shadowing


class Setting(NamedTuple):
    """What a separator needs to know of its area."""

    window_s: float
    longest_silence_s: float  # after which a sensor's last reading is void
    span_m: float
    named: bool
    always_on: bool  # a name's stream, or one whose count cannot be 0
    floors_dbm: Floats  # by column: those that were given or surveyed, else NaN
    unused: Collection[str]  # the sensors whose readings mean nothing


def _blank_sensors(columns: int) -> Floats:
    sensors = np.zeros((at.SENSOR_ROWS, columns))
    sensors[at.REST_LEVEL] = np.nan
    return sensors


@dataclass(slots=True)
class Separator:
    receivers: Receivers = field(default_factory=Receivers)
    catalogue: Catalogue = field(default_factory=Catalogue)
    sensors: Floats = field(default_factory=lambda: _blank_sensors(0))
    held: Floats = field(default_factory=lambda: np.zeros((2, 0)))  # as an `Observation`
    held_windows: Count = 0
    heard_s: float | None = None
    elapsed_s: Amount = 0.0  # between the last two windows

    def __post_init__(self) -> None:
        size = len(self.receivers.names)
        shapes = self.catalogue.links.shape[-1], self.sensors.shape, self.held.shape
        if shapes != (size, (at.SENSOR_ROWS, size), (2, size)):
            raise ValueError("the levels do not match the sensors")

    def admit(self, time_s: float, readings: Readings, longest_s: float) -> None:
        """Gives each of these sensors a column."""
        if (old := self.receivers.admit(time_s, readings, longest_s)) is not None:
            self.catalogue.rearrange(old)
            self.sensors = np.hstack([self.sensors, _blank_sensors(1)]).take(old, axis=1)
            self.held, self.held_windows = np.zeros((2, len(old))), 0

    def hear(self, time_s: float, readings: Readings, setting: Setting) -> list[Event]:
        catalogue = self.catalogue
        gap_s = None if self.heard_s is None else time_s - self.heard_s
        self.heard_s, self.elapsed_s = time_s, max(gap_s or 0.0, setting.window_s)
        at.predict(catalogue.links, catalogue.traits, self.elapsed_s)
        heard = self._receive(time_s, readings, setting)
        events: list[Event] = []
        taken: Observation | None = heard
        if setting.unused and not heard.counts.any():
            if setting.named and not catalogue.on():
                catalogue.begin(time_s, abrupt=False)
            return events
        if not catalogue.on() and (setting.always_on or not catalogue.heard_mw().any()):
            catalogue.begin(time_s, abrupt=False)
        else:
            taken, change = self._look_for_change(heard, setting)
            if taken and change:
                abrupt = gap_s is not None and gap_s <= _ABRUPT_WINDOWS * setting.window_s
                self._end_runs(taken, change)
                events = applying.apply(catalogue, change, taken, time_s, abrupt)
        self._learn(heard, taken, setting)
        return events + upkeep.tidy(catalogue, time_s, setting.always_on, not setting.named)

    def wake(self, quiet_s: float, jitter_db: float) -> None:
        """Nothing was on the air until this time, in windows that it was not given."""
        catalogue = self.catalogue
        slept_s = 0.0 if self.heard_s is None else max(quiet_s - self.heard_s, 0.0)
        at.predict(catalogue.links, catalogue.traits, slept_s)
        catalogue.traits[:, at.ON] = np.arange(len(catalogue.traits)) == FLOOR
        catalogue.traits[FLOOR, at.FADING] = (jitter_db * DB) ** 2
        self.receivers.heard_s += slept_s
        self.heard_s, self.held_windows = quiet_s, 0

    def last_level_dbm(self, sensor: str) -> float:
        """NaN for a sensor that has given none."""
        names = self.receivers.names
        column = bisect_left(names, sensor)
        known = column < len(names) and names[column] == sensor
        return (known and self.sensors.item(at.LAST, column) / DB) or math.nan

    def begin_anew(self) -> None:
        """Forgets the signatures."""
        for row in range(len(self.catalogue.signatures), FLOOR, -1):
            self.catalogue.remove(row)

    def tell_floors(self, columns: Indices, floors_dbm: Floats) -> None:
        """Those of these columns start anew from `floors_dbm`, where that is not NaN."""
        told = columns[np.isfinite(floors_dbm[columns])]
        self.catalogue.set_floors(told, np.exp(floors_dbm[told] * DB), _GIVEN_FLOOR_DB)

    def _receive(self, time_s: float, readings: Readings, setting: Setting) -> Observation:
        receivers = self.receivers
        reception, unusual = receivers.hear(time_s, readings, setting.longest_silence_s)
        if unusual:
            self._follow_receivers(reception[SILENCE_S], reception[MOVED_M], setting)
        if readings.floors_dbm is not None:
            measured = np.isfinite(readings.floors_dbm)
            floors_mw = np.exp(readings.floors_dbm[measured] * DB)
            columns = receivers.columns_of(readings)[measured]
            self.catalogue.set_floors(columns, floors_mw, _MEASURED_FLOOR_DB)
        if setting.unused:
            reception[COUNT, [name in setting.unused for name in receivers.names]] = 0
        return Observation(reception[READING], reception[COUNT])

    def _follow_receivers(self, silences_s: Floats, moved_m: Floats, setting: Setting) -> None:
        """Takes in the sensors that are back, or have moved."""
        if (back := silences_s > setting.longest_silence_s).any():
            self.sensors[at.RUN, back] = 0
            self.tell_floors(np.flatnonzero(silences_s > SESSION_GAP_S), setting.floors_dbm)
        if moved_m.any():
            links = self.catalogue.links
            news = np.minimum(moved_m / (_CORRELATION_SHARE * setting.span_m), 1.0)
            # From its new place, it may hear any source as loudly as it heard all of them.
            heard_mw = np.fmax(links[1:, at.POWER], self.catalogue.heard_mw())
            links[1:, at.VARIANCE] += news * (OTHER_DB * DB * heard_mw) ** 2
            self.sensors[at.RUN, news > 0.1] = 0

    def _look_for_change(
        self, heard: Observation, setting: Setting
    ) -> tuple[Observation | None, Change | None]:
        """The readings to learn from, which is none while a change is in doubt, and the change."""
        catalogue = self.catalogue
        links, traits = catalogue.links, catalogue.traits
        nats, weighed, windows = changes.suspicion(links, traits, heard), heard, 1
        if self.held_windows:
            counts = self.held[1] + heard.counts
            sums = self.held[0] * self.held[1] + heard.readings * heard.counts
            both = Observation(sums / np.maximum(counts, 1), counts)
            if (both_nats := changes.suspicion(links, traits, both)) > nats:
                nats, weighed, windows = both_nats, both, self.held_windows + 1
        self.held_windows = 0
        if nats <= 0:
            return heard, None
        on = catalogue.on()
        restless = any(catalogue.may_move(row) or catalogue.fading_db(row) is None for row in on)
        if nats > _WORTH_A_SEARCH_NATS:
            signatures, window_s = catalogue.signatures, setting.window_s
            odds = Odds(
                self.elapsed_s / window_s,
                [1.0, *(1 + max(s.heard_s - s.started_s, 0) / window_s for s in signatures)],
                [False, *(each.windows <= 1 for each in signatures)],
                restless,
            )
            if change := changes.likeliest_change(links, traits, weighed, odds):
                if setting.named and change.on[1] and change.account in (ADDED, REMOVED):
                    change = change._replace(account=MOVED)
                return weighed, change
        if restless or windows >= _HELD_WINDOWS:
            return heard, None
        self.held, self.held_windows = np.array(weighed), windows
        return None, None

    def _end_runs(self, heard: Observation, change: Change) -> None:
        """The readings that a change has moved are no longer compared with those before it."""
        traits = self.catalogue.traits
        if change.account == MOVED and (change.on == traits[:, at.ON]).all():
            return
        fading = traits[traits[:, at.ON] > 0, at.FADING].max()
        errors = applying.innovations(self.catalogue, heard)
        unsure = not change.on[1:].any() or None in map(
            self.catalogue.fading_db, self.catalogue.on()
        )
        moved = (errors == 0) | (errors**2 > 2 * fading) | unsure
        self.sensors[at.RUN, moved] = self.sensors[at.DRIFT, moved] = 0

    def _learn(self, heard: Observation, taken: Observation | None, setting: Setting) -> None:
        catalogue, on = self.catalogue, self.catalogue.on()
        if len(on) == 1 and not setting.named:
            floors.find_resting(catalogue, on[0], self.sensors, heard)
        links, traits = catalogue.links, catalogue.traits
        sums = np.zeros((noise.ROOM, len(links)))
        noise.learn_noise(links, traits, self.sensors, *heard, self.elapsed_s, sums)
        if taken:
            at.correct(links, traits, self.sensors, *taken, sums[FLOOR])
        unbroken = self.elapsed_s <= _ABRUPT_WINDOWS * setting.window_s
        for row in on:
            signature = catalogue.signatures[row - 1]
            proven = signature.listed and (unbroken or signature.windows >= _PROVEN_WINDOWS)
            if proven and catalogue.fading_db(row) is not None:
                catalogue.fading = traits.item(row, at.FADING)


def warm_up() -> None:
    """Loads the compiled code."""
    catalogue, sensors, heard = Catalogue(), _blank_sensors(1), Observation(np.zeros(1), np.ones(1))
    catalogue.rearrange(np.array([-1]))
    receivers = Receivers(("",), np.zeros((1, 3)), np.zeros(1), np.zeros(1))
    receivers.hear(0.0, Readings(("",), np.zeros((1, 3)), np.zeros(1), np.ones(1, np.int64)), 1.0)
    links, traits = catalogue.links, catalogue.traits
    at.predict(links, traits, 1.0)
    changes.suspicion(links, traits, heard)
    floors.weigh_rest(sensors, *heard, 1.0)
    noise.learn_noise(links, traits, sensors, *heard, 1.0, np.zeros((noise.ROOM, 1)))
    at.correct(links, traits, sensors, *heard, np.empty(1))
    at.audibility(links, traits, FLOOR)
    at.note_paths(links, FLOOR, receivers.positions_m, np.zeros((1, 2)))
    hearing.averaged(catalogue, catalogue.add(0.0, abrupt=False), [True], 1.0)
