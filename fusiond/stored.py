"""Dataclasses to JSON values and back, checked against their annotations.

A field's name is its key in a state file, so renaming one makes a new version of that file.
"""

import dataclasses
import functools
import types
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar, cast, get_args, get_origin, get_type_hints

Record = TypeVar("Record")

_LARGEST = 1e18  # no time, length or variance comes near it, and its square is still finite
Amount = Annotated[float, 0.0]  # never below the annotation
Positive = Annotated[float, 1e-18]
Count = Annotated[int, 0]
Ordinal = Annotated[int, 1]


def dump(value: Any) -> Any:
    if isinstance(value, float | int | str | None):
        return value
    if isinstance(value, list | tuple):
        return [dump(item) for item in value]
    if isinstance(value, dict):
        return {key: dump(item) for key, item in value.items()}
    return {
        name: item if isinstance(item := getattr(value, name), float) else dump(item)
        for name in _fields(value.__class__)
    }


def load(kind: type[Record], stored: Any) -> Record:
    """Raises KeyError, TypeError or ValueError unless `stored` is the dump of a `kind`."""
    return cast(Record, _load(kind, stored))


def _load(kind: Any, stored: Any) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Annotated:
        number = _load(arguments[0], stored)
        if number < arguments[1]:
            raise ValueError(f"{number} is below {arguments[1]}")
        return number
    if types.NoneType in arguments:
        return None if stored is None else _load(arguments[0], stored)
    if origin is list:
        return [_load(arguments[0], item) for item in _expect(list, stored)]
    if origin is dict:
        items = _expect(Mapping, stored).items()
        return {_expect(str, key): _load(arguments[1], item) for key, item in items}
    if dataclasses.is_dataclass(kind):
        _expect(Mapping, stored)
        values = {
            name: _load(hint, stored[name]) for name, hint in _fields(cast(type, kind)).items()
        }
        return cast(Any, kind)(**values)
    if kind in (float, int):
        if not abs(_expect(int | kind, stored)) < _LARGEST:
            raise ValueError(f"{stored} is out of range")
        return kind(stored)
    return stored if kind is Any else _expect(kind, stored)


def _expect(kind: Any, stored: Any) -> Any:
    if not isinstance(stored, kind):
        raise TypeError(f"found {type(stored).__name__} in place of {kind}")
    return stored


@functools.cache
def _fields(kind: Any) -> dict[str, Any]:
    return get_type_hints(kind, include_extras=True)
