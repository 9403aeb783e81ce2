"""Anonymous transmitters, which sensors read only as summed power."""

from collections import defaultdict
from typing import Any

import numpy as np

from sensor_sim.scenes.sites import SECTORS, Keys, field, moment_s, standing, town

SWITCH_S = 20
SECOND_VAN_S = 30, 90  # the seconds in which it keys up and down
FAULTS: dict[str, tuple[Keys, ...]] = {
    "sound": (),
    "stuck": ({"stuck_dbm": -55.5}, {"stuck_dbm": -92.5}),
    "offset": ({"offset_db": 25}, {"offset_db": -25}),
}


def taking_turns(seed: int, duration_s: float) -> Keys:
    """Three radios speak for 2 to 8 s, at once after another or after up to 60 s of silence."""
    rng, radios = np.random.default_rng([seed, 3]), standing(seed, 3)
    schedules, start_s = defaultdict(list), rng.random()
    while start_s < duration_s:
        stop_s = start_s + rng.uniform(2, 8)
        schedules[f"x{rng.integers(3)}"].append([start_s, stop_s])
        start_s = stop_s + (rng.uniform(0, 60) if rng.random() < 0.5 else 0)
    return town(transmitters={n: radios[n] | {"schedule": x} for n, x in schedules.items()})


def newcomer(seed: int) -> Keys:
    """Beside two that never stop, `x2` is 5 dB weaker and is on for about 8 s in 40."""
    radios = standing(seed, 3, power_dbm=28)
    radios["x2"] |= {"power_dbm": 23, "start_s": moment_s(seed, 32), "on_s": 8.3, "off_s": 32.1}
    return town(transmitters=radios)


def counted(seed: int, **site: Any) -> Keys:
    """0 to 3 stand in the town, or on what the keywords make of it."""
    return town(**site, transmitters=standing(seed, seed % 4))


def on_sectors(seed: int, count: int, **keys: Any) -> Keys:
    return field(**SECTORS, transmitters=standing(seed, count, **keys))


def drive(seed: int) -> Keys:
    """One drives round at 10 m/s, past receivers whose gains spread by 6 dB."""
    return town(transmitters={"van": _van(standing(seed, 4))}, gain_spread_db=6)


def two_vans(seed: int) -> Keys:
    """One drives round the town. A second keys up on a round of its own, and down again."""
    corners = list(standing(seed, 8).items())
    start_s, stop_s = (moment_s(seed, second) for second in SECOND_VAN_S)
    second = _van(dict(corners[4:])) | {"start_s": start_s, "stop_s": stop_s}
    return town(transmitters={"first": _van(dict(corners[:4])), "second": second})


def _van(corners: dict[str, Keys]) -> Keys:
    path = [[each["x"], each["y"]] for each in corners.values()]
    return {"path": path, "speed_m_s": 10, "power_dbm": 28}


def snapshot(seed: int, minute: int) -> Keys:
    """One or two transmitters that no other minute has."""
    return town(transmitters=standing(1000 * seed + minute, 1 + minute % 3 // 2))


def switching(seed: int, on: bool) -> Keys:
    """Beside one or two that stand, `x0` comes on or goes off just after SWITCH_S."""
    radios = standing(seed, 2 + seed % 2)
    radios["x0"]["start_s" if on else "stop_s"] = moment_s(seed, SWITCH_S)
    return field(transmitters=radios)


def broken_sensors(seed: int, fault: str) -> tuple[Keys, set[str]]:
    """With the names of the two that are broken, from the start or after 10 s."""
    names = [f"s{n + 1:02}" for n in np.random.default_rng([seed, 2]).permutation(20)[:2]]
    sensors = {
        name: keys | {"fault_start_s": 10 * (seed // 2 % 2)}
        for name, keys in zip(names, FAULTS[fault], strict=False)
    }
    return field(transmitters=standing(seed, 1 + seed % 2), sensors=sensors), set(sensors)


def crossing() -> Keys:
    """Two at 10 m/s pass within 100 m of each other, after 70 s."""
    radios = {
        "east": {"path": [[-700, 50], [800, 50]], "speed_m_s": 10, "power_dbm": 28},
        "west": {"path": [[700, -50], [-800, -50]], "speed_m_s": 10, "power_dbm": 28},
    }
    return field(transmitters=radios, layout="grid")


def hunt(seed: int, named: bool = False, **receiver: Any) -> Keys:
    """One receiver drives the streets of a town, 400 m apart."""
    streets = [[x, y * (-1) ** n] for n, x in enumerate(range(-800, 801, 400)) for y in (-900, 900)]
    car = {"path": streets, "speed_m_s": 25} | receiver
    fox = standing(seed, 1, named=named, power_dbm=10)["x0"]
    keys = {"sensor_count": 0, "attenuation_db_per_km": 0, "fixed_shadowing_db": 6}
    return field(**keys, samples_per_window=1, sensors={"car": car}, transmitters={"fox": fox})


def shifted(scenario: Keys, seed: int) -> Keys:
    """The same with each transmitter that starts late starting up to a second later."""
    areas = {}
    for name, area in scenario["areas"].items():
        radios = {
            key: each | {"start_s": moment_s(seed, each["start_s"])} if "start_s" in each else each
            for key, each in area["transmitters"].items()
        }
        areas[name] = area | {"transmitters": radios}
    return scenario | {"areas": areas}
