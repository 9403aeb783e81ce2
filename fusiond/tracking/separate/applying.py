"""Brings a catalogue in line with a change that was found, before the levels take its readings."""

import numpy as np

from fusiond.estimator.problem import Floats
from fusiond.estimator.units import NEPERS_PER_DB as DB
from fusiond.tracking.separate import levels as at
from fusiond.tracking.separate.catalogue import FLOOR, Catalogue
from fusiond.tracking.separate.changes import Change, Observation
from fusiond.tracking.separate.events import Event, Split, Stepped, Weather
from fusiond.tracking.separate.likelihoods import ADDED, MOVED, REMOVED, STEPS
from fusiond.tracking.separate.noise import WALK_WINDOWS

_LOOSE = 4.0  # a level that has changed is this many squared innovations uncertain
_RESCALED_WINDOWS = 3  # that a signature counts for, once one window has set its power
_FELL_SIGMAS = 2.0
_LONE_STEP_DB = 10.0


def apply(
    catalogue: Catalogue, change: Change, heard: Observation, time_s: float, abrupt: bool
) -> list[Event]:
    """`abrupt`: the window before was heard, so that a change is that of one moment."""
    links, traits = catalogue.links, catalogue.traits
    switched = change.on != (traits[:, at.ON] > 0)
    for row in np.flatnonzero(switched & change.on):
        catalogue.signatures[row - 1].started_s = time_s
        catalogue.signatures[row - 1].returns += 1
    traits[:, at.ON] = change.on
    events: list[Event] = []
    for row in np.flatnonzero(change.scaled):
        links[row, at.POWER] *= change.factors
        links[row, at.VARIANCE] *= change.factors**2
        share = traits[row, at.FADING] / _RESCALED_WINDOWS
        links[row, at.VARIANCE] += share * np.fmax(links[row, at.POWER], 0) ** 2
        events = [Weather(change.rain_db_per_km)]
    if change.account == ADDED:
        catalogue.begin(time_s, abrupt)
    elif change.account == MOVED:
        _move(catalogue, innovations(catalogue, heard), returned=bool(switched.any()))
    elif change.account == STEPS:
        events.append(_step(catalogue, innovations(catalogue, heard)))
    elif change.account == REMOVED:
        events += _remove(catalogue, heard, time_s)
    return events


def innovations(catalogue: Catalogue, heard: Observation) -> Floats:
    """0 where there is no reading, or none was expected."""
    expected_mw = catalogue.heard_mw()
    known = (heard.counts > 0) & (expected_mw > 0)
    return np.where(known, heard.readings - np.log(np.where(known, expected_mw, 1.0)), 0.0)


def _loosen(catalogue: Catalogue, rows: list[int], squares: Floats) -> None:
    powers_mw = np.fmax(catalogue.links[rows, at.POWER], 0)
    catalogue.links[rows, at.VARIANCE] += _LOOSE * squares * powers_mw**2


def _move(catalogue: Catalogue, errors: Floats, returned: bool) -> None:
    on, traits = catalogue.on(), catalogue.traits
    mean_square = float(errors @ errors) / (int(np.count_nonzero(errors)) or 1)
    _loosen(catalogue, on or [FLOOR], errors**2 + mean_square)
    for row in on:
        if catalogue.fading_db(row) is None:  # then it is the fading that was guessed too low
            traits[row, at.FADING] = max(traits[row, at.FADING], min(mean_square / 2, at.RAYLEIGH))
        elif not returned:
            traits[row, at.WALK_SEEN] += mean_square / WALK_WINDOWS


def _step(catalogue: Catalogue, errors: Floats) -> Stepped:
    on = catalogue.on()
    _loosen(catalogue, on if any(map(catalogue.may_move, on)) else [FLOOR, *on], errors**2)
    over_floor = np.fmax(catalogue.links[FLOOR, at.POWER], 0) < catalogue.heard_mw() / 2
    lone = np.flatnonzero(over_floor & (abs(errors) > _LONE_STEP_DB * DB)).tolist()
    return Stepped({column: float(errors[column]) / DB for column in lone})


def _remove(catalogue: Catalogue, heard: Observation, time_s: float) -> list[Event]:
    """What is missing is taken from the source that was loudest there."""
    falls, expected_mw = np.minimum(innovations(catalogue, heard), 0), catalogue.heard_mw()
    rows = [FLOOR, *catalogue.on()]
    shares = np.fmax(catalogue.links[rows, at.POWER], 0) / np.maximum(expected_mw, at.NOTHING_MW)
    row = rows[int((shares @ falls**2).argmax())]
    if row == FLOOR:
        _loosen(catalogue, [FLOOR], falls**2)
        return []

    part = catalogue.add(time_s, abrupt=True)
    links, traits = catalogue.links, catalogue.traits
    links[part], traits[part] = links[row], traits[row]
    traits[part, [at.ON, at.WALK, at.WALK_SEEN, at.WALK_READINGS, at.MOVES]] = 0  # not known of it
    known = (heard.counts > 0) & (expected_mw > 0)
    read_mw, fading = known * np.exp(heard.readings), traits[row, at.FADING]
    lost_mw = np.clip(expected_mw - read_mw, 0, links[row, at.POWER])
    links[part, at.POWER] = np.where(known, lost_mw, np.nan)
    links[part, at.AGAINST] = np.fmax(expected_mw - lost_mw, 0)
    links[part, at.VARIANCE] += fading * read_mw**2
    # The rest is measured anew where it fell, and counts for one window where it did not.
    fell = (falls**2 > _FELL_SIGMAS**2 * fading) | ~known
    links[row, at.POWER, fell], links[row, at.LINK_READINGS, fell] = np.nan, 0
    links[row, at.VARIANCE] += fading * np.fmax(links[row, at.POWER], 0) ** 2
    traits[row, [at.FADING_READINGS, at.WALK, at.WALK_SEEN, at.WALK_READINGS]] = 0
    rest, lost = catalogue.signatures[row - 1], catalogue.signatures[part - 1]
    lost.windows, lost.listed = rest.windows, rest.listed
    rest.started_s, rest.windows, rest.returns, rest.listed = time_s, 0, 0, False
    return [Split(rest.number, lost.number)]
