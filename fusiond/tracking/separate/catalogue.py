"""The signatures that a stream knows, on the air or not, and its floors."""

import math
from dataclasses import dataclass, field

import numpy as np

from fusiond.estimator.problem import Floats
from fusiond.estimator.units import NEPERS_PER_DB as DB
from fusiond.stored import Amount, Count, Ordinal
from fusiond.tracking.separate import levels as at
from fusiond.tracking.separate.receivers import Indices

FLOOR = 0  # the row of the floors. Signature n is in row n + 1
_FIRST_FADING_DB, _FIRST_JITTER_DB = 3.0, 1.0


@dataclass(slots=True)
class Signature:
    """One source: a transmitter, or several that have never been heard apart."""

    number: Ordinal
    started_s: float  # when it last came on
    heard_s: float
    windows: Count = 0  # in which it has been on
    returns: Count = 0
    abrupt: bool = False  # it came or went in one window, as one transmitter does
    has_floors: bool = False  # the floors that are not known yet are part of its levels
    listed: bool = False  # it has been taken for a transmitter


def _blank_links(rows: int, columns: int) -> Floats:
    links = np.zeros((rows, at.LINK_ROWS, columns))
    links[:, at.POWER] = np.nan
    return links


def _floor_traits() -> Floats:
    traits = np.zeros((1, at.TRAITS))
    traits[FLOOR, at.ON], traits[FLOOR, at.FADING] = 1.0, (_FIRST_JITTER_DB * DB) ** 2
    return traits


@dataclass(slots=True)
class Catalogue:
    signatures: list[Signature] = field(default_factory=list)  # the oldest first
    links: Floats = field(default_factory=lambda: _blank_links(1, 0))
    traits: Floats = field(default_factory=_floor_traits)
    next_number: Ordinal = 1
    fading: Amount | None = None  # of the signature that was last measured: a new one's first guess

    def __post_init__(self) -> None:
        rows = len(self.signatures) + 1
        if self.links.shape[:-1] != (rows, at.LINK_ROWS) or self.traits.shape != (rows, at.TRAITS):
            raise ValueError("the levels do not match the signatures")
        if (self.links < 0).any() or (np.delete(self.traits, at.WALK_SEEN, 1) < 0).any():
            raise ValueError("a power or a variance is negative")
        if len({each.number for each in self.signatures}) != len(self.signatures):
            raise ValueError("two signatures have one number")

    def on(self) -> list[int]:
        """The rows of the signatures that are on the air."""
        if len(self.signatures) == 1:
            return [1] if self.traits.item(1, at.ON) else []
        return self.traits[:, at.ON].nonzero()[0].tolist()[1:]  # the floors always are

    def row_of(self, number: int) -> int:
        return 1 + [each.number for each in self.signatures].index(number)

    def moves(self, row: int) -> bool:
        return self.traits.item(row, at.MOVES) == 1

    def may_move(self, row: int) -> bool:
        return bool(self.traits.item(row, at.MOVES) or self.traits.item(row, at.WALK))

    def heard_mw(self, without: int = -1) -> Floats:
        """What each sensor is expected to read."""
        on = self.traits[:, at.ON] * (np.arange(len(self.traits)) != without)
        heard_mw: Floats = on @ np.fmax(self.links[:, at.POWER], 0.0)
        return heard_mw

    def rearrange(self, old: Indices) -> None:
        """`old` is each new column's old number, or -1."""
        blank = _blank_links(len(self.links), 1)
        self.links = np.ascontiguousarray(np.concatenate([self.links, blank], axis=2)[:, :, old])

    def add(self, time_s: float, abrupt: bool) -> int:
        """A signature of which no level is known yet. It is on."""
        traits = np.zeros((1, at.TRAITS))
        traits[0, at.ON] = 1.0
        traits[0, at.FADING] = self.fading or (_FIRST_FADING_DB * DB) ** 2
        self.traits = np.vstack([self.traits, traits])
        self.links = np.concatenate([self.links, _blank_links(1, self.links.shape[2])])
        self.signatures.append(Signature(self.next_number, time_s, time_s, abrupt=abrupt))
        self.next_number += 1
        return len(self.signatures)

    def begin(self, time_s: float, abrupt: bool) -> None:
        """Adds one that takes up whatever the others leave of the next readings."""
        alone = not self.on()
        self.signatures[self.add(time_s, abrupt) - 1].has_floors = alone

    def remove(self, row: int) -> None:
        del self.signatures[row - 1]
        self.links, self.traits = np.delete(self.links, row, 0), np.delete(self.traits, row, 0)

    def pour(self, row: int, into: int) -> None:
        """Makes one source of two."""
        own, other = self.links[row], self.links[into]
        either = (own[at.POWER] > 0) | np.isfinite(other[at.POWER])
        summed_mw = np.fmax(own[at.POWER], 0) + np.fmax(other[at.POWER], 0)
        other[at.POWER] = np.where(either, summed_mw, np.nan)
        other[at.VARIANCE] += own[at.VARIANCE]
        other[at.AGAINST] = np.minimum(own[at.AGAINST], other[at.AGAINST])
        self.remove(row)

    def set_floors(self, columns: Indices, floors_mw: Floats, deviation_db: float) -> None:
        """What had held a floor that was not known gives it up."""
        new = np.isnan(self.links[FLOOR, at.POWER, columns])
        for row, signature in enumerate(self.signatures, 1):
            if signature.has_floors and new.any():
                links, given, floor_mw = self.links[row], columns[new], floors_mw[new]
                links[at.POWER, given] = np.maximum(links[at.POWER, given] - floor_mw, 0.0)
                links[at.AGAINST, given] += floor_mw
                links[at.VARIANCE, given] += (deviation_db * DB * floor_mw) ** 2
        self.links[FLOOR, at.POWER, columns] = floors_mw
        self.links[FLOOR, at.VARIANCE, columns] = (deviation_db * DB * floors_mw) ** 2

    def fading_db(self, row: int) -> float | None:
        """None until it has been measured."""
        if self.traits.item(row, at.FADING_READINGS) < at.FEWEST_FADING_READINGS:
            return None
        return math.sqrt(self.traits.item(row, at.FADING)) / DB
