"""One area with its chance parts drawn: where things stand, and what each sensor hears."""

import math
import zlib
from dataclasses import replace
from statistics import NormalDist
from typing import TypeVar

import numpy as np

from sensor_sim.channel import (
    Floats,
    ShadowField,
    antenna_loss_db,
    link_dbm,
    rician_fading_db,
    summed_dbm,
)
from sensor_sim.scenario import Area, Sensor, Transmitter

Placed = TypeVar("Placed", Sensor, Transmitter)
Heard = tuple[str | None, str | None]  # a name or a channel, or neither

RIPPLES = (2, 3, 5)  # waves of an antenna's error in a full turn
GRID_SCATTER = 0.3  # of a cell, either way: nobody mounts sensors on an exact grid


class Scene:
    def __init__(self, area: Area, seed: int) -> None:
        self.area = area
        self._seed = seed
        places = self._sensor_places(self.rng("layout"))
        masts = [_sectors(_put(each, at)) for each, at in zip(area.sensors, places, strict=True)]
        self.sensors = [sensor for mast in masts for sensor in mast]
        self._mast_of = np.repeat(np.arange(len(masts)), [len(mast) for mast in masts])
        self.transmitters = [self._drawn(transmitter) for transmitter in area.transmitters]
        # Once a window, each sensor's first sample falls at this share of the sampling period.
        phases = self.rng("phases").uniform(0.1, 0.9, len(self.sensors))
        samples = area.receivers.samples_per_window
        self.sample_shares = (np.arange(samples) + phases[:, None]) / samples  # (K, samples)

        channel = area.channel
        self._field = ShadowField(
            channel.fixed_shadowing_db, channel.correlation_m, self.rng("shadowing")
        )
        self._obstacles = ShadowField(1.0, channel.correlation_m, self.rng("obstacles"))
        self._ripple_phases = self.rng("ripple").uniform(0, 2 * math.pi, (len(self.sensors), 3))
        self._gains_db = self.rng("gains").normal(
            [sensor.gain_db for sensor in self.sensors], area.receivers.gain_spread_db
        )
        self._drifts = self.rng("drifts").standard_normal(len(self.sensors))
        common_floor_dbm = -np.inf if channel.noise_floor_dbm is None else channel.noise_floor_dbm
        self._floors_dbm = np.array(
            [
                common_floor_dbm if s.noise_floor_dbm is None else s.noise_floor_dbm
                for s in self.sensors
            ]
        )
        self._floors_dbm += self.rng("floors").normal(
            0, area.receivers.floor_spread_db, len(self.sensors)
        )
        self._swing_phases = self.rng("swings").uniform(0, 2 * math.pi, len(self.sensors))
        self._saturations_dbm = np.array([sensor.saturation_dbm for sensor in self.sensors])
        self._stops_s = np.array([sensor.stop_s for sensor in self.sensors])
        self._faulty = [
            (row, sensor)
            for row, sensor in enumerate(self.sensors)
            if sensor.offset_db or sensor.stuck_dbm is not None
        ]

    def rng(self, purpose: str, index: int = 0) -> np.random.Generator:
        """A stream for each purpose, so that other transmitters leave the site as it is."""
        label = zlib.crc32(f"{self.area.name}/{purpose}".encode())
        return np.random.default_rng([self._seed, label, index])

    def switching(self, index: int, window_s: float) -> list[Transmitter]:
        """Those that are on the air for only a part of this window."""
        span_s = index * window_s, (index + 1) * window_s
        return [each for each in self.transmitters if each.switches_within(*span_s)]

    def levels_dbm(
        self, index: int, window_s: float, rng: np.random.Generator
    ) -> dict[Heard, Floats]:
        """(K, samples) for each named transmitter, each channel, and the sum of all others.

        A level that is not finite is one that the sensor has nothing to say about.
        """
        elapsed_s, switching = (index + 0.5) * window_s, self.switching(index, window_s)
        on_air = [x for x in self.transmitters if x.on_air(elapsed_s) or x in switching]
        links_dbm = self._links_dbm(on_air, elapsed_s, rng)
        for each in switching:
            heard = np.vectorize(each.on_air)((index + self.sample_shares) * window_s)
            links_dbm[:, on_air.index(each)][~heard] = -np.inf
        floors_dbm = self._true_floors_dbm(elapsed_s)[:, None]
        levels, spectrum = dict[Heard, Floats](), self.area.spectrum
        plain = [each for each in self.transmitters if not (each.sent_name or each.channel)]
        if plain or not (self.transmitters or spectrum.channels):
            anonymous = np.array([each in plain for each in on_air], dtype=bool)
            levels[None, None] = summed_dbm(links_dbm[:, anonymous], floors_dbm)
        tuned = np.array([each.channel is not None for each in on_air], dtype=bool)
        homes = np.array([spectrum.channels.index(x.channel) for x in on_air if x.channel])
        for turn in range(index * spectrum.scan, (index + 1) * spectrum.scan):
            steps = np.abs(homes - (number := turn % len(spectrum.channels)))
            losses_db = (min(spectrum.spill_db, 1e4) * steps)[:, None]
            heard_dbm = (links_dbm[:, tuned] - losses_db)[:, losses_db[:, 0] < 1e4]
            levels[None, spectrum.channels[number]] = summed_dbm(heard_dbm, floors_dbm)
        for name in dict.fromkeys(filter(None, (each.sent_name for each in on_air))):
            own_dbm = links_dbm[:, [each.sent_name == name for each in on_air]]
            if own_dbm.shape[1] > 1:  # each packet is that of one of the devices with this name
                senders = rng.integers(own_dbm.shape[1], size=own_dbm[:, :1].shape)
                sent_dbm = np.take_along_axis(own_dbm, senders, axis=1)
                # One that is off at that moment leaves the packet to another.
                own_dbm = np.where(sent_dbm > -np.inf, sent_dbm, own_dbm.max(axis=1, keepdims=True))
            # A packet under the floor is not decoded, so nobody learns its name.
            decoded = own_dbm[:, 0] >= floors_dbm
            levels[name, None] = np.where(decoded, summed_dbm(own_dbm, floors_dbm), -np.inf)
        return {name: self._as_read(level, elapsed_s, rng) for name, level in levels.items()}

    def measured_floors_dbm(self, elapsed_s: float, index: int) -> list[tuple[str, float]]:
        """What each sensor with a floor measures of it, as in the quiet bins of a sweep."""
        true_dbm = self._true_floors_dbm(elapsed_s)[:, None]
        read_dbm = self._as_read(true_dbm, elapsed_s, self.rng("quiet bins", index))[:, 0].tolist()
        rows = zip(self.sensors, read_dbm, strict=True)
        return [(sensor.name, floor_dbm) for sensor, floor_dbm in rows if math.isfinite(floor_dbm)]

    def _true_floors_dbm(self, elapsed_s: float) -> Floats:
        receivers = self.area.receivers
        turn = 2 * math.pi * elapsed_s / receivers.floor_period_s
        swings_db = receivers.floor_swing_db / 2 * np.sin(turn + self._swing_phases)
        steps_db = [
            sum(step_db for time_s, step_db in sensor.floor_steps if time_s <= elapsed_s)
            for sensor in self.sensors
        ]
        return np.asarray(self._floors_dbm + swings_db + steps_db)

    def _links_dbm(
        self, on_air: list[Transmitter], elapsed_s: float, rng: np.random.Generator
    ) -> Floats:
        """(K, N, samples)"""
        channel = self.area.channel
        sensors_m = np.array([sensor.route.position_m(elapsed_s) for sensor in self.sensors])
        places_m = np.array([each.route.position_m(elapsed_s) for each in on_air]).reshape(-1, 3)
        powers_dbm = np.array([each.power_dbm[0] for each in on_air])
        steady_dbm = link_dbm(
            sensors_m, places_m, powers_dbm, channel.alpha, channel.attenuation_at(elapsed_s)
        )
        if channel.fixed_shadowing_db:
            steady_dbm += self._field.link_db(sensors_m, places_m)
        steady_dbm -= self._losses_db(sensors_m, places_m, elapsed_s)
        shape = (*steady_dbm.shape, self.area.receivers.samples_per_window)
        by_mast_db = rng.normal(0, channel.shadowing_db, (len(self.area.sensors), *shape[1:]))
        links_dbm = steady_dbm[:, :, None] + by_mast_db[self._mast_of]
        if channel.rician_k is not None:
            links_dbm += rician_fading_db(channel.rician_k, shape, rng)
        return links_dbm

    def _losses_db(self, sensors_m: Floats, places_m: Floats, elapsed_s: float) -> Floats:
        """(K, N): through slabs and obstacles, and off the antennas' axes."""
        channel, losses_db = self.area.channel, np.zeros((len(sensors_m), len(places_m)))
        for floor_m in sorted(channel.storeys.values())[1:]:
            between = (sensors_m[:, 2:] < floor_m) != (places_m[:, 2] < floor_m)
            losses_db += channel.slab_db * between
        if channel.blocked:
            edge = NormalDist().inv_cdf(channel.blocked)
            losses_db += channel.blocked_db * (self._obstacles.link_db(sensors_m, places_m) < edge)
        for row, sensor in enumerate(self.sensors):
            if antenna := sensor.antenna:
                east_m, north_m, _ = (places_m - sensors_m[row]).T
                off_deg = np.degrees(np.arctan2(east_m, north_m)) - antenna.bearing_at(elapsed_s)
                pattern = antenna.beamwidth_deg, antenna.front_to_back_db
                waves = np.cos(np.outer(np.radians(off_deg), RIPPLES) + self._ripple_phases[row])
                losses_db[row] += antenna_loss_db(off_deg, *pattern)
                losses_db[row] += (
                    channel.ripple_db * math.sqrt(2 / len(RIPPLES)) * waves.sum(axis=1)
                )
        return losses_db

    def _as_read(self, true_dbm: Floats, elapsed_s: float, rng: np.random.Generator) -> Floats:
        receivers = self.area.receivers
        drift_db = np.interp(elapsed_s, *np.transpose(receivers.gain_drift or [(0, 0)]))
        gains_db = self._gains_db + drift_db * self._drifts
        read_dbm = true_dbm + rng.normal(gains_db[:, None], receivers.jitter_db, true_dbm.shape)
        for row, sensor in self._faulty:
            if elapsed_s >= sensor.fault_start_s:
                read_dbm[row] += sensor.offset_db
                if sensor.stuck_dbm is not None:
                    read_dbm[row] = sensor.stuck_dbm
        read_dbm = np.minimum(read_dbm, self._saturations_dbm[:, None])
        read_dbm[self._stops_s <= elapsed_s] = -np.inf
        if receivers.decimals is not None:
            read_dbm = read_dbm.round(receivers.decimals)
        return np.asarray(read_dbm)

    def _sensor_places(self, rng: np.random.Generator) -> Floats:
        """A place for each sensor, also for those that have their own: the others' stay put."""
        count = len(self.area.sensors)
        low, high = np.reshape(self.area.bounds, (2, 2))
        if self.area.layout == "uniform":
            return np.asarray(rng.uniform(low, high, (count, 2)))
        width_m, height_m = high - low
        rows = min(count, max(1, round(math.sqrt(count * height_m / width_m))))
        centres, cells = [], []
        for row, members in enumerate(np.array_split(np.arange(count), rows)):
            cell = (width_m / len(members), height_m / rows)
            centres += [(column + 0.5, row + 0.5) for column in range(len(members))]
            cells += [cell] * len(members)
        scatter = rng.uniform(-GRID_SCATTER, GRID_SCATTER, (count, 2))
        return np.asarray(low + (np.array(centres) + scatter) * np.array(cells))

    def _drawn(self, transmitter: Transmitter) -> Transmitter:
        rng = self.rng(f"transmitter/{transmitter.name}")
        place = rng.uniform(self.area.bounds[:2], self.area.bounds[2:])
        lowest_dbm, highest_dbm = transmitter.power_dbm
        if lowest_dbm < highest_dbm:
            # Uniform in watts, as in the paper.
            power_mw = rng.uniform(10 ** (lowest_dbm / 10), 10 ** (highest_dbm / 10))
            transmitter = replace(transmitter, power_dbm=(10 * math.log10(power_mw),) * 2)
        return _put(transmitter, place)


def _sectors(sensor: Sensor) -> list[Sensor]:
    if (antenna := sensor.antenna) is None or antenna.sectors == 1:
        return [sensor]
    bearings_deg = (antenna.bearing_deg + 360 * n / antenna.sectors for n in range(antenna.sectors))
    return [
        replace(
            sensor, name=f"{sensor.name}-{n}", antenna=replace(antenna, bearing_deg=towards_deg)
        )
        for n, towards_deg in enumerate(bearings_deg, 1)
    ]


def _put(thing: Placed, place_m: Floats) -> Placed:
    """At that place, to a centimetre, unless the scenario gave it one."""
    if thing.route.points:
        return thing
    return replace(thing, route=replace(thing.route, points=(tuple(place_m.round(2).tolist()),)))
