"""The model against the simulator's channel, finite differences and Monte Carlo."""

import numpy as np
import pytest

from fusiond.compiled.lanes import DOUBLES
from fusiond.estimator.kernels import cost, model
from fusiond.estimator.kernels import memory as at
from fusiond.estimator.model import cramer_rao_bound, evaluate_model, link_levels_dbm
from fusiond.estimator.posing import pose
from fusiond.estimator.problem import Normal, Problem
from fusiond.estimator.units import Truth
from fusiond.model import antennas
from sensor_sim.channel import antenna_loss_db, link_dbm, summed_dbm
from testbed.paper.scenarios import Cell, read
from tests.support.kernels import interpret, with_attributes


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


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"noise_floor_dbm": np.full(20, -75.0), "tail_degrees": 8, "alpha_prior": Normal(3, 0.3)},
        {"shared_floor_dbm": (-90, -60), "floor_spread": 0.5, "attenuation_prior": Normal(0, 5)},
        {"saturated": np.arange(20) % 3 == 0, "reading_noise_db": np.ones(20), "shadowing_db": 4},
    ],
)
def test_the_cost_s_gradient_matches_finite_differences(keys, monkeypatch):
    interpret(monkeypatch, [cost, model], DOUBLES)
    sensors_m, truth = scene(2, 4.0, -75.0)
    rss_dbm = read(sensors_m, truth, np.random.default_rng(0))
    positions_m = np.column_stack([sensors_m, np.linspace(0, 40, len(sensors_m))])
    posed = pose(Problem(positions_m, rss_dbm, (2, 2), **keys))
    work, point = with_attributes(posed.work), np.array(posed.units.point(truth, 2))
    free = np.flatnonzero(work.unknowns.low < work.unknowns.high)
    numeric = [
        (cost.evaluate(work, point + step, 2) - cost.evaluate(work, point - step, 2)) / 2e-6
        for step in 1e-6 * np.eye(len(point))[free]
    ]
    cost.evaluate(work, point, 2)
    cost.linearise(work, point, 2)
    assert work.vectors[at.GRADIENT, free] == pytest.approx(numeric, rel=1e-4, abs=1e-5)


def test_an_antenna_s_loss_is_the_simulator_s_and_its_slopes_match_finite_differences():
    antenna, angles = np.array([70.0, 80.0, 20.0]), np.radians(np.arange(1, 360, 7))
    east_m, north_m = 300 * np.sin(angles), 300 * np.cos(angles)
    expected_db = antenna_loss_db(np.degrees(angles) - 70, 80, 20)
    assert antennas.loss_db(antenna, east_m, north_m) == pytest.approx(expected_db, abs=0.01)
    numeric = [
        antennas.loss_db(antenna, east_m + x_m, north_m + y_m)
        - antennas.loss_db(antenna, east_m - x_m, north_m - y_m)
        for x_m, y_m in 0.005 * np.eye(2)
    ]
    slopes = np.array(antennas.loss_slopes(antenna, east_m, north_m))
    assert slopes == pytest.approx(100 * np.array(numeric), rel=0.005, abs=1e-6)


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
