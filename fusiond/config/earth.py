"""Latitude and longitude to an area's metres and back."""

import math
from dataclasses import dataclass

from geographiclib.geodesic import Geodesic

from fusiond import limits


def rough_distance_m(lat_a: float, lon_a: float, lat_b: float, lon_b: float) -> float:
    """Good to a per cent nearby, and a hundred times quicker than the geodesic."""
    east_deg = ((lon_b - lon_a + 180) % 360 - 180) * math.cos(math.radians((lat_a + lat_b) / 2))
    return 111_200 * math.hypot(lat_b - lat_a, east_deg)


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

    def doubt_about(self, lat: float, lon: float) -> str | None:
        """Why this cannot be a place in the area, if it cannot."""
        distance_m = rough_distance_m(self.lat, self.lon, lat, lon)
        if distance_m < limits.STRAY_SENSOR_M and abs(lat) <= 90:
            return None
        if rough_distance_m(self.lat, self.lon, lon, lat) < limits.STRAY_SENSOR_M:
            return f"lat {lat:g} and lon {lon:g} look swapped"
        return f"lat {lat:g}, lon {lon:g} is far from the area: it has no fix, or a wrong one"
