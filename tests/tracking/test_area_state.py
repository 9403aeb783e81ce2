import copy
import dataclasses
import functools
import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fusiond.config.earth import Origin
from fusiond.tracking.area import AreaSolver
from fusiond.windows.window import Window
from tests.support.areas import EAST, NORTH, WEST, ids, mild, only, restored
from tests.support.sites import simulate

BUSY = mild(
    transmitters={"a": WEST, "b": EAST | {"on_s": 6, "off_s": 5}, "tag": NORTH | {"named": True}},
    sensors={"s04": {"offset_db": -25}},
    sensor_count=12,
    samples_per_window=1,
    lost=0.1,
)


@functools.cache
def busy():
    """The area, its windows with their truth, and the report and snapshot after each."""
    area, run = simulate(BUSY, 0, 30)
    solver = AreaSolver(area)
    return area, run, [(solver.solve(window), solver.snapshot()) for window, _ in run]


@pytest.mark.parametrize("cut", [0, 1, 6, 17])
def test_a_restored_solver_goes_on_exactly_as_the_original(cut):
    area, run, after = busy()
    solver = restored(area, after[cut][1])
    assert [solver.solve(window) for window, _ in run[cut + 1 :]] == [
        r for r, _ in after[cut + 1 :]
    ]


def test_a_fresh_solver_has_a_snapshot_too():
    area, run, after = busy()
    assert restored(area, AreaSolver(area).snapshot()).solve(run[0][0]) == after[0][0]


def _paths(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from _paths(value[key], (*path, key))


JUNK = [None, "junk", -1, 0, 1e17, -1e17, 1e300, math.nan, True, [], {}, [1.0], KeyError]


def damaged(snapshot, choice, junk):
    """A copy with one value replaced, or left out."""
    snapshot = copy.deepcopy(snapshot)
    *parents, key = (paths := list(_paths(snapshot))[1:])[choice * 7919 % len(paths)]
    parent = functools.reduce(lambda value, step: value[step], parents, snapshot)
    if junk is KeyError:
        del parent[key]
    else:
        parent[key] = junk
    return snapshot


@settings(max_examples=300)
@given(st.integers(0, 10**6), st.sampled_from(JUNK))
def test_a_damaged_snapshot_is_refused_or_harmless(choice, junk):
    area, run, after = busy()
    solver = AreaSolver(area)
    try:
        solver.restore(damaged(after[14][1], choice, junk))
    except (KeyError, TypeError, ValueError):
        assert solver.snapshot() == AreaSolver(area).snapshot()
    else:
        assert solver.solve(run[15][0]).alpha is not None
        json.dumps(solver.snapshot(), allow_nan=False)


def test_state_survives_a_site_file_with_fewer_sensors_and_transmitters():
    area, run, after = busy()
    sensors = dict(list(area.sensors.items())[:-2])
    solver = restored(dataclasses.replace(area, sensors=sensors, transmitters=(0, 1)), after[18][1])
    window, truth = run[19]
    rows = [row for row, name in enumerate(window.anonymous.sensors) if name in sensors]
    report = solver.solve(Window(window.start_s, window.end_s, only(window.anonymous, rows)))
    assert ids(report, truth) == ids(*[after[19][0], truth])


def test_tracks_move_with_an_origin_that_has_shifted():
    area, run = simulate(mild(transmitters={"a": WEST, "b": EAST}), 0, 8)
    old, new = Origin(52.0, 4.0), Origin(52.0, 4.015)
    solver = AreaSolver(dataclasses.replace(area, origin=old))
    before = [ids(solver.solve(window), truth) for window, truth in run[:-1]][-1]
    east_m, _ = new.to_metres(old.lat, old.lon)
    sensors = {n: dataclasses.replace(s, x_m=s.x_m + east_m) for n, s in area.sensors.items()}
    moved = dataclasses.replace(area, origin=new, sensors=sensors, bounds=None)
    window, truth = run[-1]
    window.anonymous.positions_m[:, 0] += east_m
    report = restored(moved, solver.snapshot()).solve(window)
    assert ids(report, [place._replace(x_m=place.x_m + east_m) for place in truth]) == before


def test_a_report_alone_is_enough_to_resume_warm_with_the_same_ids():
    area, run, after = busy()
    solver = AreaSolver(area)
    solver.resume(after[13][0])
    window, truth = run[14]
    report = solver.solve(window)
    assert report.warm
    assert ids(report, truth) == ids(after[14][0], truth)
    assert report.alpha == pytest.approx(after[14][0].alpha, abs=0.4)


def test_a_successor_reuses_no_id_that_has_come_and_gone():
    area, run, after = busy()
    solver = AreaSolver(area)
    solver.resume(dataclasses.replace(after[6][0], next_id=40))
    reports = [solver.solve(window) for window, _ in run[7:13]]
    assert ids(reports[-1], run[12][1])["b"] == "t40"
