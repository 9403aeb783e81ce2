"""Merges the signatures that cannot be kept apart, and drops those that could not be recognised."""

import math

import numpy as np

from fusiond import limits
from fusiond.estimator.units import NEPERS_PER_DB as DB
from fusiond.tracking.separate import levels as at
from fusiond.tracking.separate.catalogue import FLOOR, Catalogue, Signature
from fusiond.tracking.separate.events import Event, Merged
from fusiond.tracking.separate.likelihoods import OTHER_DB

_AUDIBLE = 2.0  # the χ² by which a signature must raise the readings, to be told on from off
_FEWEST_WINDOWS = 3  # for one that was never listed to be worth keeping
_MOVER_KEPT_S = 600.0
_USELESS = (6 * DB) ** 2  # a signature this uncertain would match anything


def tidy(catalogue: Catalogue, time_s: float, always_on: bool, remembers: bool) -> list[Event]:
    """After each window. `remembers`: whether signatures that are off are kept at all."""
    events: list[Event] = []
    on = catalogue.on()
    for row in on:
        signature = catalogue.signatures[row - 1]
        signature.heard_s, signature.windows = time_s, signature.windows + 1
        if catalogue.moves(row):  # another may then join it unnoticed
            signature.abrupt = False
    if always_on and len(on) == len(catalogue.signatures) == 1:
        return events
    # Each sensor gives one sum. That can follow one source that moves, and no second.
    movers = [row for row in on if catalogue.traits.item(row, at.MOVES)]
    if len(movers) > 1:
        events.append(merge(catalogue, *movers[:2]))
    elif movers and on[-1] > movers[0] and not _is_distinct(catalogue, on[-1]):
        events.append(merge(catalogue, movers[0], on[-1]))
    for row in catalogue.on():
        if not (always_on and len(catalogue.on()) == 1) and _is_inaudible(catalogue, row):
            catalogue.traits[row, at.ON] = 0

    on = catalogue.on()
    for row in range(len(catalogue.signatures), 0, -1):
        if row not in on and not (remembers and _is_recognisable(catalogue, time_s, row)):
            catalogue.remove(row)
    if len(catalogue.signatures) > limits.SIGNATURES_PER_AREA:
        least = min(catalogue.signatures, key=lambda each: _worth(time_s, each))
        catalogue.remove(catalogue.row_of(least.number))
    return events


def merge(catalogue: Catalogue, kept: int, gone: int) -> Merged:
    """By their rows."""
    one, other = catalogue.signatures[kept - 1], catalogue.signatures[gone - 1]
    merged = Merged(one.number, other.number, _is_distinct(catalogue, gone))
    one.abrupt, one.has_floors = False, one.has_floors or other.has_floors
    for trait in (at.WALK, at.WALK_SEEN, at.MOVES):
        catalogue.traits[kept, trait] = catalogue.traits[[kept, gone], trait].max()
    catalogue.pour(gone, kept)
    return merged


def take_for_floors(catalogue: Catalogue, row: int) -> None:
    """Where it was heard over another signal, it is a gain's doing, and becomes part of that."""
    links, others = catalogue.links, [each for each in catalogue.on() if each != row]
    own_mw = np.fmax(links[row, at.POWER], 0)
    for other in others:
        over = links[other, at.POWER] > catalogue.heard_mw(without=row) / 2
        links[other, at.POWER, over] += own_mw[over]
        links[other, at.VARIANCE, over] += links[row, at.VARIANCE, over]
        links[row, at.POWER, over] = links[row, at.VARIANCE, over] = own_mw[over] = 0
    new = np.flatnonzero(np.isnan(links[FLOOR, at.POWER]) & (own_mw > 0))
    if len(new):
        measured = links[row][:, new]
        catalogue.set_floors(new, own_mw[new], 0.0)
        links[FLOOR][:, new] = measured
        links[row, at.POWER, new] = links[row, at.VARIANCE, new] = 0
        catalogue.traits[FLOOR, at.FADING] = catalogue.traits[row, at.FADING]
    catalogue.pour(row, FLOOR)


def _is_distinct(catalogue: Catalogue, row: int) -> bool:
    """Whether it is more than a moving source can have made of its own levels."""
    own_mw, against_mw = catalogue.links[row, at.POWER], catalogue.links[row, at.AGAINST]
    loud = np.count_nonzero(own_mw > against_mw * math.exp(OTHER_DB * DB))
    return bool(catalogue.signatures[row - 1].returns > 0 or loud > 1)


def _is_inaudible(catalogue: Catalogue, row: int) -> bool:
    return at.audibility(catalogue.links, catalogue.traits, row) < _AUDIBLE


def _is_recognisable(catalogue: Catalogue, time_s: float, row: int) -> bool:
    signature = catalogue.signatures[row - 1]
    off_s = time_s - signature.heard_s
    if catalogue.moves(row):
        return bool(off_s < _MOVER_KEPT_S and catalogue.traits[row, at.WALK] * off_s < _USELESS)
    return signature.listed or signature.windows >= _FEWEST_WINDOWS


def _worth(time_s: float, signature: Signature) -> tuple[bool, float]:
    """One that was heard for long, and lately, is the likeliest to return."""
    off_s = time_s - signature.heard_s
    return signature.listed or not off_s, signature.windows / (off_s + 1e-9)
