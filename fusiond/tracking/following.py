"""Follows one stream through a window.

| step | where | what happens |
|---|---|---|
| receive | `sensors` | the readings go to their columns, and those that are stuck are left out |
| weigh | `branching` | each hypothesis is weighed, with the changes that may have come |
| branch | `branching` | the likely ones take the readings in. A new source is located at once |
| locate | `solving` | the listed sources are solved again, if their levels hold news |
| learn | `solving` | the site takes what those solves leave over |
"""

import numpy as np

from fusiond import limits
from fusiond.site.calibration import SESSION_GAP_S
from fusiond.site.site import SiteModel
from fusiond.tracking import branching, floors, locating, solving
from fusiond.tracking import sensors as sensor
from fusiond.tracking.courses import keep_courses
from fusiond.tracking.filter import levels, motion
from fusiond.tracking.filter.motion import FLOORS, MOVE
from fusiond.tracking.problems import pose, site_decorrelation_m
from fusiond.tracking.sensors import Reception
from fusiond.tracking.stream import FEWEST_SENSORS, Scope, Stream
from fusiond.windows.window import Readings

_GROWTH = 1.2  # in its sensors, after which a young stream begins again
_FORGOTTEN_MOVE = 5.0  # decorrelation distances, after which one that is off would match anything


def follow(stream: Stream, site: SiteModel, name: str | None, readings: Readings) -> int:
    """Returns how many sensors have a reading that stands, or 0 if they are too few."""
    sensors, time_s, longest_s = stream.sensors, site.time_s, site.area.longest_silence_s
    columns, levels_dbm, parents = sensors.admit(readings)
    if parents:
        _add_columns(stream, site, name, parents)
    reception = sensors.receive(site, readings, columns, levels_dbm, stream.residuals_db())
    elapsed_s = max(0.0 if stream.heard_s is None else time_s - stream.heard_s, site.area.window_s)
    sound = ~sensors.stuck()
    usable = current = sensors.current(time_s, longest_s) & sound
    count, alone = int(np.count_nonzero(current)), False
    if name is None:  # an anonymous source may return, and be heard as it was
        usable = (sensors.table[sensor.HEARD_S] >= time_s - longest_s) & sound
    if route := sensors.has_route():
        count = len({x for x, use in zip(sensors.names, current, strict=True) if use})
        alone = (
            len({x for x, use in zip(sensors.names, usable, strict=True) if use}) < FEWEST_SENSORS
        )
        usable = usable | sensors.past_waypoints()
    if not np.isfinite(reception.readings).any():
        return 0
    scope, enough = (
        Scope(site, name, usable, alone),
        name or alone or count >= _fewest(stream, site, reception),
    )
    young = (
        time_s - stream.began_s <= longest_s and len(stream.sources) <= 1 and not (name or route)
    )
    young = young and not any(each.taught for each in stream.sources.values())
    if enough and (
        not stream.hypotheses
        or (young and count >= _GROWTH * stream.began_with)
        or (alone and not stream.listed())
    ):
        branching.begin(stream, scope, reception, usable if alone else current, count)
    elif stream.hypotheses:
        if name is None:
            _follow_floors(stream, site, reception, elapsed_s)
        branching.branch(stream, scope, reception, elapsed_s)
    stream.heard_s = time_s
    if enough and stream.hypotheses:
        for number in stream.hypotheses[0].on:
            solving.locate(stream, scope, number)
        listed = stream.listed()
        if len(tracks := [x for each in listed for x in each.tracks]) > 1 and any(
            each.state.item(MOVE) or each.solved_s == time_s for each in listed
        ):
            keep_courses(tracks, time_s, site_decorrelation_m(site))
    _forget(stream, site, bool(parents) or elapsed_s > SESSION_GAP_S)
    return count * bool(enough and stream.hypotheses)


