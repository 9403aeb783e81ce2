"""A phone in a house of two storeys, with a node in each of its eight rooms."""

import numpy as np

from benchmarks.tracking.sites import Row, simulate
from fusiond.tracking.area import AreaSolver

STOREYS = {"ground": 0.0, "upstairs": 2.9}
WIDTH_M, DEPTH_M = 5.0, 4.0  # of a room
ROOMS = {
    f"{storey}-{east}{north}": (east * WIDTH_M, north * DEPTH_M, storey)
    for storey in STOREYS
    for east in (0, 1)
    for north in (0, 1)
}
WINDOW_S, STAY_WINDOWS, STAYS, SETTLING_WINDOWS = 5, 60, 12, 6


def house(seed, stay_windows=STAY_WINDOWS, stays=STAYS):
    """With the room of each stay. Nodes and the phone are anywhere in their rooms."""
    rng = np.random.default_rng([seed, 4])

    def somewhere(room, height_m):
        x_m, y_m, storey = ROOMS[room]
        east_m, north_m = rng.uniform(0.3, (WIDTH_M - 0.3, DEPTH_M - 0.3)).tolist()
        return {"x": x_m + east_m, "y": y_m + north_m, "z": STOREYS[storey] + height_m}

    zones = {
        room: {
            "polygon": [[x, y], [x + WIDTH_M, y], [x + WIDTH_M, y + DEPTH_M], [x, y + DEPTH_M]],
            "storey": storey,
        }
        for room, (x, y, storey) in ROOMS.items()
    }
    sensors, visited = {room: somewhere(room, 1.2) for room in ROOMS}, rng.choice([*ROOMS], stays)
    stay_s = stay_windows * WINDOW_S
    phone = {
        f"stay{n}": somewhere(room, 1.0)
        | {"named": "phone", "power_dbm": -55, "start_s": n * stay_s, "stop_s": (n + 1) * stay_s}
        for n, room in enumerate(visited)
    }
    area = {
        "bounds": [0, 0, 2 * WIDTH_M, 2 * DEPTH_M],
        "storeys": STOREYS,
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
    return {"window_s": WINDOW_S, "areas": {"house": area}}, visited.tolist()


def rooms(seeds, cold, stay_windows=STAY_WINDOWS, stays=STAYS):
    """A change counts once the phone has been at rest for half a minute."""
    right, changes, windows, resting = np.zeros(2), np.zeros(2), 0, 0
    for seed in seeds:
        scenario, visited = house(seed, stay_windows, stays)
        area, run = simulate(scenario, seed, stay_windows * stays)
        solver, before = AreaSolver(area), None
        for index, (window, _) in enumerate(run):
            if cold:
                solver.reset()
            if "phone" not in window.named:
                continue
            (phone,), heard = solver.solve(window).transmitters, window.named["phone"]
            said = np.array([phone.zone, heard.sensors[heard.rss_dbm.argmax()]])
            right, windows = right + (said == visited[index // stay_windows]), windows + 1
            if index % stay_windows > SETTLING_WINDOWS:
                changes, resting = changes + (said != before), resting + 1
            before = said
    hourly = changes / (resting * WINDOW_S / 3600)
    return [
        Row("room right", right[0] / windows),
        Row("the same by the loudest node", right[1] / windows),
        Row("changes of room an hour, at rest", hourly[0]),
        Row("the same by the loudest node", hourly[1]),
    ]
