"""A scenario laid on the clock, window by window."""

import itertools
import math
import time
from collections.abc import Iterator

import numpy as np

from sensor_sim.scenario import Transmitter
from sensor_sim.scenario_file import ScenarioSource, load_scenario
from sensor_sim.scene import Scene
from sensor_sim.site_file import site_text
from sensor_sim.step import Reading, Step, Truth
from sensor_sim.table import ScenarioError

SHORTEST_WINDOW_S = 0.001  # time stamps are rounded to a microsecond


class Fleet:
    """The sensors of a scenario. It does no I/O, and the same arguments give the same steps.

    `scenario` is a built-in's name, a TOML file, or a mapping of the same shape. The first window
    is the first that starts at or after `start_s` (Unix seconds; default: now). At a `speed` of
    ten, windows are a tenth as long, in the time stamps and in the site file alike, so a daemon
    that goes by its own clock sees nothing amiss.
    """

    def __init__(
        self,
        scenario: ScenarioSource,
        *,
        seed: int = 0,
        start_s: float | None = None,
        speed: float = 1.0,
    ) -> None:
        self._scenario = load_scenario(scenario)
        if seed < 0:
            raise ScenarioError("the seed must not be negative")
        fastest = self._scenario.window_s / SHORTEST_WINDOW_S
        if not 0 < speed <= fastest:
            raise ScenarioError(f"the speed must be above 0 and {fastest:g} at most")
        self._speed = speed
        self._scenes = [Scene(area, seed) for area in self._scenario.areas]
        self.areas = [area.name for area in self._scenario.areas]
        self.duration_s = self._scenario.duration_s
        self.window_s = round(self._scenario.window_s / speed, 6)
        # fusiond's windows start at multiples of their length since the Unix epoch.
        wanted_s = time.time() if start_s is None else start_s
        self._first_window = math.ceil(round(wanted_s / self.window_s, 4))
        self.start_s = self._first_window * self.window_s

    def site_text(self, mqtt_url: str | None = None, **mqtt_keys: str) -> str:
        """A fusiond site file for this fleet. Further keywords go into its [mqtt] table."""
        mqtt = {"url": mqtt_url, **mqtt_keys} if mqtt_url else mqtt_keys
        return site_text(self._scenes, self.window_s, mqtt)

    def steps(self, duration_s: float | None = None) -> Iterator[Step]:
        """The windows of that many of the scenario's seconds; by default, all that it has."""
        duration_s = self.duration_s if duration_s is None else duration_s
        if duration_s is None:
            return map(self.step, itertools.count())
        return map(self.step, range(math.ceil(round(duration_s / self._scenario.window_s, 6))))

    def step(self, index: int) -> Step:
        """Window `index`, counted from 0. Steps can be asked for in any order."""
        start_s = (self._first_window + index) * self.window_s
        readings = [
            each for scene in self._scenes for each in self._readings(scene, index, start_s)
        ]
        readings.sort(key=lambda reading: reading.due_s)
        floors_dbm = {
            (scene.area.name, sensor): floor_dbm
            for scene in self._scenes
            if scene.area.receivers.send_floor
            for sensor, floor_dbm in scene.measured_floors_dbm(self._elapsed_s(index), index)
        }
        bearings_deg = {
            (scene.area.name, sensor.name): sensor.antenna.bearing_at(self._elapsed_s(index))
            for scene in self._scenes
            for sensor in scene.sensors
            if sensor.antenna and (sensor.antenna.turn_deg_s or sensor.route.moves)
        }
        heights_m = {
            (scene.area.name, each.name): each.route.z_m
            for scene in self._scenes
            if scene.area.channel.storeys
            for each in scene.transmitters
        }
        has_channels = any(scene.area.spectrum.channels for scene in self._scenes)
        details = floors_dbm, bearings_deg, heights_m, has_channels, self._switching(index)
        return Step(start_s, start_s + self.window_s, self._truth(index), readings, *details)

    def truth_at(self, time_s: float) -> list[Truth]:
        """What is on the air in the middle of the window that holds this Unix time."""
        return self._truth(math.floor(round(time_s / self.window_s, 4)) - self._first_window)

    def _elapsed_s(self, index: int) -> float:
        """The scenario's time at the middle of a window."""
        return (index + 0.5) * self._scenario.window_s

    def _truth(self, index: int) -> list[Truth]:
        elapsed_s = self._elapsed_s(index)
        return [
            _truth_of(scene, each, elapsed_s)
            for scene in self._scenes
            for each in scene.transmitters
            if each.on_air(elapsed_s) and not each.reference
        ]

    def _switching(self, index: int) -> list[Truth]:
        return [
            _truth_of(scene, each, self._elapsed_s(index))
            for scene in self._scenes
            for each in scene.switching(index, self._scenario.window_s)
            if not each.reference
        ]

    def _readings(self, scene: Scene, index: int, start_s: float) -> Iterator[Reading]:
        area, elapsed_s = scene.area, self._elapsed_s(index)
        rng = scene.rng("window", index)
        samples = area.receivers.samples_per_window
        times_s = start_s + scene.sample_shares * self.window_s
        offsets_s = np.array([sensor.clock_offset_s for sensor in scene.sensors])
        stamps_s = (times_s + offsets_s[:, None]).round(6)
        places = [
            sensor.route.position_m(elapsed_s)[:2] if sensor.route.moves else None
            for sensor in scene.sensors
        ]
        heard = scene.levels_dbm(index, self._scenario.window_s, rng)
        for (name, channel), levels_dbm in heard.items():
            lost, late, duplicated = rng.random((3, *times_s.shape))
            copies = (lost >= area.delivery.lost) * (1 + (duplicated < area.delivery.duplicated))
            is_late = late < area.delivery.late
            due_s = times_s + is_late * area.delivery.late_by_s / self._speed
            sent = np.repeat(np.arange(copies.size), (copies * np.isfinite(levels_dbm)).ravel())
            columns = (
                values.ravel()[sent].tolist() for values in (stamps_s, levels_dbm, due_s, is_late)
            )
            for row, stamp_s, level, due, delayed in zip(
                (sent // samples).tolist(), *columns, strict=True
            ):
                sensor = scene.sensors[row].name
                fields = area.name, sensor, stamp_s, level, name, places[row], due, delayed
                yield Reading(*fields).on(channel)


def _truth_of(scene: Scene, transmitter: Transmitter, elapsed_s: float) -> Truth:
    x_m, y_m, _ = transmitter.route.position_m(elapsed_s)
    return Truth(scene.area.name, transmitter.name, x_m, y_m, transmitter.power_dbm[0])
