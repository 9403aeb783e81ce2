"""A recording and its truth, joined and laid out as flat arrays.

A *scene* is one stream of one window. An *emission* is a transmitter in a scene, a *reading* is a
sensor in a scene, and a *link* joins an emission to a reading. A silent scene has no links.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusiond.config.site import Area
from fusiond.errors import InputError
from fusiond.estimator.problem import Floats
from fusiond.knowledge.calibration import SESSION_GAP_S
from fusiond.tracking.scoring import TruePlace
from fusiond.windows.batch import window_index
from fusiond.windows.window import Readings, Window

Indices = NDArray[np.intp]

_MOST_READINGS = 200_000  # a longer recording is thinned evenly
_MOST_SESSIONS = 12
_FEWEST_SENSORS = 3
_SPOTS_A_SIDE = 70


class Visit(NamedTuple):
    window: Window
    truth: Sequence[TruePlace]


@dataclass(frozen=True, slots=True, eq=False)
class Survey:
    area: Area
    visits: list[Visit]
    sensors: list[str]
    sensor_places_m: Floats  # (K, 2); NaN for one that moves
    names: list[str]  # of the transmitters
    extent_m: float  # the longer side of the box round the sensors
    visit_sessions: Indices

    emission_visits: Indices
    emission_names: Indices
    emission_places_m: Floats  # (E, 3)
    emission_powers_dbm: Floats  # NaN where the truth gives none

    reading_visits: Indices
    reading_sensors: Indices
    reading_places_m: Floats  # (R, 3)
    rss_dbm: Floats

    link_readings: Indices
    link_emissions: Indices

    @property
    def reading_sessions(self) -> Indices:
        return self.visit_sessions[self.reading_visits]

    @property
    def spot_m(self) -> float:
        """Places nearer to each other than this count as one."""
        return self.extent_m / _SPOTS_A_SIDE

    @property
    def nearest_m(self) -> float:
        """Neither an antenna's pattern nor the truth can be trusted nearer than this."""
        return self.spot_m / 3

    def spots(self) -> Floats:
        """(P, 2): the distinct places of the transmitters."""
        spots = groups(np.floor(self.emission_places_m[:, :2] / self.spot_m))
        return np.column_stack([means(spots, self.emission_places_m[:, axis]) for axis in (0, 1)])

    def reading_layouts(self) -> Indices:
        """By reading: a number for where the transmitters were. It is 0 in silence."""
        spots = groups(np.floor(self.emission_places_m[:, :2] / self.spot_m))
        marks = np.random.default_rng(0).uniform(1, 2, len(spots))[spots]
        totals = sums(self.link_readings, marks[self.link_emissions], len(self.rss_dbm))
        return groups(np.append(totals, 0))[:-1]

    def link_distances_m(self) -> Floats:
        offsets_m = (
            self.emission_places_m[self.link_emissions] - self.reading_places_m[self.link_readings]
        )
        distances_m: Floats = np.sqrt((offsets_m**2).sum(axis=1) + self.nearest_m**2)
        return distances_m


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


def join(
    windows: Iterable[Window], truth: Mapping[int, list[TruePlace]], area: Area
) -> list[Visit]:
    """The windows that have a truth."""
    visits: list[Visit] = []
    seen, stride, readings = 0, 1, 0
    for window in windows:
        places = truth.get(window_index(window.start_s, area.window_s))
        if places is None:
            continue
        if seen % stride == 0:
            visits.append(Visit(window, places))
            readings += _size(window)
        seen += 1
        if readings > _MOST_READINGS and len(visits) > 1:
            visits, stride = visits[::2], 2 * stride
            readings = sum(_size(visit.window) for visit in visits)
    if not visits:
        raise InputError(
            f"no window of area {area.name} has both samples and truth; do their times agree?"
        )
    return visits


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
    links_each, first_readings = (
        np.repeat(sizes, counts),
        np.repeat(np.cumsum(sizes) - sizes, counts),
    )
    link_emissions = np.repeat(np.arange(len(emitted)), links_each)
    shifts = first_readings - (np.cumsum(links_each) - links_each)
    reading_places_m = np.concatenate([readings.positions_m for _, readings, _ in scenes])
    emission_places_m = np.array(
        [(p.x_m, p.y_m, area.transmitter_z_m if p.z_m is None else p.z_m) for p in emitted]
    )
    centres_m = np.column_stack([means(reading_sensors, reading_places_m[:, a]) for a in (0, 1)])
    extent_m = float(np.ptp(centres_m, axis=0).max())
    extent_m = max(extent_m, float(np.ptp(emission_places_m, axis=0).max()) / 4, 1.0)
    strays_m2 = ((reading_places_m[:, :2] - centres_m[reading_sensors]) ** 2).sum(axis=1)
    centres_m[means(reading_sensors, strays_m2) > (extent_m / _SPOTS_A_SIDE / 2) ** 2] = np.nan
    return Survey(
        area=area,
        visits=visits,
        sensors=sensors.tolist(),
        sensor_places_m=centres_m,
        names=names.tolist(),
        extent_m=extent_m,
        visit_sessions=_sessions(np.array([visit.window.start_s for visit in visits])),
        emission_visits=np.repeat(scene_visits, counts),
        emission_names=emission_names,
        emission_places_m=emission_places_m,
        emission_powers_dbm=np.array([place.power_dbm for place in emitted], dtype=np.float64),
        reading_visits=np.repeat(scene_visits, sizes),
        reading_sensors=reading_sensors,
        reading_places_m=reading_places_m,
        rss_dbm=np.concatenate([readings.rss_dbm for _, readings, _ in scenes]),
        link_readings=np.arange(len(link_emissions)) + shifts[link_emissions],
        link_emissions=link_emissions,
    )


def _size(window: Window) -> int:
    return sum(len(each.sensors) for each in (window.anonymous, *window.named.values()) if each)


def _scenes(visits: list[Visit]) -> Iterator[tuple[int, Readings, list[TruePlace]]]:
    named = {name for visit in visits for name in visit.window.named}
    for index, (window, truth) in enumerate(visits):
        if window.anonymous:
            yield index, window.anonymous, [place for place in truth if place.name not in named]
        for place in truth:
            # A truth with no names can only mean the one name that there is.
            name = place.name or (next(iter(named)) if len(named) == 1 else "")
            if name in window.named and (place.name or not window.anonymous):
                yield index, window.named[name], [place]


def _sessions(starts_s: Floats) -> Indices:
    gaps_s = np.diff(starts_s, prepend=starts_s[0])
    longest = np.argsort(-gaps_s, kind="stable")[: _MOST_SESSIONS - 1]
    breaks = np.zeros(len(starts_s), np.intp)
    breaks[longest] = gaps_s[longest] > SESSION_GAP_S
    return np.cumsum(breaks)
