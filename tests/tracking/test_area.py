import dataclasses
import itertools
import math

import numpy as np
import pytest

from fusiond.tracking.area import AreaSolver
from fusiond.tracking.report import Status
from fusiond.windows.window import Window
from tests.support.areas import (
    EAST,
    NORTH,
    WEST,
    ids,
    later,
    mild,
    noiseless,
    only,
    solved,
    worst_error_m,
)
from tests.support.sites import field, simulate


@pytest.mark.parametrize("method", ["auto", "grid"])
@pytest.mark.parametrize("name", ["paper-s1", "paper-s2", "paper-s3"])
def test_the_papers_scenarios_are_solved_and_warm_from_the_second_window(name, method):
    run = solved(name, 4, method=method)
    assert [report.warm for report, _ in run] == [False, True, True, True]
    assert max(worst_error_m(*each) for each in run) < 2


@pytest.mark.parametrize("floor", [{}, {"noise_floor_dbm": -85}])
@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_site_of_only_sensors_is_exact_from_the_first_noiseless_window(count, floor):
    transmitters = dict(zip("abc", (WEST, EAST, NORTH)[:count], strict=False))
    for report, truth in solved(noiseless(transmitters=transmitters, **floor), 16, bounds=None):
        assert worst_error_m(report, truth) < 0.01
        assert (report.status, report.notes) == (Status.OK, ())
        assert report.alpha == pytest.approx(3.4, abs=0.001)


@pytest.mark.parametrize("seed", range(4))
def test_silence_is_a_count_of_zero_though_the_floor_is_unknown(seed):
    for report, _ in solved(field(gain_spread_db=1), 20, seed):
        assert (report.status, report.transmitters) == (Status.OK, ())
        assert max(report.count_probability, key=report.count_probability.get) == 0


@pytest.mark.parametrize("start_s", [1, 2, 3, 8])
def test_a_noiseless_switch_is_followed_at_once(start_s):
    pirate = EAST | {"start_s": start_s, "stop_s": start_s + 4}
    run = solved(noiseless(transmitters={"mast": WEST, "pirate": pirate}), start_s + 7)
    assert max(worst_error_m(*each) for each in run) < 0.01
    assert {ids(*each)["mast"] for each in run} == {"t1"}


def test_a_transmitter_that_keys_every_other_window_is_not_averaged_away():
    run = solved(mild(transmitters={"mast": WEST, "keyed": EAST | {"on_s": 2, "off_s": 2}}), 80)
    assert sum(len(report.transmitters) == len(truth) for report, truth in run[-40:]) >= 38


def test_a_noiseless_moving_transmitter_is_followed_without_lag():
    van = {"path": [[-600, 0], [600, 200]], "speed_m_s": 20, "power_dbm": 28}
    run = solved(noiseless(transmitters={"van": van}), 30)
    assert max(worst_error_m(*each) for each in run) < 1
    assert {ids(*each)["van"] for each in run} == {"t1"}


def test_the_only_transmitter_comes_and_goes():
    run = solved(mild(transmitters={"a": WEST | {"start_s": 20, "stop_s": 30}}), 40)
    assert [len(report.transmitters) for report, _ in run] == [0] * 20 + [1] * 10 + [0] * 10


def test_a_change_of_power_is_no_new_transmitter():
    louder = {"a": WEST | {"stop_s": 15}, "b": WEST | {"start_s": 15, "power_dbm": 38}}
    run = solved(mild(transmitters=louder), 25)
    assert {tuple(each.id for each in report.transmitters) for report, _ in run[5:]} == {("t1",)}


def test_the_ellipse_of_a_standing_transmitter_keeps_its_size():
    run = solved(field(layout="grid", transmitters={"a": WEST}), 200, transmitters=(1, 1))
    early, late = (run[index][0].transmitters[0].ellipse for index in (4, -1))
    assert late.major_m * late.minor_m > 0.6 * early.major_m * early.minor_m


def test_shadowing_that_is_drawn_anew_does_average_out():
    run = solved(noiseless(transmitters={"a": WEST}, shadowing_db=4), 100, transmitters=(1, 1))
    first, last = run[0][0], run[-1][0]
    assert last.transmitters[0].ellipse.major_m < first.transmitters[0].ellipse.major_m / 2
    assert last.shadowing_db == pytest.approx(4, abs=0.7)


@pytest.mark.parametrize("onset_s", [1, 60])
def test_attenuation_follows_rain(onset_s):
    rain = [[30, 0], [30 + onset_s, 12]]
    run = solved(mild(transmitters={"a": WEST}, rain=rain, noise_floor_dbm=-140), 120)
    before, after = run[29][0], run[-1][0]
    assert after.attenuation_db_per_km - before.attenuation_db_per_km == pytest.approx(12, abs=3)
    assert {len(report.transmitters) for report, _ in run[10:]} == {1}


def test_gains_heights_and_floors_of_the_site_file_are_applied():
    sensors = {f"s{n:02}": {"gain_db": n % 7 - 3, "noise_floor_dbm": -90 - n} for n in range(1, 21)}
    area, run = simulate(noiseless(sensors=sensors, transmitters={"a": WEST | {"z": 120}}), 0, 2)
    told = {
        name: dataclasses.replace(
            sensor,
            gain_db=sensors[name]["gain_db"],
            noise_floor_dbm=sensors[name]["noise_floor_dbm"] + sensors[name]["gain_db"],
        )
        for name, sensor in area.sensors.items()
    }
    solver = AreaSolver(dataclasses.replace(area, sensors=told, transmitter_z_m=120))
    for window, truth in run:
        assert worst_error_m(solver.solve(window), truth) < 0.01


