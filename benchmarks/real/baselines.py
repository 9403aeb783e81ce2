"""What one would try first. Each is told the number of transmitters, and sees one window."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from scipy.optimize import least_squares

from fusiond.calibration.survey import Survey, Visit, groups, sums
from fusiond.estimator.problem import Floats
from fusiond.tracking.scoring import TruePlace
from fusiond.windows.window import Readings, Window

Method = Callable[[Readings, int], Floats]  # the (N, 2) places of N transmitters
Scene = tuple[Readings, list[TruePlace]]

_CELLS = 64
_POWER_STEPS_DB = np.linspace(-10, 10, 11)
_NEIGHBOURS = (1, 3, 5, 10, 20, 40)


def only_stream(visit: Visit) -> Readings:
    return visit.window.anonymous or next(iter(visit.window.named.values()))


def scenes(steps: Iterable[tuple[Window, Sequence[TruePlace] | None]]) -> Iterator[Scene]:
    """Each stream that has a truth. Where a lone sensor moves, each of its places is a sensor."""
    route: list[Readings] = []
    for window, truth in steps:
        summed, rest = window.anonymous, [x for x in truth or () if x.name not in window.named]
        yield from ((window.named[x.name], [x]) for x in truth or () if x.name in window.named)
        if summed and len(summed.sensors) == 1 and summed.poses is not None:
            route.append(summed)
            summed = _joined(route) if rest else None
        if summed and rest:
            yield summed, rest


def _joined(parts: list[Readings]) -> Readings:
    columns = zip(*((x.positions_m, x.rss_dbm, x.sample_counts) for x in parts), strict=True)
    return Readings(tuple(each.sensors[0] for each in parts), *map(np.concatenate, columns))


def strongest_sensor(readings: Readings, count: int) -> Floats:
    return readings.positions_m[np.argsort(-readings.rss_dbm)[:count], :2]


def centroid(readings: Readings, count: int) -> Floats:
    """Weighted by linear power, with each sensor in the group of the nearest of the strongest."""
    places_m, seeds_m = readings.positions_m[:, :2], strongest_sensor(readings, count)
    nearest = np.linalg.norm(places_m[:, None] - seeds_m, axis=2).argmin(axis=1)
    weights = 10 ** ((readings.rss_dbm - readings.rss_dbm.max()) / 10)
    return np.array(
        [
            np.average(places_m[group], axis=0, weights=weights[group]) if group.any() else seed_m
            for group, seed_m in zip(nearest == np.arange(count)[:, None], seeds_m, strict=True)
        ]
    )


class GridFit:
    """Least squares in dB on the log-distance model, over a grid, one transmitter after another.

    The exponent and the power are learned on the survey, and with `offsets` so are a gain and a
    floor for each sensor. The power is then free within 10 dB.
    """

    def __init__(self, survey: Survey, offsets: bool) -> None:
        links = np.bincount(survey.link_readings)[survey.link_readings] == 1
        rss_dbm = survey.rss_dbm[survey.link_readings[links]]
        sensors = survey.reading_sensors[survey.link_readings[links]]
        losses_db = 10 * np.log10(survey.links.distances_m[links])
        slope, self._power_dbm = np.polyfit(losses_db, rss_dbm, 1)
        self._alpha, self._nearest_m = -slope, survey.nearest_m
        self._height_m = np.median(survey.emission_places_m[:, 2])
        self._sensors: dict[str, tuple[float, float]] = {}
        if offsets:
            self._learn_sensors(survey.sensors, sensors, losses_db, rss_dbm)
        axes = np.linspace(*np.percentile(survey.spots(), [0, 100], axis=0), _CELLS).T
        self._grid_m = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2).astype(np.float32)

    def _learn_sensors(
        self, names: list[str], sensors: np.ndarray, losses_db: Floats, rss_dbm: Floats
    ) -> None:
        size, rows = len(names), np.arange(len(sensors))

        def misfits_db(values: Floats) -> Floats:
            signals_dbm = values[1 + sensors] - values[0] * losses_db
            floors_dbm = values[1 + size + sensors]
            return 10 * np.log10(10 ** (signals_dbm / 10) + 10 ** (floors_dbm / 10)) - rss_dbm

        pattern = np.zeros((len(rows), 1 + 2 * size), dtype=bool)
        pattern[:, 0] = pattern[rows, 1 + sensors] = pattern[rows, 1 + size + sensors] = True
        lows_dbm = [np.percentile([-200, *rss_dbm[sensors == k]], 5) for k in range(size)]
        start = [self._alpha, *[self._power_dbm] * size, *lows_dbm]
        fitted = least_squares(misfits_db, start, jac_sparsity=pattern, max_nfev=30).x
        self._alpha, self._power_dbm = fitted[0], np.median(fitted[1 : 1 + size])
        pairs = zip(fitted[1 : 1 + size] - self._power_dbm, fitted[1 + size :], strict=True)
        self._sensors = dict(zip(names, pairs, strict=True))

    def __call__(self, readings: Readings, count: int) -> Floats:
        known = [self._sensors.get(name, (0.0, -300.0)) for name in readings.sensors]
        gains_db, floors_dbm = np.array(known, np.float32).T[:, :, None]
        x_m, y_m, z_m = readings.positions_m.astype(np.float32).T[:, :, None]
        squares_m2 = (self._grid_m[:, 0] - x_m) ** 2 + (self._grid_m[:, 1] - y_m) ** 2
        squares_m2 += (z_m - self._height_m) ** 2 + self._nearest_m**2
        links = 10 ** ((gains_db + np.float32(self._power_dbm)) / 10)
        links = links * squares_m2 ** np.float32(-self._alpha / 2)  # (K, cells)
        scales = (10 ** (_POWER_STEPS_DB / 10)).astype(np.float32)
        rss_dbm = readings.rss_dbm.astype(np.float32)[:, None]
        cells, heard = [0] * count, np.zeros((count, len(links), 1), np.float32)
        for n in [*range(count)] * min(count, 2):
            heard[n] = 0
            others = 10 ** (floors_dbm / 10) + heard.sum(axis=0)
            costs = [
                ((10 * np.log10(s * links + others) - rss_dbm) ** 2).sum(axis=0) for s in scales
            ]
            step, cells[n] = np.unravel_index(np.argmin(costs), (len(scales), len(self._grid_m)))
            heard[n, :, 0] = scales[step] * links[:, cells[n]]
        return self._grid_m[cells].astype(np.float64)


def fingerprint_errors_m(survey: Survey, asked: Sequence[Scene]) -> Floats:
    """Of k-nearest-neighbour fingerprinting, for single transmitters.

    It is given every chance: the best of six values of k, on single windows or on each place's
    mean, with silent sensors left out or taken as weak, as judged on the windows that are scored.
    """
    names = np.array(survey.sensors)[~np.isnan(survey.sensor_places_m[:, 0])].tolist()
    known_dbm, known_m = _fingerprints(list(scenes(survey.visits)), names)
    asked_dbm, true_m = _fingerprints(asked, names)
    spots = groups(np.floor(known_m / survey.spot_m))
    candidates = []
    weak_dbm = np.nanmin(known_dbm)
    filled_dbm, asked_filled_dbm = (np.nan_to_num(x, nan=weak_dbm) for x in (known_dbm, asked_dbm))
    for sought_dbm, levels_dbm, places_m in (
        (asked_dbm, known_dbm, known_m),
        (asked_dbm, _mean_by(spots, known_dbm), _mean_by(spots, known_m)),
        (asked_filled_dbm, filled_dbm, known_m),
        (asked_filled_dbm, _mean_by(spots, filled_dbm), _mean_by(spots, known_m)),
    ):
        distances_db = _rms_differences(sought_dbm, levels_dbm)
        order = np.argsort(distances_db, axis=1)
        for k in _NEIGHBOURS:
            weights = 1 / (np.take_along_axis(distances_db, order[:, :k], axis=1)[..., None] + 1e-6)
            found_m = (weights * places_m[order[:, :k]]).sum(axis=1) / weights.sum(axis=1)
            candidates.append(np.linalg.norm(found_m - true_m, axis=1))
    return min(candidates, key=np.median)


def _fingerprints(its: Sequence[Scene], names: list[str]) -> tuple[Floats, Floats]:
    singles = [(readings, truth[0]) for readings, truth in its if len(truth) == 1]
    heard = [dict(zip(each.sensors, each.rss_dbm, strict=True)) for each, _ in singles]
    return (
        np.array([[levels.get(name, np.nan) for name in names] for levels in heard]),
        np.array([(place.x_m, place.y_m) for _, place in singles]),
    )


def _mean_by(group: np.ndarray, table: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.column_stack(
            [sums(group, np.nan_to_num(c)) / sums(group, ~np.isnan(c)) for c in table.T]
        )


def _rms_differences(one: Floats, other: Floats) -> Floats:
    """Over the sensors that both have, if they are at least half of those that `one` has."""
    has, other_has = 1.0 * ~np.isnan(one), 1.0 * ~np.isnan(other)
    one, other = np.nan_to_num(one), np.nan_to_num(other)
    squares = one**2 @ other_has.T + has @ (other**2).T - 2 * one @ other.T
    shared = has @ other_has.T
    enough = 2 * shared >= has.sum(axis=1, keepdims=True)
    return np.where(enough, np.sqrt(squares.clip(0) / shared.clip(1)), 1e6)
