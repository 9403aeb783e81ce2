"""Latitude and longitude to an area's metres and back."""

import math
from dataclasses import dataclass

from geographiclib.geodesic import Geodesic


@dataclass(frozen=True, slots=True)
class Origin:
    """Where x = y = 0 lies. The plane is azimuthal equidistant on WGS 84: x east, y north."""

    lat: float
    lon: float

    def to_metres(self, lat: float, lon: float) -> tuple[float, float]:
        line = Geodesic.WGS84.Inverse(self.lat, self.lon, lat, lon)
        azimuth = math.radians(line["azi1"])
        return line["s12"] * math.sin(azimuth), line["s12"] * math.cos(azimuth)

    def to_lat_lon(self, x_m: float, y_m: float) -> tuple[float, float]:
        azimuth_deg = math.degrees(math.atan2(x_m, y_m))
        end = Geodesic.WGS84.Direct(self.lat, self.lon, azimuth_deg, math.hypot(x_m, y_m))
        return end["lat2"], end["lon2"]
