"""Tags and phones, whose packets carry their names."""

from typing import Any

import numpy as np

from sensor_sim.scenes.sites import ROOMS, Keys, field

LOUD_NODE = "s02"
ROOM_WINDOW_S = 5
_STOREYS = {"ground": 0.0, "upstairs": 2.9}
_WIDTH_M, _DEPTH_M = 5.0, 4.0  # of a room
_CORNERS = {
    f"{storey}-{east}{north}": (east * _WIDTH_M, north * _DEPTH_M, storey)
    for storey in _STOREYS
    for east in (0, 1)
    for north in (0, 1)
}


def tags(count: int, power_dbm: float, **keys: Any) -> dict[str, Keys]:
    return {f"tag{n}": {"named": True, "power_dbm": power_dbm} | keys for n in range(count)}


def sparse_tags() -> Keys:
    """Each of 30 tags reaches about three of 40 receivers, and a fifth of the links are blocked."""
    keys = {"sensor_count": 40, "fixed_shadowing_db": 6, "blocked": 0.2, "samples_per_window": 1}
    return field(**keys, attenuation_db_per_km=0, transmitters=tags(30, -19))


def house(tag_count: int, storeys: int = 3) -> Keys:
    """A node near each corner of each storey, and tags on all of them."""
    corners = (1, 1), (11, 2), (10, 8), (2, 7)
    sensors = {
        f"n{storey}{n}": {"x": x + 0.4 * storey, "y": y, "z": 2.8 * storey + 1.5}
        for storey in range(storeys)
        for n, (x, y) in enumerate(corners)
    }
    named = tags(tag_count, -55)
    for n, tag in enumerate(named.values()):
        tag["z"] = 2.8 * (n % storeys) + 1
    floors = {f"storey{n}": 2.8 * n for n in range(storeys)}
    keys = {"sensor_count": 0, "sensors": sensors, "storeys": floors, "slab_db": 9}
    return field(**ROOMS | keys, transmitters=named)


def loud_node(nodes: int, side_m: float, offset_db: float) -> Keys:
    """Six tags in a square, where LOUD_NODE reads too high by so much."""
    keys = {"sensor_count": nodes, "bounds": [0, 0, side_m, side_m]}
    sensors = {LOUD_NODE: {"offset_db": offset_db}}
    return field(**ROOMS | keys, sensors=sensors, transmitters=tags(6, -50))


def rooms(seed: int, stay_s: float, stays: int) -> tuple[Keys, dict[str, str]]:
    """A phone goes from room to room on two storeys, with a node anywhere in each of the eight.

    Each stay is a transmitter that sends the name "phone". They come with their rooms.
    """
    rng = np.random.default_rng([seed, 4])

    def somewhere(room: str, height_m: float) -> Keys:
        x_m, y_m, storey = _CORNERS[room]
        east_m, north_m = rng.uniform(0.3, (_WIDTH_M - 0.3, _DEPTH_M - 0.3)).tolist()
        return {"x": x_m + east_m, "y": y_m + north_m, "z": _STOREYS[storey] + height_m}

    zones = {
        room: {
            "polygon": [[x, y], [x + _WIDTH_M, y], [x + _WIDTH_M, y + _DEPTH_M], [x, y + _DEPTH_M]],
            "storey": storey,
        }
        for room, (x, y, storey) in _CORNERS.items()
    }
    sensors = {room: somewhere(room, 1.2) for room in _CORNERS}
    visited = {f"stay{n}": str(room) for n, room in enumerate(rng.choice([*_CORNERS], stays))}
    phone = {name: somewhere(room, 1.0) for name, room in visited.items()}
    moves_s = [0, *(stay_s * np.arange(1, stays + 1) + rng.uniform(0, ROOM_WINDOW_S, stays))]
    for stay, start_s, stop_s in zip(phone.values(), moves_s, moves_s[1:], strict=False):
        stay |= {"named": "phone", "power_dbm": -55, "start_s": start_s, "stop_s": stop_s}
    area = {
        "bounds": [0, 0, 2 * _WIDTH_M, 2 * _DEPTH_M],
        "storeys": _STOREYS,
        "slab_db": 10,
        "sensors": sensors,
        "transmitters": phone,
        "alpha": 2.5,
        "fixed_shadowing_db": 4,
        "correlation_m": 1.5,
        "rician_k": 6,
        "noise_floor_dbm": -100,
        "decimals": 0,
        "lost": 0.1,
        "site": {"zones": zones},
    }
    return {"window_s": ROOM_WINDOW_S, "areas": {"house": area}}, visited
