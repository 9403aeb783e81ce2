"""One area's state between windows: a window goes in, a report comes out."""

import functools
import math
import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fusiond.config.site import Area, Bounds, Sensor
from fusiond.site.belonging import Doubt, doubt_about
from fusiond.site.calibration import Calibration
from fusiond.site.extent import Fingerprint
from fusiond.site.site import SiteModel
from fusiond.tracking import floors, names
from fusiond.tracking import sensors as sensor
from fusiond.tracking.filter.motion import FLOORS
from fusiond.tracking.references import without_references
from fusiond.tracking.report import Report
from fusiond.tracking.reporting import composing, notes
from fusiond.tracking.reporting.sensors import Loudest
from fusiond.tracking.state import schema
from fusiond.tracking.state.carried import Carried
from fusiond.windows.window import Readings, Window


@functools.cache
def warm_up() -> None:
    """Loads all compiled code. It takes the same types whatever a site has."""
    places_m = np.array([(x, y, 0.0) for x in (0, 40, 100) for y in (0, 70, 100)])
    sensors = {f"s{n}": Sensor(*place_m) for n, place_m in enumerate(places_m.tolist())}
    solver = AreaSolver(Area("", sensors, transmitters=(0, 1)))
    signal_dbm = -30 * np.log10(np.hypot(places_m[:, 0] - 30, places_m[:, 1] - 30))
    for second, on in enumerate((0, 1, 1, 0, 1)):
        levels_dbm = np.maximum(signal_dbm - 1e3 * (1 - on), -100.0)
        readings = Readings(tuple(sensors), places_m, levels_dbm, np.ones(len(sensors), np.int64))
        solver.solve(Window(second, second + 1, readings))


class AreaSolver:
    """Deterministic, and not thread-safe: give it one window at a time."""

    def __init__(self, area: Area, calibration: Calibration | None = None) -> None:
        self._area, self._site = area, SiteModel(area, calibration)
        self._fingerprint, self._notes = Fingerprint.of(area, calibration), notes.of_storeys(area)
        self.reset()

    def warm_up(self) -> None:
        """Loads the code that this area needs."""
        warm_up()
        if self._area.method == "grid":
            from fusiond.estimator import grid  # noqa: F401

    def reset(self) -> None:
        """Forgets all but the site file and the calibration."""
        self._adopt(Carried(self._fingerprint, learned=self._site.first_learned()))

    def _adopt(self, carried: Carried) -> None:
        self._carried, self._site.learned = carried, carried.learned
        self._site.begin_window(carried.clock_s, 0.0, self._bounds_m([]))

    def snapshot(self, brief: bool = False) -> dict[str, Any]:
        """All that is carried from window to window, as JSON values. Of a crowd of names, a brief
        one keeps only the places."""
        return schema.dump(self._carried.briefly() if brief else self._carried)

    def take_over(self, other: "AreaSolver") -> None:
        """From the solver of the same area before an edit, which is not to be used again."""
        other._carried.fit_to(self._site, self._fingerprint)
        self._adopt(other._carried)

    @property
    def next_id(self) -> int:
        return self._carried.ids.next_number

    def skip_ids(self, next_id: int) -> None:
        self._carried.ids.skip((), next_id)

    @property
    def settings_digest(self) -> int:
        """Of all in the site file and the survey that bears on an estimate."""
        area = self._area
        rest = area.window_s, area.name_expiry_s, area.method, area.accept_unlisted, area.origin
        return zlib.crc32(ascii((self._fingerprint.digest, rest)).encode())

    def doubt_about(self, snapshot: Mapping[str, Any]) -> Doubt | None:
        """Why a snapshot seems to be of another site. Raises as `restore` does."""
        return doubt_about(
            self._area, schema.load(snapshot, self._site).sensor_places_m(self._area)
        )

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        """Raises KeyError, TypeError or ValueError on a corrupt snapshot, and changes nothing."""
        carried = schema.load(snapshot, self._site)
        carried.fit_to(self._site, self._fingerprint)
        self._adopt(carried)

    def resume(self, report: Report) -> None:
        """Goes on from a published report. What was learned before, if anything, is kept."""
        self._carried.resume(report, self._area.window_s)
        if self._carried.learned.propagation is None and report.alpha is not None:
            self._site.start_from(
                self._carried.clock_s, report.alpha, report.attenuation_db_per_km or 0.0
            )

    def known_floors_dbm(self) -> dict[str, float]:
        """Of the summed power, where they have been seen bare."""
        stream = self._carried.summed.stream
        if not stream.hypotheses:
            return {}
        posterior = floors.posterior(stream.hypotheses[0].evidence[FLOORS], stream.floors)
        rows = zip(stream.sensors.names, floors.known_dbm(posterior).tolist(), strict=True)
        return {name: dbm for name, dbm in rows if math.isfinite(dbm)}

    def solve(self, window: Window) -> Report:
        """An empty window changes nothing, so a replay that skips it comes to the same reports."""
        carried, site = self._carried, self._site
        if window.empty:
            return composing.of_silence(carried, site, window)
        warm, loudest = carried.last_start_s is not None, Loudest.of(window)
        gap_s = carried.advance(window.start_s, self._area.window_s)
        site.begin_window(
            float(carried.clock_s), gap_s, self._bounds_m(loudest.positions_m, window)
        )
        carried.span_m = site.span_m
        names.expire(carried.names, site, site.time_s)
        if window.named:
            packets = (
                Loudest.of(replace(window, anonymous=None, spectrum=None))
                if window.anonymous or window.spectrum
                else loudest
            )
            site.learned.receivers.note_packets(
                site.time_s, [*packets.rss_dbm], np.transpose(packets.positions_m)
            )
        if self._area.references:
            window = without_references(site, window, self.known_floors_dbm())
        heard: dict[str | None, Readings] = {}
        if window.anonymous:
            heard[None] = window.anonymous
            carried.summed.follow(site, window.anonymous)
        channels = carried.channels.follow(site, window.spectrum)
        heard.update(channels.heard.items())
        for key, readings in window.named.items():
            if key not in carried.names:
                carried.names[key] = names.Name(site.time_s)
            carried.names[key].follow(site, key, readings)
        names.expire(carried.names, site, site.time_s)
        what = composing.Heard(window, loudest, heard, channels.awake, channels.left_out, warm)
        return composing.of_window(carried, site, what, self._notes)

    def _bounds_m(self, positions_m: list[list[float]], window: Window | None = None) -> Bounds:
        """Round the sensors, and the routes of those that move."""
        known, places_m = self._carried.names, list(positions_m)
        streams = [each.stream for each in self._carried.sums().values() if each.awake]
        streams += [
            x
            for key in (window.named if window else ())
            if key in known and (x := known[key].stream)
        ]
        for sensors in (each.sensors for each in streams if each.sensors.has_route()):
            corners_m = sensors.table[: sensor.BEARING]
            places_m += [corners_m.min(axis=1).tolist(), corners_m.max(axis=1).tolist()]
        return self._site.extent.bounds_m(places_m or [[0.0, 0.0, 0.0]] * (not self._area.sensors))
