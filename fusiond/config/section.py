"""One table of the site file, with typed getters whose errors name the file, line and key."""

import difflib
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from fusiond.config.site import Bounds, Range
from fusiond.errors import InputError
from fusiond.text import quoted

Default = TypeVar("Default")
FARTHEST_M = 1e8  # any projected coordinate on earth
_KEY = re.compile(r'"([^"]*)"|\'([^\']*)\'|([\w-]+)')


@dataclass(frozen=True, slots=True)
class Document:
    path: Path
    text: str
    warnings: list[str]

    def line_of(self, keys: tuple[str, ...]) -> int | None:
        """The line that names most of this path of keys; tomllib keeps no positions."""
        best_depth, best_line = 0, None
        table: tuple[str, ...] = ()
        for number, line in enumerate(self.text.split("\n"), start=1):
            line = line.strip()
            if line.startswith("["):
                named = table = _keys_in(line.partition("]")[0])
            elif "=" in line and not line.startswith("#"):
                named = table + _keys_in(line.partition("=")[0])
            else:
                continue
            depth = min(len(named), len(keys))
            if depth > best_depth and named[:depth] == keys[:depth]:
                best_depth, best_line = depth, number
        return best_line


def _keys_in(text: str) -> tuple[str, ...]:
    return tuple("".join(groups) for groups in _KEY.findall(text))


@dataclass(frozen=True, slots=True)
class Section:
    document: Document
    keys: tuple[str, ...]
    values: Mapping[str, Any]

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def _placed(self, key: str | None, message: str) -> str:
        keys = self.keys if key is None else (*self.keys, key)
        line = self.document.line_of(keys)
        place = f"{self.document.path}, line {line}" if line else str(self.document.path)
        dotted = ".".join(k if re.fullmatch(r"[\w-]{1,60}", k) else quoted(k) for k in keys)
        return f"{place}: {dotted}: {message}" if keys else f"{place}: {message}"

    def error(self, key: str | None, message: str) -> InputError:
        return InputError(self._placed(key, message))

    def warn(self, key: str | None, message: str) -> None:
        if len(self.document.warnings) < 20:  # each costs a pass over the file
            self.document.warnings.append(self._placed(key, message))

    def allow_only(self, known: Collection[str]) -> None:
        for key in self.values:
            if key not in known:
                nearest = difflib.get_close_matches(key.lower(), known, n=1, cutoff=0.5)
                hint = f"did you mean {nearest[0]}?" if nearest else f"known: {', '.join(known)}"
                raise self.error(key, f"unknown key; {hint}")

    def _typed(self, key: str, kind: type, expected: str, default: Any) -> Any:
        if key not in self.values:
            return default
        if not isinstance(self.values[key], kind):
            raise self.error(key, f"expected {expected}, not {quoted(self.values[key])}")
        return self.values[key]

    def section(self, key: str) -> "Section":
        return Section(self.document, (*self.keys, key), self._typed(key, dict, "a table", {}))

    def sections(self, key: str) -> list["Section"]:
        """An array of tables; a lone table counts as one."""
        value = self.values.get(key, [])
        tables = value if isinstance(value, list) else [value]
        if not all(isinstance(table, dict) for table in tables):
            raise self.error(key, f"expected tables, not {quoted(value)}")
        return [Section(self.document, (*self.keys, key), table) for table in tables]

    def flag(self, key: str) -> bool:
        return bool(self._typed(key, bool, "true or false", False))

    def text(self, key: str, default: Default) -> str | Default:
        text: str | Default = self._typed(key, str, "text in quotes", default)
        return text

    def path(self, key: str) -> Path | None:
        text = self.text(key, None)
        if text is None:
            return None
        if not text or not text.isprintable():
            raise self.error(key, f"{quoted(text)} is no path; write a backslash as /")
        return self.document.path.parent / text

    def _checked(self, key: str, value: Any, within: Range) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise self.error(key, f"expected a number, not {quoted(value)}")
        if not within[0] <= value <= within[1]:
            raise self.error(key, f"{quoted(value)} is not from {within[0]:g} to {within[1]:g}")
        return float(value)

    def number(self, key: str, within: Range, default: Default) -> float | Default:
        return self._checked(key, self.values[key], within) if key in self.values else default

    def required_number(self, key: str, within: Range) -> float:
        if key not in self.values:
            raise self.error(None, f"{key} is missing")
        return self.number(key, within, math.nan)

    def range(self, key: str, within: Range, default: Default) -> Range | Default:
        if key not in self.values:
            return default
        value = self.values[key]
        ends = value if isinstance(value, list) else [value, value]
        if len(ends) != 2:
            raise self.error(key, f"expected a number or [lowest, highest], not {quoted(value)}")
        low, high = (self._checked(key, end, within) for end in ends)
        if low > high:
            raise self.error(key, f"the range is reversed; write [{high:g}, {low:g}]")
        return low, high

    def bounds(self, key: str) -> Bounds | None:
        value = self._typed(key, list, "[x0, y0, x1, y1]", None)
        if value is None:
            return None
        if len(value) != 4:
            raise self.error(key, f"expected [x0, y0, x1, y1], not {quoted(value)}")
        x0, y0, x1, y1 = (self._checked(key, v, (-FARTHEST_M, FARTHEST_M)) for v in value)
        if x0 >= x1 or y0 >= y1:
            raise self.error(key, "expected [x0, y0, x1, y1] in metres, with x0 < x1 and y0 < y1")
        return x0, y0, x1, y1
