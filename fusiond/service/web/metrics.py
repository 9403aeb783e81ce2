"""The board in Prometheus's text format, read at scrape time.

So ingest pays nothing for metrics, and the series of whatever has left are simply not there.
The lines are written here, as prometheus_client's writer takes ten times as long for each and
cannot be paused. The library describes the process, and its parser checks these lines in the tests.
"""

import math
from collections.abc import Iterator
from itertools import accumulate, islice

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from fusiond.service.board import DURATION_BUCKETS_S, FILES, NEWCOMER_S, AreaView, Board, Durations
from fusiond.service.web.catalogue import HISTOGRAM, METRICS
from fusiond.service.web.labels import Labels
from fusiond.service.web.pacing import paced
from fusiond.service.web.places import lat_lon
from fusiond.tracking.report import Report, Status, Transmitter
from fusiond.version import __version__
from fusiond.windows.samples import Reason

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_SERIES_AT_A_TIME = 200

Series = tuple[str, str, float | None]  # name, labels as written, and the value if there is one


class Collector:
    def __init__(self, board: Board, started_s: float) -> None:
        self._board = board
        self._started_s = started_s
        self._labels: dict[str, tuple[Labels, Labels]] = {}  # transmitters and sensors, by area
        self._process = CollectorRegistry()
        ProcessCollector(registry=self._process)

    async def scrape(self, now_s: float) -> bytes:
        families: dict[str, list[str]] = {}
        lines: dict[str, list[str]] = {}  # by a series' name, its family's lines
        for name, (kind, meaning) in METRICS.items():
            families[name] = [f"# HELP fusiond_{name} {meaning}\n# TYPE fusiond_{name} {kind}\n"]
            for suffix in ("_bucket", "_sum", "_count") if kind == HISTOGRAM else ("",):
                lines[name + suffix] = families[name]
        series = self._series(now_s)
        async for some in paced(iter(lambda: list(islice(series, _SERIES_AT_A_TIME)), [])):
            for name, labels, value in some:
                if value is not None and math.isfinite(value):
                    braced = f"{{{labels}}}" if labels else ""
                    lines[name].append(f"fusiond_{name}{braced} {value}\n")
        text = "".join("".join(family) for family in families.values() if len(family) > 1)
        return text.encode(errors="replace") + generate_latest(self._process)

    def _series(self, now_s: float) -> Iterator[Series]:
        """The board may change between any two series, so what is looped over is a copy."""
        yield from _instance(self._board)
        views = dict(self._board.areas)
        known = self._labels
        self._labels = known = {name: known.get(name) or (Labels(), Labels()) for name in views}
        for name, view in views.items():
            area = _label("area", name)
            transmitters, sensors = known[name]
            yield from _counters(view, area)
            if view.report:
                yield from _estimate(view, view.report, area, transmitters)
            yield from _newcomers(view, area, now_s)
            yield from _sensors(view, area, sensors, now_s, self._started_s)


def _label(name: str, value: str) -> str:
    escaped = value.replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")
    return f'{name}="{escaped}"'


def _instance(board: Board) -> Iterator[Series]:
    yield "build_info", _label("version", __version__), 1
    yield "ready", "", int(board.ready)
    yield "broker_connected", "", int(board.broker_connected)
    yield "broker_connections_total", "", board.broker_connections
    yield "outbox_estimates", "", board.outbox_length
    yield "estimates_dropped_total", "", board.estimates_dropped
    yield "reload_failed", "", int(board.reload_failed)
    for file in FILES:
        yield "write_failures_total", f'file="{file}"', board.write_failures[file]


