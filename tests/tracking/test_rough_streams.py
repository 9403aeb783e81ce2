"""Whatever a stream brings, each window gets a sound report and a state that can be stored."""

import dataclasses
import math

import numpy as np
import pytest

from fusiond.tracking.area import AreaSolver
from tests.support.areas import later, only, restored
from tests.support.sites import simulate, standing, town

ALLOWED = [(0, 4), (0, 4), (0, 1), (1, 1), (2, 2), (1, 3), (0, 0)]


def roughened(readings, rng):
    """Sensors are missing, jump, move, or bring a floor that may be above their level."""
    size = len(readings.sensors)
    if rng.random() < 0.3:
        size = rng.integers(1, size + 1)
        readings = only(readings, sorted(rng.permutation(len(readings.sensors))[:size]))
    if rng.random() < 0.15:
        jumps_db = rng.choice([3, 30, 900]) * rng.normal(size=size) * (rng.random(size) < 0.3)
        readings.rss_dbm[:] = np.clip(readings.rss_dbm + jumps_db, -1000, 200)
    if rng.random() < 0.1:
        readings.positions_m[0, :2] += rng.normal(0, 200, 2)
    if rng.random() < 0.1:
        floors_dbm = np.clip(readings.rss_dbm + rng.normal(-10, 20, size), -1000, 200)
        floors_dbm[rng.random(size) < 0.5] = np.nan
        readings = dataclasses.replace(readings, floors_dbm=floors_dbm)
    return readings


@pytest.mark.parametrize("seed", range(14))
def test_a_rough_stream_is_followed_alike_across_restarts(seed):
    rng, transmitters = np.random.default_rng(seed), standing(seed, 4)
    for each in transmitters.values():
        each |= {"on_s": int(rng.integers(1, 9)), "off_s": int(rng.integers(1, 15))}
    transmitters["x0"]["named"] = True
    scenario = town(transmitters=transmitters, sensor_count=int(rng.integers(4, 14)))
    area, run = simulate(scenario, seed, 40)
    area = dataclasses.replace(area, transmitters=ALLOWED[seed % len(ALLOWED)])
    solver, shift_s = AreaSolver(area), 0
    for window, _ in run:
        shift_s += int(rng.choice([0, 60, -500, 10**6], p=[0.85, 0.05, 0.05, 0.05]))
        named = {name: roughened(each, rng) for name, each in window.named.items()}
        rough = dataclasses.replace(window, anonymous=roughened(window.anonymous, rng), named=named)
        twin = restored(area, solver.snapshot()) if rng.random() < 0.2 else None
        report = solver.solve(later(rough, shift_s))
        assert twin is None or twin.solve(later(rough, shift_s)) == report
        assert len({each.id for each in report.transmitters}) == len(report.transmitters)
        assert sum(not each.named for each in report.transmitters) <= area.transmitters[1]
        for each in report.transmitters:
            assert all(map(math.isfinite, (each.x_m, each.y_m, each.power_dbm, *each.ellipse)))
        if report.count_probability:
            assert math.fsum(report.count_probability.values()) == pytest.approx(1)
