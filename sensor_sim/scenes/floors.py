"""Floors that could be taken for a transmitter, and signals that could be taken for floors."""

import numpy as np

from sensor_sim.scenario_file import load_scenario
from sensor_sim.scene import Scene
from sensor_sim.scenes.sites import FIELD, TOWN, Keys, moment_s, standing, town

ONSET_S = 30  # of a steady signal
LIFTED, LEAST_LIFT_DB, MOST_LIFT_DB = 4, 10.0, 30.0
SHAPES = ("radio", "cluster", "scattered")


def quiet_band(seed: int, duration_s: float, count: int = 0) -> Keys:
    """Floors spread by 5 dB and swing by 6, and a quarter of them jump by 8 at some time."""
    rng = np.random.default_rng([seed, 4])
    sensors = {
        f"s{n + 1:02}": {
            "floor_steps": [[int(rng.integers(int(duration_s))), float(rng.choice([-8, 8, 8]))]]
        }
        for n in rng.permutation(TOWN["sensor_count"])[:4]
    }
    radios = standing(seed, count)
    return town(floor_spread_db=5, floor_swing_db=6, sensors=sensors, transmitters=radios)


def steady_signal(seed: int, shape: str) -> Keys:
    """After a quiet start, something that does not fade lifts four sensors by 10 dB or more.

    A `radio` is just loud enough for that. The other shapes follow no path loss: they lift the four
    sensors nearest to a place, or any four, by 10 to 30 dB each, and the rest not at all.
    """
    rng, radio = np.random.default_rng([seed, 6]), standing(seed, 1, power_dbm=0)["x0"]
    bare = town(
        transmitters={"x0": radio},
        rician_k=None,
        noise_floor_dbm=None,
        jitter_db=0,
        gain_spread_db=0,
    )
    scene = Scene(load_scenario(bare).areas[0], seed)
    if shape == "radio":
        links_dbm = np.sort(scene.levels_dbm(0, 1.0, rng)[None, None][:, 0])
        power_dbm = FIELD["noise_floor_dbm"] + LEAST_LIFT_DB - float(links_dbm[-LIFTED])
        radio |= {"power_dbm": power_dbm, "start_s": moment_s(seed, ONSET_S)}
        return town(rician_k=None, transmitters={"x0": radio})
    places_m = np.array([sensor.route.points[0] for sensor in scene.sensors])
    nearest = np.linalg.norm(places_m - (radio["x"], radio["y"]), axis=1).argsort()
    rows = {"cluster": nearest, "scattered": rng.permutation(nearest)}[shape][:LIFTED]
    sensors = {
        scene.sensors[row].name: {
            "floor_steps": [[ONSET_S, rng.uniform(LEAST_LIFT_DB, MOST_LIFT_DB)]]
        }
        for row in rows
    }
    return town(rician_k=None, sensors=sensors)
