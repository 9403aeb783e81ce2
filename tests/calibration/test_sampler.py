"""The sampler and the likelihood, against answers that are known in closed form or by counting."""

import math

import numpy as np
import pytest
from hypothesis import given, strategies

from fusiond.estimator.places.counting import Hypothesis, Rules, weigh
from fusiond.estimator.places.likelihood import Likelihood, Measurements
from fusiond.estimator.places.maps import Grid, Maps
from fusiond.estimator.places.priors import Anywhere, Belief, Near
from fusiond.estimator.places.sampler import sample

ANYWHERE = Anywhere((0, 0, 1000, 1000), np.ones((4, 4)), (0, 40), np.ones(8), swing_db=1.0)
GRID = Grid(0.0, 0.0, 100.0, 10, 10)


def peak_at(*places_m, spread_m):
    """A likelihood that wants one transmitter at each place, in any order."""

    def log_likelihood(scenes):
        if len(scenes) != len(places_m):
            return np.full(scenes.shape[2], -1000.0)
        squares = [((scenes[:, :2] - np.array(p)[:, None]) ** 2).sum(axis=1) for p in places_m]
        return -0.5 * np.min(squares, axis=1).sum(axis=0) / spread_m**2

    return log_likelihood


@pytest.mark.parametrize("spread_m", [100, 10, 0.5])
def test_evidence_and_moments_are_those_of_a_gaussian_peak(spread_m):
    found = sample(peak_at((400, 600), spread_m=spread_m), [ANYWHERE], np.random.default_rng(1))
    (belief,) = found.beliefs
    assert found.log_evidence == pytest.approx(math.log(2 * math.pi * spread_m**2 / 1e6), rel=0.08)
    assert belief.mean[:2] == pytest.approx([400, 600], abs=0.3 * spread_m)
    assert np.sqrt(np.diag(belief.covariance)[:2]) == pytest.approx(spread_m, rel=0.2)


def test_two_transmitters_that_may_swap_are_not_averaged_into_the_middle():
    likelihood = peak_at((200, 200), (800, 700), spread_m=20)
    found = sample(likelihood, [ANYWHERE] * 2, np.random.default_rng(1))
    places_m = sorted(belief.mean[:2] for belief in found.beliefs)
    assert np.array(places_m) == pytest.approx(np.array([[200, 200], [800, 700]]), abs=10)


def test_a_standing_transmitter_pays_the_same_price_in_every_window():
    """A window worth 1 − keep of the first leaves the posterior and its evidence as they were."""
    keep, random = 0.7, np.random.default_rng(2)
    likelihood = peak_at((400, 600), spread_m=30)
    first = sample(likelihood, [ANYWHERE], random)
    carried = Near(first.beliefs[0], ANYWHERE, keep, wander_m=0)
    second = sample(lambda scenes: (1 - keep) * likelihood(scenes), [carried], random)
    total = keep * first.log_evidence + second.log_evidence
    assert total == pytest.approx(first.log_evidence, abs=0.3)
    assert math.sqrt(second.beliefs[0].covariance[0][0]) == pytest.approx(30, rel=0.2)


@pytest.mark.parametrize("now_m", [[], [(300, 300)], [(300, 300), (700, 100), (100, 900)]])
def test_the_count_follows_at_once_when_the_readings_leave_no_doubt(now_m):
    covariance = np.diag([100.0, 100.0, 9.0]).tolist()
    past = [Hypothesis(0.0, [Belief([x, y, 20], covariance) for x, y in [(300, 300), (700, 100)]])]
    likelihood = (
        peak_at(*now_m, spread_m=10) if now_m else lambda s: -99.0 * len(s) + 0 * s.sum((0, 1))
    )
    found = weigh(past, likelihood, Rules((0, 4), ANYWHERE, 0.7, 1.0), np.random.default_rng(3))
    assert math.exp(found[len(now_m)].log_evidence) > 0.99
    places_m = sorted(belief.mean[:2] for belief in found[len(now_m)].beliefs)
    assert np.ravel(places_m) == pytest.approx(np.ravel(sorted(now_m)), abs=10)


