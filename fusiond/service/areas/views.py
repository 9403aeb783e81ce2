"""Keeps an area's part of the board up to date, and logs what changes there."""

import math
import time
from collections import deque
from collections.abc import Mapping
from typing import Any

import structlog

from fusiond import limits
from fusiond.config.site import Area
from fusiond.service.board import NEWCOMER_SLOTS, TRAIL_WINDOWS, AreaView, SensorView
from fusiond.service.logs import Throttle
from fusiond.site.health import Health
from fusiond.text import lookalikes
from fusiond.tracking.logbook import STARTED, Event
from fusiond.tracking.report import Report, Status

log = structlog.get_logger()

_FORGET_S = 600.0  # an unknown sensor that has gone quiet
_FORGET_WINDOWS = 600  # an unlisted one
_RIVAL_EXPIRY_S = 30.0
_MOST_ROUTES = 16
_MOST_CHANNEL_LABELS = 256


class ViewKeeper:
    def __init__(self, view: AreaView) -> None:
        self._view = view
        self._throttle = Throttle()
        self._has_names = self._new_name = False
        self._state: tuple[Status, int] | None = None
        self.show_area(view.area)

    def show_area(self, area: Area) -> None:
        view = self._view
        view.area, view.unknown_sensors = area, {}
        view.sensors = {
            name: SensorView(s.x_m, s.y_m, listed=True) for name, s in area.sensors.items()
        }

    def count(self, event: Event) -> None:
        view, channel = self._view, event.transmission.transmitter.channel or ""
        if event.kind == STARTED:
            room = channel in view.transmissions or len(view.transmissions) < _MOST_CHANNEL_LABELS
            view.transmissions[channel if room else "#other"] += 1
        if event.first_heard and event.transmission.transmitter.named:
            self._new_name = True
        if event.first_heard:
            view.newcomers[view.first_heard % NEWCOMER_SLOTS] = time.time(), event.transmission
            view.first_heard += 1

    def show(self, report: Report, message: dict[str, Any], skews_s: Mapping[str, float]) -> None:
        view, wall_s = self._view, time.time()
        self._log_change(report, message)
        view.report, view.message = report, message
        view.windows[report.status] += 1
        view.bounds_m = report.bounds_m or view.bounds_m
        if report.count_probability or report.transmitters:  # else the tracks may yet go on
            self._show_tracks(report)
            view.solved = wall_s, message
        if report.sensors:
            kept = {key: posts for key, posts in view.routes.items() if key in view.trails}
            view.routes = dict([*(kept | dict(report.routes)).items()][:_MOST_ROUTES])
        if self._new_name:
            self._new_name = False
            for doubt in lookalikes(x.id for x in report.transmitters if x.named)[:1]:
                if self._throttle.allows("lookalikes"):
                    log.warning("names_look_alike", area=view.area.name, doubt=doubt)
        self._show_heard(report, wall_s)
        self._show_unheard(skews_s, wall_s)
        for name in [n for n, at_s in view.unknown_sensors.items() if wall_s - at_s > _FORGET_S]:
            del view.unknown_sensors[name]
        if view.rival_seen_s and abs(wall_s - view.rival_seen_s) > self._at_least(_RIVAL_EXPIRY_S):
            view.rival_seen_s = None

    def note_rival(self) -> None:
        self._view.rival_seen_s = time.time()
        if self._throttle.allows("rival"):
            log.error(
                "area_has_another_instance",
                area=self._view.area.name,
                hint="give each instance its own areas with --area or --shard",
            )

    def _at_least(self, duration_s: float) -> float:
        return max(duration_s, 3 * self._view.area.window_s)

    def _log_change(self, report: Report, message: dict[str, Any]) -> None:
        """A change is news, unless the area was in the same state within the last minute."""
        state = report.status, min(len(report.transmitters), limits.MOST_TRANSMITTERS)
        news = self._throttle.allows(state) and state != self._state
        self._state = state
        (log.info if news else log.debug)(
            "window",
            area=self._view.area.name,
            status=report.status.value,
            count=len(report.transmitters),
            reason=report.reason,
            solve_ms=message["solve_ms"],
        )

    def _show_tracks(self, report: Report) -> None:
        view = self._view
        resumed = view.solved is None and report.warm  # from before a restart, so not new
        trails = {}
        for transmitter in report.transmitters:
            self._has_names |= transmitter.named
            trail = view.trails.get(transmitter.id)
            if trail is None:
                trail = deque(maxlen=TRAIL_WINDOWS)
                view.tracks_started += not resumed
            trail.append((transmitter.x_m, transmitter.y_m))
            trails[transmitter.id] = trail
        view.trails = trails

    def _show_heard(self, report: Report, wall_s: float) -> None:
        view = self._view
        most = len(view.area.sensors) + limits.UNLISTED_SENSORS_PER_AREA
        for name, x_m, y_m, rss_dbm, residual_db, health, drift_db in report.sensors:
            sensor = view.sensors.get(name)
            if sensor is None:
                if len(view.sensors) >= most:
                    continue
                sensor = view.sensors[name] = SensorView(x_m, y_m, listed=False)
            newly_bad = health != sensor.health and health in (Health.OUTLIER, Health.STUCK)
            if newly_bad and self._throttle.allows(health):
                log.warning("sensor_set_aside", area=view.area.name, sensor=name, why=health.value)
            sensor.x_m, sensor.y_m, sensor.heard_s = x_m, y_m, wall_s
            sensor.rss_dbm, sensor.residual_db, sensor.health = rss_dbm, residual_db, health
            sensor.clock_skew_s, sensor.drift_db = None, drift_db
        levels_dbm = [sensor.rss_dbm for sensor in report.sensors]
        if len(levels_dbm) > 2 and min(levels_dbm) >= 0 and self._throttle.allows("watts"):
            hint = "no level is negative: are they in watts, or is the minus lost?"
            log.warning("levels_look_wrong", area=view.area.name, hint=hint)

    def _show_unheard(self, skews_s: Mapping[str, float], wall_s: float) -> None:
        view = self._view
        # A sensor that reports packets has nothing to say until it hears one.
        silence_s = self._at_least(view.area.name_expiry_s if self._has_names else 10.0)
        for name, sensor in list(view.sensors.items()):
            if sensor.heard_s == wall_s:
                continue
            # abs: after the clock steps back, what was heard before it must still age.
            age_s = math.inf if sensor.heard_s is None else abs(wall_s - sensor.heard_s)
            sensor.clock_skew_s = skews_s.get(name)
            if sensor.clock_skew_s is not None:
                if sensor.health is not Health.CLOCK_SKEW:
                    ahead_s = round(sensor.clock_skew_s, 1)
                    log.warning(
                        "sensor_clock_skewed", area=view.area.name, sensor=name, ahead_s=ahead_s
                    )
                sensor.health, sensor.rss_dbm, sensor.residual_db = Health.CLOCK_SKEW, None, None
            elif not sensor.listed and age_s > max(_FORGET_WINDOWS * view.area.window_s, silence_s):
                del view.sensors[name]
            elif age_s > silence_s:
                sensor.health, sensor.rss_dbm, sensor.residual_db = Health.SILENT, None, None
