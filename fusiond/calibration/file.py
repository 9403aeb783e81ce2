"""The calibration file: a zip of `calibration.json` and of raw arrays. It holds no code.

An array is little-endian, and its shape follows from the JSON. Maps are in steps of 1/20 dB.
"""

import dataclasses
import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fusiond import stored
from fusiond.arrays import Singles
from fusiond.config.earth import Origin
from fusiond.errors import InputError
from fusiond.estimator.problem import Normal
from fusiond.model.maps import Grid, Maps, Spots
from fusiond.site.calibration import Calibration, SurveyedSensor, Tuning
from fusiond.stored import Amount, Count, Positive

FORMAT, VERSION = "fusiond calibration", 2
_HEAD, _PLACES, _LEVELS, _SPREADS = "calibration.json", "places.f8", "levels.i2", "spreads.i2"
_SPOTS = "spots.f8"  # x, y, z and the chance of each
_STEPS_PER_DB = 20
_MOST_BYTES = 64 << 20  # of one member, unpacked
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    RuntimeError,
    LookupError,
    TypeError,
    ValueError,
)


@dataclasses.dataclass(frozen=True, slots=True)
class _Head:
    area: str
    origin: Origin | None
    sensors: dict[str, SurveyedSensor]
    alpha: list[Amount]  # mean and deviation
    attenuation_db_per_km: list[float]
    powers_dbm: list[float]
    powers_given: bool
    shadowing_db: Positive
    fading_db: Positive
    gain_spread_db: Amount
    gain_drift_db: Amount
    swing_db: Amount
    nearest_m: Positive
    transmitter_z_m: float
    speed_m_s: Amount
    tuning: Tuning
    slab_db: list[Amount] | None
    references_dbm: dict[str, dict[str, float]]
    floors_only: bool
    grid: Grid | None
    spots_db_m: list[Amount] | None  # their σ and their blur
    layers: Count


_SHARED = [field.name for field in dataclasses.fields(_Head)][:-3]
_ADDED_IN_2: dict[str, Any] = {
    "slab_db": None,
    "references_dbm": {},
    "floors_only": False,
    "spots_db_m": None,
}
_ADDED_TO_SENSORS_IN_2: dict[str, Any] = {"threshold_dbm": None, "listening": 1.0, "antennas": []}


def save_calibration(calibration: Calibration, path: Path) -> None:
    """A daemon that reads the file meanwhile finds the old one or the new one, whole."""
    spots, maps = calibration.spots, calibration.maps or calibration.spots
    head = _Head(
        **{name: getattr(calibration, name) for name in _SHARED},
        grid=calibration.maps.grid if calibration.maps else None,
        spots_db_m=[spots.shadowing_db, spots.blur_m] if spots else None,
        layers=len(maps.levels_db) if maps else 0,
    )
    document = {"format": FORMAT, "version": VERSION, **stored.dump(head)}
    members = {
        _HEAD: json.dumps(document, indent=1, allow_nan=False).encode(),
        _PLACES: calibration.places_m.astype("<f8").tobytes(),
    }
    if maps:
        members[_LEVELS] = _packed(maps.levels_db)
        members[_SPREADS] = _packed(np.sqrt(maps.variances_db2))
    if spots:
        members[_SPOTS] = np.column_stack([spots.places_m, spots.chances]).astype("<f8").tobytes()
    draft = path.with_name(f".{path.name}.{os.getpid()}.draft")
    try:
        with zipfile.ZipFile(draft, "w") as archive:
            for name, content in members.items():
                archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def load_calibration(path: Path | str) -> Calibration:
    try:
        with zipfile.ZipFile(path) as archive:
            document = json.loads(_member(archive, _HEAD))
            if document["format"] != FORMAT:
                raise ValueError("it is of another format")
            if (version := stored.load(int, document["version"])) > VERSION:
                raise InputError(
                    f"{path}: the calibration is of version {version}, and this fusiond reads "
                    f"up to {VERSION}; upgrade it, or run `fusiond calibrate` again"
                )
            if version == 1:
                sensors = stored.load(dict[str, dict[str, Any]], document["sensors"]).items()
                document |= _ADDED_IN_2
                document["sensors"] = {name: _ADDED_TO_SENSORS_IN_2 | x for name, x in sensors}
            return _calibration(stored.load(_Head, document), archive)
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"{path}: cannot read the calibration: {error.strerror or error}"
        ) from None
    except _DAMAGE as error:
        cause = f"{error.args[0]} is missing" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path}: not a calibration that `fusiond calibrate` wrote, or a damaged one: {cause}"
        ) from None


def _packed(values_db: NDArray[np.float32]) -> bytes:
    return np.round(values_db * _STEPS_PER_DB).clip(-32767, 32767).astype("<i2").tobytes()


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    if name not in archive.namelist():
        raise KeyError(name)
    with archive.open(name) as member:
        content = member.read(_MOST_BYTES + 1)
    if len(content) > _MOST_BYTES:
        raise ValueError(f"{name} is larger than the limit of {_MOST_BYTES >> 20} MiB")
    return content


def _calibration(head: _Head, archive: zipfile.ZipFile) -> Calibration:
    places_m = np.frombuffer(_member(archive, _PLACES), "<f8").reshape(-1, 2)
    if not len(places_m) or not np.isfinite(places_m).all():
        raise ValueError("the surveyed places are not numbers")
    if not (head.sensors and head.powers_dbm):
        raise ValueError("it has no sensors, or no powers")
    for name, sensor in head.sensors.items():
        placed = sensor.x_y_m is None or len(sensor.x_y_m) == 2
        mapped = not head.layers or 0 <= sensor.layer < head.layers
        patterned = [len(each) for each in sensor.antennas] in ([], [3, 3])
        if not (sensor.sessions and placed and mapped and patterned):
            raise ValueError(f"the entry of sensor {name!r} is incomplete")
    fields: dict[str, Any] = {name: getattr(head, name) for name in _SHARED} | {
        "alpha": Normal(*head.alpha),
        "attenuation_db_per_km": Normal(*head.attenuation_db_per_km),
        "powers_dbm": sorted(head.powers_dbm),
        "slab_db": head.slab_db and Normal(*head.slab_db),
    }
    return Calibration(
        **fields, places_m=places_m, maps=_maps(head, archive), spots=_spots(head, archive)
    )


def _maps(head: _Head, archive: zipfile.ZipFile) -> Maps | None:
    grid = head.grid
    if grid is None:
        return None
    if min(grid.cell_m, grid.columns, grid.rows, head.layers) <= 0:
        raise ValueError("the maps are empty")
    return Maps(grid, *_layers(head, archive, grid.size + 1))


def _spots(head: _Head, archive: zipfile.ZipFile) -> Spots | None:
    if head.spots_db_m is None:
        return None
    table = np.frombuffer(_member(archive, _SPOTS), "<f8").reshape(-1, 4)
    if not (len(table) and head.layers and np.isfinite(table).all() and table[:, 3].min() >= 0):
        raise ValueError("the maps are empty")
    shadowing_db, blur_m = head.spots_db_m
    return Spots(
        table[:, :3], table[:, 3], *_layers(head, archive, len(table)), shadowing_db, blur_m
    )


def _layers(head: _Head, archive: zipfile.ZipFile, size: int) -> tuple[Singles, Singles]:
    levels_db, spreads_db = (
        np.frombuffer(_member(archive, name), "<i2").reshape(head.layers, size)
        / np.float32(_STEPS_PER_DB)
        for name in (_LEVELS, _SPREADS)
    )
    return levels_db, spreads_db**2
