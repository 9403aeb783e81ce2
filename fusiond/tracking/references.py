"""Takes the references out of a window, learns from them, and corrects the rest for drift."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fusiond.estimator.posterior.belief import draw_belief, predict
from fusiond.model.units import NEPERS_PER_DB as DB
from fusiond.site.references import Reading
from fusiond.site.site import SiteModel
from fusiond.tracking import learning
from fusiond.tracking.filter.levels import READING
from fusiond.tracking.filter.motion import first_state
from fusiond.tracking.problems import pose
from fusiond.tracking.sensors import Sensors
from fusiond.tracking.sources import Source
from fusiond.windows.window import LEVEL, ROW, Readings, Window

_CLEAR_DB = 4.0  # over its floor, from which a level shows its link
_FEWEST_READINGS, _FEWEST_LINKS = 4, 4
_HEARD_SHARE = 0.75  # of the sensors: where fewer hear it, they are the lucky ones
_GIVEN_POWER_DB = 3.0
_PLACE_M = 0.01  # to within which it is known


def without_references(site: SiteModel, window: Window, floors_dbm: Mapping[str, float]) -> Window:
    """`floors_dbm` are those that were learned, as corrected readings show them."""
    references, heard = site.learned.references, window.named.keys() & site.area.references.keys()
    time_s, readings = site.time_s, []
    readings += [
        each
        for name in sorted(heard)
        for each in _readings(site, name, window.named[name], time_s, floors_dbm)
    ]
    if spectrum := window.spectrum:  # a channel that is a reference stays, for what it spills
        for name in sorted(site.area.references.keys() & spectrum.channels):
            on_channel = spectrum.readings(spectrum.channels.index(name))
            readings += _readings(site, name, on_channel, time_s, {})
            heard.add(name)
    references.hear(time_s, readings, site.span_m)
    for name in sorted(heard) if not site.survey else ():
        _learn_from(site, name)
    drifts_db = {name: change.mean for name, change in references.drifts.items()}
    named = {n: _corrected(x, drifts_db) for n, x in window.named.items() if n not in heard}
    anonymous = window.anonymous and _corrected(window.anonymous, drifts_db)
    if spectrum:
        offsets_db = [drifts_db.get(name, 0.0) for name in spectrum.sensors]
        levels_dbm, floors = spectrum.rss_dbm - offsets_db, spectrum.floors_dbm - offsets_db
        spectrum = replace(spectrum, rss_dbm=levels_dbm, floors_dbm=floors)
    return replace(window, anonymous=anonymous, named=named, spectrum=spectrum)


def _readings(
    site: SiteModel, name: str, heard: Readings, time_s: float, learned_dbm: Mapping[str, float]
) -> list[Reading]:
    specs = site.sensors.of(heard.sensors, time_s)
    drifts = site.learned.references.drifts
    readings = []
    for row, sensor in enumerate(heard.sensors):
        rss_dbm, listed = float(heard.rss_dbm[row]), site.area.sensors.get(sensor)
        if listed is None or heard.positions_m[row].tolist()[:2] != [listed.x_m, listed.y_m]:
            continue
        floor_dbm = learned_dbm.get(sensor, specs.floors_dbm[row])
        floor_dbm += drifts[sensor].mean if sensor in drifts else 0.0
        if heard.floors_dbm is not None and not math.isnan(heard.floors_dbm[row]):
            floor_dbm = heard.floors_dbm[row]
        turns = listed.antenna and listed.antenna.bearing_deg is None
        if turns or rss_dbm < floor_dbm + _CLEAR_DB or rss_dbm >= specs.ceilings_dbm[row]:
            continue
        if not math.isnan(floor_dbm):
            rss_dbm += math.log(-math.expm1((floor_dbm - rss_dbm) * DB)) / DB
        if reading := site.reference_reading(name, sensor, rss_dbm - listed.gain_db):
            readings.append(reading)
    return readings


def _corrected(readings: Readings, drifts_db: Mapping[str, float]) -> Readings:
    offsets_db = np.array([drifts_db.get(name, 0.0) for name in readings.sensors])
    floors_dbm, poses = readings.floors_dbm, readings.poses
    if poses is not None:
        poses = poses.copy()
        poses[:, LEVEL] -= offsets_db[poses[:, ROW].astype(np.intp)]
    return replace(
        readings,
        rss_dbm=readings.rss_dbm - offsets_db,
        floors_dbm=None if floors_dbm is None else floors_dbm - offsets_db,
        poses=poses,
    )


def _learn_from(site: SiteModel, name: str) -> None:
    """Its baselines are one look at a transmitter whose place is given."""
    references = site.learned.references
    heard = sorted(references.links.get(name, {}).items())
    levels_dbm = {sensor: x.baseline_dbm for sensor, x in heard if x.readings >= _FEWEST_READINGS}
    if name in references.learned_from or len(levels_dbm) < max(
        _FEWEST_LINKS, _HEARD_SHARE * (len(site.area.sensors) - 1)
    ):
        return
    references.learned_from.append(name)
    names, sensors = tuple(levels_dbm), Sensors()
    places_m, given_db = (
        np.array([site.listed_places_m[x] for x in names]),
        [site.area.sensors[x].gain_db for x in names],
    )
    sensors.admit(Readings(names, places_m, np.zeros(len(names)), np.ones(len(names), np.int64)))
    source = Source.new(first_state(site.learned.fading_db, 0.0), len(names), {})
    source.evidence[READING] = np.exp(np.add([*levels_dbm.values()], given_db) * DB)
    problem = pose(
        site, sensors, source, source.evidence, np.ones(len(names), dtype=bool), None, None
    )
    (x_m, y_m, z_m), power_dbm = site.reference_place_m(name), site.area.references[name].power_dbm
    above_m = z_m - site.storeys.elevations_m[int(site.storeys.of(np.array([z_m]))[0])]
    links = problem.links._replace(
        bounds_m=(x_m - _PLACE_M, y_m - _PLACE_M, x_m + _PLACE_M, y_m + _PLACE_M),
        level_dbm=None,
        power_dbm=None
        if power_dbm is None
        else (power_dbm - _GIVEN_POWER_DB, power_dbm + _GIVEN_POWER_DB),
        storeys=replace(site.storeys, transmitter_z_m=above_m),
    )
    belief = draw_belief(links, 1)
    learning.note_residuals(source, problem, predicted := predict(links, belief.seeds))
    learning.learn_gains(site, source, problem, predicted, packets=False)
    site.learn_propagation(belief)