def _add_columns(stream: Stream, site: SiteModel, name: str | None, parents: list[int]) -> None:
    """A waypoint has its receiver's floor."""
    old, specs = stream.floors.shape[1], site.sensors.of(stream.sensors.names, site.time_s)
    stream.keep(np.append(np.arange(old), [-1] * len(parents)))
    given_dbm = (
        specs.floors_dbm if name is None else np.nan_to_num(specs.given_floors_dbm, nan=-1e4)
    )
    stream.floors[:, old:] = floors.as_given(given_dbm[old:])
    for column, parent in enumerate(parents, old):
        if parent >= 0:
            stream.floors[:, column] = stream.floors[:, parent]
            for each in stream.hypotheses:
                each.evidence[FLOORS, :, column] = each.evidence[FLOORS, :, parent]
    if stream.hypotheses and np.isnan(stream.floors[levels.MEAN]).any():
        floors.guess(
            stream.floors,
            specs.gains_db,
            stream.floors[levels.MEAN],
            stream.hypotheses[0].evidence[FLOORS],
        )
    usable = np.ones(len(stream.sensors.names), dtype=bool)
    for number in {n for each in stream.hypotheses for n in each.on}:
        if (source := stream.sources[number]).seeds is not None:
            locating.predict_levels(
                source,
                pose(site, stream.sensors, source, source.evidence, usable, None, None),
            )


def _fewest(stream: Stream, site: SiteModel, reception: Reception) -> int:
    """One will do where the site has two at most, and they can tell a signal from noise."""
    if max(len(stream.sensors.names), len(site.area.sensors)) >= FEWEST_SENSORS:
        return FEWEST_SENSORS
    known = reception.floors is not None or np.isfinite(stream.floors[levels.MEAN]).all()
    return 1 if site.area.transmitters[0] or known else FEWEST_SENSORS


def _follow_floors(stream: Stream, site: SiteModel, reception: Reception, elapsed_s: float) -> None:
    first = stream.hypotheses[0].evidence[FLOORS]
    if elapsed_s > SESSION_GAP_S:  # those of another day are only a guess
        stream.floors[levels.MEAN] = np.log(floors.posterior(first, stream.floors)[levels.POWER])
        for each in stream.hypotheses:
            each.evidence[FLOORS, levels.READING] = np.nan
        stream.tell_floors(site.sensors.of(stream.sensors.names, site.time_s).floors_dbm)
    if len(stream.hypotheses) == 1 and not stream.hypotheses[0].on:
        floors.settle(stream.floors, first)
    if (unseen := floors.unseen(stream.floors, first)).any():
        gains_db = site.sensors.of(stream.sensors.names, site.time_s).gains_db
        floors.lower(stream.floors, unseen, gains_db, reception.readings)
        if (bare := unseen & stream.sensors.bare() & np.isfinite(reception.readings)).any():
            for each in stream.hypotheses:
                each.take_as_bare(bare, np.exp(reception.readings[bare]))


def _forget(stream: Stream, site: SiteModel, sensors_changed: bool) -> None:
    """Drops the sources that could not be recognised, and the columns that hold nothing."""
    time_s, on = site.time_s, {n for each in stream.hypotheses for n in each.on}
    if len(on) < len(stream.sources):
        off = {n: x for n, x in stream.sources.items() if n not in on and x.windows and x.tracks}
        worth = {
            n: x.windows / (time_s - x.heard_s + 1)
            for n, x in off.items()
            if motion.RATES[x.state[motion.CHANCES :].argmax()] * (time_s - x.heard_s)
            < _FORGOTTEN_MOVE
        }
        kept = on.union(
            sorted(worth, key=lambda n: -worth[n])[: limits.SIGNATURES_PER_AREA - len(on)]
        )
        stream.sources = {n: each for n, each in stream.sources.items() if n in kept}
    if sensors_changed:
        telling = np.zeros(len(stream.sensors.names), dtype=bool) | (not stream.hypotheses)
        for source in stream.listed():
            telling |= solving.telling(stream, site, source)
        kept_columns = stream.sensors.worth_keeping(time_s, site.area.longest_silence_s, telling)
        if not kept_columns.all():
            stream.sensors.keep(columns := np.flatnonzero(kept_columns))
            stream.keep(columns)
