"""Takes the references out of a window, learns from them, and corrects the rest for drift."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fusiond.estimator.antennas import loss_db
from fusiond.estimator.problem import Floats, Normal
from fusiond.estimator.units import NEPERS_PER_DB as DB
from fusiond.knowledge.gains import Residuals
from fusiond.knowledge.path_loss import Evidence
from fusiond.knowledge.references import Reading
from fusiond.knowledge.site import Contribution, SiteKnowledge
from fusiond.windows import window as pose
from fusiond.windows.window import Readings, Window

_CLEAR_DB = 4.0  # over its floor, from which a level shows its link
_LEARNED_EVERY_S = 60.0
_FEWEST_READINGS, _FEWEST_LINKS = 4, 4
_HEARD_SHARE = 0.75  # of the sensors: where fewer hear it, they are the lucky ones
_ANY_POWER_DB, _GIVEN_POWER_DB = 50.0, 3.0
_MOST_GAIN_SIGMAS = 2.0


def without_references(
    site: SiteKnowledge,
    window: Window,
    time_s: float,
    span_m: float,
    floors_dbm: Mapping[str, float],
) -> Window:
    """`floors_dbm` are those that were learned, as corrected readings show them."""
    references, heard = site.learned.references, window.named.keys() & site.area.references.keys()
    readings = [
        each
        for name in sorted(heard)
        for each in _readings(site, name, window.named[name], time_s, floors_dbm)
    ]
    if spectrum := window.spectrum:  # a channel that is a reference stays, for what it spills
        for name in sorted(site.area.references.keys() & spectrum.channels):
            on_channel = spectrum.readings(spectrum.channels.index(name))
            readings += _readings(site, name, on_channel, time_s, {})
            heard.add(name)
    references.hear(time_s, readings, span_m)
    for name in sorted(heard) if not site.survey else ():
        _learn_from(site, name, time_s)
    drifts_db = {name: change.mean for name, change in references.drifts.items()}
    named = {n: _corrected(x, drifts_db) for n, x in window.named.items() if n not in heard}
    anonymous = window.anonymous and _corrected(window.anonymous, drifts_db)
    if spectrum:
        offsets_db = [drifts_db.get(name, 0.0) for name in spectrum.sensors]
        levels_dbm, floors = spectrum.rss_dbm - offsets_db, spectrum.floors_dbm - offsets_db
        spectrum = replace(spectrum, rss_dbm=levels_dbm, floors_dbm=floors)
    return replace(window, anonymous=anonymous, named=named, spectrum=spectrum)


def _readings(
    site: SiteKnowledge, name: str, heard: Readings, time_s: float, learned_dbm: Mapping[str, float]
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
        poses[:, pose.LEVEL] -= offsets_db[poses[:, pose.ROW].astype(np.intp)]
    return replace(
        readings,
        rss_dbm=readings.rss_dbm - offsets_db,
        floors_dbm=None if floors_dbm is None else floors_dbm - offsets_db,
        poses=poses,
    )


def _learn_from(site: SiteKnowledge, name: str, time_s: float) -> None:
    """Its baselines are one scene of a survey, and are fitted as a linear model."""
    learned, reference = site.learned, site.area.references[name]
    old, heard = learned.from_references.get(name), learned.references.links.get(name, {})
    if old and abs(time_s - old.path_loss[0].time_s) < _LEARNED_EVERY_S:
        return
    links = {sensor: x for sensor, x in sorted(heard.items()) if x.readings >= _FEWEST_READINGS}
    if len(links) < max(_FEWEST_LINKS, _HEARD_SHARE * (len(site.area.sensors) - 1)):
        return
    old, sensors = old or Contribution(), list(links)
    distances_m = np.array([link.distance_m for link in links.values()])
    levels_dbm = np.array([link.baseline_dbm for link in links.values()])
    levels_dbm += _losses_db(site, name, sensors, site.structure(time_s, old)[0].mean)
    gains_db = learned.gains.gains_db(sensors, old.residuals)
    alpha, attenuation, log_shadowing = site.dry_path_loss(time_s, old)
    slopes = np.column_stack([-10 * np.log10(distances_m), -distances_m / 1000, 1 + 0 * gains_db])
    power = Normal(float(np.mean(levels_dbm - alpha.mean * slopes[:, 0])), _ANY_POWER_DB)
    if reference.power_dbm is not None:
        power = Normal(reference.power_dbm, _GIVEN_POWER_DB)
    means, deviations = np.transpose([alpha, attenuation, power])
    shadowing_db = math.exp(log_shadowing.mean)
    for _ in range(2):
        covariance = np.linalg.inv(slopes.T @ slopes / shadowing_db**2 + np.diag(deviations**-2))
        errors_db = levels_dbm - gains_db - slopes @ means
        fitted = means + covariance @ slopes.T @ errors_db / shadowing_db**2
        residuals_db = levels_dbm - gains_db - slopes @ fitted
        degrees = 0.5 / log_shadowing.deviation**2
        squares_db2 = degrees * math.exp(2 * log_shadowing.mean) + residuals_db @ residuals_db
        shadowing_db = max(math.sqrt(squares_db2 / (degrees + len(links) - 2)), 0.1)
    posteriors = map(Normal, fitted.tolist(), np.sqrt(covariance.diagonal()).tolist())
    evidence = [
        Evidence.between(*x, time_s) for x in zip((alpha, attenuation), posteriors, strict=False)
    ]
    most_db, share = _MOST_GAIN_SIGMAS * shadowing_db, 1 - 2 / len(links)
    sums_db = (share * (np.clip(residuals_db, -most_db, most_db) + gains_db)).tolist()
    residuals = {s: Residuals(share, sum_db) for s, sum_db in zip(sensors, sums_db, strict=True)}
    new = learned.from_references[name] = Contribution([], [*evidence, Evidence()], residuals)
    learned.path_loss.learn(time_s, new.path_loss, old.path_loss)
    learned.gains.learn(new.residuals, old.residuals, shadowing_db)


def _losses_db(site: SiteKnowledge, name: str, sensors: list[str], slab_db: float) -> Floats:
    """Through slabs, and off the antennas' axes."""
    place_m = np.array(site.reference_place_m(name))
    positions_m = np.array([site.listed_places_m[each] for each in sensors])
    slabs = np.abs(site.storeys.of(positions_m[:, 2]) - site.storeys.of(place_m[2:]))
    losses_db: Floats = slab_db * slabs
    if (antennas := site.antennas(sensors, None)) is not None:
        losses_db += loss_db(antennas, *(place_m - positions_m).T[:2])
    return losses_db
