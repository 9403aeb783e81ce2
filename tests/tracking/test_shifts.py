import math
from collections import Counter

import numpy as np
import pytest

from fusiond.estimator.shifts import find_shifts
from fusiond.tracking.area import AreaSolver
from fusiond.tracking.scoring import Score
from fusiond.tracking.streams import updating
from fusiond.tracking.streams.source import Source
from tests.support.sites import field, simulate, solve

ALPHA, FLOOR_MW = 3.0, 1e-9


def levels_dbm(sensors_m, places_m, shadowing_db):
    distances_m = np.linalg.norm(sensors_m[:, None, :2] - places_m, axis=2)
    return 10 * np.log10((distances_m**-ALPHA).sum(axis=1) + FLOOR_MW) + shadowing_db


@pytest.mark.parametrize("count", [1, 2])
def test_a_short_move_is_found_whatever_the_shadowing(count):
    errors_m = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        sensors_m = np.column_stack([rng.uniform(-500, 500, (20, 2)), np.zeros(20)])
        then_m = np.array([[-250.0, 0.0], [250.0, 0.0]])[:count]
        now_m, shadowing_db = then_m.copy(), rng.normal(0, 4, 20)
        now_m[0] += 12, -16
        levels = [levels_dbm(sensors_m, each, shadowing_db).tolist() for each in (now_m, then_m)]
        levels[0][3] = math.nan
        solved = [(x_m, y_m, 0.0, 0.0, 900.0, 0.0, 900.0, 0.0, 0.0) for x_m, y_m in then_m]
        shifts = find_shifts(solved, sensors_m, [*levels, [FLOOR_MW] * 20], ALPHA, 0.0)
        errors_m.append(np.linalg.norm(shifts.places_m - now_m, axis=1).max())
    assert np.quantile(errors_m, 0.8) < 6  # of the 20 m that it went


def test_a_change_at_one_far_sensor_is_left_unexplained():
    sensors_m = np.array([(x, y, 0.0) for x in (-100, 100, 900) for y in (-100, 100)])
    then_dbm = levels_dbm(sensors_m, np.zeros((1, 2)), 0.0).tolist()
    levels = [*then_dbm[:5], then_dbm[5] + 20], then_dbm, [0.0] * 6
    solved = [(0.0, 0.0, 0.0, 0.0, 400.0, 0.0, 400.0, 0.0, 0.0)]
    shifts = find_shifts(solved, sensors_m, levels, ALPHA, 0.0)
    assert shifts.unexplained_db == pytest.approx(20, abs=1)
    assert math.hypot(*shifts.places_m[0]) < 5


def driving(seed, named):
    path = np.random.default_rng(seed).uniform(-700, 700, (4, 2)).round().tolist()
    van = {"path": path, "speed_m_s": 10, "power_dbm": 28, "named": named}
    return simulate(field(sensor_count=12, transmitters={"van": van}), seed, 45)


@pytest.mark.parametrize("named", [False, True])
def test_a_mover_is_placed_as_well_with_a_third_of_the_solves(named, monkeypatch):
    runs, solves, locate = [driving(seed, named) for seed in range(10)], [], Source.locate
    monkeypatch.setattr(Source, "locate", lambda *each: solves.append(locate(*each)))

    def measure():
        score, still = Score(), 0
        solves.clear()
        for area, run in runs:
            reports = list(solve(area, run, cold=False))[10:]
            for report, truth in reports:
                score.add(truth, report.transmitters)
            still += len(reports) - len({report.transmitters[0].x_m for report, _ in reports})
        return score, len(solves), still

    shifted, few, still = measure()
    monkeypatch.setattr(updating, "_shift", lambda *_: False)
    solved, many, _ = measure()
    assert few < 0.4 * many
    assert still < 35  # of 350 windows: its place follows it between the solves
    assert shifted.error_m(0.5) < 1.2 * solved.error_m(0.5)
    assert shifted.coverage > 0.88


def test_a_restored_mover_goes_on_exactly():
    area, run = driving(0, named=True)
    solver = AreaSolver(area)
    for window, _ in run:
        twin = AreaSolver(area)
        twin.restore(solver.snapshot())
        assert twin.solve(window) == solver.solve(window)


def test_sources_that_began_together_are_searched_in_different_windows():
    due = Counter(
        windows
        for phase in range(1000, 1128)
        for windows in range(5, 600)
        if Source(windows=windows).is_search_due(phase)
    )
    assert max(due.values()) == 2
    assert 2 * 128 <= due.total() <= 3 * 128
