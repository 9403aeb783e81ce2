"""The sensors that a stream has heard from, with a column for each.

A receiver that moves or turns gets a further column, a *waypoint*, wherever its shadowing is new.
Waypoints lie close together round the loudest one, and far apart elsewhere.

A reading stands until the sensor's next is overdue, so sensors that report in turn are solved
together. A sensor is stuck once its run of equal levels is too unlikely, given how often the
area's links repeat theirs. One that keeps as calm as a floor while others change is on its floor.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fusiond import limits
from fusiond.arrays import Flags, Floats, Indices
from fusiond.compiled.compiling import brief_entry, kernel
from fusiond.config.site import HELD_INTERVALS
from fusiond.model.units import DB_PER_NEPER, NEPERS_PER_DB
from fusiond.site.calibration import SESSION_GAP_S
from fusiond.site.site import SiteModel
from fusiond.tracking.filter.weighing import fading_density
from fusiond.tracking.report import Waypoint
from fusiond.windows.window import Readings

# Rows of the table. LAST is the last reading in dBm, and STEP its change. REPEATS is in nats,
# and so is CALM, which is for a bare floor at the level CALM_DBM.
X, Y, Z, BEARING, HEARD_S, INTERVAL_S, LAST, STEP, REPEATS, CALM, CALM_DBM = range(11)
POSE = slice(X, HEARD_S)
_BLANK = np.array([0, 0, 0, math.nan, -1e17, 0, math.nan, math.nan, 0, 0, math.nan])

_STUCK_NATS = 20.0
_WHOLE_NUMBER_NATS = 0.7  # such levels repeat by chance, and far more on one sensor than another
_AT_FLOOR_DB = 3.0  # so near the lowest level, and its own prediction, a sensor may keep still
_BARE_NATS, _MOST_CALM_NATS = 9.0, 2.5  # in all, and from one reading
_CALM_DB2, _RESTLESS_DB2 = (
    0.6**2,
    1.9**2,
)  # the mean square of a floor's steps, and the least of a signal's
_SPARE = 32  # sensors that are kept although they have not been heard of late
_WAYPOINT_SHARE, _WAYPOINT_M = 0.06, (1.0, 15.0)  # of the distance from the loudest, and the least
_SAME_BEARING_DEG = 7.5


class Reception(NamedTuple):
    """One window, by column. NaN: it has none."""

    readings: Floats  # ln of mW
    products: Floats  # of a reading's step and the step before
    floors: Floats | None  # ln of mW, as the samples gave them


@dataclass(slots=True)
class Sensors:
    names: tuple[str, ...] = ()
    table: Floats = field(default_factory=lambda: np.empty((len(_BLANK), 0)))

    def __post_init__(self) -> None:
        if (
            self.table.shape != (len(_BLANK), len(self.names))
            or np.isnan(self.table[[X, Y, Z, HEARD_S]]).any()
        ):
            raise ValueError("the sensors' table does not match their names")

    def admit(self, readings: Readings) -> tuple[Indices, Floats, list[int]]:
        """Each reading's column and level, and for each new column its sensor's last one, or -1."""
        if readings.poses is None and readings.sensors == self.names:
            self.table[:BEARING] = readings.positions_m.T
            return np.arange(len(self.names)), readings.rss_dbm, []
        latest, parents = self.latest(), list[int]()
        poses = [] if readings.poses is None else readings.poses.tolist()
        posed = {int(pose[0]) for pose in poses}
        rows = zip(readings.positions_m.tolist(), readings.rss_dbm.tolist(), strict=True)
        poses += [
            (row, *xyz[:2], math.nan, dbm)
            for row, (xyz, dbm) in enumerate(rows)
            if row not in posed
        ]
        levels_dbm: dict[int, list[float]] = {}
        for row, x_m, y_m, bearing_deg, rss_dbm in poses:
            name, z_m = readings.sensors[row := int(row)], readings.positions_m.item(row, 2)
            column = latest.get(name, -1)
            if column >= 0 and row in posed:
                column = self._waypoint_near(name, x_m, y_m, bearing_deg)
            if column < 0:
                parents.append(latest.get(name, -1))
                self.names, column = (*self.names, name), len(self.names)
                self.table = np.column_stack([self.table, _BLANK])
                self.table[POSE, column] = x_m, y_m, z_m, bearing_deg
                self.table[CALM:, column] = self.table[CALM:, parents[-1]]
            elif row not in posed:
                self.table[:BEARING, column] = x_m, y_m, z_m
            latest[name] = column
            levels_dbm.setdefault(column, []).append(rss_dbm)
        means_dbm = [sum(each) / len(each) for each in levels_dbm.values()]
        return np.array([*levels_dbm], dtype=np.intp), np.array(means_dbm), parents

    def latest(self) -> dict[str, int]:
        """Each sensor's column."""
        if not self.has_route():
            return dict(zip(self.names, range(len(self.names)), strict=True))
        return {self.names[k]: k for k in self.table[HEARD_S].argsort(kind="stable").tolist()}

    def has_route(self) -> bool:
        return len(set(self.names)) < len(self.names)

    def past_waypoints(self) -> Flags:
        past = np.ones(len(self.names), dtype=bool)
        past[list(self.latest().values())] = False
        return past

    def _waypoint_near(self, name: str, x_m: float, y_m: float, bearing_deg: float) -> int:
        own = np.flatnonzero([each == name for each in self.names])
        gaps = self._gaps(own, np.array([x_m + 1j * y_m]), np.array([bearing_deg]))[0]
        return int(own[gaps.argmin()]) if gaps.min() < 1 else -1

    def _gaps(self, columns: Indices, others: np.ndarray, bearings_deg: Floats) -> Floats:
        """From each of the other poses to each of these waypoints, in units of its reach."""
        table = self.table
        places = table[X] + 1j * table[Y]
        distances_m = abs(places - places[np.nan_to_num(table[LAST], nan=-1e9).argmax()])
        least_m = min(max(_WAYPOINT_SHARE * distances_m.max(), _WAYPOINT_M[0]), _WAYPOINT_M[1])
        reaches_m = np.maximum(_WAYPOINT_SHARE * distances_m[columns], least_m)
        turns_deg = abs((table[BEARING, columns] - bearings_deg[:, None] + 180) % 360 - 180)
        gaps: Floats = np.fmax(
            abs(places[columns] - others[:, None]) / reaches_m, turns_deg / _SAME_BEARING_DEG
        )
        return gaps

    def receive(
        self,
        site: SiteModel,
        readings: Readings,
        columns: Indices,
        levels_dbm: Floats,
        residuals_db: Floats,
    ) -> Reception:
        heard, learned = np.full((2, len(self.names)), np.nan), site.learned
        longest_s = float(site.area.longest_silence_s)
        learned.repeats = _receive(
            self.table,
            columns,
            levels_dbm,
            residuals_db,
            site.time_s,
            longest_s,
            learned.repeats,
            heard,
        )
        floors = None
        if readings.floors_dbm is not None:
            by_name = dict(zip(readings.sensors, readings.floors_dbm.tolist(), strict=True))
            floors = np.full(len(self.names), np.nan)
            floors[columns] = [by_name[self.names[k]] * NEPERS_PER_DB for k in columns.tolist()]
        return Reception(heard[0], heard[1], floors)

    def bare(self) -> Flags:
        bare: Flags = self.table[CALM] > _BARE_NATS
        return bare

    def stuck(self) -> Flags:
        stuck: Flags = self.table[REPEATS] > _STUCK_NATS
        return stuck

    def current(self, time_s: float, longest_s: float) -> Flags:
        """Whether each one's last reading still stands."""
        silences_s, intervals_s = time_s - self.table[HEARD_S], self.table[INTERVAL_S]
        if (fresh := silences_s == 0).all():
            return fresh  # type: ignore[no-any-return]
        known_s = sorted(filter(None, intervals_s.tolist()))
        usual_s = known_s[len(known_s) // 2] if known_s else longest_s
        turns = silences_s / np.where(intervals_s > 0, intervals_s, usual_s)
        held, waiting = (silences_s <= longest_s) & (turns <= [[HELD_INTERVALS], [0.99]])
        # When most sensors miss their turn at once, that is no lost packet.
        current: Flags = waiting if fresh.any() and held.sum() > 2 * waiting.sum() else held
        return current

    def worth_keeping(self, time_s: float, longest_s: float, telling: Flags) -> Flags:
        """`telling` says where the evidence of a source that is on still holds."""
        silences_s, past = time_s - self.table[HEARD_S], self.past_waypoints()
        kept: Flags = ~past | (telling & (silences_s <= SESSION_GAP_S))
        gone = np.flatnonzero(~past & (silences_s > longest_s))
        kept[gone[silences_s[gone].argsort(kind="stable")][_SPARE:]] = False
        route = np.flatnonzero(kept & past)
        if len(route) >= limits.WAYPOINTS_PER_ROUTE:  # those with the nearest neighbours give way
            places = self.table[X, route] + 1j * self.table[Y, route]
            gaps = self._gaps(route, places, self.table[BEARING, route])
            gaps[np.tril_indices(len(gaps))] = np.inf
            for _ in range(len(route) - 3 * limits.WAYPOINTS_PER_ROUTE // 4):
                older = gaps.argmin() // len(gaps)
                kept[route[older]], gaps[older], gaps[:, older] = False, np.inf, np.inf
        return kept

    def keep(self, columns: Indices) -> None:
        self.names, self.table = (
            tuple(self.names[k] for k in columns),
            self.table.take(columns, axis=1),
        )

    def route(self) -> list[Waypoint]:
        """The oldest first."""
        order = self.table[HEARD_S].argsort(kind="stable").tolist()
        rows, names = self.table[[X, Y, BEARING, LAST]].T.tolist(), self.names
        mobile = {names[k] for k in np.flatnonzero(self.past_waypoints()).tolist()}
        return [
            Waypoint(
                names[k],
                rows[k][0],
                rows[k][1],
                None if math.isnan(rows[k][2]) else rows[k][2],
                rows[k][3],
            )
            for k in order
            if names[k] in mobile
        ]


@kernel
def _note_calm(table: Floats, columns: Indices, levels_dbm: Floats) -> None:
    """A sequential test of each step: a floor's, or like those of the sensors that change?"""
    sizes_db = changing = 0.0
    for row in range(len(columns)):
        size_db = abs(levels_dbm[row] - table[CALM_DBM, columns[row]])
        if size_db > 0:
            weight = size_db**2 / (size_db**2 + 4 * _CALM_DB2)
            sizes_db, changing = sizes_db + weight * min(size_db, 8.0), changing + weight
    usual_db2 = (sizes_db / (changing + 0.5)) ** 2
    for row in range(len(columns)):
        k = columns[row]
        step_db = abs(levels_dbm[row] - table[CALM_DBM, k])
        odds = fading_density(-step_db, _CALM_DB2) / fading_density(
            -step_db, max(usual_db2, _RESTLESS_DB2)
        )
        nats = min(math.log(odds + 1e-9), _MOST_CALM_NATS * (usual_db2 > _RESTLESS_DB2))
        table[CALM, k] = (
            min(max(table[CALM, k] + nats, 0.0), 1.2 * _BARE_NATS) if step_db >= 0 else 0.0
        )
        table[CALM_DBM, k] = levels_dbm[row]


@brief_entry
def _receive(
    table: Floats,
    columns: Indices,
    levels_dbm: Floats,
    residuals_db: Floats,
    time_s: float,
    longest_s: float,
    repeats: float,
    heard: Floats,
) -> float:
    """Returns the share of repeats, brought up to date."""
    _note_calm(table, columns, levels_dbm)
    lowest_dbm = math.inf
    for level_dbm in levels_dbm:
        lowest_dbm = min(lowest_dbm, level_dbm)
    for row in range(len(columns)):
        k, level_dbm = columns[row], levels_dbm[row]
        gap_s, table[HEARD_S, k] = time_s - table[HEARD_S, k], time_s
        # Quick to lengthen and slow to shorten: scanners report in bursts.
        interval_s = max(gap_s, table[INTERVAL_S, k] + 0.1 * (gap_s - table[INTERVAL_S, k]))
        table[INTERVAL_S, k] = interval_s * (gap_s <= longest_s)
        step_db = level_dbm - table[LAST, k] if gap_s <= longest_s else math.nan
        if step_db == step_db and table[REPEATS, k] <= _STUCK_NATS:
            repeats += ((step_db == 0) - repeats) / (5 * max(len(columns), 6))
        if level_dbm != table[LAST, k]:
            table[REPEATS, k] = 0.0
        elif repeats < 0.5 and not (
            level_dbm < lowest_dbm + _AT_FLOOR_DB
            and abs(residuals_db[k]) < _AT_FLOOR_DB
            and len(columns) > 1
        ):
            nats = -math.log(repeats + 1e-3)
            table[REPEATS, k] += min(nats, _WHOLE_NUMBER_NATS) if level_dbm % 1 == 0 else nats
        if table[REPEATS, k] <= _STUCK_NATS:
            heard[0, k] = level_dbm * NEPERS_PER_DB
            heard[1, k] = step_db * table[STEP, k] / DB_PER_NEPER**2
        table[LAST, k], table[STEP, k] = level_dbm, step_db
    return repeats
