"""`locate` with directional antennas, against the simulator's own pattern."""

import numpy as np
import pytest

import fusiond
from fusiond.estimator.ellipse import Ellipse
from sensor_sim.channel import antenna_loss_db, link_dbm, summed_dbm

CORNERS_M = [(-500, -500), (500, -450), (450, 500), (-480, 520)]
BOUNDS_M = (-1000, -1000, 1000, 1000)


def read(masts_m, places_m, rng, shadowing_db=5.0, floor_dbm=None):
    positions_m = np.repeat(np.array(masts_m, float), 4, axis=0)
    bearings_deg = np.tile([0.0, 90, 180, 270], len(masts_m))
    places_m = np.array(places_m, float).reshape(-1, 2)
    east_m, north_m = (places_m[None] - positions_m[:, None]).transpose(2, 0, 1)
    off_deg = np.degrees(np.arctan2(east_m, north_m)) - bearings_deg[:, None]
    links_dbm = link_dbm(positions_m, places_m, np.full(len(places_m), 20.0), 3.0, 0.0)
    links_dbm += rng.normal(0, shadowing_db, (len(masts_m), len(places_m))).repeat(4, axis=0)
    levels_dbm = summed_dbm(links_dbm - antenna_loss_db(off_deg, 80, 20), floor_dbm)
    levels_dbm += rng.normal(0, 1, len(levels_dbm))
    return positions_m, levels_dbm, [(deg, 80, 20) for deg in bearings_deg]


def ellipse(estimate):
    return Ellipse.from_covariance(*estimate.covariances[0].ravel()[[0, 1, 3]])


def test_sectors_count_one_and_place_it_far_better_than_their_levels_alone():
    rng, errors_m, blind_m, held, counts = np.random.default_rng(0), [], [], [], []
    for place_m in rng.uniform(-700, 700, (30, 2)):
        positions_m, levels_dbm, antennas = read(CORNERS_M, place_m, rng)
        found = fusiond.locate(positions_m, levels_dbm, antennas=antennas, bounds=BOUNDS_M)
        blind = fusiond.locate(positions_m, levels_dbm, transmitters=1, bounds=BOUNDS_M)
        counts.append(found.count)
        errors_m.append(np.linalg.norm(found.positions[0] - place_m))
        blind_m.append(np.linalg.norm(blind.positions[0] - place_m))
        held.append(ellipse(found).holds(*(place_m - found.positions[0])))
        assert sum(found.count_probability.values()) == pytest.approx(1)
    assert counts.count(1) >= 26
    assert np.median(errors_m) < min(60, np.median(blind_m) / 3)
    assert np.mean(held) >= 0.8


def test_one_mast_gives_a_bearing_and_a_long_region():
    rng, misses_deg, lengths = np.random.default_rng(1), [], []
    for bearing_deg in range(20, 360, 45):
        place_m = 500 * np.array([np.sin(np.radians(bearing_deg)), np.cos(np.radians(bearing_deg))])
        positions_m, levels_dbm, antennas = read([(0, 0)], place_m, rng)
        found = fusiond.locate(positions_m, levels_dbm, antennas=antennas, bounds=BOUNDS_M)
        misses_deg.append(np.angle(complex(*found.positions[0]) / complex(*place_m), deg=True))
        lengths.append(ellipse(found).major_m / ellipse(found).minor_m)
    assert np.median(np.abs(misses_deg)) < 6
    assert np.median(lengths) > 3


def test_bare_floors_are_no_transmitter_and_two_are_told_apart():
    rng = np.random.default_rng(2)
    for places_m in [], [(-400, -300), (450, 350)]:
        counts = []
        for _ in range(10):
            positions_m, levels_dbm, antennas = read(CORNERS_M, places_m, rng, 3.0, -100)
            given = {"antennas": antennas, "noise_floor_dbm": -100}
            counts.append(fusiond.locate(positions_m, levels_dbm, **given).count)
        assert counts.count(len(places_m)) >= 7


def test_antennas_may_be_spelled_in_several_ways_and_none_at_all_cost_nothing():
    positions_m, levels_dbm, antennas = read(CORNERS_M, (100, 200), np.random.default_rng(3))
    levels_dbm[5] = np.nan

    def found(antennas):
        estimate = fusiond.locate(positions_m, levels_dbm, antennas=antennas, transmitters=1)
        assert np.isnan(estimate.residuals_db).tolist() == [row == 5 for row in range(16)]
        return estimate.positions.tolist()

    as_keys = [{"bearing_deg": deg - 360, "beamwidth_deg": 80} for deg, _, _ in antennas]
    assert found(as_keys) == found(np.array(antennas)[:, :2]) == found(antennas)
    assert found([None] * 16) == found(np.full(16, np.nan)) == found(None) != found(antennas)


@pytest.mark.parametrize(
    ("antennas", "complaint"),
    [
        ([0, 90], "must have 3 entries"),
        (7, "must have 3 entries"),
        ([0, (90, 0), None], r"beamwidth_deg of antennas\[1\]"),
        ([0, {"bearing": 3}, None], "needs bearing_deg"),
        ([0, "east", None], "must be real numbers"),
        ([0, np.inf, None], "must be finite"),
    ],
)
def test_a_wrong_antenna_is_named(antennas, complaint):
    with pytest.raises(ValueError, match=complaint):
        fusiond.locate([(0, 0)] * 3, [-60, -70, -80], antennas=antennas)


def test_the_grid_method_takes_antennas_and_does_as_well():
    rng, errors_m = np.random.default_rng(4), {"auto": [], "grid": []}
    for place_m in rng.uniform(-500, 500, (4, 2)):
        positions_m, levels_dbm, antennas = read([*CORNERS_M, (0, 0), (0, 700)], place_m, rng)
        given = {"antennas": antennas, "transmitters": 1, "bounds": BOUNDS_M}
        for method, errors in errors_m.items():
            found = fusiond.locate(positions_m, levels_dbm, method=method, **given)
            errors.append(np.linalg.norm(found.positions[0] - place_m))
    assert np.median(errors_m["grid"]) < 1.5 * np.median(errors_m["auto"])
