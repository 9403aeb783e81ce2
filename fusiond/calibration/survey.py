"""A recording and its truth, joined and laid out as flat arrays.

A *scene* is one stream of one window. An *emission* is a transmitter in a scene, a *reading* is a
sensor in a scene, and a *link* joins an emission to a reading. A silent scene has no links.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from fusiond.arrays import Floats
from fusiond.config.site import Area
from fusiond.errors import InputError
from fusiond.model.antennas import BEARING
from fusiond.model.storeys import Storeys
from fusiond.site.antennas import antennas_of
from fusiond.site.calibration import SESSION_GAP_S
from fusiond.site.structure import storeys_of
from fusiond.tracking.scoring import TruePlace
from fusiond.windows import window as pose
from fusiond.windows.window import Readings, Window

Indices = NDArray[np.intp]

_MOST_SESSIONS = 12
_FEWEST_SENSORS = 3
_SPOTS_A_SIDE = 70
_SPACINGS_A_SIDE, _NEIGHBOUR = 8.0, 3


class Visit(NamedTuple):
    window: Window
    truth: Sequence[TruePlace]


class Paths(NamedTuple):
    """From emissions to sensors."""

    emissions: Indices
    sensors: Indices
    sessions: Indices
    offsets_m: Floats  # (P, 2) of the transmitter from the sensor
    distances_m: Floats
    slabs: Floats
    antennas: Floats | None  # (P, 3) as the site file and the samples give them


@dataclass(frozen=True, eq=False)
class Survey:
    area: Area
    storeys: Storeys
    visits: list[Visit]
    sensors: list[str]
    sensor_positions_m: Floats  # (K, 3); the mean of one that moves
    sensor_places_m: Floats  # (K, 2); NaN for one that moves
    names: list[str]  # of the transmitters
    extent_m: float  # the longer side of the box round the sensors
    scale_m: float  # that, or less in a wide network, where a transmitter meets only a part
    visit_sessions: Indices

    emission_visits: Indices
    emission_names: Indices
    emission_places_m: Floats  # (E, 3)
    emission_powers_dbm: Floats  # NaN where the truth gives none

    reading_visits: Indices
    reading_sensors: Indices
    reading_places_m: Floats  # (R, 3)
    reading_bearings_deg: Floats  # NaN where the samples give none
    reading_packets: NDArray[np.bool_]  # it is of a name, and not of summed power
    rss_dbm: Floats

    link_readings: Indices
    link_emissions: Indices

    @property
    def session_count(self) -> int:
        return int(self.visit_sessions[-1]) + 1

    @cached_property
    def emission_storeys(self) -> Floats:
        return self.storeys.nearest(self.emission_places_m[:, 2])

    @cached_property
    def sensors_turning(self) -> NDArray[np.bool_]:
        return sums(self.reading_sensors, 1.0 * np.isfinite(self.reading_bearings_deg)) > 0

    @cached_property
    def links(self) -> Paths:
        rows = self.link_readings
        sensors = self.reading_sensors[rows]
        antennas = self.antennas_of(sensors, self.reading_bearings_deg[rows])
        return self.paths(self.link_emissions, sensors, self.reading_places_m[rows], antennas)

    def antennas_of(self, sensors: Indices, bearings_deg: Floats | None = None) -> Floats | None:
        turned_deg = np.where(self.sensors_turning, 0.0, np.nan)
        if (antennas := antennas_of(self.area, self.sensors, turned_deg)) is None:
            return None
        antennas = antennas[sensors]
        if bearings_deg is not None:
            np.copyto(antennas[:, BEARING], bearings_deg, where=np.isfinite(bearings_deg))
        return antennas

    def paths(
        self, emissions: Indices, sensors: Indices, positions_m: Floats, antennas: Floats | None
    ) -> Paths:
        offsets_m = self.emission_places_m[emissions] - positions_m
        return Paths(
            emissions,
            sensors,
            self.visit_sessions[self.emission_visits[emissions]],
            offsets_m[:, :2],
            np.sqrt((offsets_m**2).sum(axis=1) + self.nearest_m**2),
            np.abs(self.emission_storeys[emissions] - self.storeys.of(positions_m[:, 2])),
            antennas,
        )

    @property
    def reading_sessions(self) -> Indices:
        return self.visit_sessions[self.reading_visits]

    @property
    def spot_m(self) -> float:
        """Places nearer to each other than this count as one."""
        return self.scale_m / _SPOTS_A_SIDE

    @property
    def nearest_m(self) -> float:
        """Neither an antenna's pattern nor the truth can be trusted nearer than this."""
        return self.spot_m / 3

    def emission_spots(self, side_m: float | None = None) -> Indices:
        cells = np.floor(self.emission_places_m[:, :2] / (side_m or self.spot_m))
        return groups(cells, self.emission_storeys)

    def spots(self) -> Floats:
        """(P, 2): the distinct places of the transmitters."""
        spots = self.emission_spots()
        return np.column_stack([means(spots, self.emission_places_m[:, axis]) for axis in (0, 1)])

    def reading_layouts(self) -> Indices:
        """By reading: a number for where the transmitters were. It is 0 in silence."""
        spots = self.emission_spots()
        marks = np.random.default_rng(0).uniform(1, 2, len(spots))[spots]
        totals = sums(self.link_readings, marks[self.link_emissions], len(self.rss_dbm))
        return groups(np.append(totals, 0))[:-1]


