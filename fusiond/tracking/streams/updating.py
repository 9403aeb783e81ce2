"""Brings one signature's transmitters up to date, at no more cost than its levels call for.

Levels are compared with those of the last solve, by their root mean square change in units of the
shadowing σ. While they have hardly changed, the estimate stands. Those of a source in motion are
followed by shifting its places, until they differ as those of unrelated links do, by √2 σ. Any
other change takes a solve.
"""

import math
from itertools import combinations, repeat

import numpy as np

from fusiond.estimator.ellipse import RADIUS
from fusiond.estimator.shifts import find_shifts
from fusiond.tracking.locate.moves import has_moved
from fusiond.tracking.locate.question import Question
from fusiond.tracking.report import Status
from fusiond.tracking.separate import hearing
from fusiond.tracking.separate import levels as at
from fusiond.tracking.streams.asking import FEWEST_SENSORS, Turn, ask
from fusiond.tracking.streams.source import Source
from fusiond.windows.packets import LEAP_DB

_UNCHANGED_SIGMAS, _SETTLING_SIGMAS, _UNRELATED_SIGMAS = 0.2, 0.5, math.sqrt(2)
_UNEXPLAINED_SIGMAS = 2.5 * _UNRELATED_SIGMAS  # at any one sensor
_SHIFTED_WINDOWS = 16  # of which one is solved, so that what the area has learned has its say
_SHIFTED_GAP_S = 2.0  # a source that is heard less often costs little, and goes far meanwhile
_CHANGED_DB = 10.0
_FOLLOWED_SHARE = 0.75  # of a name's sensors, which have heard it in this window
_SHIFTED_STATUSES = Status.OK, Status.COUNT_AT_LIMIT  # the others may have a second mode


class MovedError(Exception):
    """A name has left the place that its older readings are from."""


def update(turn: Turn, row: int, source: Source) -> None:
    around, locator = turn.around, turn.locator
    fewest = 1 if locator is around.link_locator else FEWEST_SENSORS
    levels_dbm = _levels_dbm(turn, row) if locator.averages or turn.name else {}
    if locator.averages and (len(levels_dbm) < fewest or _follows(turn, row, source, levels_dbm)):
        return
    question, look = ask(turn, row, source)
    if np.count_nonzero(question.trusted) < fewest:
        return
    if turn.name and _has_moved(turn, row, question, source, levels_dbm):
        raise MovedError
    source.solved_dbm = levels_dbm
    source.windows += not locator.averages
    source.start_from_shifts()
    source.locate(around.site, locator, question, look)
    fixes = source.finding.fixes if source.finding and source.finding.reason else []
    if len(fixes) == 1 and fixes[0].links is None:  # its ellipse may be a poor picture
        fixes[0].links = around.link_locator.links_of(question)
    if source.scene and source.scene.fixes:
        catalogue, positions_m = turn.separator.catalogue, turn.separator.receivers.positions_m
        places_m = np.array([(fix.x_m, fix.y_m) for fix in source.scene.fixes])
        at.note_paths(catalogue.links, row, positions_m, places_m)


def _levels_dbm(turn: Turn, row: int) -> dict[str, float]:
    """All that a solve would rest on."""
    around, separator = turn.around, turn.separator
    sensors = separator.receivers.names
    levels_dbm = hearing.mean_levels_dbm(separator.catalogue, row, turn.usable, sensors)
    for name in around.set_aside:
        levels_dbm.pop(name, None)
    for name, excess_db in around.site.learned.loudness.excesses_db.items():
        if name in levels_dbm:
            levels_dbm[name] -= excess_db
    if turn.route:
        levels_dbm[f"/{turn.route.revision}"] = 0.0  # no sensor has such a name
    return levels_dbm


