"""Latitude and longitude for points that are asked for again and again."""

from functools import lru_cache

from fusiond.config.earth import Origin


@lru_cache(maxsize=16_384)  # a geodesic costs more than all else that is said of a sensor
def lat_lon(origin: Origin, x_m: float, y_m: float) -> tuple[float, float]:
    """To eight decimals, which is a millimetre."""
    lat, lon = origin.to_lat_lon(x_m, y_m)
    return round(lat, 8), round(lon, 8)
