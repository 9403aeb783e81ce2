"""The sites on which the scenes are set. Their site files hold the bounds and the sensors, so that
count, powers, path loss, shadowing, fading and floors are all unknown to fusiond."""

import math
from typing import Any

import numpy as np

Keys = dict[str, Any]  # a scenario, or a table within one

APART_M = 300.0

# The paper's square and path loss, with what real sites add.
FIELD: Keys = {
    "bounds": [-1000, -1000, 1000, 1000],
    "sensor_count": 20,
    "alpha": 3.4,
    "attenuation_db_per_km": 15,
    "fixed_shadowing_db": 4,
    "correlation_m": 50,
    "rician_k": 3,
    "samples_per_window": 4,
    "noise_floor_dbm": -105,
    "jitter_db": 0.5,
    "decimals": 1,
    "lost": 0.02,
}

# A harder site, with fewer sensors, more shadowing and gains that differ.
TOWN: Keys = {
    "sensor_count": 16,
    "alpha": 3.2,
    "attenuation_db_per_km": 0,
    "fixed_shadowing_db": 5,
    "gain_spread_db": 2,
    "rician_k": 4,
}

# Four masts of four antennas each.
SECTORS: Keys = {
    "sensor_count": 4,
    "layout": "grid",
    "antenna": {"sectors": 4, "beamwidth_deg": 80},
    "alpha": 3.0,
    "attenuation_db_per_km": 0,
    "fixed_shadowing_db": 5,
    "gain_spread_db": 1,
    "ripple_db": 1,
}

# Bluetooth indoors.
ROOMS: Keys = {
    "bounds": [0, 0, 12, 9],
    "layout": "grid",
    "alpha": 2.5,
    "attenuation_db_per_km": 0,
    "correlation_m": 2,
    "gain_spread_db": 2,
    "decimals": 0,
    "noise_floor_dbm": -98,
    "samples_per_window": 2,
}


def field(**keys: Any) -> Keys:
    return {"areas": {"field": FIELD | keys}}


def town(**keys: Any) -> Keys:
    return field(**TOWN | keys)


def standing(seed: int, count: int, **keys: Any) -> dict[str, Keys]:
    """Transmitters of 27 to 30 dBm at random places, at least APART_M from each other."""
    rng = np.random.default_rng([seed, 1])
    places: list[list[float]] = []
    while len(places) < count:
        place = rng.uniform(-900, 900, 2).round().tolist()
        if all(math.dist(place, other) >= APART_M for other in places):
            places.append(place)
    return {
        f"x{n}": {"x": x, "y": y, "power_dbm": [27, 30]} | keys for n, (x, y) in enumerate(places)
    }


def moment_s(seed: int, second: int) -> float:
    """Any moment within that second."""
    return second + float(np.random.default_rng([seed, 5, second]).random())
