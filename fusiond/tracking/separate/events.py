"""What a window has done to a stream's signatures, beyond switching them. Each is by its number."""

from typing import NamedTuple


class Split(NamedTuple):
    """Part of a signature has gone off, and is now one of its own."""

    rest: int
    part: int


class Merged(NamedTuple):
    kept: int
    gone: int
    distinct: bool  # they are surely different transmitters


class Weather(NamedTuple):
    rain_db_per_km: float  # more than before


class Stepped(NamedTuple):
    """These sensors' levels have jumped alone."""

    steps_db: dict[int, float]  # by column


Event = Split | Merged | Weather | Stepped
