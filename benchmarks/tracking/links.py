"""Cases of packets, storeys, antennas and moving receivers. Their baseline is the centroid."""

import math
import statistics
from collections.abc import Iterable
from typing import Any

import numpy as np

from benchmarks.real.baselines import centroid
from benchmarks.tracking.sites import Row, Scenario, field, simulate, solve, standing
from fusiond.estimator.ellipse import Ellipse
from fusiond.tracking.report import Report, Transmitter
from fusiond.tracking.scoring import Score, TruePlace, match
from fusiond.windows.window import Window

SECTORS = {
    "sensor_count": 4,
    "layout": "grid",
    "antenna": {"sectors": 4, "beamwidth_deg": 80},
    "alpha": 3.0,
    "attenuation_db_per_km": 0,
    "fixed_shadowing_db": 5,
    "gain_spread_db": 1,
    "ripple_db": 1,
}
ROOMS = {
    "bounds": [0, 0, 12, 9],
    "layout": "grid",
    "alpha": 2.5,
    "attenuation_db_per_km": 0,
    "correlation_m": 2,
    "gain_spread_db": 2,
    "decimals": 0,
    "noise_floor_dbm": -98,
    "samples_per_window": 2,
}
_POINT = Ellipse(0.0, 0.0, 0.0)

Run = list[tuple[Window, Report, list[TruePlace]]]


def tags(count: int, power_dbm: float, **keys: Any) -> dict[str, Any]:
    return {f"tag{n}": {"named": True, "power_dbm": power_dbm} | keys for n in range(count)}


def house(tag_count: int, storeys: int = 3) -> Scenario:
    """A node near each corner of each storey, and tags on all of them."""
    corners = (1, 1), (11, 2), (10, 8), (2, 7)
    sensors = {
        f"n{storey}{n}": {"x": x + 0.4 * storey, "y": y, "z": 2.8 * storey + 1.5}
        for storey in range(storeys)
        for n, (x, y) in enumerate(corners)
    }
    named = tags(tag_count, -55)
    for n, tag in enumerate(named.values()):
        tag["z"] = 2.8 * (n % storeys) + 1
    floors = {f"storey{n}": 2.8 * n for n in range(storeys)}
    keys = {"sensor_count": 0, "sensors": sensors, "storeys": floors, "slab_db": 9}
    return field(**ROOMS | keys, transmitters=named)


def hunt(seed: int, named: bool = False, **receiver: Any) -> Scenario:
    """One receiver drives the streets of a town, 400 m apart."""
    streets = [[x, y * (-1) ** n] for n, x in enumerate(range(-800, 801, 400)) for y in (-900, 900)]
    car = {"path": streets, "speed_m_s": 25} | receiver
    fox = standing(seed, 1)["x0"] | {"named": named, "power_dbm": 10}
    keys = {"sensor_count": 0, "attenuation_db_per_km": 0, "fixed_shadowing_db": 6}
    return field(**keys, samples_per_window=1, sensors={"car": car}, transmitters={"fox": fox})


def run(scenario: Scenario, seed: int, windows: int, cold: bool = False) -> Run:
    area, steps = simulate(scenario, seed, windows)
    solved = solve(area, steps, cold)
    return [(window, *each) for (window, _), each in zip(steps, solved, strict=True)]


def _centroids(window: Window, truth: list[TruePlace]) -> list[Transmitter]:
    found = [
        Transmitter(name, *centroid(readings, 1)[0], 0.0, _POINT, named=True)
        for name, readings in window.named.items()
    ]
    if window.anonymous and truth:
        found += [Transmitter("", *x, 0.0, _POINT) for x in centroid(window.anonymous, len(truth))]
    return found


def _rows(label: str, runs: Iterable[Run], last: int = 1, counted: bool = False) -> list[Row]:
    ours, plain = Score(), Score()
    for each in runs:
        for window, report, truth in each[-last:]:
            heard = [x for x in truth if window.anonymous or x.name in window.named]
            ours.add(heard, report.transmitters)
            plain.add(heard, _centroids(window, heard))
    return [
        Row(f"{label}median error in m", ours.error_m(0.5)),
        Row(f"{label}the same of a centroid", plain.error_m(0.5)),
        Row(f"{label}ellipses that hold the truth", ours.coverage),
        *[Row(f"{label}count right", ours.count_accuracy)] * counted,
    ]


