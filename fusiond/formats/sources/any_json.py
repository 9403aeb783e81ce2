"""Any other JSON: the site file says which field, or which level of the topic, holds what."""

from collections.abc import Collection, Iterator
from typing import Any

from fusiond.config.section import Section
from fusiond.formats.sources.decoder import (
    Refused,
    checked_array,
    checked_bearing_deg,
    checked_channel,
    checked_lat_lon,
    checked_level_dbm,
    checked_x_y,
)
from fusiond.formats.sources.foreign import ForeignDecoder, checked_reading_dbm
from fusiond.text import quoted
from fusiond.windows.samples import Reason, Sample

_FIELDS = (
    *("rss_dbm", "sensor", "transmitter", "time", "x", "y", "lat", "lon"),
    *("bearing_deg", "floor_dbm", "channel"),
)

Part = tuple[Any, Any, str | None]  # a reading, the message round it, and the key of its entry


class AnyJsonDecoder(ForeignDecoder):
    OPTIONS = (*_FIELDS, "each", "where", "no_reading")

    def __init__(self, options: Section, listed_sensors: Collection[str]) -> None:
        super().__init__(options, listed_sensors)
        self._paths = {key: options.text(key, "") for key in _FIELDS if key in options}
        self._each = options.text("each", None)
        self._where = dict(_conditions(options.section("where")))
        self._no_reading = options.values.get("no_reading", [])
        if not isinstance(self._no_reading, list) or not all(
            type(level) in (int, float) for level in self._no_reading
        ):
            raise options.error("no_reading", "expected a list of levels, such as [0, 127]")
        for key in self.pattern.level_of.keys() & self._paths.keys():
            raise options.error(key, f"the topic has {{{key}}} already; keep one of the two")
        named = {*self._paths, *self.pattern.level_of}
        if "sensor" not in named:
            raise options.error(None, 'put {sensor} in the topic, or add sensor = "FIELD"')
        for pair in ({"x", "y"}, {"lat", "lon"}):
            if len(pair & named) == 1:
                raise options.error(None, f"{' and '.join(sorted(pair))} go together")
        self._is_named = "transmitter" in named
        for key in ("only", "names"):
            if key in options and not (self._is_named or self._each):
                raise options.error(key, "this needs a transmitter, in the topic or as a field")

    def split(self, message: Any) -> list[Part]:
        if self._each is not None:
            found = message if self._each == "." else _find(message, self._each)
            if found is None:
                self._check_where((message, None, None))
            if found in ({}, []):
                raise Refused(Reason.IGNORED, "what `each` names is empty")
            keys = list(found) if type(found) is dict else None
            entries = checked_array(keys or found, "what `each` names")
            return [(found[x], message, x) if keys else (x, message, None) for x in entries]
        entries = checked_array(message) if type(message) is list else [message]
        return [(entry, None, None) for entry in entries]

    def sensor_of(self, part: Part) -> Any:
        self._check_where(part)
        return self._field("sensor", part)

    def _check_where(self, part: Part) -> None:
        for path, allowed in self._where.items():
            value = _find_around(part, path)
            if not any(value == x and (type(value) is bool) == (type(x) is bool) for x in allowed):
                raise Refused(Reason.IGNORED, f"`where` leaves it out, for its {quoted(path)}")

    def sample(self, sensor: str, part: Part, levels: list[str]) -> Sample:
        self._check_where(part)
        given = self._field("transmitter", part) if self._is_named else part[2]
        name = self.transmitter(given, levels) if self._is_named or given is not None else None
        level = self._field("rss_dbm", part) if "rss_dbm" in self._paths else part[0]
        if "rss_dbm" not in self._paths and type(level) is dict:
            level = level.get("rss_dbm")
        floor = self._field("floor_dbm", part)
        return Sample(
            sensor,
            checked_reading_dbm(level, self._no_reading),
            self.time_s(self._field("time", part)),
            name,
            checked_x_y(self._field("x", part), self._field("y", part)),
            checked_lat_lon(self._field("lat", part), self._field("lon", part)),
            None if floor is None else checked_level_dbm(floor, "floor_dbm"),
            checked_bearing_deg(self._field("bearing_deg", part)),
            checked_channel(self._field("channel", part)),
        )

    def _field(self, key: str, part: Part) -> Any:
        return _find_around(part, self._paths[key]) if key in self._paths else None


def _conditions(section: Section, above: str = "") -> Iterator[tuple[str, list[Any]]]:
    """Each field's path, with the values that it may have."""
    for key, value in section.values.items():
        allowed = value if isinstance(value, list) else [value]
        if isinstance(value, dict):
            yield from _conditions(section.section(key), f"{above}{key}.")
        elif allowed and all(isinstance(each, str | int | float) for each in allowed):
            yield above + key, allowed
        else:
            raise section.error(key, "expected a number, text, true or false, or a list of those")


def _find_around(part: Part, path: str) -> Any:
    """In the reading, else in the message round it."""
    value = _find(part[0], path)
    return _find(part[1], path) if value is None else value


def _find(value: Any, path: str) -> Any:
    """What lies at a path such as radio.levels.0, or None."""
    if type(value) is dict and path in value:  # a key may itself hold a dot
        return value[path]
    for step in path.split("."):
        if type(value) is list and step.isdecimal() and len(step) < 9 and int(step) < len(value):
            value = value[int(step)]
        else:
            value = value.get(step) if type(value) is dict else None
    return value
