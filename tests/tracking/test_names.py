import dataclasses
import json

import numpy as np
import pytest

from fusiond import limits
from fusiond.config.site import Area, Sensor
from fusiond.tracking.area import AreaSolver
from fusiond.tracking.report import Status
from fusiond.windows.window import Window
from tests.support.areas import (
    EAST,
    NORTH,
    WEST,
    mild,
    noiseless,
    only,
    readings_of,
    solved,
    worst_error_m,
)
from tests.support.sites import simulate

NAMED = {"named": True}
ROOM = {f"s{x}{y}": Sensor(10.0 * x, 10.0 * y) for x in range(3) for y in range(3)}


def heard(x_m, y_m, sensors=ROOM):
    places_m = np.array([(each.x_m, each.y_m, 0) for each in sensors.values()])
    levels_dbm = -40 - 22 * np.log10(np.hypot(places_m[:, 0] - x_m, places_m[:, 1] - y_m))
    return readings_of(dict(zip(sensors, levels_dbm, strict=True)), places_m)


def test_each_name_has_its_own_place_and_power_beside_the_anonymous_ones():
    transmitters = {"cat": WEST | NAMED | {"power_dbm": 5}, "dog": EAST | NAMED, "x": NORTH}
    report, truth = solved(noiseless(transmitters=transmitters), 8)[-1]
    assert worst_error_m(report, truth) < 0.01
    found = {each.id: (each.named, round(each.power_dbm)) for each in report.transmitters}
    assert found == {"t1": (False, 28), "cat": (True, 5), "dog": (True, 29)}
    assert report.count_probability[3] > 0.99


def test_a_name_whose_sensors_report_once_a_minute_in_turn_does_not_blink():
    solver, readings = AreaSolver(Area("room", ROOM)), heard(4, 13)
    for turn in range(45):
        second = 60 * (turn // 9) + 5 * (turn % 9)
        report = solver.solve(Window(second, second + 1, named={"tag": only(readings, [turn % 9])}))
        assert [each.id for each in report.transmitters] == ["tag"]
        if turn >= 8:
            assert report.transmitters[0][1:3] == pytest.approx((4, 13), abs=0.05)


def test_a_quiet_name_stays_with_a_growing_ellipse_and_then_expires():
    solver = AreaSolver(Area("room", ROOM, name_expiry_s=30))
    solver.solve(Window(0, 1, named={"a": heard(3, 4), "b": heard(15, 12)}))
    reports = [solver.solve(Window(t, t + 1, named={"b": heard(15, 12)})) for t in (1, 5, 30, 31)]
    assert [[each.id for each in r.transmitters] for r in reports] == [["a", "b"]] * 3 + [["b"]]
    assert reports[1].transmitters[0].ellipse.minor_m > reports[0].transmitters[0].ellipse.minor_m


def test_an_empty_window_lists_the_names_that_have_not_expired():
    solver = AreaSolver(Area("room", ROOM, name_expiry_s=30))
    solver.solve(Window(0, 1, named={"tag": heard(3, 4)}))
    before = solver.snapshot()
    reports = [solver.solve(Window(t, t + 1)) for t in (30, 31)]
    assert [[each.id for each in report.transmitters] for report in reports] == [["tag"], []]
    assert {report.status for report in reports} == {Status.NO_SAMPLES}
    assert solver.snapshot() == before


def test_anonymous_transmitters_stay_through_a_window_that_has_only_names():
    area, run = simulate(mild(transmitters={"x": WEST, "tag": EAST | NAMED}), 0, 14)
    solver = AreaSolver(area)
    windows = [
        w if n < 6 else dataclasses.replace(w, anonymous=None) for n, (w, _) in enumerate(run)
    ]
    found = [[each.id for each in solver.solve(window).transmitters] for window in windows]
    assert (found[6], found[-1]) == (["t1", "tag"], ["tag"])


def test_a_name_that_is_spelled_like_an_id_keeps_it():
    report, _ = solved(noiseless(transmitters={"t1": WEST | NAMED, "x": EAST}), 2)[-1]
    assert [(each.id, each.named) for each in report.transmitters] == [("t2", False), ("t1", True)]


def test_names_share_the_path_loss():
    transmitters = {"a": WEST | NAMED, "b": EAST | NAMED, "c": NORTH | NAMED}
    area, run = simulate(mild(transmitters=transmitters), 0, 12)
    taught, untaught = AreaSolver(area), AreaSolver(area)
    for window, _ in run[:-1]:
        taught.solve(dataclasses.replace(window, named={n: window.named[n] for n in "ab"}))
    last = run[-1][0]
    few = dataclasses.replace(last, named={"c": only(last.named["c"], range(8, 14))})
    sizes_m = [solver.solve(few).transmitters[-1].ellipse.major_m for solver in (taught, untaught)]
    assert sizes_m[0] < 0.8 * sizes_m[1]


def test_the_number_of_names_is_bounded_and_the_longest_quiet_gives_way(monkeypatch):
    monkeypatch.setattr(limits, "NAMES_PER_AREA", 3)
    solver = AreaSolver(Area("room", ROOM))
    for second, name in enumerate("abcad"):
        report = solver.solve(Window(second, second + 1, named={name: heard(3, 4)}))
    assert [each.id for each in report.transmitters] == ["a", "c", "d"]


@pytest.mark.integration
def test_state_stays_flat_while_sensors_and_names_come_and_go(monkeypatch):
    monkeypatch.setattr(limits, "UNLISTED_SENSORS_PER_AREA", 40)
    monkeypatch.setattr(limits, "NAMES_PER_AREA", 10)
    solver, sizes = AreaSolver(Area("road", {}, accept_unlisted=True, name_expiry_s=10)), []
    for second in range(600):
        readings = heard(4, 13, {f"{second // 3}-{name}": each for name, each in ROOM.items()})
        solver.solve(Window(second, second + 1, readings, {f"tag{second // 5}": readings}))
        sizes.append(len(json.dumps(solver.snapshot())) if second % 7 == 0 else 0)
    assert max(sizes[300:]) < 1.2 * max(sizes[:150])