def sectors(seeds: Iterable[int], cold: bool) -> list[Row]:
    seeds, rows = list(seeds), []
    for label, count, keys in (("named", 1, {"named": True}), ("one", 1, {}), ("two", 2, {})):
        scenarios = (
            field(**SECTORS, transmitters={n: x | keys for n, x in standing(seed, count).items()})
            for seed in seeds
        )
        runs = (run(each, seed, 8, cold) for each, seed in zip(scenarios, seeds, strict=True))
        rows += _rows(f"{label}: ", runs, counted=not keys)
    return rows


def millimetre_wave(seeds: Iterable[int], cold: bool) -> list[Row]:
    return _rows("", (run("millimetre-wave", seed, 300, cold) for seed in seeds), 300, counted=True)


def sparse(seeds: Iterable[int], cold: bool) -> list[Row]:
    """Each of 30 tags reaches about three of 40 receivers, and a fifth of the links are blocked."""
    keys = {"sensor_count": 40, "fixed_shadowing_db": 6, "blocked": 0.2, "samples_per_window": 1}
    scenario = field(**keys, attenuation_db_per_km=0, transmitters=tags(30, -19))
    return _rows("", (run(scenario, seed, 6, cold) for seed in seeds))


def storeys(seeds: Iterable[int], cold: bool) -> list[Row]:
    runs = [run(house(6), seed, 10, cold) for seed in seeds]
    pairs = [pair for each in runs for pair in match(each[-1][2], each[-1][1].transmitters)]
    right = [bool(found and math.isclose(found.z_m or 0, true.z_m or 0)) for true, found in pairs]
    return [*_rows("", runs), Row("storey right", statistics.fmean(right))]


def loud_node(seeds: Iterable[int], cold: bool) -> list[Row]:
    """One node of a few or of many reads 22 dB too high, for six tags."""
    seeds, rows = list(seeds), []
    for count, side_m in (4, 10), (6, 12), (40, 40):
        named, blamed = [], []
        for seed, offset_db in ((seed, x) for seed in seeds for x in (22, 0)):
            keys = {"sensor_count": count, "bounds": [0, 0, side_m, side_m]}
            scenario = field(
                **ROOMS | keys, sensors={"s02": {"offset_db": offset_db}}, transmitters=tags(6, -50)
            )
            report = run(scenario, seed, 20, cold)[-1][1]
            aside = {x.name for x in report.sensors if f"sensor '{x.name}'" in str(report.notes)}
            named += ["s02" in aside] * bool(offset_db)
            blamed.append(bool(aside - ({"s02"} if offset_db else set())))
        rows.append(Row(f"of {count}: it is named", statistics.fmean(named)))
        rows.append(Row(f"of {count}: a sound one is blamed", statistics.fmean(blamed)))
    return rows


def moving_receiver(seeds: Iterable[int], cold: bool) -> list[Row]:
    seeds, rows = list(seeds), []
    turning = {"antenna": {"beamwidth_deg": 60, "turn_deg_s": 67}}
    for label, keys in ("all round", {}), ("turning", turning):
        ours, loudest_m = Score(), []
        for seed in seeds:
            steps = run(hunt(seed, **keys), seed, 420, cold)
            ours.add(truth := steps[-1][2], steps[-1][1].transmitters)
            heard = [window.anonymous for window, _, _ in steps if window.anonymous]
            place_m = max(heard, key=lambda each: each.rss_dbm[0]).positions_m[0, :2]
            loudest_m.append(math.dist(place_m, truth[0][1:3]))
        rows += [
            Row(f"{label}: median error in m", ours.error_m(0.5)),
            Row(f"{label}: the same of the loudest reading", float(np.median(loudest_m))),
            Row(f"{label}: ellipses that hold the truth", ours.coverage),
            Row(f"{label}: count right", ours.count_accuracy),
        ]
    return rows
