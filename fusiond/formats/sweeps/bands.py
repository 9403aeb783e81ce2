"""The bands that are to be measured, and the channels that they are cut into."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from fusiond import limits
from fusiond.errors import InputError
from fusiond.text import as_name, quoted

_HERTZ = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}


class Band(NamedTuple):
    low_hz: float
    high_hz: float
    name: str | None = None

    def __str__(self) -> str:
        return f"{self.low_hz / 1e6:.9g} to {self.high_hz / 1e6:.9g} MHz"


def parse_frequency_hz(text: str) -> float:
    found = re.fullmatch(r"(\d*\.?\d+(?:e\d)?) ?([kmg]?)(?:hz)?", text.strip().lower())
    if found is None:
        raise ValueError(f"expected a frequency such as 12.5k or 433.8M, not {quoted(text)}")
    return round(float(found[1]) * _HERTZ[found[2]], 3)


def parse_band(text: str) -> Band:
    """[NAME=]LOW:HIGH"""
    name, named, edges = text.rpartition("=")
    if named and as_name(name) is None:
        raise ValueError(f"a channel's name has 1 to {limits.NAME_CHARS} printable characters")
    try:
        low_hz, high_hz = map(parse_frequency_hz, edges.split(":"))
    except ValueError:
        low_hz = high_hz = 0.0
    if low_hz >= high_hz:
        raise ValueError("expected a lower and a higher frequency: 433.8M:434M")
    return Band(low_hz, high_hz, as_name(name))


def channels_of(bands: Sequence[Band], width_hz: float | None) -> list[Band]:
    """A band with no name is cut up, or else named by its centre. One alone stays without."""
    if len(bands) == 1 and width_hz is None:
        return list(bands)
    channels: list[Band] = []
    for band in bands:
        step_hz = band.high_hz - band.low_hz if band.name or width_hz is None else width_hz
        count = math.floor((band.high_hz - band.low_hz) / step_hz + 1e-6)
        if not count:
            raise InputError(f"the band from {band} is narrower than one channel")
        if len(channels) + count > limits.CHANNELS_PER_AREA:
            most = limits.CHANNELS_PER_AREA
            raise InputError(f"that is more than the limit of {most} channels; make them wider")
        for low_hz in (band.low_hz + n * step_hz for n in range(count)):
            centre = f"{(low_hz + step_hz / 2) / 1e6:.6f}".rstrip("0").rstrip(".") + "M"
            channels.append(Band(low_hz, low_hz + step_hz, band.name or centre))
    names = [each.name for each in channels]
    if len(set(names)) < len(names):
        raise InputError(f"two bands have the name {quoted(max(names, key=names.count))}")
    return channels


def on_raster(swept: Band, width_hz: float) -> Band:
    """The whole channels in it, with edges at multiples of their width, so that sensors agree."""
    first, last = math.ceil(swept.low_hz / width_hz - 1e-3), int(swept.high_hz / width_hz + 1e-3)
    if last <= first:
        raise InputError(f"the sweep, {swept}, holds no whole channel; give a --band")
    return Band(first * width_hz, last * width_hz)
