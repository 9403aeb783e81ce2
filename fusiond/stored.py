"""Dataclasses to JSON values and back, checked against their annotations.

A `Keys` table says under which key each field is stored. Without one, a field's name is its key.
"""

import base64
import dataclasses
import functools
import types
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar, cast, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

Record = TypeVar("Record")
Keys = Mapping[type, Mapping[str, str]]  # for each class: the field that each key holds

_LARGEST = 1e18  # no time, length or variance comes near it, and its square is still finite
Amount = Annotated[float, 0.0]  # never below the annotation
Positive = Annotated[float, 1e-18]
Count = Annotated[int, 0]
Ordinal = Annotated[int, 1]


def dump(value: Any, keys: Keys | None = None) -> Any:
    if isinstance(value, float | int | str | None):
        return value
    if isinstance(value, list | tuple):
        return [dump(item, keys) for item in value]
    if isinstance(value, dict):
        return {str(key): dump(item, keys) for key, item in value.items()}
    if isinstance(value, np.ndarray):  # exact, and half as long as in digits
        content = base64.b64encode(value.astype("<f8").tobytes()).decode()
        return {"shape": list(value.shape), "f8": content}
    return {
        key: item if isinstance(item := getattr(value, name), float) else dump(item, keys)
        for key, name in _names(value.__class__, keys).items()
    }


def load(kind: type[Record], stored: Any, keys: Keys | None = None) -> Record:
    """Raises KeyError, TypeError or ValueError unless `stored` is the dump of a `kind`."""
    return cast(Record, _load(kind, stored, keys))


def _load(kind: Any, stored: Any, keys: Keys | None) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Annotated:
        number = _load(arguments[0], stored, keys)
        if number < arguments[1]:
            raise ValueError(f"{number} is below {arguments[1]}")
        return number
    if types.NoneType in arguments:
        return None if stored is None else _load(arguments[0], stored, keys)
    if origin in (list, tuple):
        return origin(_load(arguments[0], item, keys) for item in _expect(list, stored))
    if origin is dict:
        items = _expect(Mapping, stored).items()
        return {arguments[0](key): _load(arguments[1], item, keys) for key, item in items}
    if kind == NDArray[np.float64]:
        return _load_array(_expect(Mapping, stored))
    if dataclasses.is_dataclass(kind):
        _expect(Mapping, stored)
        hints, names = _hints(cast(type, kind)), _names(cast(type, kind), keys)
        values = {name: _load(hints[name], stored[key], keys) for key, name in names.items()}
        return cast(Any, kind)(**values)
    if kind in (float, int):
        if not abs(_expect(int | kind, stored)) < _LARGEST:
            raise ValueError(f"{stored} is out of range")
        return kind(stored)
    return stored if kind is Any else _expect(kind, stored)


def _load_array(stored: Mapping[str, Any]) -> NDArray[np.float64]:
    values = np.frombuffer(base64.b64decode(_expect(str, stored["f8"]), validate=True), "<f8")
    if np.isinf(values).any():
        raise ValueError("an array holds an infinity")
    return values.astype(np.float64).reshape(_load(list[Count], stored["shape"], None))


def _expect(kind: Any, stored: Any) -> Any:
    if not isinstance(stored, kind):
        raise TypeError(f"found {type(stored).__name__} in place of {kind}")
    return stored


def _names(kind: type, keys: Keys | None) -> Mapping[str, str]:
    return {name: name for name in _hints(kind)} if keys is None else keys[kind]


@functools.cache
def _hints(kind: Any) -> dict[str, Any]:
    hints = get_type_hints(kind, include_extras=True)
    return {each.name: hints[each.name] for each in dataclasses.fields(kind)}
