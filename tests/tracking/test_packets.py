"""Names that few receivers hear, that move, or that a faulty receiver hears."""

from dataclasses import replace

import numpy as np
import pytest

from fusiond import stored
from fusiond.config.site import Area, Sensor
from fusiond.estimator.posterior.propagation import SLAB
from fusiond.site.parameters import LearnedPropagation
from fusiond.tracking.area import AreaSolver
from fusiond.tracking.report import Status
from fusiond.tracking.scoring import Score
from fusiond.windows.batch import Batch
from fusiond.windows.samples import Sample
from fusiond.windows.window import Window
from sensor_sim.scenes.packets import house, tags
from sensor_sim.scenes.sites import ROOMS
from tests.support.areas import only, restored, solved
from tests.support.sites import field, simulate
from tests.tracking.test_names import ROOM, heard


@pytest.mark.parametrize("rows", [[0], [0, 1]])
def test_one_or_two_receivers_give_a_place_on_the_side_that_the_silent_ones_leave(rows):
    report = AreaSolver(Area("room", ROOM)).solve(
        Window(0, 1, named={"a": only(heard(3, 4), rows)})
    )
    (found,) = report.transmitters
    assert found.ellipse.holds(3 - found.x_m, 4 - found.y_m)
    assert found.x_m < 7
    assert found.ellipse.minor_m > 2


@pytest.mark.parametrize("misplaced_m", [0, 50])
def test_a_receiver_that_is_known_to_listen_pushes_the_place_away_by_its_silence(misplaced_m):
    """Also once its place in the site file has been corrected."""

    def place_m(neighbour_m):
        sensors = {"here": Sensor(0, 0), "other": Sensor(neighbour_m, 0)}
        area = Area("road", sensors, bounds=(-30, -30, 30, 30))
        solver = AreaSolver(area)
        if misplaced_m:
            wrong = sensors | {"other": Sensor(neighbour_m, misplaced_m)}
            solver = AreaSolver(replace(area, sensors=wrong))
            early = replace(heard(0, 20, wrong), rss_dbm=heard(neighbour_m / 2, 2, sensors).rss_dbm)
            solver.solve(Window(-1, 0, named={"early": early}))
            solver = restored(area, solver.snapshot())
        for second in range(20):
            names = {f"tag{second}": heard(neighbour_m / 2, second % 5, sensors)}
            solver.solve(Window(second, second + 1, named=names))
        report = solver.solve(Window(20, 21, named={"a": only(heard(0, 6, sensors), [0])}))
        return report.transmitters[0].x_m

    assert place_m(10) < -0.05 < 0.05 < place_m(-10)


@pytest.mark.parametrize("rows", [[8], [5, 7, 8]])
def test_a_tag_that_has_moved_is_where_the_new_readings_put_it(rows):
    solver = AreaSolver(Area("room", ROOM))
    for second in range(10):
        solver.solve(Window(second, second + 1, named={"a": only(heard(2, 3), [0, 1, 3, 4])}))
    for second in range(10, 13):
        report = solver.solve(Window(second, second + 1, named={"a": only(heard(18, 17), rows)}))
    (found,) = report.transmitters
    assert np.hypot(found.x_m - 18, found.y_m - 17) < 7


@pytest.mark.parametrize("size", [4, 9])
def test_a_level_that_cannot_be_true_is_named_and_left_out(size):
    sensors = {
        name: ROOM[name] for name in ["s00", "s01", "s10", "s11", *ROOM][: size + 4 * (size > 4)]
    }
    area, readings = Area("room", sensors), heard(3, 4, sensors)
    batch = Batch(area, 0)
    for name, level_dbm in zip(readings.sensors, readings.rss_dbm, strict=True):
        batch.add(Sample(name, 62.0 if name == "s11" else level_dbm, transmitter="a"), 0)
    report = AreaSolver(area).solve(batch.window())
    assert np.hypot(report.transmitters[0].x_m - 3, report.transmitters[0].y_m - 4) < 3
    assert any("'s11'" in note and "62" in note for note in report.notes)


def test_two_devices_under_one_name_are_reported_and_one_device_is_not():
    twins = {"a": {"x": 1, "y": 1}, "b": {"x": 11, "y": 8}}
    for names, noted in (["tag", "tag"], True), (["tag", "other"], False):
        tags = {
            key: place | {"named": name, "power_dbm": -50}
            for (key, place), name in zip(twins.items(), names, strict=True)
        }
        keys = ROOMS | {"sensor_count": 9, "samples_per_window": 4, "rician_k": 10}
        runs = (solved(field(**keys, transmitters=tags), 20, seed) for seed in range(4))
        notes = [[report.notes for report, _ in run[10:]] for run in runs]
        assert sum(("several devices" in str(each)) == noted for each in notes) >= 3


def test_the_storey_is_found_and_the_slab_s_loss_is_learned():
    score, slabs_db = Score(), []
    for seed in range(5):
        area, steps = simulate(house(6), seed, 8)
        solver = AreaSolver(area)
        reports = [solver.solve(window) for window, _ in steps]
        score.add(steps[-1][1], reports[-1].transmitters, area)
        learned = stored.load(LearnedPropagation, solver.snapshot()["learned"]["propagation"])
        slabs_db.append(learned.mean[SLAB])
        assert restored(area, solver.snapshot()).snapshot() == solver.snapshot()
    assert score.storey_accuracy >= 0.85
    assert np.median(slabs_db) == pytest.approx(9, abs=2.5)


def test_storeys_that_the_site_file_leaves_out_are_asked_for_and_not_guessed():
    area, steps = simulate(house(2, storeys=2), 0, 6)
    solver = AreaSolver(replace(area, storeys={}))
    report = [solver.solve(window) for window, _ in steps][-1]
    assert report.status != Status.BAD_FIT
    assert [each.z_m for each in report.transmitters] == [None, None]
    assert any("list the area's storeys" in note for note in report.notes)


def test_a_flat_yard_with_poles_of_two_heights_is_no_building():
    def median_error_m(heights_m):
        poles = {f"s{n + 1:02}": {"z": heights_m[n % 2]} for n in range(9)}
        keys = ROOMS | {"bounds": [0, 0, 100, 100], "sensor_count": 9, "sensors": poles}
        score = Score()
        for seed in range(8):
            report, truth = solved(field(**keys, transmitters=tags(5, -20)), 3, seed)[-1]
            score.add(truth, report.transmitters)
        return score.error_m(0.5)

    assert median_error_m((2, 5)) < 1.2 * median_error_m((2, 2))
