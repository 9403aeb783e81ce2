"""What `solve` makes of the things that only a stream knows."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from fusiond.estimator.api import solve
from fusiond.estimator.problem import Normal
from testbed.paper.scenarios import Cell, inside_ellipses, worst_error_m
from testbed.paper.trials import Run, problem_of


def problems(cell, trials=1):
    for case in Run(2, trials, None).cases(cell):
        yield problem_of(cell, case), case.truth


def test_a_sensor_that_is_set_aside_gets_a_residual_and_no_say():
    ((problem, truth),) = problems(Cell("S3", 2, 0.0))
    broken = np.arange(20) == 4
    noise_db = np.where(broken, np.inf, 0.0)
    estimate = solve(
        replace(problem, rss_dbm=problem.rss_dbm + 25 * broken, reading_noise_db=noise_db)
    )
    assert worst_error_m(estimate.positions, truth) < 1e-3
    assert estimate.residuals_db == pytest.approx(25.0 * broken, abs=1e-4)


def test_a_saturated_sensor_is_only_a_lower_bound():
    ((problem, truth),) = problems(Cell("S3", 2, 0.0))
    ceiling_dbm = np.sort(problem.rss_dbm)[-4]
    clipped = replace(problem, rss_dbm=np.minimum(problem.rss_dbm, ceiling_dbm))
    estimate = solve(replace(clipped, saturated=problem.rss_dbm > ceiling_dbm))
    assert worst_error_m(estimate.positions, truth) < 1e-3
    assert worst_error_m(solve(clipped).positions, truth) > 1


def test_a_heavy_tailed_loss_shrugs_off_a_deaf_sensor():
    errors_m = []
    for problem, truth in problems(Cell("S1", 1, 2.0), 30):
        deaf = replace(problem, rss_dbm=problem.rss_dbm - 30 * (np.arange(20) == 0))
        estimates = solve(problem), solve(replace(deaf, tail_degrees=4.0)), solve(deaf)
        errors_m.append([worst_error_m(each.positions, truth) for each in estimates])
    clean_m, robust_m, gaussian_m = np.median(errors_m, axis=0)
    assert robust_m < 1.5 * clean_m < gaussian_m


def test_reading_noise_widens_the_ellipse_to_match():
    rng, inside = np.random.default_rng(0), []
    for problem, truth in problems(Cell("S1", 1, 0.1), 60):
        rss_dbm = problem.rss_dbm + rng.normal(0, 3, 20)
        estimate = solve(replace(problem, rss_dbm=rss_dbm, reading_noise_db=np.full(20, 3.0)))
        assert estimate.shadowing_db == 0.1
        inside.append(inside_ellipses(estimate, truth))
    assert np.mean(inside) > 0.85


@pytest.mark.parametrize(("count", "floor_dbm"), [(0, -80.0), (2, -80.0), (2, None)])
def test_a_shared_floor_is_fitted(count, floor_dbm):
    ((problem, truth),) = problems(Cell("S3", count, 0.0, floor_dbm=floor_dbm))
    floors_dbm = (problem.rss_dbm.min() - 80, np.median(problem.rss_dbm))
    estimate = solve(
        replace(problem, transmitters=(0, 4), shared_floor_dbm=floors_dbm, floor_spread=0.4)
    )
    assert worst_error_m(estimate.positions, truth) < 1e-2
    if floor_dbm:
        assert estimate.floor_dbm == pytest.approx(floor_dbm, abs=1e-3)


def test_priors_stand_in_for_missing_sensors():
    inside = []
    for problem, truth in problems(Cell("S1", 1, 2.0, sensors=4, withheld=("power_dbm",)), 40):
        assert solve(problem).status == "ambiguous"
        priors = {"alpha_prior": Normal(3.4, 0.05), "attenuation_prior": Normal(15, 1)}
        estimate = solve(replace(problem, power_prior=Normal(28.7, 1), **priors))
        assert estimate.alpha_deviation < 0.08
        inside.append(inside_ellipses(estimate, truth))
    assert np.mean(inside) > 0.85


def test_the_evidence_for_silence_is_the_density_of_the_readings():
    ((problem, _),) = problems(Cell("S3", 0, 4.0, floor_dbm=-90.0))
    floors_dbm = problem.rss_dbm + np.linspace(-3, 3, 20)
    told = {"noise_floor_dbm": floors_dbm, "floor_noise_db": np.full(20, 2.0), "tail_degrees": 8.0}
    density = stats.t.logpdf(problem.rss_dbm, 8, floors_dbm, 2).sum()
    assert solve(replace(problem, **told)).log_evidence[0] == pytest.approx(density, abs=0.01)
