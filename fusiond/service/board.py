"""What the daemon knows right now. The event loop writes it; /metrics and /api only read it."""

from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from fusiond.config.site import Area, Bounds, Site
from fusiond.site.health import Health
from fusiond.tracking.logbook import Transmission
from fusiond.tracking.report import Report, Status, Waypoint
from fusiond.windows.samples import Reason, Rejection

TRAIL_WINDOWS = 60
FILES = ("state", "recording", "history")
NEWCOMER_SLOTS, NEWCOMER_S = 16, 300.0
DURATION_BUCKETS_S = (0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1.0, 5.0)


@dataclass(slots=True)
class Durations:
    """A histogram: `counts` has one entry a bucket, not cumulative, and one for the rest."""

    counts: list[int] = field(default_factory=lambda: [0] * (len(DURATION_BUCKETS_S) + 1))
    total_s: float = 0.0

    def observe(self, duration_s: float) -> None:
        self.counts[bisect_left(DURATION_BUCKETS_S, duration_s)] += 1
        self.total_s += duration_s


@dataclass(slots=True)
class SensorView:
    x_m: float
    y_m: float
    listed: bool
    heard_s: float | None = None  # the end of the last window that held a sample of it
    rss_dbm: float | None = None
    residual_db: float | None = None
    health: Health = Health.SILENT
    drift_db: float | None = None
    clock_skew_s: float | None = None  # how far ahead its clock is, while that loses its samples


@dataclass(slots=True)
class AreaView:
    area: Area
    samples_used: int = 0
    rejected: Counter[Reason] = field(default_factory=Counter)
    last_rejections: dict[Reason, tuple[float, Rejection]] = field(default_factory=dict)  # when
    unknown_sensors: dict[str, float] = field(default_factory=dict)  # the latest few, and when
    sensors: dict[str, SensorView] = field(default_factory=dict)  # all listed; unlisted ones expire
    windows: Counter[Status] = field(default_factory=Counter)
    windows_skipped: int = 0
    tracks_started: int = 0
    on_air: Mapping[str, Transmission] = field(default_factory=dict)  # by id
    transmissions: Counter[str] = field(default_factory=Counter)  # by channel, with few of those
    bounds_m: Bounds | None = None  # in which transmitters were last sought
    first_heard: int = 0
    # Transmitters that were heard for the first time, with when, by slots that are taken in turn.
    newcomers: dict[int, tuple[float, Transmission]] = field(default_factory=dict)
    solve_durations: Durations = field(default_factory=Durations)
    publish_delays: Durations = field(default_factory=Durations)  # from closing to the outbox
    report: Report | None = None
    message: dict[str, Any] | None = None  # that report, as it was published
    solved: tuple[float, dict[str, Any]] | None = None  # the latest solved one, and when
    trails: dict[str, deque[tuple[float, float]]] = field(default_factory=dict)  # x, y by id
    routes: dict[str | None, Sequence[Waypoint]] = field(default_factory=dict)  # as in a report
    rival_seen_s: float | None = None  # when another instance last published this area; expires
    truth: list[tuple[str, float, float]] | None = None  # name, x, y; only the demo knows it


@dataclass(slots=True)
class Board:
    site: Site
    areas: dict[str, AreaView] = field(default_factory=dict)  # those that this instance runs
    solver_loaded: bool = False
    broker_connected: bool = False
    broker_problem: str | None = None  # plain words; also set if a subscription was refused
    broker_connections: int = 0
    outbox_length: int = 0
    estimates_dropped: int = 0  # pushed out of a full outbox
    write_failures: Counter[str] = field(default_factory=Counter)  # by each of FILES
    reload_failed: bool = False

    @property
    def ready(self) -> bool:
        return self.solver_loaded and self.broker_connected and self.broker_problem is None
