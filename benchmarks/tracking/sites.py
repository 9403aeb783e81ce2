"""Simulated sites, run through the windower and an AreaSolver as the daemon would."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fusiond.config.reader import parse_site
from fusiond.config.site import Area
from fusiond.tracking.area import AreaSolver
from fusiond.tracking.report import Report
from fusiond.tracking.scoring import TruePlace, match
from fusiond.windows.samples import Sample
from fusiond.windows.window import Window
from fusiond.windows.windower import Windower
from sensor_sim import Fleet

START_S = 1_800_000_000.0
APART_M = 300.0

# The paper's square and path loss, with what real sites add. The site file has the bounds and
# the sensors: count, powers, α, β, shadowing, fading and floor are all unknown to fusiond.
FIELD = {
    "bounds": [-1000, -1000, 1000, 1000],
    "sensor_count": 20,
    "alpha": 3.4,
    "attenuation_db_per_km": 15,
    "fixed_shadowing_db": 4,
    "correlation_m": 50,
    "rician_k": 3,
    "samples_per_window": 4,
    "noise_floor_dbm": -105,
    "jitter_db": 0.5,
    "decimals": 1,
    "lost": 0.02,
}

# A harder site, with fewer sensors, more shadowing and gains that differ.
TOWN = {
    "sensor_count": 16,
    "alpha": 3.2,
    "attenuation_db_per_km": 0,
    "fixed_shadowing_db": 5,
    "gain_spread_db": 2,
    "rician_k": 4,
}

Scenario = str | dict[str, Any]


class Row(NamedTuple):
    figure: str
    value: float


def field(**keys: Any) -> dict[str, Any]:
    return {"areas": {"field": FIELD | keys}}


def town(**keys: Any) -> dict[str, Any]:
    return field(**TOWN | keys)


def standing(seed: int, count: int) -> dict[str, dict[str, Any]]:
    """Transmitters of 27 to 30 dBm at random places, at least APART_M from each other."""
    rng = np.random.default_rng([seed, 1])
    places: list[list[float]] = []
    while len(places) < count:
        place = rng.uniform(-900, 900, 2).round().tolist()
        if all(math.dist(place, other) >= APART_M for other in places):
            places.append(place)
    return {f"x{n}": {"x": x, "y": y, "power_dbm": [27, 30]} for n, (x, y) in enumerate(places)}


def simulate(
    scenario: Scenario, seed: int, windows: int
) -> tuple[Area, list[tuple[Window, list[TruePlace]]]]:
    fleet = Fleet(scenario, seed=seed, start_s=START_S)
    (area,) = parse_site(fleet.site_text(), Path("site.toml")).areas.values()
    windower = Windower(area)
    run = []
    for step in map(fleet.step, range(windows)):
        for each in step.readings:
            sample = Sample(each.sensor, each.rss_dbm, each.time_s, each.transmitter, each.x_y)
            floor_dbm, bearing_deg = (x.get(each[:2]) for x in (step.floors_dbm, step.bearings_deg))
            sample = sample._replace(floor_dbm=floor_dbm, bearing_deg=bearing_deg)
            windower.add(sample._replace(channel=each.channel), each.time_s)
        truth = [TruePlace(*each[1:4], z_m=step.heights_m.get(each[:2])) for each in step.truth]
        run.append((windower.close(step.end_s)[-1].window(), truth))
    return area, run


def follow(
    scenario: Scenario, seed: int, windows: int, cold: bool = False, last: int = 0
) -> Iterator[tuple[Report, list[TruePlace]]]:
    """Where only the `last` windows are scored, a cold run spares the others."""
    area, run = simulate(scenario, seed, windows)
    return solve(area, run[-last:] if cold else run, cold)


def solve(
    area: Area, run: Iterable[tuple[Window, list[TruePlace]]], cold: bool
) -> Iterator[tuple[Report, list[TruePlace]]]:
    solver = AreaSolver(area)
    for window, truth in run:
        if cold:
            solver.reset()
        yield solver.solve(window), truth


def ids(report: Report, truth: list[TruePlace]) -> dict[str, str]:
    """By true transmitter, where one was found for it."""
    return {place.name: found.id for place, found in match(truth, report.transmitters) if found}
