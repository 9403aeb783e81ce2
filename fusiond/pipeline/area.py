"""One area's state between windows: a window goes in, a report comes out."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fusiond import limits
from fusiond.config.site import Area
from fusiond.estimator import api
from fusiond.pipeline import stored
from fusiond.pipeline.fix import Fix, Scene
from fusiond.pipeline.health import SensorHealth
from fusiond.pipeline.learning import PathLoss
from fusiond.pipeline.plain import PlainLocator
from fusiond.pipeline.report import Health, Report, SensorReport, Status, Transmitter
from fusiond.pipeline.stream import Finding, Outcome, Stream
from fusiond.pipeline.tracks import Tracks
from fusiond.pipeline.window import Window

_WALK_M_PER_S = 0.5  # along each axis: how fast the ellipse of a quiet name grows
_MOST_NOTES = 10

Heard = dict[str, tuple[float, list[float]]]  # by sensor: its loudest level, and its position


@dataclass(slots=True)
class _State:
    # Only differences of `clock_s` matter. It never runs backwards, though window times may.
    clock_s: float = 0.0
    last_start_s: float | None = None
    path_loss: PathLoss = field(default_factory=PathLoss)
    tracks: Tracks = field(default_factory=Tracks)
    health: SensorHealth = field(default_factory=SensorHealth)


class AreaSolver:
    """Deterministic, and not thread-safe: give it one window at a time."""

    def __init__(self, area: Area, calibration: Any = None) -> None:
        self._area = area
        self._model = None
        places = [(sensor.x_m, sensor.y_m) for sensor in area.sensors.values()]
        if area.bounds:
            places = [area.bounds[:2], area.bounds[2:]]
        self._span_m = _span_m(places)
        self.reset()

    def warm_up(self) -> None:
        """Loads the compiled code that this area needs."""
        api.warm_up(grid=self._area.method == "grid")

    def reset(self) -> None:
        self._state = _State()
        self._anonymous = self._new_stream(self._state, named=False)
        self._named: dict[str, Stream] = {}

    def solve(self, window: Window) -> Report:
        state = self._state
        if window.empty:
            return Report(
                window.start_s,
                window.end_s,
                Status.NO_SAMPLES,
                "No sensor reported in this window.",
                next_id=state.tracks.next_id,
            )
        warm = state.last_start_s is not None
        time_s = self._advance(window.start_s)
        heard = _loudest(window)
        state.health.hear(time_s, {name: rss_dbm for name, (rss_dbm, _) in heard.items()})
        state.health.forget(time_s, self._area.sensors)
        set_aside = state.health.set_aside()
        span_m = self._span_m or _span_m([place for _, place in heard.values()]) or 1.0

        outcomes = self._follow(window, time_s, set_aside)
        finding = self._anonymous.finding
        if None in outcomes:
            if outcomes[None].residuals_db is None:
                finding = None
            elif finding:
                state.tracks.update(time_s, finding.scene.fixes, span_m)
        elif finding and self._anonymous.lapsed(time_s):
            finding = None
        names = {name: s.finding for name, s in sorted(self._named.items()) if s.finding}
        transmitters = state.tracks.transmitters(names) if finding else []
        transmitters += [_named(name, found, time_s, span_m) for name, found in names.items()]

        residuals_db = _mean_residuals_db(outcomes)
        scene = _path_loss(finding, names)
        if scene:
            state.health.judge(residuals_db, scene.shadowing_db)
        status, reason = Status.OK, None
        if finding:
            status, reason = Status(finding.status), finding.reason
        elif not names:
            usable = max(outcome.usable_sensors for outcome in outcomes.values())
            status, reason = Status.TOO_FEW_SENSORS, f"Only {usable} sensors can be used."
        chances = finding.count_probability if finding else [1.0] * bool(names)
        return Report(
            window.start_s,
            window.end_s,
            status,
            reason,
            transmitters=tuple(transmitters),
            count_probability=dict(enumerate(chances, start=len(names))),
            alpha=scene and scene.alpha,
            attenuation_db_per_km=scene and scene.attenuation_db_per_km,
            shadowing_db=scene and scene.shadowing_db,
            sensors=tuple(
                SensorReport(
                    name, x_m, y_m, rss_dbm, residuals_db.get(name), set_aside.get(name, Health.OK)
                )
                for name, (rss_dbm, (x_m, y_m, _)) in heard.items()
            ),
            sensors_used=len(residuals_db.keys() - set_aside.keys()),
            warm=warm,
            next_id=state.tracks.next_id,
        )

    def snapshot(self) -> dict[str, Any]:
        """All that is carried from window to window, as JSON values."""
        return {
            **stored.dump(self._state),
            "calibrated": self._model is not None,
            "anonymous": self._anonymous.snapshot(),
            "named": {name: stream.snapshot() for name, stream in self._named.items()},
        }

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        """Raises KeyError, TypeError or ValueError on a corrupt snapshot, and changes nothing."""
        state = stored.load(_State, snapshot)
        same_locator = stored.load(bool, snapshot["calibrated"]) == (self._model is not None)

        def restored(part: Mapping[str, Any], named: bool) -> Stream:
            stream = self._new_stream(state, named)
            stream.restore(part, same_locator)
            if not self._area.accept_unlisted:
                stream.keep_sensors(self._area.sensors)
            return stream

        anonymous = restored(snapshot["anonymous"], named=False)
        parts = stored.load(dict[str, Any], snapshot["named"])
        self._named = {name: restored(part, named=True) for name, part in parts.items()}
        self._state, self._anonymous = state, anonymous

    def resume(self, report: Report) -> None:
        """Goes on from a published report. What was learned before, if anything, is kept."""
        tracks = self._state.tracks
        tracks.next_id = max(tracks.next_id, report.next_id)
        if report.alpha is None or report.attenuation_db_per_km is None:
            return
        time_s = self._advance(report.start_s)
        path_loss = report.alpha, report.attenuation_db_per_km, report.shadowing_db or 0.0
        anonymous = [each for each in report.transmitters if not each.named]
        tracks.resume(time_s, anonymous, report.next_id)
        if anonymous or not report.transmitters:
            fixes = [Fix.from_transmitter(each) for each in anonymous]
            self._anonymous.resume(time_s, Scene(fixes, *path_loss))
        for each in report.transmitters:
            if each.named:
                scene = Scene([Fix.from_transmitter(each)], *path_loss)
                self._stream_of(each.id).resume(time_s, scene)

    def _advance(self, start_s: float) -> float:
        state, area = self._state, self._area
        if state.last_start_s is not None:
            gap_s = start_s - state.last_start_s
            state.clock_s += gap_s if gap_s > 0 else area.window_s
            state.tracks.pause(gap_s, area.window_s)
        state.last_start_s = start_s
        for name, stream in list(self._named.items()):
            if state.clock_s - stream.heard_s > area.name_expiry_s:
                del self._named[name]
        return state.clock_s

    def _follow(
        self, window: Window, time_s: float, set_aside: Mapping[str, Health]
    ) -> dict[str | None, Outcome]:
        outcomes: dict[str | None, Outcome] = {}
        if window.anonymous:
            outcomes[None] = self._anonymous.follow(time_s, window.anonymous, set_aside)
        for name, readings in window.named.items():
            outcomes[name] = self._stream_of(name).follow(time_s, readings, set_aside)
        return outcomes

    def _stream_of(self, name: str) -> Stream:
        # Kept in the order last heard, so that the name that gives way is the longest quiet.
        stream = self._named.pop(name, None) or self._new_stream(self._state, named=True)
        if len(self._named) >= limits.NAMES_PER_AREA:
            del self._named[next(iter(self._named))]
        self._named[name] = stream
        return stream

    def _new_stream(self, state: _State, named: bool) -> Stream:
        return Stream(PlainLocator(self._area, state.path_loss, named), self._area.name_expiry_s)


def _span_m(places: list[Any]) -> float:
    """The diagonal of their box."""
    return math.hypot(*(max(axis) - min(axis) for axis in zip(*places, strict=True)))


def _loudest(window: Window) -> Heard:
    heard: Heard = {}
    for readings in filter(None, (window.anonymous, *window.named.values())):
        rows = zip(readings.rss_dbm.tolist(), readings.positions_m.tolist(), strict=True)
        for name, row in zip(readings.sensors, rows, strict=True):
            if name not in heard or row > heard[name]:
                heard[name] = row
    return dict(sorted(heard.items())) if window.named else heard


def _named(name: str, finding: Finding, time_s: float, span_m: float) -> Transmitter:
    wander_m = min(_WALK_M_PER_S * (time_s - finding.time_s), span_m / 8)
    return finding.scene.fixes[0].as_transmitter(name, named=True, wander_m=wander_m)


def _mean_residuals_db(outcomes: Mapping[str | None, Outcome]) -> dict[str, float]:
    solved = [outcome.residuals_db for outcome in outcomes.values() if outcome.residuals_db]
    if len(solved) == 1:
        return solved[0]
    by_sensor: dict[str, list[float]] = {}
    for residuals_db in solved:
        for name, residual_db in residuals_db.items():
            by_sensor.setdefault(name, []).append(residual_db)
    return {name: sum(each) / len(each) for name, each in by_sensor.items()}


def _path_loss(finding: Finding | None, names: Mapping[str, Finding]) -> Scene | None:
    if finding and (finding.scene.fixes or not names):
        return finding.scene
    if not names:
        return None
    scenes = [found.scene for found in names.values()]
    return Scene(
        [],
        sum(scene.alpha for scene in scenes) / len(scenes),
        sum(scene.attenuation_db_per_km for scene in scenes) / len(scenes),
        sum(scene.shadowing_db for scene in scenes) / len(scenes),
    )
