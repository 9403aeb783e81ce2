"""Checked reading of one table of a scenario file."""

import difflib
import math
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

Default = TypeVar("Default")

LARGEST = 1e9  # far beyond any metre, second or dB of a scenario, and safe to square


class ScenarioError(ValueError):
    """A mistake in a scenario or in how it was asked for. The message names the place."""


class Table:
    """Hands out values by kind, and remembers which keys were asked for."""

    def __init__(self, values: object, place: str) -> None:
        if not isinstance(values, Mapping):
            raise ScenarioError(f"{place} must be a table")
        self.values: Mapping[str, Any] = values
        self._place = place
        self._known: set[str] = set()

    def error(self, key: str, problem: str) -> ScenarioError:
        return ScenarioError(f"{self._place_of(key)} {problem}")

    def get(self, key: str, default: Any = None) -> Any:
        self._known.add(key)
        return self.values.get(key, default)

    def number(
        self, key: str, default: Default, least: float = -LARGEST, most: float = LARGEST
    ) -> float | Default:
        value = self.get(key)
        return default if value is None else self._checked(key, value, least, most)

    def count(self, key: str, default: int, least: int, most: int) -> int:
        value = self.number(key, default, least, most)
        if value != int(value):
            raise self.error(key, "must be a whole number")
        return int(value)

    def flag(self, key: str) -> bool:
        value = self.get(key, False)
        if not isinstance(value, bool):
            raise self.error(key, "must be true or false")
        return value

    def numbers(self, key: str, length: int) -> tuple[float, ...] | None:
        value = self.get(key)
        return None if value is None else self._row(key, value, length)

    def pairs(self, key: str) -> tuple[tuple[float, ...], ...]:
        rows = self.get(key, [])
        if not isinstance(rows, list | tuple):
            raise self.error(key, "must be a list of pairs of numbers")
        return tuple(self._row(key, row, 2) for row in rows)

    def table(self, key: str) -> "Table":
        return Table(self.get(key, {}), self._place_of(key))

    def named_tables(self, key: str) -> Iterator[tuple[str, "Table"]]:
        parent = self.table(key)
        for name in parent.values:
            if not name or not name.isprintable() or set(name) & set("/+#"):
                raise self.error(key, f"has the name {name!r}, which cannot be part of a topic")
            yield name, parent.table(name)

    def refuse_unknown_keys(self) -> None:
        for key in self.values:
            if key not in self._known:
                near = difflib.get_close_matches(key, self._known, 1)
                hint = f"did you mean {near[0]}?" if near else f"known: {sorted(self._known)}"
                raise self.error(key, f"is not a known key; {hint}")

    def _place_of(self, key: str) -> str:
        return f"{self._place}.{key}" if self._place else key

    def _row(self, key: str, row: object, length: int) -> tuple[float, ...]:
        if not isinstance(row, list | tuple) or len(row) != length:
            raise self.error(key, f"needs {length} numbers in brackets, not {row!r}")
        return tuple(self._checked(key, value, -LARGEST, LARGEST) for value in row)

    def _checked(self, key: str, value: object, least: float, most: float) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise self.error(key, f"must be a number, not {value!r}")
        if not least <= value <= most:
            upper = (
                "" if most == LARGEST and -math.inf < value < least else f" and {most:g} at most"
            )
            raise self.error(key, f"must be {least:g} at least{upper}, not {value}")
        return float(value)
