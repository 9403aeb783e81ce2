import dataclasses

import numpy as np
import pytest

from fusiond.tracking.area import AreaSolver
from fusiond.tracking.state import schema
from tests.support.areas import WEST, known_floors_dbm, later, mild, only, solved
from tests.support.sites import simulate

ROUND = [[-700, -700], [700, -700], [700, 700], [-700, 700]]
VAN = {"path": ROUND, "speed_m_s": 25, "power_dbm": 28}


def learned_after(scenario, windows):
    area, run = simulate(scenario, 0, windows)
    solver = AreaSolver(area)
    return solver, run, [solver.solve(window) for window, _ in run]


def learned_gains(solver):
    return schema.load(solver.snapshot()).learned.gains


def test_gains_are_learned_from_a_transmitter_that_moves():
    gains_db = {f"s{n:02}": 3.0 * (-1) ** n for n in range(1, 21)}
    sensors = {name: {"gain_db": gain_db} for name, gain_db in gains_db.items()}
    solver, _, reports = learned_after(mild(transmitters={"van": VAN}, sensors=sensors), 300)
    learned_db = learned_gains(solver).gains_db(list(gains_db), {})
    assert np.corrcoef(learned_db, list(gains_db.values()))[0, 1] > 0.85
    assert reports[-1].shadowing_db < 0.8 * reports[3].shadowing_db


def test_a_transmitter_that_stands_is_one_scene_for_the_gains_however_long_it_lasts():
    solver, _, _ = learned_after(mild(transmitters={"mast": WEST}), 100)
    assert max(each.scenes for each in learned_gains(solver).residuals.values()) <= 1


def test_the_path_loss_settles_while_a_transmitter_moves():
    reports = [report for report, _ in solved(mild(transmitters={"van": VAN}), 150)[60:]]
    assert np.std([report.alpha for report in reports]) < 0.2
    # α and the attenuation trade against each other, but not in the loss from 200 to 2,000 m.
    losses_db = [10 * report.alpha + 1.8 * report.attenuation_db_per_km for report in reports]
    assert np.mean(losses_db) == pytest.approx(34 + 1.8 * 15, abs=4)


def test_floors_that_differ_from_sensor_to_sensor_are_learned():
    floors_dbm = {f"s{n:02}": -84.0 + 2 * (n % 5) for n in range(1, 21)}
    sensors = {name: {"noise_floor_dbm": dbm} for name, dbm in floors_dbm.items()}
    solver, _, reports = learned_after(mild(transmitters={"van": VAN}, sensors=sensors), 220)
    learned_dbm = known_floors_dbm(solver)
    assert len(learned_dbm) >= 15
    assert np.median([abs(dbm - floors_dbm[name]) for name, dbm in learned_dbm.items()]) < 1
    assert np.mean([len(report.transmitters) == 1 for report in reports[100:]]) > 0.85


def test_a_name_that_comes_back_is_as_strong_as_it_was():
    solver, run, _ = learned_after(mild(transmitters={"tag": VAN | {"named": True}}), 120)
    window, _ = run[14]
    nearest = sorted(np.argsort(window.named["tag"].rss_dbm)[-3:])
    few = later(dataclasses.replace(window, named={"tag": only(window.named["tag"], nearest)}), 900)
    taught = solver.solve(few)
    solver.reset()
    untaught = solver.solve(few)
    assert taught.transmitters[0].ellipse.major_m < untaught.transmitters[0].ellipse.major_m / 2
    assert taught.transmitters[0].power_dbm - 10 * taught.alpha * 2.5 == pytest.approx(
        28 - 85, abs=6
    )
