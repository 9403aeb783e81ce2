"""Dataclasses to JSON values and back, checked against their annotations."""

import base64
import dataclasses
import functools
import types
import zlib
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar, cast, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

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
        return {str(key): dump(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):  # exact, and far shorter than in digits
        content = base64.b64encode(zlib.compress(value.astype("<f8").tobytes(), 1)).decode()
        return {"shape": list(value.shape), "deflated_f8": content}
    return {
        key: item if isinstance(item := getattr(value, key), float) else dump(item)
        for key in _hints(value.__class__)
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
    if origin in (list, tuple):
        return origin(_load(arguments[0], item) for item in _expect(list, stored))
    if origin is dict:
        items = _expect(Mapping, stored).items()
        return {arguments[0](key): _load(arguments[1], item) for key, item in items}
    if kind == NDArray[np.float64]:
        return _load_array(_expect(Mapping, stored))
    if dataclasses.is_dataclass(kind):
        _expect(Mapping, stored)
        values = {key: _load(hint, stored[key]) for key, hint in _hints(cast(type, kind)).items()}
        return cast(Any, kind)(**values)
    if kind in (float, int):
        if not abs(_expect(int | kind, stored)) < _LARGEST:
            raise ValueError(f"{stored} is out of range")
        return kind(stored)
    return stored if kind is Any else _expect(kind, stored)


def _load_array(stored: Mapping[str, Any]) -> NDArray[np.float64]:
    key = "f8" if "f8" in _expect(dict, stored) else "deflated_f8"
    content = base64.b64decode(_expect(str, stored[key]), validate=True)
    try:
        values = np.frombuffer(content if key == "f8" else zlib.decompress(content), "<f8")
    except zlib.error as error:
        raise ValueError(f"an array is damaged: {error}") from None
    if np.isinf(values).any():
        raise ValueError("an array holds an infinity")
    return values.astype(np.float64).reshape(_load(list[Count], stored["shape"]))


def _expect(kind: Any, stored: Any) -> Any:
    if not isinstance(stored, kind):
        raise TypeError(f"found {type(stored).__name__} in place of {kind}")
    return stored


@functools.cache
def _hints(kind: Any) -> dict[str, Any]:
    hints = get_type_hints(kind, include_extras=True)
    return {each.name: hints[each.name] for each in dataclasses.fields(kind) if each.compare}
