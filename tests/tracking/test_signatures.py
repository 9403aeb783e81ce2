"""What comes and goes."""

import dataclasses

import numpy as np
import pytest

from fusiond import limits
from fusiond.tracking.area import AreaSolver
from tests.support.areas import EAST, WEST, ids, later, mild, restored, solved
from tests.support.sites import simulate, standing, town

SEEDS = range(5000, 5008)
WEEK_S = 7 * 86_400


@pytest.mark.parametrize(("gap_s", "louder_db"), [(0, 0), (0, 9), (3 * WEEK_S, 0), (WEEK_S, -6)])
def test_a_radio_gets_its_id_back_after_a_restart_and_at_another_power(gap_s, louder_db):
    same = []
    for seed in SEEDS:
        radio, other = (each | {"power_dbm": 28} for each in standing(seed, 2).values())
        radios = {
            "radio": radio | {"schedule": [[10, 20], [50, 60]]},
            "other": other | {"schedule": [[25, 35]]},
        }
        area, run = simulate(town(transmitters=radios), seed, 54)
        radios["radio"]["power_dbm"] += louder_db
        _, again = simulate(town(transmitters=radios), seed, 54)
        solver = AreaSolver(area)
        before = [ids(solver.solve(window), truth) for window, truth in run[:45]][19]
        solver = restored(area, solver.snapshot())
        after = [ids(solver.solve(later(window, gap_s)), truth) for window, truth in again[45:]]
        same.append(after[-1] == before != {})
    assert sum(same) >= 6


def test_a_radio_that_is_off_is_not_listed_and_another_does_not_get_its_id():
    radios = {"a": WEST | {"schedule": [[5, 10]]}, "b": EAST | {"schedule": [[15, 20]]}}
    run = solved(mild(transmitters=radios), 20)
    listed = [[each.id for each in report.transmitters] for report, _ in run]
    assert listed == [[]] * 5 + [["t1"]] * 5 + [[]] * 5 + [["t2"]] * 5


def test_the_remembered_sources_are_bounded_and_keep_what_is_heard_often(
    monkeypatch,
):
    monkeypatch.setattr(limits, "SIGNATURES_PER_AREA", 5)
    rng = np.random.default_rng(0)
    radios = {"often": WEST | {"schedule": [[12 * n + 2, 12 * n + 6] for n in range(12)]}}
    for n, (x, y) in enumerate(rng.uniform((100, -900), 900, (12, 2)).tolist()):
        radios[f"r{n}"] = {"x": x, "y": y, "power_dbm": 28, "schedule": [[12 * n + 8, 12 * n + 11]]}
    area, run = simulate(mild(transmitters=radios), 0, 144)
    solver = AreaSolver(dataclasses.replace(area, transmitters=(0, 2)))
    given = [ids(solver.solve(window), truth) for window, truth in run]
    assert 2 < len(solver.snapshot()["summed"]["stream"]["sources"]) <= 5
    assert {each["often"] for each in given if "often" in each} == {"t1"}
