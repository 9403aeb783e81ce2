"""What the decoders of other products' JSON share: the topic, the names, and the options."""

import fnmatch
import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable
from typing import Any, ClassVar

from fusiond.config.section import Section
from fusiond.errors import InputError
from fusiond.formats.sources.decoder import (
    Decoded,
    Refused,
    checked_level_dbm,
    checked_name,
    checked_time_s,
    load_json,
)
from fusiond.formats.sources.topics import TopicPattern
from fusiond.text import is_name, quoted
from fusiond.windows.samples import Reason, Sample

# Bluetooth's code for "unavailable", and what its libraries use for the same.
BLUETOOTH_NO_READING = (127, 0, -127, -128)


class ForeignDecoder(ABC):
    """A format says how a message splits into readings, and what one reading holds.

    Either may raise Refused, which costs the message or that one reading.
    """

    DEFAULT_TOPIC: ClassVar[str | None] = None
    # Where the sensor stands in a topic that has no {sensor}, counted from the end.
    SENSOR_LEVEL: ClassVar[int | None] = None
    OPTIONS: ClassVar[tuple[str, ...]] = ()

    def __init__(self, options: Section, listed_sensors: Collection[str]) -> None:
        options.allow_only(("format", "topic", "only", "names", "use_time", *self.OPTIONS))
        self.pattern = _read_pattern(options, self.DEFAULT_TOPIC)
        self.topic_filter = self.pattern.filter
        self.listed_sensors = listed_sensors
        # Products disagree, also between their versions, on the case of an address.
        self._listed_by_folded = {name.casefold(): name for name in listed_sensors}
        self._names = _read_names(options)
        self._only = _read_only(options)
        self._literal = [
            x for x in options.values.get("only", ()) if is_name(x) and not set(x) & set("*?[")
        ]
        # What a product calls a listed name, by that in lower case.
        self.titles: dict[str, str] = {}
        self._use_time = "use_time" not in options or options.flag("use_time")

    def listed_names(self) -> list[str]:
        """Those that the user has spelled out, as they are published."""
        return [
            *self._names.values(),
            *(x for x in self._literal if x.casefold() not in self._names),
        ]

    def lists(self, given: str) -> bool:
        return given.casefold() in self._names or bool(self._only and self._only.match(given))

    def split(self, message: Any) -> Iterable[Any]:
        """One or more parts, each of them a reading."""
        return [message]

    def sensor_of(self, part: Any) -> Any:
        """The sensor's name, unchecked, if the topic does not give it."""
        return None

    @abstractmethod
    def sample(self, sensor: str, part: Any, levels: list[str]) -> Sample:
        """`levels` are the topic's."""

    def decode(self, topic: str, payload: bytes) -> Decoded:
        levels = topic.split("/")
        sensor_level = self.pattern.level_of.get("sensor", self.SENSOR_LEVEL)
        topic_sensor = None
        try:
            if sensor_level is not None:
                topic_sensor = self.sensor_named(level_at(levels, sensor_level))
            parts = self.split(load_json(payload))
        except Refused as refused:
            return [refused.rejection(topic_sensor)]
        decoded: Decoded = []
        for part in parts:
            sensor = topic_sensor
            try:
                sensor = sensor or self.sensor_named(self.sensor_of(part))
                decoded.append(self.sample(sensor, part, levels))
            except Refused as refused:
                decoded.append(refused.rejection(sensor))
        return decoded

    def transmitter(self, value: Any, levels: list[str]) -> str:
        """The name to publish for what the product calls a transmitter, if it is wanted."""
        if "transmitter" in self.pattern.level_of:
            value = level_at(levels, self.pattern.level_of["transmitter"])
        given = checked_name(value, "transmitter")
        if name := self._names.get(given.casefold()):
            return name
        if self._only and not self._only.match(given):
            raise Refused(Reason.IGNORED, "a transmitter that the source's `only` leaves out")
        return given

    def time_s(self, value: Any) -> float | None:
        return checked_time_s(value) if self._use_time and value is not None else None

    def sensor_named(self, value: Any) -> str:
        name = checked_name(value, "sensor")
        if name in self.listed_sensors:
            return name
        return self._listed_by_folded.get(name.casefold(), name)


def level_at(levels: list[str], index: int) -> str | None:
    return levels[index] if -len(levels) <= index < len(levels) else None


def checked_object(value: Any, what: str = "the message") -> dict[str, Any]:
    if type(value) is not dict:
        raise Refused(Reason.MALFORMED, f"{what} is not a JSON object")
    return value


def member(value: Any, *keys: str) -> Any:
    """What lies at this path of keys, or None."""
    for key in keys:
        value = value.get(key) if type(value) is dict else None
    return value


def checked_reading_dbm(value: Any, no_reading: Collection[float]) -> float:
    if type(value) in (int, float) and value in no_reading:
        raise Refused(Reason.IGNORED, f"a level of {value:g} stands for no reading")
    return checked_level_dbm(value)


def _read_pattern(options: Section, default: str | None) -> TopicPattern:
    topic = options.text("topic", default)
    if topic is None:
        raise options.error(None, 'topic is missing, such as "scanners/{sensor}/seen"')
    try:
        return TopicPattern(topic)
    except InputError as error:
        raise options.error("topic", str(error)) from None


def _read_names(options: Section) -> dict[str, str]:
    section = options.section("names")
    names = {given: section.text(given, "").strip() for given in section.values}
    for given, name in names.items():
        if not is_name(name):
            raise section.error(given, f"{quoted(name)} is empty, too long or not printable")
    return {given.casefold(): name for given, name in names.items()}


def _read_only(options: Section) -> re.Pattern[str] | None:
    if "only" not in options:
        return None
    patterns = options.values["only"]
    if not isinstance(patterns, list) or not all(isinstance(each, str) for each in patterns):
        raise options.error("only", 'expected a list of names or patterns, such as ["tag:*"]')
    # An empty list matches no name, which leaves those under `names`.
    return re.compile("|".join(map(fnmatch.translate, patterns or [""])), re.IGNORECASE)
