"""A wide ellipse has several causes, and the reason names the one that applies."""

from collections import Counter

import numpy as np
import pytest

import fusiond

GRID = np.array([(x, y) for x in range(-750, 751, 500) for y in range(-750, 751, 500)], dtype=float)
LINE = np.array([(x, 0) for x in range(-900, 901, 150)], dtype=float)
BOUNDS = (-1000, -1000, 1000, 1000)


def reasons(sensors_m, transmitters, shadowing_db, floor_dbm=-200.0, **keys):
    rng, found = np.random.default_rng(1), Counter()
    for _ in range(24):
        power_mw = np.full(len(sensors_m), 10 ** (floor_dbm / 10))
        for *place_m, power_dbm in transmitters:
            loss_db = 30 * np.log10(np.linalg.norm(sensors_m - place_m, axis=1))
            power_mw += 10 ** (rng.normal(power_dbm - loss_db, shadowing_db) / 10)
        estimate = fusiond.locate(
            sensors_m,
            10 * np.log10(power_mw),
            transmitters=len(transmitters),
            bounds=BOUNDS,
            **keys,
        )
        if estimate.status == "ambiguous":
            found[estimate.reason] += 1
    return found


@pytest.mark.parametrize(
    ("scene", "keys", "cause"),
    [
        ((LINE, [(100, 500, 20)], 2), {}, "along one line"),
        ((GRID, [(0, 0, -12)], 4, -85), {"noise_floor_dbm": -85}, "clear of the noise floor"),
        ((GRID, [(-200, 100, 30), (300, -100, 5)], 4), {}, "a louder transmitter covers"),
        ((GRID / 3, [(600, 100, 20)], 3), {}, "outside the sensors"),
        ((GRID * 1.3, [(0, 0, 20)], 11), {}, "is too much for 16 sensors"),
    ],
)
def test_a_doubt_names_its_own_cause(scene, keys, cause):
    found = reasons(*scene, **keys)
    named = sum(count for reason, count in found.items() if cause in reason)
    assert named >= max(4, found.total() / 2), found
