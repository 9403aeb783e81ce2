"""What `locate` refuses, and what it says where the readings cannot decide."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fusiond
from testbed.paper.scenarios import BOUNDS_M, Cell, inside_ellipses, read, worst_error_m

RNG = np.random.default_rng(3)
SENSORS_M, TRUTH = Cell("S3", 1, 0.0).draw(RNG)
RSS_DBM = read(SENSORS_M, TRUTH, RNG)
METHODS = ["auto", "grid"]


def at(x_m, y_m, shadowing_db=0.0):
    return TRUTH._replace(positions=np.array([[x_m, y_m]], float), shadowing_db=shadowing_db)


def major_m(estimate):
    return np.sqrt(np.linalg.eigvalsh(estimate.covariances).max())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"positions": SENSORS_M.T}, r"positions must have the shape \(K, 2\)"),
        ({"positions": [[0, 0], [1]]}, "positions must be real numbers"),
        ({"positions": SENSORS_M * [1, np.nan]}, "positions must be finite.*row 0"),
        ({"rss_dbm": RSS_DBM[1:]}, r"rss_dbm must have the shape \(20,\)"),
        ({"rss_dbm": ["-70"] * 20}, "rss_dbm must be real numbers"),
        ({"rss_dbm": [1e300] * 20}, "rss_dbm must be levels in dB"),
        ({"rss_dbm": [np.nan] * 20}, r"too few sensors: 0 with a finite level \(of 20\)"),
        ({"alpha": (6, 1)}, "alpha is reversed"),
        ({"alpha": ()}, "alpha .* is empty"),
        ({"power_dbm": (0, np.inf)}, "power_dbm must be finite"),
        ({"attenuation_db_per_km": -1}, "attenuation_db_per_km must be finite and from 0"),
        ({"transmitters": (3, 2)}, "transmitters is reversed"),
        ({"transmitters": 1.5}, "whole numbers"),
        ({"transmitters": 0}, "needs a noise_floor_dbm"),
        ({"transmitters": (6, 8)}, "too few sensors: 20, .* 20 unknowns"),
        ({"shadowing_db": -1}, "shadowing_db must be"),
        ({"noise_floor_dbm": [-100, -90]}, "noise_floor_dbm must be a number or"),
        ({"bounds": (0, 0, 0, 10)}, "bounds are empty or reversed"),
        ({"bounds": (0, 10)}, r"bounds must be \(x0"),
        ({"method": "best"}, "method must be"),
        ({"previous": [(0, 0)]}, "previous must be an Estimate"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        fusiond.locate(**{"positions": SENSORS_M, "rss_dbm": RSS_DBM} | arguments)


def test_lists_heights_and_known_values_are_taken():
    raised_m = np.column_stack([SENSORS_M, np.linspace(5, 80, 20)])
    rss_dbm = read(raised_m, TRUTH._replace(positions=np.append(TRUTH.positions, [[0]], 1)), RNG)
    estimate = fusiond.locate(
        raised_m.tolist(), rss_dbm.tolist(), transmitters=1, alpha=3.4, shadowing_db=0
    )
    assert worst_error_m(estimate.positions, TRUTH) < 1e-3
    assert (estimate.alpha, estimate.alpha_deviation) == (3.4, 0)
    assert estimate.count_probability == {1: 1.0}


def test_levels_that_are_not_finite_are_left_out():
    rss_dbm = np.r_[np.nan, np.inf, -np.inf, RSS_DBM[3:]]
    estimate = fusiond.locate(SENSORS_M, rss_dbm, shadowing_db=0)
    assert worst_error_m(estimate.positions, TRUTH) < 1e-3
    assert np.isnan(estimate.residuals_db).tolist() == [True] * 3 + [False] * 17


@pytest.mark.parametrize("method", METHODS)
def test_with_a_floor_silence_is_no_transmitter(method):
    floors_dbm = np.linspace(-105, -95, 20)
    for rss_dbm in (np.full(20, -np.inf), floors_dbm + RNG.normal(0, 3, 20)):
        estimate = fusiond.locate(
            SENSORS_M, rss_dbm, noise_floor_dbm=floors_dbm, shadowing_db=4, method=method
        )
        assert (estimate.count, estimate.status) == (0, "ok")
        assert (estimate.positions.shape, estimate.covariances.shape) == ((0, 2), (0, 2, 2))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shadowing_db", [0.0, 1.0, 4.0])
def test_sensors_on_a_line_cannot_tell_its_sides_apart(shadowing_db, method):
    line_m, truth = np.linspace([-900, -450], [900, 450], 20), at(-100, 450, shadowing_db)
    estimate = None
    for _ in range(3):
        rss_dbm = read(line_m, truth, np.random.default_rng(0))
        estimate = fusiond.locate(
            line_m,
            rss_dbm,
            transmitters=1,
            shadowing_db=shadowing_db,
            previous=estimate,
            method=method,
        )
        assert estimate.status == "ambiguous"
        assert inside_ellipses(estimate, truth) == 1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bounds", [None, BOUNDS_M])
@pytest.mark.parametrize("shadowing_db", [0.0, 4.0, None])
def test_sensors_in_one_spot_cannot_place_anything(shadowing_db, bounds, method):
    spot_m = np.full((20, 2), 7.0)
    rss_dbm = read(spot_m, at(300, 200, shadowing_db or 0), RNG)
    estimate = fusiond.locate(
        spot_m, rss_dbm, shadowing_db=shadowing_db, bounds=bounds, method=method
    )
    assert estimate.status == "ambiguous"
    assert major_m(estimate) > 30


@pytest.mark.statistical
@pytest.mark.parametrize("shadowing_db", [0.0, 4.0])
@pytest.mark.parametrize("gap_m", [0, -1])
def test_a_transmitter_on_a_sensor_is_found_there_however_the_levels_are_rounded(
    shadowing_db, gap_m
):
    found, held, alike = [], [], []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        sensors_m, _ = Cell("S3", 1, 0.0).draw(rng)
        truth = at(*sensors_m[0] + gap_m, shadowing_db)
        rss_dbm = read(sensors_m, truth, rng)
        estimate, nudged = (
            fusiond.locate(sensors_m, rss_dbm + nudge_db, shadowing_db=shadowing_db)
            for nudge_db in (0, 1e-10 * np.arange(20))
        )
        found.append(worst_error_m(estimate.positions, truth) < 10)
        held.append(inside_ellipses(estimate, truth))
        alike.append(estimate.count == nudged.count)
    assert min(np.mean(found), np.mean(held)) >= 0.88
    assert np.mean(alike) >= 0.96


@pytest.mark.parametrize("shadowing_db", [0.0, 1.0, None])
def test_a_transmitter_outside_the_bounds_is_not_passed_off_as_one_inside(shadowing_db):
    rss_dbm = read(SENSORS_M, at(1500, 200, shadowing_db or 0), np.random.default_rng(0))
    estimate = fusiond.locate(SENSORS_M, rss_dbm, shadowing_db=shadowing_db, bounds=BOUNDS_M)
    assert estimate.status in ("ambiguous", "bad_fit")


def test_a_shadowing_that_is_too_small_is_a_bad_fit_with_an_honest_ellipse():
    truth, estimate = at(100, 200, 4.0), None
    for _ in range(2):
        rss_dbm = read(SENSORS_M, truth, np.random.default_rng(0))
        estimate = fusiond.locate(SENSORS_M, rss_dbm, shadowing_db=0.01, previous=estimate)
        assert (estimate.status, estimate.count) == ("bad_fit", 1)
        assert 2.5 < estimate.shadowing_db < 6
        assert inside_ellipses(estimate, truth) == 1
    assert fusiond.locate(SENSORS_M, RSS_DBM, shadowing_db=0.01, previous=estimate).status == "ok"


def test_a_count_at_its_upper_limit_is_said():
    sensors_m, truth = Cell("S3", 2, 0.0).draw(np.random.default_rng(0))
    estimate = fusiond.locate(sensors_m, read(sensors_m, truth, RNG), transmitters=(1, 2))
    assert estimate.status == "count_at_limit"


@given(
    seed=st.integers(0, 10**6),
    sensors=st.integers(6, 30),
    side_m=st.sampled_from([0, 1e-3, 20, 2e4, 1e7]),
    spread_db=st.sampled_from([0, 1e-3, 10, 200]),
    options=st.fixed_dictionaries(
        {},
        optional={
            "transmitters": st.sampled_from([1, (0, 2), (1, 6)]),
            "power_dbm": st.sampled_from([0, (27, 30), (-200, 200)]),
            "alpha": st.sampled_from([0, 2, (0, 20)]),
            "attenuation_db_per_km": st.sampled_from([0, 177]),
            "shadowing_db": st.sampled_from([0, 4, 30]),
            "noise_floor_dbm": st.sampled_from([-200, -70, 0]),
            "bounds": st.sampled_from([BOUNDS_M, (5e3, 5e3, 5e3 + 1, 6e3)]),
        },
    ),
)
def test_any_readings_get_an_answer_in_finite_numbers(seed, sensors, side_m, spread_db, options):
    rng, estimate = np.random.default_rng(seed), None
    positions_m = side_m * rng.random((sensors, 2))
    for _ in range(2):
        rss_dbm = spread_db * rng.uniform(-1, 1, sensors) - 70
        estimate = fusiond.locate(positions_m, rss_dbm, previous=estimate, **options)
        for numbers in (estimate.positions, estimate.powers_dbm, estimate.residuals_db):
            assert np.isfinite(numbers).all()
        assert np.isfinite([estimate.alpha, estimate.beta, estimate.shadowing_db]).all()
        assert (np.linalg.eigvalsh(estimate.covariances) > 0).all()
        assert sum(estimate.count_probability.values()) == pytest.approx(1)
