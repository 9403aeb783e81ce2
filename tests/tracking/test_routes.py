"""Antennas on masts, and receivers that move or turn."""

import json

import numpy as np

from fusiond import limits
from fusiond.tracking.area import AreaSolver
from fusiond.tracking.scoring import Score
from sensor_sim.scenes.summed import hunt
from tests.support.areas import restored, solved
from tests.support.sites import simulate


def test_millimetre_wave_masts_follow_two_transmitters_through_rain():
    score = Score()
    for report, truth in solved("millimetre-wave", 130)[10:]:
        score.add(truth, report.transmitters)
    assert score.count_accuracy > 0.85
    assert score.error_m(0.5) < 25


def test_a_moving_receiver_s_answer_sharpens():
    early, late, sizes_m = Score(), Score(), []
    for seed in range(4):
        steps = solved(hunt(seed), 400, seed)
        for score, (report, truth) in (early, steps[40]), (late, steps[-1]):
            score.add(truth, report.transmitters)
        sizes_m += [each.ellipse.major_m for each in report.transmitters]
        assert {x.sensor for r, _ in steps[-3:] for x in r.routes.get(None, ())} == {"car"}
    assert late.error_m(0.5) < min(early.error_m(0.5) / 2, 200)
    assert np.median(sizes_m) < 400


def test_a_route_is_bounded_and_outlasts_a_restart(monkeypatch):
    monkeypatch.setattr(limits, "WAYPOINTS_PER_ROUTE", 24)
    turning = {"antenna": {"beamwidth_deg": 60, "turn_deg_s": 67}}
    area, steps = simulate(hunt(0, named=True, **turning), 0, 150)
    solver = AreaSolver(area)
    reports = [solver.solve(window) for window, _ in steps[:-5]]
    assert max(len(each.routes.get("fox", ())) for each in reports) == 24
    assert len(json.dumps(solver.snapshot())) < 12_000
    again = restored(area, solver.snapshot())
    assert all(again.solve(window) == solver.solve(window) for window, _ in steps[-5:])
