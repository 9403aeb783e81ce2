"""What a sensor reads of shadowed links over a floor, against simulation."""

import numpy as np
import pytest

from fusiond.model import reading
from fusiond.model.units import NEPERS_PER_DB as DB

DRAWS = 200_000
LEVELS, STEP = np.linspace(-60 * DB, 100 * DB, 16_001, retstep=True)  # the floor is at 0
FLOOR_VARIANCE, NOISE = (0.5 * DB) ** 2, (0.3 * DB) ** 2


def over_floor(mean_db, shadowing_db, levels=LEVELS):
    """The density, as the likelihood takes it."""
    given = levels, mean_db * DB, (shadowing_db * DB) ** 2, 0.0, FLOOR_VARIANCE, NOISE, 0.0
    return np.maximum(reading.density_if_clear(*given)[0], reading.density_if_lost(*given)[0])


def simulated(mean_db, shadowing_db):
    signal, floor, noise = np.random.default_rng(0).standard_normal((3, DRAWS))
    total = np.logaddexp((mean_db + shadowing_db * signal) * DB, FLOOR_VARIANCE**0.5 * floor)
    return total + NOISE**0.5 * noise


@pytest.mark.parametrize("links_db", [(0,), (0, 0), (0, -6, -10), (0, -30)])
@pytest.mark.parametrize(("shadowing_db", "tolerance_db"), [(0.1, 0.002), (2, 0.04), (5, 0.4)])
def test_a_sum_of_shadowed_links_has_the_simulated_moments(links_db, shadowing_db, tolerance_db):
    links, variance = DB * np.array(links_db), (shadowing_db * DB) ** 2
    drawn = np.random.default_rng(0).normal(links, variance**0.5, (DRAWS, len(links)))
    sums, terms = np.logaddexp.reduce(drawn, axis=1), np.exp(links)
    concentration = (terms**2).sum() / terms.sum() ** 2
    mean, spread = reading.sum_moments(0, terms.sum(), concentration, variance, np.expm1(variance))
    assert mean == pytest.approx(sums.mean(), abs=tolerance_db * DB)
    assert spread**0.5 == pytest.approx(sums.std(), rel=0.2)


@pytest.mark.parametrize("mean_db", [-30, -10, -3, 0, 3, 10, 30])
def test_a_floor_moves_the_moments_as_in_simulation(mean_db):
    mean, variance, _ = reading.add_floor(mean_db * DB, (4 * DB) ** 2, 0.0, FLOOR_VARIANCE)
    drawn = simulated(mean_db, 4)
    assert mean == pytest.approx(drawn.mean(), abs=0.1 * DB)
    assert (variance + NOISE) ** 0.5 == pytest.approx(drawn.std(), rel=0.1)


@pytest.mark.parametrize("skew", [-0.3, 0, 0.1, 0.6])
def test_the_error_s_density_has_a_total_of_one_and_a_mean_of_zero(skew):
    density = STEP * reading.error_density(LEVELS, (4 * DB) ** 2, skew)
    assert density.sum() == pytest.approx(1, abs=0.002)
    assert density @ LEVELS == pytest.approx(0, abs=0.05 * DB)
    assert np.sign((density @ LEVELS**3).round(2)) == -np.sign(skew)


@pytest.mark.parametrize("shadowing_db", [1, 4, 8])
def test_the_density_over_a_floor_has_a_total_of_about_one(shadowing_db):
    totals = {x: STEP * over_floor(x, shadowing_db).sum() for x in range(-40, 41, 4)}
    assert totals == pytest.approx(dict.fromkeys(totals, 1), abs=0.15)


@pytest.mark.parametrize("shadowing_db", [1, 4, 8])
def test_the_density_over_a_floor_is_near_that_of_simulated_readings(shadowing_db):
    gaps = {}
    for mean_db in range(-40, 41, 8):
        shares = np.cumsum(over_floor(mean_db, shadowing_db))
        drawn = np.searchsorted(np.sort(simulated(mean_db, shadowing_db)), LEVELS) / DRAWS
        gaps[mean_db] = np.abs(shares / shares[-1] - drawn).max()
    assert gaps == pytest.approx(dict.fromkeys(gaps, 0), abs=0.15)


def test_a_reading_on_the_floor_bounds_the_signal_from_above():
    silent, faint, loud = (np.log(over_floor(x, 5, 0.0)) for x in (-200, -25, 20))
    assert faint == pytest.approx(silent, abs=0.1)
    assert loud < silent - 4


def test_the_chance_of_passing_a_bound_is_the_simulated_share():
    bounds = np.linspace(-4, 6, 21)
    drawn = np.sort(np.random.default_rng(0).normal(1, 1.5, DRAWS))
    shares = 1 - np.searchsorted(drawn, bounds) / DRAWS
    assert reading.chance_above(bounds, 1.0, 1.5) == pytest.approx(shares, abs=0.02)
