"""A 20 m hall and a 20 km valley are the same problem."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fusiond
from testbed.paper.scenarios import Cell, matching, read


@given(
    seed=st.integers(0, 10**6),
    count=st.integers(1, 3),
    shadowing_db=st.sampled_from([0.0, 1.0, 4.0]),
    scale=st.floats(0.01, 10),
    origin=st.complex_numbers(max_magnitude=1e4),
    angle=st.floats(0, 7),
    unit_db=st.floats(-90, 90),
    ranged=st.booleans(),
)
def test_size_origin_rotation_order_and_unit_change_nothing(
    seed, count, shadowing_db, scale, origin, angle, unit_db, ranged
):
    rng = np.random.default_rng(seed)
    sensors_m, truth = Cell("S3", count, shadowing_db).draw(rng)
    rss_dbm, order = read(sensors_m, truth, rng), rng.permutation(len(sensors_m))
    if ranged:  # bounds can only turn by quarters
        angle = round(angle) * np.pi / 2
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])

    def locate(positions_m, levels_dbm, scale, x_m, y_m, power_db):
        half_m = 1000 * scale
        ranges = {
            "alpha": 3.4,  # with α open, the level at 1 m would not scale with the area
            "power_dbm": (27 + power_db, 30 + power_db),
            "bounds": (x_m - half_m, y_m - half_m, x_m + half_m, y_m + half_m),
        }
        return fusiond.locate(
            positions_m,
            levels_dbm,
            shadowing_db=shadowing_db,
            attenuation_db_per_km=(0, 177 / scale),
            **ranges if ranged else {},
        )

    shift_m = np.array([origin.real, origin.imag])
    plain = locate(sensors_m, rss_dbm, 1.0, 0.0, 0.0, 0.0)
    moved_m = (scale * sensors_m @ turn.T + shift_m)[order]
    moved = locate(
        moved_m, rss_dbm[order] + unit_db, scale, *shift_m, unit_db + 34 * np.log10(scale)
    )

    assert moved.count == plain.count
    back_m = (moved.positions - shift_m) @ turn / scale
    same = matching(back_m, plain)
    assert back_m[same] == pytest.approx(plain.positions, abs=1e-3)
    assert moved.alpha == pytest.approx(plain.alpha, abs=1e-5)
    assert moved.count_probability == pytest.approx(plain.count_probability, abs=1e-4)
    assert turn.T @ moved.covariances[same] @ turn / scale**2 == pytest.approx(
        plain.covariances, rel=1e-3, abs=1e-3
    )
