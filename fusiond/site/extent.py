"""Where an area's transmitters are sought, and how its coordinates lay when a state was stored."""

import itertools
import math
import zlib
from dataclasses import dataclass

import numpy as np

from fusiond.config.earth import Origin
from fusiond.config.site import Area, Bounds
from fusiond.estimator.frame import box_with_margin_m
from fusiond.site.calibration import Calibration

_LANDMARKS = 3


@dataclass(slots=True)
class Fingerprint:
    """The site as it was when a state was stored."""

    digest: int | None  # of what the site file and the survey say of the levels; None: not known
    origin: Origin | None
    landmarks_m: dict[str, list[float]]  # x and y of a few sensors

    @classmethod
    def of(cls, area: Area, survey: Calibration | None) -> "Fingerprint":
        """Paths and topics have no part in it, so a recording replays alike from any folder."""
        sensors = [
            (name, s.x_m, s.y_m, s.z_m, s.gain_db, s.noise_floor_dbm, s.saturation_dbm)
            for name, s in sorted(area.sensors.items())
        ]
        ranges = (
            area.bounds,
            area.transmitters,
            area.power_dbm,
            area.alpha,
            area.attenuation_db_per_km,
        )
        known = area.transmitter_z_m or 0.0, area.shadowing_db, area.noise_floor_dbm
        surveyed = survey and (*survey.alpha, survey.shadowing_db, survey.maps is None)
        structure = [(n, s.antenna) for n, s in area.sensors.items() if s.antenna], area.storeys
        # Without any, the digest is that which a state of version 2 has.
        parts = (
            sensors,
            ranges,
            known,
            surveyed,
            *filter(None, (*structure, area.references, area.zones)),
        )
        digest = zlib.crc32(ascii(parts).encode())
        landmarks = itertools.islice(area.sensors.items(), _LANDMARKS)
        return cls(digest, area.origin, {name: [s.x_m, s.y_m] for name, s in landmarks})

    def shift_m(self, area: Area) -> tuple[float, float]:
        """What to add to stored places. An origin that is not given moves with each new sensor."""
        origin, sensors = area.origin, area.sensors
        if origin is None or self.origin is None or self.origin == origin:
            return 0.0, 0.0
        for name, place_m in self.landmarks_m.items():
            if name in sensors and place_m == [sensors[name].x_m, sensors[name].y_m]:
                return 0.0, 0.0  # an area in x and y, whose origin was merely corrected
        if abs(self.origin.lat) > 90:
            raise ValueError(f"{self.origin.lat} is no latitude")
        return origin.to_metres(self.origin.lat, self.origin.lon)


class Extent:
    def __init__(self, area: Area) -> None:
        self._listed_m = np.array([(s.x_m, s.y_m) for s in area.sensors.values()]).reshape(-1, 2)
        self._listed = {(s.x_m, s.y_m, s.z_m) for s in area.sensors.values()}
        self._fixed_m = area.bounds
        self._listed_box_m = box_with_margin_m(self._listed_m) if area.sensors else None

    @property
    def listed_span_m(self) -> float:
        """The diagonal of the listed sensors' box."""
        return float(np.hypot(*np.ptp(self._listed_m, axis=0))) if len(self._listed_m) else 0.0

    def bounds_m(self, positions_m: list[list[float]]) -> Bounds:
        """The same box whichever listed sensors were heard."""
        if self._fixed_m:
            return self._fixed_m
        if self._listed_box_m and self._listed.issuperset(map(tuple, positions_m)):
            return self._listed_box_m
        return box_with_margin_m(np.concatenate([self._listed_m, np.array(positions_m)[:, :2]]))


def diagonal_m(bounds_m: Bounds) -> float:
    return math.dist(bounds_m[:2], bounds_m[2:])
