"""What a scenario says, before anything is drawn at random. docs/simulator.md lists the keys."""

import functools
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sensor_sim.channel import Floats

Point = tuple[float, ...]  # x east and y north, in metres

INSTANT_S = 1e-6  # a switch this near to the edge of a window is on the edge


@dataclass(frozen=True, slots=True)
class Route:
    """A place, or a closed loop that is followed at a steady speed."""

    points: tuple[Point, ...]  # empty: a place is to be drawn
    speed_m_s: float
    z_m: float

    @property
    def moves(self) -> bool:
        return len(self.points) > 1

    def position_m(self, elapsed_s: float) -> tuple[float, float, float]:
        if not self.moves:
            return self.points[0][0], self.points[0][1], self.z_m
        axes_m, along_m = _loop_m(self.points)
        gone_m = self.speed_m_s * elapsed_s % along_m[-1]
        x_m, y_m = (round(float(np.interp(gone_m, along_m, axis)), 3) for axis in axes_m)
        return x_m, y_m, self.z_m


@functools.lru_cache(maxsize=1024)
def _loop_m(points: tuple[Point, ...]) -> tuple[Floats, Floats]:
    """The x and y of the closed loop's corners, and the way to each."""
    loop = np.array([*points, points[0]])
    legs_m = np.linalg.norm(np.diff(loop, axis=0), axis=1)
    return loop.T, np.concatenate([[0], np.cumsum(legs_m)])


@dataclass(frozen=True, slots=True)
class Antenna:
    bearing_deg: float
    beamwidth_deg: float
    front_to_back_db: float
    turn_deg_s: float
    sectors: int  # so many of them stand on one mast, evenly turned

    def bearing_at(self, elapsed_s: float) -> float:
        return round((self.bearing_deg + self.turn_deg_s * elapsed_s) % 360, 3)


@dataclass(frozen=True, slots=True)
class Sensor:
    name: str
    route: Route
    gain_db: float = 0.0
    noise_floor_dbm: float | None = None
    saturation_dbm: float = math.inf
    clock_offset_s: float = 0.0
    offset_db: float = 0.0
    stuck_dbm: float | None = None
    fault_start_s: float = 0.0
    floor_steps: tuple[Point, ...] = ()  # seconds, and the dB by which its floor jumps then
    stop_s: float = math.inf
    antenna: Antenna | None = None


@dataclass(frozen=True, slots=True)
class Transmitter:
    name: str
    route: Route
    power_dbm: tuple[float, ...]  # the range to draw from
    reference: bool  # the site file names it, and the truth does not
    sent_name: str | None  # None: sensors read it only in the sum
    channel: str | None
    start_s: float
    stop_s: float
    on_s: float
    off_s: float
    schedule: tuple[Point, ...]  # the start and stop of each transmission; empty: no such limit

    def on_air(self, elapsed_s: float) -> bool:
        if not self.start_s <= elapsed_s < self.stop_s:
            return False
        if self.schedule and not any(start <= elapsed_s < stop for start, stop in self.schedule):
            return False
        return (elapsed_s - self.start_s) % (self.on_s + self.off_s) < self.on_s

    def switches_within(self, start_s: float, end_s: float) -> bool:
        """Whether it is on the air for a part of this span, and not for all of it."""
        edges_s = [self.start_s, self.stop_s, *itertools.chain(*self.schedule)]
        if self.off_s:
            period_s = self.on_s + self.off_s
            for edge_s in [start_s, *edges_s]:  # the next pulses after each
                pulse_s = edge_s - (edge_s - self.start_s) % period_s
                edges_s += [pulse_s + self.on_s, pulse_s + period_s]
        inside_s = sorted(x for x in edges_s if start_s + INSTANT_S < x < end_s - INSTANT_S)
        if not inside_s:
            return False
        spans_s = itertools.pairwise([start_s, *inside_s, end_s])
        return len({self.on_air((first_s + last_s) / 2) for first_s, last_s in spans_s}) > 1


@dataclass(frozen=True, slots=True)
class Channel:
    alpha: float
    attenuation_db_per_km: float
    rain: tuple[tuple[float, ...], ...]  # seconds, and the dB/km that rain adds then
    shadowing_db: float
    fixed_shadowing_db: float
    correlation_m: float
    rician_k: float | None
    noise_floor_dbm: float | None
    blocked: float  # the share of links that lose `blocked_db` more
    blocked_db: float
    storeys: Mapping[str, float]  # each floor's z
    slab_db: float
    ripple_db: float  # by which a real antenna departs from its pattern

    def attenuation_at(self, elapsed_s: float) -> float:
        if not self.rain:
            return self.attenuation_db_per_km
        times_s, added = zip(*self.rain, strict=True)
        return self.attenuation_db_per_km + float(np.interp(elapsed_s, times_s, added))


@dataclass(frozen=True, slots=True)
class Receivers:
    """What all the sensors of an area have in common."""

    samples_per_window: int
    gain_spread_db: float
    gain_drift: tuple[Point, ...]  # seconds, and the spread that the drifts have reached then
    floor_spread_db: float
    floor_swing_db: float  # from lowest to highest
    floor_period_s: float
    send_floor: bool
    jitter_db: float
    decimals: int | None


@dataclass(frozen=True, slots=True)
class Spectrum:
    """The frequency channels that the sensors report."""

    channels: tuple[str, ...]  # in order of frequency
    spill_db: float  # by which a signal is weaker in each further channel
    scan: int  # so many are visited in each window


@dataclass(frozen=True, slots=True)
class Delivery:
    """The shares of samples that the network mistreats."""

    lost: float
    late: float
    late_by_s: float
    duplicated: float


@dataclass(frozen=True, slots=True)
class Area:
    name: str
    bounds: tuple[float, ...]  # x0, y0, x1, y1
    origin: Mapping[str, float] | None
    layout: str
    sensors: tuple[Sensor, ...]
    transmitters: tuple[Transmitter, ...]
    channel: Channel
    receivers: Receivers
    delivery: Delivery
    spectrum: Spectrum
    site: Mapping[str, Any]  # what the site file is told, beyond the layout


@dataclass(frozen=True, slots=True)
class Scenario:
    window_s: float
    duration_s: float | None
    areas: tuple[Area, ...]
