"""The benchmark's claims on fewer trials, with room for that."""

import numpy as np
import pytest

from testbed.paper.baseline import LeastSquares
from testbed.paper.changes import CHANGES, after_change
from testbed.paper.scenarios import Cell, inside_ellipses, worst_error_m
from testbed.paper.trials import Run, locate


def run(trials):
    return Run(seed=1, trials=trials, folder=None)


@pytest.mark.parametrize("method", ["auto", "grid"])
@pytest.mark.parametrize("count", [1, 2, 3])
def test_noiseless_transmitters_are_found_to_a_millimetre(count, method):
    for trial in run(20).solved(Cell("S3", count, 0.0, method=method)):
        estimate, truth = trial.estimate, trial.case.truth
        assert trial.error_m < 1e-3
        assert estimate.alpha == pytest.approx(3.4, abs=1e-5)
        assert estimate.beta == pytest.approx(10**-0.0015, abs=1e-8)
        assert sorted(estimate.powers_dbm) == pytest.approx(sorted(truth.powers_dbm), abs=1e-3)
        assert (estimate.status, estimate.warm) == ("ok", False)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_noiseless_transmitters_need_no_hints(count):
    cell = Cell("S3", count, 0.0, withheld=("power_dbm", "bounds", "shadowing_db", "transmitters"))
    assert np.mean([trial.error_m < 1e-3 for trial in run(30).solved(cell)]) >= 0.9


@pytest.mark.parametrize(
    ("cell", "least"),
    [
        (Cell("S2", 4, 0.01), 0.98),
        (Cell("S3", 4, 0.01, random=True), 0.95),
        (Cell("S3", 3, 1.0), 0.95),
        (Cell("S3", 2, 4.0), 0.92),
        (Cell("S3", 3, 4.0), 0.8),
        (Cell("S3", 2, 4.0, withheld=("power_dbm", "bounds", "shadowing_db")), 0.88),
        (Cell("S3", 0, 4.0, floor_dbm=-100.0), 0.99),
        (Cell("S3", 2, 4.0, floor_dbm=-90.0), 0.9),
    ],
)
def test_the_count_is_right(cell, least):
    trials = run(100).solved(cell)
    assert np.mean([trial.count_is_right for trial in trials]) >= least
    for trial in trials:
        assert sum(trial.estimate.count_probability.values()) == pytest.approx(1)


@pytest.mark.parametrize("withheld", [(), ("power_dbm", "bounds", "shadowing_db")])
def test_the_counts_probability_allows_for_transmitters_that_hide(withheld):
    cells = [Cell("S3", count, 4.0, random=True, withheld=withheld) for count in (1, 2, 3, 4)]
    trials = [trial for cell in cells for trial in run(120).solved(cell)]
    stated = np.array([t.estimate.count_probability[t.estimate.count] for t in trials])
    right = np.array([trial.count_is_right for trial in trials])
    for half in (stated < np.median(stated), stated >= np.median(stated)):
        assert stated[half].mean() == pytest.approx(right[half].mean(), abs=0.08)
    assert right[half].mean() > right[~half].mean() + 0.2


def test_nothing_hides_from_noiseless_sensors():
    for trial in run(20).solved(Cell("S3", 2, 0.0, random=True)):
        assert trial.estimate.count_probability[2] > 0.999


@pytest.mark.parametrize(
    ("shadowing_db", "floor_dbm"),
    [(0.01, None), (1.0, None), (4.0, None), (4.0, -80.0), (8.0, None)],
)
def test_ellipses_hold_the_truth_as_often_as_they_say(shadowing_db, floor_dbm):
    trials = run(200).solved(Cell("S1", 2, shadowing_db, floor_dbm=floor_dbm))
    assert 0.9 <= np.mean([inside_ellipses(t.estimate, t.case.truth) for t in trials]) <= 0.99


def test_the_error_is_that_of_a_fit_started_at_the_truth():
    cell = Cell("S1", 2, 4.0)
    trials = run(100).solved(cell)
    fits = [(LeastSquares(cell, t.case).fit_from(t.case.truth), t.case.truth) for t in trials]
    local_m = np.median([worst_error_m(fit.positions_m, truth) for fit, truth in fits])
    assert np.median([trial.error_m for trial in trials]) < 1.15 * local_m


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("method", ["auto", "grid"])
def test_a_warm_start_follows_a_change_exactly(change, method):
    cell = Cell("S3", 2, 0.0, method=method)
    for case in run(10 if method == "auto" else 2).cases(cell):
        truth, warm, _ = after_change(cell, case, change)
        assert warm.warm
        assert worst_error_m(warm.positions, truth) < 1e-3


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("withheld", [(), ("shadowing_db",)])
def test_in_shadowing_a_warm_start_is_as_good_as_a_cold_one_after_a_change(change, withheld):
    cell = Cell("S3", 2, 4.0, withheld=withheld)
    outcomes = [after_change(cell, case, change) for case in run(40).cases(cell)]
    warm_m, cold_m = np.array(
        [[worst_error_m(e.positions, truth) for e in both] for truth, *both in outcomes]
    ).T
    assert np.isfinite(warm_m).mean() >= np.isfinite(cold_m).mean() - 0.1
    assert np.median(warm_m) < 1.3 * np.median(cold_m)


@pytest.mark.parametrize("method", ["auto", "grid"])
def test_the_same_input_gives_the_same_output(method):
    cell = Cell("S3", 3, 4.0, method=method)
    first, other = run(2).cases(cell)
    before, _, after = locate(cell, first), locate(cell, other), locate(cell, first)
    assert np.array_equal(before.positions, after.positions)
    assert np.array_equal(before.covariances, after.covariances)
    assert before.count_probability == after.count_probability
