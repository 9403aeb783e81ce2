"""A van drives while gains drift and rain sets in, with or without three references."""

from typing import Any

from sensor_sim.scenes.sites import Keys, field

DRY_DB_PER_KM, RAIN_DB_PER_KM, DRIFT_DB = 2, 15, 7
CHANGE_S = 40
_REFERENCES = {
    f"reference{n}": {"x": x, "y": y, "power_dbm": 30, "reference": True}
    for n, (x, y) in enumerate([(-600, -500), (650, -300), (0, 650)])
}
_SITE = {"attenuation_db_per_km": DRY_DB_PER_KM, "correlation_m": 150, "gain_spread_db": 2}
_VAN = {"path": [[-700, -600], [600, -400], [500, 700], [-500, 300]], "speed_m_s": 20}


def scenario(ramp_s: float | None, references: bool, **keys: Any) -> Keys:
    """`ramp_s` is how long the change takes. None: there is none."""
    if ramp_s is not None:
        keys["rain"] = [[CHANGE_S, 0], [CHANGE_S + ramp_s, RAIN_DB_PER_KM]]
        keys["gain_drift"] = [[CHANGE_S, 0], [CHANGE_S + ramp_s, DRIFT_DB]]
    van = {"van": _VAN | {"power_dbm": 30, "start_s": 10} | keys.pop("van", {})}
    return field(**_SITE | keys, transmitters=van | (_REFERENCES if references else {}))


def survey() -> tuple[Keys, int]:
    """The van drives lanes 200 m apart in dry weather. With the windows that it takes."""
    lanes = [[x * (-1) ** n, y] for n, y in enumerate(range(-900, 901, 200)) for x in (-900, 900)]
    return scenario(None, True, van={"path": lanes, "speed_m_s": 50}), 410
