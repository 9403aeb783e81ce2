"""Compares reports with the truth."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import NamedTuple

import numpy as np

from fusiond.config.site import Area
from fusiond.site.structure import storey_name
from fusiond.tracking.report import Transmitter

UNNAMED = "unnamed "  # before the number of a true place that was given no name


class TruePlace(NamedTuple):
    name: str
    x_m: float
    y_m: float
    power_dbm: float | None = None
    z_m: float | None = None


TrueRow = tuple[float, TruePlace | None]  # a time, and None if nothing was on the air


def merged(places: Sequence[TruePlace]) -> list[TruePlace]:
    """Each transmitter at the mean of its places."""
    by_name = defaultdict(list)
    for place in places:
        by_name[place.name].append(place)
    return [
        rows[0]._replace(x_m=fmean(p.x_m for p in rows), y_m=fmean(p.y_m for p in rows))
        for _, rows in sorted(by_name.items())
    ]


def is_named(place: TruePlace) -> bool:
    return bool(place.name) and not place.name.startswith(UNNAMED)


def match(
    truth: Sequence[TruePlace], found: Sequence[Transmitter]
) -> list[tuple[TruePlace, Transmitter | None]]:
    """Pairs by name where samples gave one, and the rest at least total distance."""
    from scipy.optimize import linear_sum_assignment  # 50 MB that only scoring needs

    by_name = {t.id: t for t in found if t.named}
    partners = {i: by_name.pop(p.name) for i, p in enumerate(truth) if p.name in by_name}
    rows = [i for i in range(len(truth)) if i not in partners]
    # A name is paired with no other. But a truth that gives none may mean any.
    free = [t for t in found if not t.named]
    if not any(is_named(truth[i]) for i in rows):
        free += by_name.values()
    if rows and free:
        distances_m = [[distance_m(truth[i], t) for t in free] for i in rows]
        for row, column in zip(*linear_sum_assignment(distances_m), strict=True):
            partners[rows[row]] = free[column]
    return [(place, partners.get(i)) for i, place in enumerate(truth)]


def distance_m(place: TruePlace, transmitter: Transmitter | None) -> float:
    if transmitter is None:
        return math.inf
    return math.hypot(place.x_m - transmitter.x_m, place.y_m - transmitter.y_m)


@dataclass(slots=True)
class Score:
    """A transmitter that was missed is an infinite error. A figure of nothing is NaN."""

    windows: int = 0
    counts_right: int = 0
    held: int = 0  # true places inside their ellipse
    errors_m: list[float] = field(default_factory=list)
    on_storeys: int = 0  # true places that have a height, in an area with storeys
    storeys_right: int = 0

    def add(
        self, truth: Sequence[TruePlace], found: Sequence[Transmitter], area: Area | None = None
    ) -> None:
        self.windows += 1
        self.counts_right += len(truth) == len(found)
        for place, partner in match(truth, found):
            if area and area.storeys and place.z_m is not None:
                self.on_storeys += 1
                if partner and partner.z_m is not None:
                    right = storey_name(area, partner.z_m) == storey_name(area, place.z_m)
                    self.storeys_right += right
            self.errors_m.append(distance_m(place, partner))
            if partner is not None:
                self.held += partner.ellipse.holds(place.x_m - partner.x_m, place.y_m - partner.y_m)

    @property
    def missed(self) -> int:
        return self.errors_m.count(math.inf)

    @property
    def count_accuracy(self) -> float:
        return self.counts_right / self.windows if self.windows else math.nan

    @property
    def storey_accuracy(self) -> float:
        return self.storeys_right / self.on_storeys if self.on_storeys else math.nan

    @property
    def coverage(self) -> float:
        """Of the transmitters that were found."""
        found = len(self.errors_m) - self.missed
        return self.held / found if found else math.nan

    @property
    def mean_error_m(self) -> float:
        """Of the transmitters that were found."""
        finite_m = [error_m for error_m in self.errors_m if error_m < math.inf]
        return math.fsum(finite_m) / len(finite_m) if finite_m else math.nan

    def error_m(self, quantile: float) -> float:
        if not self.errors_m:
            return math.nan
        return float(np.quantile(self.errors_m, quantile, method="higher"))
