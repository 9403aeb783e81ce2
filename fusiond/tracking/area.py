"""One area's state between windows: a window goes in, a report comes out."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fusiond import limits, stored
from fusiond.config.site import Area
from fusiond.estimator import api
from fusiond.pipeline import reporting
from fusiond.pipeline.calibrated import CalibratedModel, Calibration
from fusiond.pipeline.course import Course
from fusiond.pipeline.fix import Fix, Scene
from fusiond.pipeline.health import SensorHealth
from fusiond.pipeline.layout import Anchor, Layout
from fusiond.pipeline.learning import Learned, surveyed_power_dbm
from fusiond.pipeline.locator import Locator
from fusiond.pipeline.plain_anonymous import AnonymousLocator
from fusiond.pipeline.plain_named import NamedLocator
from fusiond.pipeline.stream import Finding, Outcome, Stream
from fusiond.pipeline.tracks import Tracks
from fusiond.tracking.report import Health, Report, Status
from fusiond.windows.window import Window


@dataclass(slots=True)
class _State:
    """What the streams of an area share."""

    clock_s: float = 0.0  # Unix time, but for the steps backwards that window times have taken
    last_start_s: float | None = None
    span_m: stored.Positive = 1000.0  # the diagonal of the box in which transmitters are sought
    learned: Learned = field(default_factory=Learned)
    tracks: Tracks = field(default_factory=Tracks)
    health: SensorHealth = field(default_factory=SensorHealth)


class AreaSolver:
    """Deterministic, and not thread-safe: give it one window at a time."""

    def __init__(self, area: Area, calibration: Calibration | None = None) -> None:
        self._calibration = calibration
        model = CalibratedModel(area, calibration) if calibration else None
        self._area = model.area if model else area
        self._maps = model if model and model.has_maps else None
        self._layout = Layout(self._area, has_maps=self._maps is not None)
        self._surveyed_dbm = None
        if calibration and area.power_dbm is None:
            self._surveyed_dbm = surveyed_power_dbm(calibration.powers_dbm)
        self.reset()

    def warm_up(self) -> None:
        """Loads the compiled code that this area needs."""
        if self._maps:
            self._maps.warm_up()
        else:
            api.warm_up(grid=self._area.method == "grid")

    def reset(self) -> None:
        """Forgets all but the site file and the calibration."""
        self._state = _State()
        if known := self._calibration:
            self._state.learned.path_loss.seed(
                known.alpha, known.attenuation_db_per_km, known.unexplained_db
            )
        self._anonymous = self._new_stream(self._state, None)
        self._named: dict[str, Stream] = {}  # in the order last heard

    def solve(self, window: Window) -> Report:
        """An empty window changes nothing, so a replay that skips it comes to the same reports."""
        state = self._state
        if window.empty:
            return self._silence(window)
        warm = state.last_start_s is not None
        time_s = self._advance(window.start_s)
        heard = reporting.Heard.of(window)
        bounds_m = self._layout.bounds_m(heard.positions_m)
        state.span_m = math.dist(bounds_m[:2], bounds_m[2:])
        saturated = {
            name: Health.SATURATED
            for name, ceiling_dbm in self._layout.ceilings_dbm.items()
            if heard.rss_dbm.get(name, -math.inf) >= ceiling_dbm
        }
        state.health.hear(time_s, heard.rss_dbm, saturated)
        outcomes = self._follow(window, time_s, state.health.set_aside())

        anonymous = self._track(time_s, outcomes.get(None))
        names = self._located_names(time_s)
        transmitters = state.tracks.transmitters(names) if anonymous else []
        transmitters += [
            reporting.named_transmitter(*each, time_s, state.span_m) for each in names.items()
        ]
        chances = anonymous.count_probability if anonymous else [1.0] * bool(names)

        residuals_db = reporting.mean_residuals_db(outcomes)
        scene = reporting.path_loss(anonymous, names)
        sensor_count = max(outcome.sensors for outcome in outcomes.values())
        scattered = scene is not None and state.health.judge(
            residuals_db, saturated, scene.shadowing_db, sensor_count
        )
        set_aside = state.health.set_aside()
        state.health.forget(len(self._area.sensors))
        state.learned.forget(len(self._area.sensors))
        sensors = heard.reports(residuals_db, saturated | set_aside)
        return Report(
            window.start_s,
            window.end_s,
            *reporting.verdict(anonymous, names, outcomes, scattered),
            notes=reporting.notes(sensors, names, outcomes),
            transmitters=tuple(transmitters),
            count_probability=dict(enumerate(chances, start=len(names))),
            alpha=scene.alpha if scene else None,
            attenuation_db_per_km=scene.attenuation_db_per_km if scene else None,
            shadowing_db=scene.shadowing_db if scene else None,
            sensors=sensors,
            sensors_used=len(residuals_db.keys() - set_aside.keys()),
            warm=warm,
            next_id=state.tracks.next_id,
        )

    def snapshot(self) -> dict[str, Any]:
        """All that is carried from window to window, as JSON values."""
        return {
            **stored.dump(self._state),
            "anchor": stored.dump(self._layout.anchor),
            "anonymous": self._anonymous.snapshot(),
            "named": {name: stream.snapshot() for name, stream in self._named.items()},
        }

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        """Raises KeyError, TypeError or ValueError on a corrupt snapshot, and changes nothing."""
        state = stored.load(_State, snapshot)
        change = self._layout.change_since(stored.load(Anchor, snapshot["anchor"]))
        if change.edited:
            state.learned.gains.clear()  # the site file may now give them
        for track in state.tracks.tracks:
            if any(change.shift_m):
                track.fix.shift(*change.shift_m)
                track.course = Course.start(track.fix, state.span_m)

        def restored(part: Mapping[str, Any], name: str | None) -> Stream:
            stream = self._new_stream(state, name)
            stream.restore(part, change)
            if name is not None and stream.finding and len(stream.finding.scene.fixes) != 1:
                raise ValueError("a name has one place")
            return stream

        anonymous = restored(snapshot["anonymous"], None)
        parts = stored.load(dict[str, Any], snapshot["named"])
        named = {name: restored(part, name) for name, part in parts.items()}
        # A state file may list the names in any order.
        self._named = dict(sorted(named.items(), key=lambda item: (item[1].heard_s, item[0])))
        self._state, self._anonymous = state, anonymous

    def resume(self, report: Report) -> None:
        """Goes on from a published report. What was learned before, if anything, is kept."""
        state = self._state
        state.tracks.next_id = max(state.tracks.next_id, report.next_id)
        if report.alpha is None or report.attenuation_db_per_km is None:
            return
        time_s = self._advance(report.start_s)
        path_loss = report.alpha, report.attenuation_db_per_km, report.shadowing_db or 0.0
        anonymous = [each for each in report.transmitters if not each.named]
        state.tracks.resume(time_s, anonymous, state.span_m)
        if report.transmitters:
            state.learned.path_loss.resume(time_s, report.alpha, report.attenuation_db_per_km)
        if anonymous or not report.transmitters:
            fixes = [Fix.from_transmitter(each) for each in anonymous]
            self._anonymous.resume(time_s, Scene(fixes, *path_loss))
        for each in report.transmitters:
            if each.named:
                scene = Scene([Fix.from_transmitter(each)], *path_loss)
                self._stream_of(each.id).resume(time_s, scene)

    def _silence(self, window: Window) -> Report:
        """Names are still listed: most of them report far less often than once a window."""
        time_s = self._clock_s(window.start_s)
        names = self._located_names(time_s)
        span_m, scene = self._state.span_m, reporting.path_loss(None, names)
        return Report(
            window.start_s,
            window.end_s,
            Status.NO_SAMPLES,
            "no sensor reported in this window",
            transmitters=tuple(
                reporting.named_transmitter(*each, time_s, span_m) for each in names.items()
            ),
            count_probability={len(names): 1.0} if names else {},
            alpha=scene.alpha if scene else None,
            attenuation_db_per_km=scene.attenuation_db_per_km if scene else None,
            shadowing_db=scene.shadowing_db if scene else None,
            next_id=self._state.tracks.next_id,
        )

    def _clock_s(self, start_s: float) -> float:
        state = self._state
        if state.last_start_s is None:
            return start_s
        gap_s = start_s - state.last_start_s
        return state.clock_s + (gap_s if gap_s > 0 else self._area.window_s)

    def _advance(self, start_s: float) -> float:
        state, time_s = self._state, self._clock_s(start_s)
        state.tracks.pause(time_s - state.clock_s, self._area.window_s, state.span_m)
        if state.last_start_s is not None:
            state.learned.age(time_s - state.clock_s)
        state.clock_s, state.last_start_s = time_s, start_s
        oldest_s = self._oldest_name_s(time_s)
        self._named = {name: each for name, each in self._named.items() if each.heard_s >= oldest_s}
        return time_s

    def _oldest_name_s(self, time_s: float) -> float:
        return time_s - max(self._area.name_expiry_s, 1.5 * self._area.window_s)

    def _located_names(self, time_s: float) -> dict[str, Finding]:
        oldest_s = self._oldest_name_s(time_s)
        findings = ((name, self._named[name].finding) for name in sorted(self._named))
        return {name: each for name, each in findings if each and each.time_s >= oldest_s}

    def _follow(
        self, window: Window, time_s: float, set_aside: Mapping[str, Health]
    ) -> dict[str | None, Outcome]:
        outcomes: dict[str | None, Outcome] = {}
        if window.anonymous:
            outcomes[None] = self._anonymous.follow(time_s, window.anonymous, set_aside)
        for name, readings in window.named.items():
            outcomes[name] = self._stream_of(name).follow(time_s, readings, set_aside)
        return outcomes

    def _track(self, time_s: float, outcome: Outcome | None) -> Finding | None:
        """What holds now of the anonymous transmitters, if anything does."""
        finding = self._anonymous.finding
        if finding is None:
            return None
        if outcome is None:  # the window has only names
            return None if self._anonymous.lapsed(time_s) else finding
        if outcome.residuals_db is None:
            return None
        self._state.tracks.update(time_s, finding.scene.fixes, self._state.span_m)
        return finding

    def _stream_of(self, name: str) -> Stream:
        stream = self._named.pop(name, None) or self._new_stream(self._state, name)
        if len(self._named) >= limits.NAMES_PER_AREA:
            del self._named[next(iter(self._named))]  # the one that has been quiet longest
        self._named[name] = stream
        return stream

    def _new_stream(self, state: _State, name: str | None) -> Stream:
        locator: Locator
        if self._maps:
            locator = self._maps.locator(named=name is not None)
        elif name is not None:
            locator = NamedLocator(name, self._layout, state.learned, self._surveyed_dbm)
        else:
            locator = AnonymousLocator(
                self._layout, state.learned, state.health, self._surveyed_dbm
            )
        return Stream(locator, self._layout.longest_silence_s)
