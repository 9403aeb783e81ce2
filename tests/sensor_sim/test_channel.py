import numpy as np
import pytest

from sensor_sim.channel import ShadowField, received_dbm, rician_fading_db


def levels(sensors, transmitters, powers, **channel):
    channel = {"alpha": 2, "attenuation_db_per_km": 0, **channel}
    return received_dbm(sensors, transmitters, powers, rng=np.random.default_rng(0), **channel)


def test_a_link_follows_the_papers_formula():
    beta = 0.99655
    level = levels(
        [(300, 400)], [(0, 0)], [30], alpha=3.4, attenuation_db_per_km=-10_000 * np.log10(beta)
    )
    assert level == pytest.approx([10 * np.log10(1000 * 500**-3.4 * beta**500)])


def test_transmitters_and_the_floor_add_in_linear_power():
    level = levels([(0, 0)], [(10, 0), (0, -10)], [0, 0], noise_floor_dbm=-20)
    assert level == pytest.approx([-20 + 10 * np.log10(3)])


def test_with_nothing_on_the_air_a_sensor_reads_its_floor():
    assert levels([(0, 0)], [], [], noise_floor_dbm=-99) == pytest.approx([-99])
    assert levels([(0, 0)], [], []) == [-np.inf]


def test_shadowing_is_normal_in_db():
    level = levels([(10, 0)] * 20_000, [(0, 0)], [0], shadowing_db=4)
    assert (level.mean(), level.std()) == pytest.approx((-20, 4), abs=0.1)


@pytest.mark.parametrize("rician_k", [0, 6])
def test_fading_keeps_the_mean_power_and_has_the_rician_variance(rician_k):
    power = 10 ** (rician_fading_db(rician_k, (100_000,), np.random.default_rng(0)) / 10)
    assert power.mean() == pytest.approx(1, abs=0.01)
    assert power.var() == pytest.approx((2 * rician_k + 1) / (rician_k + 1) ** 2, rel=0.03)


def test_fixed_shadowing_decorrelates_exponentially_at_both_ends():
    rng = np.random.default_rng(0)
    sensors, transmitters = np.array([[0, 0], [0, 50.0]]), np.array([[300, 0], [325, 0.0]])
    links = [ShadowField(4, 50, rng).link_db(sensors, transmitters).ravel() for _ in range(2000)]
    assert np.std(links) == pytest.approx(4, abs=0.15)
    assert np.corrcoef(np.transpose(links))[0] == pytest.approx(
        np.exp([0, -0.5, -1, -1.5]), abs=0.06
    )
