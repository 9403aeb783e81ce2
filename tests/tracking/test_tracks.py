"""Ids, and transmitters that move."""

import numpy as np
import pytest

from fusiond.tracking.area import AreaSolver
from fusiond.tracking.scoring import Score
from fusiond.tracking.tracks import Track
from tests.support.areas import EAST, WEST, ids, mild, noiseless, restored, solved
from tests.support.sites import field, simulate, solve


def van(*path, speed_m_s=20):
    return {"path": [list(each) for each in path], "speed_m_s": speed_m_s, "power_dbm": 28}


def driving(seed, named=False, windows=45):
    path = np.random.default_rng(seed).uniform(-700, 700, (4, 2)).round().tolist()
    driver = van(*path, speed_m_s=10) | {"named": named}
    return simulate(field(sensor_count=12, transmitters={"van": driver}), seed, windows)


def test_ids_follow_places_and_not_their_order():
    vans = {"a": van((-300, 500), (600, 500)), "b": van((300, -500), (-600, -500))}
    given = [ids(*each) for each in solved(noiseless(transmitters=vans), 30)]
    assert len(given[0]) == 2
    assert given == given[:1] * 30


def test_a_transmitter_that_is_missed_for_a_window_keeps_its_id():
    run = solved(mild(transmitters={"a": WEST, "b": EAST | {"schedule": [[0, 8], [9, 12]]}}), 12)
    assert len(ids(*run[7])) == 2
    assert ids(*run[9]) == ids(*run[11]) == ids(*run[7])


def test_a_far_place_is_another_transmitter():
    run = solved(mild(transmitters={"a": WEST | {"stop_s": 5}, "b": EAST | {"start_s": 5}}), 8)
    assert (ids(*run[4]), ids(*run[-1])) == ({"a": "t1"}, {"b": "t2"})


def test_ids_go_straight_on_through_a_crossing():
    vans = {"a": van((-500, 3), (900, 3)), "b": van((500, -3), (-900, -3))}
    run = solved(noiseless(transmitters=vans), 50)
    assert ids(*run[-1]) == ids(*run[4])


@pytest.mark.parametrize("named", [False, True])
def test_a_mover_is_followed_in_each_window_and_no_worse_than_cold(named):
    warm, cold, still = Score(), Score(), 0
    for area, run in (driving(seed, named) for seed in range(10)):
        reports = list(solve(area, run))[10:]
        for report, truth in reports:
            warm.add(truth, report.transmitters)
        for report, truth in solve(area, run[10::4], cold=True):
            cold.add(truth, report.transmitters)
        still += len(reports) - len({x.x_m for each, _ in reports for x in each.transmitters[:1]})
    assert still < 35  # of 350 windows
    assert warm.error_m(0.5) < cold.error_m(0.5)
    assert warm.coverage > 0.88


def test_a_mover_that_is_heard_at_irregular_times_keeps_its_id_and_its_ellipses_hold():
    score, kept = Score(), []
    heard = np.cumsum([1] * 8 + [12, 1, 1, 20, 1, 6, 1, 25, 1])
    for area, run in (driving(seed, windows=heard[-1] + 1) for seed in range(8)):
        reports = list(solve(area, [run[n] for n in heard]))
        for report, truth in reports[8:]:
            score.add(truth, report.transmitters)
        kept.append(ids(*reports[-1]) == ids(*reports[7]))
    assert np.mean(kept) >= 0.75
    assert score.coverage > 0.85


@pytest.mark.parametrize("named", [False, True])
def test_a_restored_mover_goes_on_exactly(named):
    area, run = driving(0, named)
    solver = AreaSolver(area)
    for window, _ in run:
        twin = restored(area, solver.snapshot())
        assert twin.solve(window) == solver.solve(window)


def test_an_ellipse_survives_the_way_through_a_report():
    back = Track.from_transmitter(Track(1.0, 2.0, 400.0, -150.0, 100.0, 3.0).as_transmitter())
    assert (back.xx_m2, back.xy_m2, back.yy_m2) == pytest.approx((400, -150, 100))