def test_an_empty_window_says_so_and_changes_nothing():
    area, run = simulate(mild(transmitters={"a": WEST}), 0, 3)
    solver = AreaSolver(area)
    for window, _ in run:
        solver.solve(window)
    before = solver.snapshot()
    report = solver.solve(Window(window.end_s, window.end_s + 1))
    assert (report.status, report.transmitters) == (Status.NO_SAMPLES, ())
    assert report.reason
    assert solver.snapshot() == before


@pytest.mark.parametrize("gap_s", [1, 600, -3600, 1e7])
def test_ids_last_through_a_gap_or_a_step_of_the_clock(gap_s):
    area, run = simulate(mild(transmitters={"a": WEST, "b": EAST}), 0, 12)
    solver = AreaSolver(area)
    before = [ids(solver.solve(window), truth) for window, truth in run[:10]][-1]
    report = solver.solve(later(run[10][0], gap_s))
    assert report.warm
    assert worst_error_m(report, run[10][1]) < 150
    assert ids(report, run[10][1]) == before


def test_too_few_sensors_are_said_and_cost_no_id():
    area, run = simulate(mild(transmitters={"a": WEST}), 0, 8)
    solver = AreaSolver(area)
    windows = [window for window, _ in run]
    windows[5] = dataclasses.replace(windows[5], anonymous=only(windows[5].anonymous, [0]))
    reports = [solver.solve(window) for window in windows]
    assert (reports[5].status, reports[5].transmitters) == (Status.TOO_FEW_SENSORS, ())
    assert reports[5].reason == "usable readings came from 1 sensor; at least 3 are needed"
    assert [each.id for each in reports[6].transmitters] == ["t1"]


@pytest.mark.parametrize("sensors", [3, 4, 6, 7, 9])
def test_a_window_cut_short_by_a_restart_drops_no_transmitter(sensors):
    area, run = simulate(mild(transmitters={"a": WEST, "b": EAST}), sensors, 12)
    old, new = AreaSolver(area), AreaSolver(area)
    before = [old.solve(window) for window, _ in run[:10]][-1]
    new.resume(before)
    (first, _), (second, truth) = run[10:]
    first = dataclasses.replace(first, anonymous=only(first.anonymous, range(sensors)))
    assert new.solve(first).status is Status.TOO_FEW_SENSORS
    assert ids(new.solve(second), truth) == ids(before, truth)


def test_what_sensors_heard_still_counts_when_they_stay_away():
    area, run = simulate(mild(transmitters={"a": WEST, "b": EAST}), 0, 20)
    solver = AreaSolver(area)
    for window, _ in run[:10]:
        solver.solve(window)
    thin = [dataclasses.replace(w, anonymous=only(w.anonymous, range(5))) for w, _ in run[10:]]
    counts = [len(solver.solve(window).transmitters) for window in thin]
    assert counts == [2] * 10


def test_sensors_that_report_in_turn_are_solved_together():
    area, run = simulate(noiseless(transmitters={"a": WEST, "b": EAST}), 0, 40)
    solver = AreaSolver(area)
    for index, (window, truth) in enumerate(run):
        turn = only(window.anonymous, range(index % 10, 20, 10))
        report = solver.solve(dataclasses.replace(window, anonymous=turn))
        if index >= 10:
            assert worst_error_m(report, truth) < 0.01


def test_the_upper_limit_of_the_count_is_said():
    scenario = mild(transmitters={"a": WEST, "b": EAST})
    reports = [solved(scenario, 5, seed, transmitters=(0, 2))[-1][0] for seed in range(6)]
    at_limit = [report for report in reports if report.status == Status.COUNT_AT_LIMIT]
    assert len(at_limit) >= 5
    assert "upper limit" in at_limit[0].reason


def test_readings_that_no_scene_explains_are_a_bad_fit():
    report, _ = solved(mild(transmitters={"a": WEST}, gain_spread_db=25), 3, transmitters=(1, 1))[
        -1
    ]
    assert report.status == Status.BAD_FIT
    assert "fit" in report.reason


def test_sensors_on_one_line_cannot_decide():
    line = {f"s{n + 1:02}": {"x": 200 * n - 900, "y": 0} for n in range(10)}
    report, _ = solved(mild(sensor_count=10, sensors=line, transmitters={"a": NORTH}), 6)[-1]
    assert report.status == Status.AMBIGUOUS
    assert "along one line" in report.reason


def test_reset_forgets_everything():
    area, run = simulate("demo", 0, 12)
    solver = AreaSolver(area)
    reports = [solver.solve(window) for window, _ in run]
    solver.reset()
    assert [solver.solve(window) for window, _ in run] == reports


def test_the_demo_is_followed():
    run = list(itertools.chain.from_iterable(solved("demo", 30, seed) for seed in range(4)))
    assert sum(len(report.transmitters) == len(truth) for report, truth in run) > 0.85 * len(run)
    assert np.mean([report.count_probability[len(truth)] for report, truth in run]) > 0.6
    for report, _ in run:
        assert math.fsum(report.count_probability.values()) == pytest.approx(1)
