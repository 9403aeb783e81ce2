"""The fusiond site file that matches a fleet. It holds the layout, and no secret of the channel."""

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

from sensor_sim.scenario import Sensor
from sensor_sim.scene import Scene


def site_text(scenes: Iterable[Scene], window_s: float, mqtt: Mapping[str, str]) -> str:
    tables = ["# Written by sensor-sim.\n"]
    if mqtt:
        tables.append(_table("mqtt", mqtt))
    for scene in scenes:
        area = scene.area
        settings: dict[str, Any] = {"window_s": window_s, "bounds": area.bounds}
        if area.origin:
            settings["origin"] = area.origin
        if floors_m := area.channel.storeys:
            z_m = next((each.route.z_m for each in area.transmitters), 0.0)
            above_m = min((z_m - x for x in floors_m.values() if x <= z_m), default=0.0)
            settings |= {"storeys": floors_m, "transmitter_z": round(above_m, 3)}
        if references := [each for each in scene.transmitters if each.reference]:
            settings["references"] = {
                each.sent_name or each.channel: dict(
                    zip("xyz", each.route.position_m(0), strict=True)
                )
                for each in references
            }
        listed: dict[str, Any] = {}
        for sensor in scene.sensors:
            if sensor.route.moves:
                settings["accept_unlisted"] = True
            if sensor.antenna or not sensor.route.moves:
                listed[sensor.name] = _entry(sensor)
        tables.append(_table(f"areas.{_key(area.name)}", {**settings, **area.site}))
        tables.append(_table(f"areas.{_key(area.name)}.sensors", listed))
    return "\n".join(tables)


def _entry(sensor: Sensor) -> dict[str, Any]:
    x_m, y_m, z_m = sensor.route.position_m(0)
    entry: dict[str, Any] = {"x": x_m, "y": y_m} | ({"z": z_m} if z_m else {})
    if antenna := sensor.antenna:
        sends = antenna.turn_deg_s or sensor.route.moves
        entry["antenna"] = ({} if sends else {"bearing_deg": antenna.bearing_at(0)}) | {
            "beamwidth_deg": antenna.beamwidth_deg,
            "front_to_back_db": antenna.front_to_back_db,
        }
    return entry


def _table(header: str, values: Mapping[str, Any]) -> str:
    return "".join([f"[{header}]\n", *(f"{pair}\n" for pair in _pairs(values))])


def _pairs(values: Mapping[str, Any]) -> list[str]:
    return [f"{_key(key)} = {_value(value)}" for key, value in values.items()]


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: object) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_pairs(value))} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    # TOML spells strings, numbers and booleans as JSON does.
    return json.dumps(value, ensure_ascii=False, default=str)
