"""The fusiond site file that matches a fleet. It holds the layout, and no secret of the channel."""

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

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
        listed = {}
        for sensor in scene.sensors:
            if sensor.route.moves:
                settings["accept_unlisted"] = True
            else:
                x_m, y_m, z_m = sensor.route.position_m(0)
                listed[sensor.name] = {"x": x_m, "y": y_m} | ({"z": z_m} if z_m else {})
        tables.append(_table(f"areas.{_key(area.name)}", {**settings, **area.site}))
        tables.append(_table(f"areas.{_key(area.name)}.sensors", listed))
    return "\n".join(tables)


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