def groups(*keys: NDArray[np.generic]) -> Indices:
    """Numbers the distinct rows of these columns from 0."""
    numbers = np.zeros(len(keys[0]), np.intp)
    for column in np.column_stack(keys).T:
        values, ranks = np.unique(column, return_inverse=True)
        numbers = np.unique(numbers * len(values) + ranks, return_inverse=True)[1]
    return numbers


def sums(group: Indices, values: Floats, size: int = 0) -> Floats:
    return np.bincount(group, values, size).astype(np.float64)


def means(group: Indices, values: Floats, weights: Floats | None = None) -> Floats:
    weights = np.ones(len(group)) if weights is None else weights
    return sums(group, weights * values) / np.maximum(sums(group, weights), 1e-300)


def by_group(group: Indices) -> Iterator[tuple[int, Indices]]:
    """Each number that occurs, and its rows in order."""
    order = np.argsort(group, kind="stable")
    numbers, firsts = np.unique(group[order], return_index=True)
    return zip(numbers.tolist(), np.split(order, firsts[1:]), strict=False)


def lay_out(area: Area, visits: list[Visit]) -> Survey:
    scenes = list(_scenes(visits))
    heard = {name for _, readings, places in scenes if places for name in readings.sensors}
    if not heard:
        raise InputError(
            f"no sample of area {area.name} was taken while a transmitter of the truth was on "
            "the air; if samples name their transmitter, the truth must use the same names"
        )
    if len(heard) < _FEWEST_SENSORS:
        raise InputError(
            f"only {len(heard)} sensors of area {area.name} heard the survey; "
            f"it takes {_FEWEST_SENSORS}"
        )
    sensors, reading_sensors = np.unique(
        [name for _, readings, _ in scenes for name in readings.sensors], return_inverse=True
    )
    emitted = [place for _, _, places in scenes for place in places]
    names, emission_names = np.unique([place.name for place in emitted], return_inverse=True)
    scene_visits = np.array([visit for visit, _, _ in scenes])
    sizes = np.array([len(readings.sensors) for _, readings, _ in scenes])
    counts = np.array([len(places) for _, _, places in scenes])
    links_each = np.repeat(sizes, counts)
    first_readings = np.repeat(np.cumsum(sizes) - sizes, counts)
    link_emissions = np.repeat(np.arange(len(emitted)), links_each)
    shifts = first_readings - (np.cumsum(links_each) - links_each)
    reading_places_m = np.concatenate([readings.positions_m for _, readings, _ in scenes])
    storeys = storeys_of(area)
    emission_places_m = np.array(
        [
            (place.x_m, place.y_m, _height_m(storeys, readings) if place.z_m is None else place.z_m)
            for _, readings, places in scenes
            for place in places
        ]
    )
    positions_m = np.column_stack([means(reading_sensors, axis) for axis in reading_places_m.T])
    centres_m = positions_m[:, :2].copy()
    extent_m = float(np.ptp(centres_m, axis=0).max())
    extent_m = max(extent_m, float(np.ptp(emission_places_m, axis=0).max()) / 4, 1.0)
    strays_m2 = ((reading_places_m[:, :2] - centres_m[reading_sensors]) ** 2).sum(axis=1)
    centres_m[means(reading_sensors, strays_m2) > (extent_m / _SPOTS_A_SIDE / 2) ** 2] = np.nan
    return Survey(
        area=area,
        storeys=storeys,
        visits=visits,
        sensors=sensors.tolist(),
        sensor_positions_m=positions_m,
        sensor_places_m=centres_m,
        names=names.tolist(),
        extent_m=extent_m,
        scale_m=min(extent_m, _SPACINGS_A_SIDE * _spacing_m(positions_m)),
        visit_sessions=_sessions(np.array([visit.window.start_s for visit in visits])),
        emission_visits=np.repeat(scene_visits, counts),
        emission_names=emission_names,
        emission_places_m=emission_places_m,
        emission_powers_dbm=np.array([place.power_dbm for place in emitted], dtype=np.float64),
        reading_visits=np.repeat(scene_visits, sizes),
        reading_sensors=reading_sensors,
        reading_places_m=reading_places_m,
        reading_bearings_deg=np.concatenate([_bearings_deg(each) for _, each, _ in scenes]),
        reading_packets=np.repeat(
            [x is not visits[n].window.anonymous for n, x, _ in scenes], sizes
        ),
        rss_dbm=np.concatenate([readings.rss_dbm for _, readings, _ in scenes]),
        link_readings=np.arange(len(link_emissions)) + shifts[link_emissions],
        link_emissions=link_emissions,
    )


