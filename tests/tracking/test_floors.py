"""Noise floors that differ, drift and jump."""

import dataclasses

import numpy as np
import pytest

from fusiond.tracking.area import AreaSolver
from fusiond.tracking.report import Status
from tests.support.areas import solved
from tests.support.sites import simulate, standing, town

SEEDS = range(5000, 5008)
RISEN = {f"s{n:02}": {"floor_steps": [[20, 8.0]]} for n in (3, 9)}


def test_floors_that_have_jumped_are_learned_again():
    errors_db = []
    for seed in SEEDS:
        area, run = simulate(town(floor_spread_db=3, sensors=RISEN), seed, 80)
        solver = AreaSolver(area)
        for window, _ in run:
            solver.solve(window)
        known_dbm, last = solver.known_floors_dbm(), window.anonymous
        errors_db += [abs(known_dbm[n] - last.rss_dbm[last.sensors.index(n)]) for n in RISEN]
    assert np.quantile(errors_db, 0.8) < 1.5


def test_floors_that_the_samples_bring_are_never_a_transmitter():
    scenario = town(floor_spread_db=8, floor_swing_db=6, send_floor=True, sensors=RISEN)
    reports = [report for seed in SEEDS for report, _ in solved(scenario, 40, seed)]
    assert np.mean([bool(report.transmitters) for report in reports]) < 0.01
    assert not any("floor" in note for report in reports for note in report.notes)


def steady_and_faint(seed, power_dbm=12, **keys):
    """It fades no more than floors do, and lifts them by a few dB."""
    transmitters = {"x0": standing(seed, 1)["x0"] | {"power_dbm": power_dbm}}
    return town(transmitters=transmitters, rician_k=400, floor_spread_db=2, **keys)


def test_where_floors_and_a_transmitter_look_alike_it_says_how_to_settle_it():
    last = [solved(steady_and_faint(seed), 12, seed)[-1][0] for seed in range(5000, 5020)]
    assert not any((x.status, x.transmitters) == (Status.OK, ()) for x in last)
    fainter = [x for n in range(20) for x, _ in solved(steady_and_faint(n, -5), 4, n)]
    doubts = [x.reason for x in fainter if "floors" in (x.reason or "")]
    assert len(doubts) >= 4
    assert all("floor_dbm" in text and "noise_floor_dbm" in text for text in doubts)


def test_and_a_floor_in_each_sample_does_settle_it():
    reports = [solved(steady_and_faint(seed, send_floor=True), 12, seed)[-1][0] for seed in SEEDS]
    assert sum(bool(report.transmitters) for report in reports) >= 7
    assert not any("floors" in (report.reason or "") for report in reports)


@pytest.mark.parametrize("off_db", [-4, 4])
def test_a_floor_in_the_site_file_is_only_a_start(off_db):
    last = []
    for seed in SEEDS:
        area, run = simulate(town(), seed, 60)
        first = run[0][0].anonymous
        sensors = {
            name: dataclasses.replace(area.sensors[name], noise_floor_dbm=dbm + off_db)
            for name, dbm in zip(first.sensors, first.rss_dbm.tolist(), strict=True)
        }
        solver = AreaSolver(dataclasses.replace(area, sensors=sensors))
        last.append([solver.solve(window) for window, _ in run][-1])
    assert sum((report.status, report.transmitters) == (Status.OK, ()) for report in last) >= 7


def test_floors_that_differ_widely_are_seldom_a_transmitter_with_no_doubt():
    last = [solved(town(floor_spread_db=6), 12, seed)[-1][0] for seed in range(30)]
    assert sum(bool(x.transmitters) and x.status == Status.OK for x in last) <= 1
