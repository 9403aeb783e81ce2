import dataclasses

import numpy as np
import pytest

from fusiond.config.site import Area, Sensor
from fusiond.site.health import Health
from fusiond.tracking.area import AreaSolver
from fusiond.tracking.report import Status
from fusiond.windows.window import Window
from sensor_sim.scenes.packets import LOUD_NODE, loud_node
from tests.support.areas import (
    EAST,
    WEST,
    mild,
    noiseless,
    readings_of,
    restored,
    solved,
    worst_error_m,
)
from tests.support.sites import simulate


def unsound(report):
    return {each.name: each.health for each in report.sensors if each.health != Health.OK}


@pytest.mark.parametrize("start_s", [0, 10])
@pytest.mark.parametrize("offsets_db", [(25, -25), (25, 25), (-25, -25)])
def test_two_sensors_that_are_far_off_are_named_and_add_no_transmitter(offsets_db, start_s):
    faults = {
        name: {"offset_db": offset_db, "fault_start_s": start_s}
        for name, offset_db in zip(("s04", "s13"), offsets_db, strict=True)
    }
    report, truth = solved(mild(transmitters={"a": WEST}, sensors=faults), 25)[-1]
    assert unsound(report) == {"s04": Health.OUTLIER, "s13": Health.OUTLIER}
    assert worst_error_m(report, truth) < 80
    assert report.sensors_used == len(report.sensors) - 2
    assert [note.split()[1] for note in report.notes] == ["'s04'", "'s13'"]
    residuals_db = [each.residual_db for each in report.sensors if each.name in faults]
    assert residuals_db == pytest.approx(offsets_db, abs=7)


def test_a_sensor_that_is_mended_is_taken_back():
    broken = mild(transmitters={"a": WEST}, sensors={"s13": {"offset_db": 25}})
    area, before = simulate(broken, 0, 15)
    _, after = simulate(mild(transmitters={"a": WEST}), 0, 30)
    solver = AreaSolver(area)
    reports = [solver.solve(window) for window, _ in before + after[15:]]
    assert (unsound(reports[14]), unsound(reports[-1])) == ({"s13": Health.OUTLIER}, {})
    assert {len(report.transmitters) for report in reports[14:]} == {1}


@pytest.mark.parametrize("level_dbm", [-40, -70.5, -100])
def test_a_stuck_sensor_is_named_whatever_its_level(level_dbm):
    scenario = mild(transmitters={"a": WEST, "b": EAST}, sensors={"s08": {"stuck_dbm": level_dbm}})
    report, truth = solved(scenario, 40)[-1]
    assert unsound(report) == {"s08": Health.STUCK}
    assert worst_error_m(report, truth) < 100


def test_sensors_that_rest_on_a_steady_floor_are_not_stuck():
    scenario = mild(transmitters={"a": WEST}, noise_floor_dbm=-80, jitter_db=0, decimals=0)
    assert not any(unsound(report) for report, _ in solved(scenario, 80))


def test_whole_numbers_that_repeat_by_chance_are_not_stuck():
    rng, turns = np.random.default_rng(0), np.arange(12)
    distances_m, angles = 10 * 10 ** (turns / 10), 2.4 * turns
    places_m = np.transpose([distances_m * np.cos(angles), distances_m * np.sin(angles), 0 * turns])
    sensors = {f"s{n:02}": Sensor(*place_m) for n, place_m in enumerate(places_m.tolist())}
    solver = AreaSolver(Area("yard", sensors, transmitters=(1, 1), shadowing_db=4))
    for second in range(3000):
        levels_dbm = rng.normal(-40 - 3 * turns, np.linspace(0.6, 5, 12)).round()
        readings = readings_of(dict(zip(sensors, levels_dbm, strict=True)), places_m)
        report = solver.solve(Window(second, second + 1, readings))
        assert Health.STUCK not in unsound(report).values()


def test_a_saturated_sensor_is_a_lower_bound():
    ceilings = {f"s{n:02}": {"saturation_dbm": -60} for n in range(1, 21)}
    area, run = simulate(noiseless(transmitters={"a": WEST}, sensors=ceilings), 0, 12)
    told = {name: dataclasses.replace(s, saturation_dbm=-60) for name, s in area.sensors.items()}
    solver = AreaSolver(dataclasses.replace(area, sensors=told))
    for window, truth in run:
        report = solver.solve(window)
        clipped = {each.name: Health.SATURATED for each in report.sensors if each.rss_dbm > -60.5}
        assert clipped
        assert unsound(report) == clipped
        assert worst_error_m(report, truth) < 0.01


def test_with_many_sensors_far_out_the_fit_is_blamed_and_no_sensor():
    faults = {f"s{n:02}": {"offset_db": 30} for n in (1, 3, 6, 8, 11)}
    scenario = mild(sensor_count=12, transmitters={"a": WEST}, sensors=faults)
    reports = [solved(scenario, 5, seed, transmitters=(1, 1))[-1][0] for seed in range(6)]
    assert sum((each.status, unsound(each)) == (Status.BAD_FIT, {}) for each in reports) >= 5


def test_a_gain_that_is_given_on_a_note_s_advice_is_not_corrected_twice():
    advised, residuals_db, notes = 0, [], []
    for seed in range(6):
        area, run = simulate(loud_node(9, 12, 22), seed, 30)
        solver = AreaSolver(area)
        advised += "gain_db" in str([solver.solve(window) for window, _ in run[:20]][-1].notes)
        told = {LOUD_NODE: dataclasses.replace(area.sensors[LOUD_NODE], gain_db=22)}
        solver = restored(dataclasses.replace(area, sensors=area.sensors | told), solver.snapshot())
        report = [solver.solve(window) for window, _ in run[20:]][-1]
        residuals_db += [each.residual_db for each in report.sensors if each.name == LOUD_NODE]
        notes += [note for note in report.notes if LOUD_NODE in note]
    assert advised >= 3  # or there would be nothing to correct twice
    assert np.median(np.abs(residuals_db)) < 4
    assert not notes