def _height_m(storeys: Storeys, readings: Readings) -> float:
    """Of a transmitter on the storey of the sensor that hears it best."""
    storey = storeys.of(readings.positions_m[readings.rss_dbm.argmax(), 2:])
    return float(storeys.heights_m[int(storey[0])])


def _bearings_deg(readings: Readings) -> Floats:
    bearings_deg = np.full(len(readings.sensors), np.nan)
    if (poses := readings.poses) is not None:
        bearings_deg[poses[:, pose.ROW].astype(np.intp)] = poses[:, pose.BEARING]
    return bearings_deg


def _spacing_m(positions_m: Floats) -> float:
    masts_m = np.unique(positions_m[:, :2].round(), axis=0)
    return float(np.median(KDTree(masts_m).query(masts_m, [_NEIGHBOUR + 1])[0]))


def _scenes(visits: list[Visit]) -> Iterator[tuple[int, Readings, list[TruePlace]]]:
    named = {name for visit in visits for name in visit.window.named}
    for index, (window, truth) in enumerate(visits):
        if window.anonymous:
            yield index, window.anonymous, [place for place in truth if place.name not in named]
        for place in truth:
            if place.name in window.named:
                yield index, window.named[place.name], [place]


def _sessions(starts_s: Floats) -> Indices:
    gaps_s = np.diff(starts_s, prepend=starts_s[0])
    longest = np.argsort(-gaps_s, kind="stable")[: _MOST_SESSIONS - 1]
    breaks = np.zeros(len(starts_s), np.intp)
    breaks[longest] = gaps_s[longest] > SESSION_GAP_S
    return np.cumsum(breaks)
