"""The model against the simulator's channel, finite differences and Monte Carlo."""

import numpy as np
import pytest

from fusiond.estimator.model import Truth, cramer_rao_bound, evaluate_model, link_levels_dbm
from sensor_sim.channel import link_dbm, summed_dbm
from testbed.paper.scenarios import Cell, read


def scene(count, shadowing_db, floor_dbm=None):
    return Cell("S3", count, shadowing_db, floor_dbm=floor_dbm).draw(np.random.default_rng(count))


def links_of(sensors_m, truth):
    return link_dbm(
        sensors_m, truth.positions, truth.powers_dbm, truth.alpha, truth.attenuation_db_per_km
    )


@pytest.mark.parametrize(("count", "floor_dbm"), [(1, None), (4, None), (2, -75.0), (0, -75.0)])
def test_without_shadowing_it_is_the_simulators_channel(count, floor_dbm):
    sensors_m, truth = scene(count, 0.0, floor_dbm)
    expected_dbm = read(sensors_m, truth, np.random.default_rng(0))
    assert evaluate_model(truth, sensors_m).mean_dbm == pytest.approx(expected_dbm, abs=1e-9)
    assert link_levels_dbm(truth, sensors_m) == pytest.approx(links_of(sensors_m, truth).T)


@pytest.mark.parametrize("floor_dbm", [None, -75.0])
@pytest.mark.parametrize("shadowing_db", [0.1, 4.0, 8.0])
def test_the_jacobians_match_finite_differences(shadowing_db, floor_dbm):
    sensors_m, truth = scene(3, shadowing_db, floor_dbm)
    sensors_m = np.column_stack([sensors_m, np.linspace(0, 40, len(sensors_m))])
    shared = [truth.alpha, truth.attenuation_db_per_km, np.log(shadowing_db), floor_dbm or 0]
    point = np.append(shared, np.column_stack([truth.positions, truth.powers_dbm]))

    def moments(at):
        each = at[4:].reshape(-1, 3)
        moved = Truth(each[:, :2], each[:, 2], at[0], at[1], np.exp(at[2]), floor_dbm and at[3])
        prediction = evaluate_model(moved, sensors_m)
        return np.stack([prediction.mean_dbm, 2 * np.log(prediction.deviation_db)])

    steps = 1e-4 * np.eye(len(point))
    numeric = np.dstack([(moments(point + step) - moments(point - step)) / 2e-4 for step in steps])
    prediction = evaluate_model(truth, sensors_m)
    assert prediction.jacobian == pytest.approx(numeric[0], rel=1e-4, abs=1e-6)
    assert prediction.log_variance_jacobian == pytest.approx(numeric[1], rel=1e-4, abs=1e-6)


def shadowed_dbm(sensors_m, truth, draws=20_000):
    links_dbm = links_of(sensors_m, truth)
    shadows_db = truth.shadowing_db * np.random.default_rng(0).standard_normal(
        (draws, *links_dbm.shape)
    )
    levels_dbm = summed_dbm(
        (links_dbm + shadows_db).reshape(-1, links_dbm.shape[1]), truth.floor_dbm
    )
    return levels_dbm.reshape(draws, -1)


@pytest.mark.parametrize("floor_dbm", [None, -70.0])
@pytest.mark.parametrize(("shadowing_db", "tolerance"), [(1.0, 0.03), (4.0, 0.08), (8.0, 0.25)])
def test_the_moments_match_monte_carlo(shadowing_db, tolerance, floor_dbm):
    sensors_m, truth = scene(3, shadowing_db, floor_dbm)
    levels_dbm = shadowed_dbm(sensors_m, truth)
    prediction = evaluate_model(truth, sensors_m, floor_spread_db=0.0)
    assert prediction.mean_dbm == pytest.approx(
        levels_dbm.mean(axis=0), abs=tolerance * shadowing_db
    )
    assert prediction.deviation_db == pytest.approx(
        levels_dbm.std(axis=0), abs=tolerance * shadowing_db
    )


def test_the_bound_of_a_ring_of_sensors_is_the_textbook_one():
    angles = np.arange(12) * np.pi / 6
    truth = Truth(np.zeros((1, 2)), np.zeros(1), 3.0, 0.0, 4.0)
    prediction = evaluate_model(truth, 100 * np.column_stack([np.cos(angles), np.sin(angles)]))
    bound = cramer_rao_bound(prediction, np.array([0, 0, 0, 0, np.inf, np.inf, 0]))
    db_per_m = 30 / np.log(10) / 100
    assert np.diag(bound)[4:6] == pytest.approx((4.0 / db_per_m) ** 2 / 6)