def _follows(turn: Turn, row: int, source: Source, levels_dbm: dict[str, float]) -> bool:
    """Counts a window. Returns whether the last solve will do for it."""
    source.windows += 1
    if source.is_search_due(turn.phase):
        return False
    sigmas, settled = source.change_sigmas(levels_dbm), source.settled
    if sigmas <= (_UNCHANGED_SIGMAS if settled else _SETTLING_SIGMAS):
        return True
    due = (source.windows - source.scene_began) % _SHIFTED_WINDOWS == 0
    if sigmas > _UNRELATED_SIGMAS or due or not settled:
        return False
    often = turn.separator.elapsed_s <= _SHIFTED_GAP_S
    shiftable = often and turn.around.site.shiftable and not turn.route
    return (
        shiftable
        and turn.separator.catalogue.may_move(row)
        and _shift(turn, row, source, levels_dbm)
    )


def _shift(turn: Turn, row: int, source: Source, levels_dbm: dict[str, float]) -> bool:
    """Returns False, and changes nothing, if short moves do not explain the levels."""
    scene, finding, site = source.scene, source.finding, turn.around.site
    if not (scene and finding and finding.fixes and finding.status in _SHIFTED_STATUSES):
        return False
    if any(one.overlaps(other) for one, other in combinations(finding.fixes, 2)):
        return False  # either could have made the change
    receivers = turn.separator.receivers
    now_dbm = list(map(levels_dbm.get, receivers.names, repeat(math.nan)))
    then_dbm = list(map(source.solved_dbm.get, receivers.names, repeat(0.0)))
    for name in site.saturated(levels_dbm, turn.around.time_s):
        now_dbm[receivers.names.index(name)] = math.nan
    against_mw = turn.separator.catalogue.links[row, at.AGAINST].tolist()
    if scene.floor_dbm is not None:
        floor_mw = 10 ** (min(scene.floor_dbm, 300.0) / 10)
        against_mw = [each or floor_mw for each in against_mw]
    z_m, transmitters = site.area.transmitter_z_m, []
    for solved, fix in zip(scene.fixes, finding.fixes, strict=True):
        covariance_m2 = fix.xx_m2, fix.xy_m2, fix.yy_m2
        shift_m = fix.x_m - solved.x_m, fix.y_m - solved.y_m
        transmitters.append((solved.x_m, solved.y_m, z_m, fix.power_dbm, *covariance_m2, *shift_m))
    levels, channel = (now_dbm, then_dbm, against_mw), (scene.alpha, scene.attenuation_db_per_km)
    shifts = find_shifts(transmitters, receivers.positions_m, levels, *channel)
    west_m, south_m, east_m, north_m = turn.around.bounds_m
    if not (
        shifts.deviations < RADIUS * math.sqrt(len(transmitters))
        and shifts.unexplained_db < _UNEXPLAINED_SIGMAS * scene.shadowing_db
        and all(west_m <= x <= east_m and south_m <= y <= north_m for x, y in shifts.places_m)
    ):
        return False
    finding.fixes = [fix.at(*m) for fix, m in zip(finding.fixes, shifts.places_m, strict=True)]
    return True


def _has_moved(
    turn: Turn, row: int, question: Question, source: Source, levels_dbm: dict[str, float]
) -> bool:
    """It is worth asking once a sensor is new to the name, or its level has leapt."""
    receivers, fresh = turn.separator.receivers, question.fresh
    if source.finding is None:
        return False
    share = np.count_nonzero(fresh) / len(fresh)
    if turn.route is None:
        turn.around.site.learned.listening.note_round(share)
    if share == 1:
        return False
    if turn.route:
        if max(map(abs, source.finding.residuals_db.values()), default=0.0) < LEAP_DB:
            return False
    elif (share > _FOLLOWED_SHARE and turn.separator.catalogue.moves(row)) or all(
        abs(x - source.solved_dbm.get(s, math.inf)) < _CHANGED_DB for s, x in levels_dbm.items()
    ):
        return False
    columns, time_s = question.hearing.columns, turn.around.time_s
    intervals_s = receivers.intervals_s[columns]
    overdue = (intervals_s > 0) & (time_s - receivers.heard_s[columns] >= intervals_s)
    return has_moved(turn.around.link_locator, question, fresh, int(overdue.sum()))