def one_sensor(rss_dbm, floor_dbm=-100.0, saturated=False, level_db=0.0, offset_m=0.0):
    """At the corner of the grid. It hears a transmitter 100 m away 60 dB down, plus the map."""
    layer = np.full((1, GRID.size + 1), level_db, np.float32)
    layer[0, -1] = 0
    grid = Grid(offset_m, offset_m, GRID.cell_m, GRID.columns, GRID.rows)
    receivers = Measurements(
        np.array([[offset_m, offset_m, 0.1]]),
        np.zeros(1, np.intp),
        *np.array([[0.0], [9.0], [floor_dbm], [1.0], [rss_dbm]]),
        np.array([saturated]),
        np.ones(1),
    )
    return Likelihood(Maps(grid, layer, np.full_like(layer, 16.0)), receivers, 3.0, 0.0)


def scene(*powers_dbm, x_m=60.0, y_m=80.0):
    return np.array([[x_m, y_m, power_dbm, 0.0] for power_dbm in powers_dbm]).reshape(-1, 4, 1)


def moments(scene, **sensor):
    """The total, mean and deviation of the likelihood, taken as a density of the reading."""
    levels_dbm = np.arange(-115.0, -20.0, 0.5)
    density = np.exp([one_sensor(level, **sensor)(scene)[0] for level in levels_dbm]) * 0.5
    density -= density.min()
    mean_dbm = np.average(levels_dbm, weights=density)
    variance = np.average((levels_dbm - mean_dbm) ** 2, weights=density)
    return density.sum(), mean_dbm, math.sqrt(variance)


@pytest.mark.parametrize("powers_dbm", [(0,), (0, 0), (0, -6, -10)])
def test_the_likelihood_has_the_moments_of_a_sum_of_shadowed_links(powers_dbm):
    links_dbm = np.random.default_rng(0).normal(
        np.array(powers_dbm) - 57, 5, (9999, len(powers_dbm))
    )
    sums_dbm = 10 * np.log10((10 ** (links_dbm / 10)).sum(axis=1))
    total, mean_dbm, deviation_db = moments(scene(*powers_dbm), level_db=3.0)
    assert total == pytest.approx(1, abs=0.05)
    assert mean_dbm == pytest.approx(sums_dbm.mean(), abs=0.4)
    assert deviation_db == pytest.approx(sums_dbm.std(), rel=0.15)


def test_a_reading_on_the_floor_bounds_the_signal_from_above():
    on_floor = one_sensor(-100.0)
    silent, faint, loud = (on_floor(each)[0] for each in (scene(), scene(-65), scene(-20)))
    assert faint == pytest.approx(silent, abs=0.1)
    assert loud < silent - 4


def test_a_saturated_reading_bounds_it_from_below():
    clipped = one_sensor(-60.0, saturated=True)
    assert clipped(scene(20))[0] == pytest.approx(clipped(scene(40))[0], abs=0.05)
    assert clipped(scene(-15))[0] < clipped(scene(20))[0] - 4


def test_off_the_map_the_plain_model_holds():
    residuals_db = [
        one_sensor(-60.0, level_db=7.0).explain(scene(0, x_m=x_m)[:, :, 0]).residuals_db[0]
        for x_m in (60.0, -60.0)
    ]
    assert residuals_db == pytest.approx([-7, 0], abs=0.01)


@given(
    strategies.floats(-1000, 200),
    strategies.floats(-1000, 200),
    strategies.floats(-300, 300),
    strategies.floats(-1e6, 1e6),
)
def test_any_reading_has_a_finite_likelihood_wherever_the_origin_is(rss, floor, power, x_m):
    near = one_sensor(rss, floor)(scene(power, x_m=x_m))
    far = one_sensor(rss, floor, offset_m=5e6)(scene(power, x_m=x_m + 5e6, y_m=80 + 5e6))
    assert np.isfinite(near).all()
    assert far == pytest.approx(near, abs=0.01)
