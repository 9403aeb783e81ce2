import dataclasses

import numpy as np
import pytest

from fusiond import stored
from fusiond.site.receivers import GAIN_LOOKS, GAIN_SUM, Receivers
from fusiond.tracking.area import AreaSolver
from tests.support.areas import WEST, later, mild, only, solved
from tests.support.sites import simulate

ROUND = [[-700, -700], [700, -700], [700, 700], [-700, 700]]
VAN = {"path": ROUND, "speed_m_s": 25, "power_dbm": 28}


def learned_after(scenario, windows):
    area, run = simulate(scenario, 0, windows)
    solver = AreaSolver(area)
    return solver, run, [solver.solve(window) for window, _ in run]


def gain_evidence(solver, sensors):
    """The independent looks that each one's gain rests on, and their sum in dB."""
    receivers = stored.load(Receivers, solver.snapshot()["learned"]["receivers"])
    return receivers.table[[GAIN_LOOKS, GAIN_SUM]][:, [receivers.columns[x] for x in sensors]]


def test_gains_are_learned_from_a_transmitter_that_moves():
    gains_db = {f"s{n:02}": 3.0 * (-1) ** n for n in range(1, 21)}
    sensors = {name: {"gain_db": gain_db} for name, gain_db in gains_db.items()}
    solver, _, reports = learned_after(mild(transmitters={"van": VAN}, sensors=sensors), 300)
    looks, sums_db = gain_evidence(solver, gains_db)
    learned_db = sums_db / looks
    assert np.corrcoef(learned_db, list(gains_db.values()))[0, 1] > 0.85
    assert reports[-1].shadowing_db < 0.8 * reports[3].shadowing_db


def test_a_transmitter_that_stands_is_one_look_for_the_gains_however_long_it_lasts():
    solver, _, reports = learned_after(mild(transmitters={"mast": WEST}), 100)
    looks, _ = gain_evidence(solver, [each.name for each in reports[-1].sensors])
    assert 0 < looks.max() <= 1 + 1e-9


def test_the_path_loss_settles_while_a_transmitter_moves():
    reports = [report for report, _ in solved(mild(transmitters={"van": VAN}), 150)[60:]]
    assert np.std([report.alpha for report in reports]) < 0.2
    # α and the attenuation trade against each other, but not in the loss from 200 to 2,000 m.
    losses_db = [10 * report.alpha + 1.8 * report.attenuation_db_per_km for report in reports]
    assert np.mean(losses_db) == pytest.approx(34 + 1.8 * 15, abs=4)


def test_floors_that_differ_from_sensor_to_sensor_are_learned():
    floors_dbm = {f"s{n:02}": -84.0 + 2 * (n % 5) for n in range(1, 21)}
    sensors = {name: {"noise_floor_dbm": dbm} for name, dbm in floors_dbm.items()}
    solver, _, reports = learned_after(
        scenario := mild(transmitters={"van": VAN}, sensors=sensors), 220
    )
    learned_dbm = solver.known_floors_dbm()
    assert len(learned_dbm) >= 15
    assert np.median([abs(dbm - floors_dbm[name]) for name, dbm in learned_dbm.items()]) < 1
    late = reports[100:] + [x for seed in (1, 2, 3) for x, _ in solved(scenario, 220, seed)[100:]]
    assert np.mean([len(report.transmitters) == 1 for report in late]) > 0.85


def test_a_name_that_comes_back_is_as_strong_as_it_was():
    solver, run, _ = learned_after(mild(transmitters={"tag": VAN | {"named": True}}), 120)
    snapshot, ratios = solver.snapshot(), []
    for window, _ in run[94:0:-20]:
        nearest = sorted(np.argsort(window.named["tag"].rss_dbm)[-3:])
        few = dataclasses.replace(window, named={"tag": only(window.named["tag"], nearest)})
        solver.restore(snapshot)
        taught = solver.solve(later(few, 900))
        solver.reset()
        (untaught,) = solver.solve(few).transmitters
        ratios.append(taught.transmitters[0].ellipse.major_m / untaught.ellipse.major_m)
    assert np.median(ratios) < 1 / 2
    assert taught.transmitters[0].power_dbm - 10 * taught.alpha * 2.5 == pytest.approx(
        28 - 85, abs=6
    )
