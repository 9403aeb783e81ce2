"""Surveys of a field whose gains spread by 4 dB, and what is on the air there afterwards."""

from typing import Any

from sensor_sim.scenes.sites import Keys, field, moment_s, standing


def site(**keys: Any) -> Keys:
    return field(gain_spread_db=4, correlation_m=150, **keys)


def walk() -> tuple[Keys, int]:
    """To and fro in lanes 200 m apart, with a window every 40 m. With the windows that it takes."""
    path = [[x * (-1) ** n, y] for n, y in enumerate(range(-900, 901, 200)) for x in (-950, 950)]
    return site(transmitters={"walker": {"path": path, "speed_m_s": 40, "power_dbm": 28}}), 520


def beacons() -> tuple[Keys, int]:
    """Four, each on the air for a minute in turn. With the windows that they take."""
    places = [(-550, -450), (500, -600), (450, 550), (-500, 500)]
    radios = {
        f"beacon{n}": {"x": x, "y": y, "power_dbm": 28, "start_s": 60 * n, "stop_s": 60 * n + 60}
        for n, (x, y) in enumerate(places)
    }
    return site(transmitters=radios), 260


def afterwards(seed: int) -> dict[str, Keys]:
    """By name, scenes at places that no survey chose."""
    third = standing(seed, 3)
    third["x2"] |= {"start_s": moment_s(seed, 8), "stop_s": moment_s(seed, 16)}
    return {
        "one": site(transmitters=standing(seed, 1)),
        "two": site(transmitters=standing(seed, 2)),
        "rain": site(transmitters=standing(seed, 2), attenuation_db_per_km=30),
        "third": site(transmitters=third),
    }