def _counters(view: AreaView, area: str) -> list[Series]:
    """Taken in one go, so that they add up. Zeros too, or `increase` would miss the first event."""
    return [
        ("samples_total", area, view.samples_used),
        *(("samples_rejected_total", f'{area},reason="{r}"', view.rejected[r]) for r in Reason),
        *(("windows_total", f'{area},status="{s}"', view.windows[s]) for s in Status),
        ("windows_skipped_total", area, view.windows_skipped),
        ("tracks_started_total", area, view.tracks_started),
        *(
            ("transmissions_total", f"{area},{_label('channel', channel)}", count)
            for channel, count in {"": 0, **view.transmissions}.items()
        ),
        ("new_transmitters_total", area, view.first_heard),
        ("area_contested", area, int(view.rival_seen_s is not None)),
        *_histogram("solve_duration_seconds", area, view.solve_durations),
        *_histogram("publish_delay_seconds", area, view.publish_delays),
    ]


def _histogram(name: str, area: str, durations: Durations) -> Iterator[Series]:
    totals = list(accumulate(durations.counts))
    for edge, total in zip((*DURATION_BUCKETS_S, "+Inf"), totals, strict=True):
        yield f"{name}_bucket", f'{area},le="{edge}"', total
    yield f"{name}_sum", area, durations.total_s
    yield f"{name}_count", area, totals[-1]


def _estimate(view: AreaView, report: Report, area: str, labels: Labels) -> Iterator[Series]:
    yield "transmitters", area, len(report.transmitters)
    yield "count_probability", area, max(report.count_probability.values(), default=None)
    yield "path_loss_exponent", area, report.alpha
    yield "attenuation_db_per_km", area, report.attenuation_db_per_km
    yield "shadowing_db", area, report.shadowing_db
    yield "sensors_used", area, report.sensors_used
    yield "channels", area, report.channels
    yield "busy_channels", area, report.busy_channels
    transmitters = {(each.id, each.named): each for each in report.transmitters}
    for key, value in labels.assign(transmitters).items():
        transmitter = transmitters[key]
        which = f"{area},{_label('transmitter', value)}"
        yield (
            "transmitter_info",
            f"{which},{_channel(view, transmitter)},{_label('zone', transmitter.zone or '')}",
            1,
        )
        yield from _position("transmitter", which, view, transmitter.x_m, transmitter.y_m)
        yield "transmitter_power_dbm", which, transmitter.power_dbm
        yield "transmitter_error_meters", which, transmitter.ellipse.major_m


def _channel(view: AreaView, transmitter: Transmitter) -> str:
    channel = transmitter.channel or ""
    return _label("channel", channel if not channel or channel in view.transmissions else "#other")


def _newcomers(view: AreaView, area: str, now_s: float) -> Iterator[Series]:
    for slot, (heard_s, transmission) in list(view.newcomers.items()):
        if abs(now_s - heard_s) < NEWCOMER_S:
            found = transmission.transmitter
            which = f'{area},slot="{slot}",{_channel(view, found)}'
            yield from _position("new_transmitter", which, view, found.x_m, found.y_m)


def _sensors(
    view: AreaView, area: str, labels: Labels, now_s: float, started_s: float
) -> Iterator[Series]:
    sensors = dict(view.sensors)
    unlisted = labels.assign((name, True) for name, each in sensors.items() if not each.listed)
    for name, sensor in sensors.items():
        which = f"{area},{_label('sensor', unlisted.get((name, True), name))}"
        age_s = now_s - (started_s if sensor.heard_s is None else sensor.heard_s)
        yield from _position("sensor", which, view, sensor.x_m, sensor.y_m)
        yield "sensor_level_dbm", which, sensor.rss_dbm
        yield "sensor_residual_db", which, sensor.residual_db
        yield "sensor_drift_db", which, sensor.drift_db
        yield "sensor_age_seconds", which, round(max(age_s, 0.0), 3)
        yield "sensor_health", f'{which},health="{sensor.health}"', 1
        yield "sensor_clock_skew_seconds", which, sensor.clock_skew_s


def _position(kind: str, which: str, view: AreaView, x_m: float, y_m: float) -> Iterator[Series]:
    yield f"{kind}_x_meters", which, x_m
    yield f"{kind}_y_meters", which, y_m
    if view.area.origin:
        lat, lon = lat_lon(view.area.origin, x_m, y_m)
        yield f"{kind}_latitude_degrees", which, lat
        yield f"{kind}_longitude_degrees", which, lon
