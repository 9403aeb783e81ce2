"""What rtl_power prints on eight nodes, while radios key up and down at any moment."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

LOW_HZ, BIN_HZ, BINS, WIDTH_HZ = 446_000_000, 2500, 80, 12_500
CORNERS = [(x, y) for x in (-400, 0, 400) for y in (-400, 0, 400) if x or y]
SENSORS = {f"n{number}": place for number, place in enumerate(CORNERS)}


class Radio(NamedTuple):
    channel: int  # from 0
    x_m: float
    y_m: float
    spans_s: list[tuple[float, float]]

    @property
    def channel_name(self) -> str:
        return f"{(LOW_HZ + (self.channel + 0.5) * WIDTH_HZ) / 1e6:.5f}".rstrip("0") + "M"


def area_text(more: str = "") -> str:
    sensors = "".join(f"{name} = {{ x = {x}, y = {y} }}\n" for name, (x, y) in SENSORS.items())
    return (
        f"[areas.yard]\norigin = {{ lat = 52, lon = 4 }}\n{more}\n[areas.yard.sensors]\n{sensors}"
    )


class Air:
    """Each node has a gain, a floor and a spur of its own."""

    def __init__(
        self,
        radios: Sequence[Radio],
        seed: int,
        spill_db: float = 30.0,
        shadowing_db: float = 4.0,
        fading_db: float = 1.5,
    ) -> None:
        self.radios, self._rng = radios, (rng := np.random.default_rng(seed))
        self._spill_db, self._fading_db = spill_db, fading_db
        places_m = np.array([(each.x_m, each.y_m) for each in radios]).reshape(-1, 1, 2)
        distances_m = np.linalg.norm(places_m - np.array(CORNERS), axis=2) + 1
        self._links_db = 10 - 32 * np.log10(distances_m)
        self._links_db += rng.normal(0, shadowing_db, distances_m.shape)
        self._floors = np.ones((len(CORNERS), BINS)) * 10 ** rng.normal(-11, 0.2, (len(CORNERS), 1))
        self._floors[range(len(CORNERS)), rng.integers(BINS, size=len(CORNERS))] *= 30
        self._gains = 10 ** rng.normal(0, 0.1, len(CORNERS))

    def row(
        self, sensor: str, end_s: float, length_s: float = 1.0, epoch_s: float = 1_800_000_000
    ) -> str:
        """The mean power up to that time."""
        column, rng = list(SENSORS).index(sensor), self._rng
        bins = self._floors[column] * rng.gamma(100, 0.01, BINS)
        for radio, links_db in zip(self.radios, self._links_db, strict=True):
            on_s = sum(max(min(b, end_s) - max(a, end_s - length_s), 0) for a, b in radio.spans_s)
            steps = abs(np.arange(BINS) * BIN_HZ // WIDTH_HZ - radio.channel)
            level_db = links_db[column] + rng.normal(0, self._fading_db) - self._spill_db * steps
            bins = bins + on_s / length_s * 10 ** (level_db / 10) * BIN_HZ / WIDTH_HZ
        levels = [f"{10 * math.log10(each * self._gains[column]):.2f}" for each in bins]
        time = datetime.fromtimestamp(epoch_s + end_s, UTC).strftime("%Y-%m-%d, %H:%M:%S")
        span = f"{LOW_HZ}, {LOW_HZ + BINS * BIN_HZ}, {BIN_HZ:.2f}, 4096"
        return f"{time}, {span}, {', '.join([*levels, levels[-1]])}\n"


def three_radios(seed: int, duration_s: float) -> list[Radio]:
    """Two take turns on one channel, and the third speaks when it likes on the next or another."""
    rng, places = np.random.default_rng([seed, 2]), list[list[float]]()
    while len(places) < 3:
        place = rng.uniform(-380, 380, 2).tolist()
        places += [place] * all(math.dist(place, other) > 200 for other in places)
    spans: list[list[tuple[float, float]]] = [[], [], []]
    for speakers in (0, 1), (2,):
        end_s = rng.uniform(1, 5)
        while (start_s := end_s + rng.uniform(4, 9)) < duration_s - 15:
            end_s = start_s + rng.uniform(3, 10)
            spans[rng.choice(speakers)].append((start_s, end_s))
    channels = 5, 5, 6 + 4 * (seed % 2)
    return [Radio(n, x, y, on) for n, (x, y), on in zip(channels, places, spans, strict=True)]
