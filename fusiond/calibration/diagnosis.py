"""Finds the sensors that a survey shows to be deaf, stuck, saturated, misplaced or noisy."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fusiond.arrays import Floats, Indices
from fusiond.calibration.assembly import fadings_by_sensor_db
from fusiond.calibration.hearing import Heard
from fusiond.calibration.path_loss import PathLossFit
from fusiond.calibration.survey import Survey, by_group, groups, means
from fusiond.calibration.unknowns import ALPHA, ATTENUATION
from fusiond.model.link import path_loss_db
from fusiond.model.reading import add_floor
from fusiond.model.units import NEPERS_PER_DB

_FEWEST_READINGS = 20
_FEWEST_SPOTS = 40
_DEAF_DB = 15.0
_NOISY_RATIO = 1.6
_MISPLACED_SHARE = 0.6  # of the misfit that is left at the better place
_LEAST_BREADTH = 0.13  # of the extent; from one corner or one road, a sensor cannot be placed
_MISPLACED_EXTENT = 0.06
_COMPASS = "north north-east east south-east south south-west west north-west".split()  # noqa: SIM905


class SensorFault(NamedTuple):
    sensor: str
    kind: str  # deaf, stuck, saturated, misplaced, noisy or unheard
    detail: str


def find_saturations_dbm(survey: Survey) -> Floats:
    """By sensor: the site file's, or a top level that readings from many places pile up on."""
    saturations_dbm = np.full(len(survey.sensors), math.inf)
    spots = np.full(len(survey.visits), -1)
    spots[survey.emission_visits] = survey.emission_spots()
    for sensor, rows in by_group(survey.reading_sensors):
        listed = survey.area.sensors.get(survey.sensors[sensor])
        if listed and listed.saturation_dbm is not None:
            saturations_dbm[sensor] = listed.saturation_dbm
            continue
        rss_dbm, where = survey.rss_dbm[rows], spots[survey.reading_visits[rows]]
        below_top_db = rss_dbm.max() - rss_dbm
        on_top = below_top_db < 0.3
        next_band = np.count_nonzero(~on_top & (below_top_db < 3.3))
        piled = on_top.sum() >= max(10, next_band) and len(np.unique(where[on_top])) >= 4
        if piled and np.percentile(below_top_db, 90) > 6:
            saturations_dbm[sensor] = rss_dbm.max() - 0.3
    return saturations_dbm


def examine(fit: PathLossFit) -> list[SensorFault]:
    survey, heard = fit.survey, fit.heard()
    findings = [
        SensorFault(name, "unheard", "it has no reading in the survey, and is taken as typical")
        for name in survey.area.sensors
        if name not in survey.sensors
    ]
    gains_db, fadings_db = fit.unknowns.gains_db.mean(axis=1), fadings_by_sensor_db(fit)
    links, none = dict(by_group(survey.links.sensors)), np.empty(0, np.intp)
    for sensor, rows in by_group(survey.reading_sensors):
        name = survey.sensors[sensor]
        if len(rows) < _FEWEST_READINGS:
            continue
        faults = _faults(
            fit,
            heard,
            sensor,
            (rows, links.get(sensor, none)),
            gains_db[sensor] - np.median(gains_db),
            fadings_db[sensor] / np.median(fadings_db),
        )
        findings += [SensorFault(name, kind, detail) for kind, detail in faults]
    return sorted(findings)


def bounds_reached(fit: PathLossFit) -> list[str]:
    """A fit that ends on a bound has not found the site's own value."""
    area, warnings = fit.survey.area, []
    for unknown, key, (low, high) in (
        (ALPHA, "alpha", area.alpha),
        (ATTENUATION, "attenuation_db_per_km", area.attenuation_db_per_km),
    ):
        value = fit.normal(unknown).mean
        end = "upper" if value > high - 1e-6 else "lower" if 0 < low > value - 1e-6 else None
        if end and low < high:
            warnings.append(
                f"the fit ended on the {end} bound of {key}, {value:g}. Check the truth's places "
                "and times and the sensors' positions, or widen that range in the site file"
            )
    return warnings


def _faults(
    fit: PathLossFit,
    heard: Heard,
    sensor: int,
    own: tuple[Indices, Indices],
    gain_db: float,
    fading_ratio: float,
) -> Iterator[tuple[str, str]]:
    """`own` has its readings and its links. The last two are against the median sensor."""
    rows, links = own
    rss_dbm = fit.survey.rss_dbm[rows]
    low_dbm, middle_dbm, high_dbm = np.percentile(rss_dbm, [2, 50, 98])
    if high_dbm - low_dbm < 0.05 and fit.spreads.fading_db > 0.5:
        yield "stuck", f"it reads {middle_dbm:.1f} dBm wherever the transmitter is"
        return
    if math.isfinite(top_dbm := fit.saturations_dbm[sensor]) and (rss_dbm >= top_dbm).any():
        share = (rss_dbm >= top_dbm).mean()
        yield "saturated", f"{share:.1%} of its readings stop at {rss_dbm.max():.0f} dBm"
    if better := _better_place(fit, heard, sensor, links):
        yield "misplaced", better
        return
    if gain_db < -_DEAF_DB:
        if heard.slopes[rows].max() < 0.5:
            yield "deaf", f"it never rises from its floor of {middle_dbm:.0f} dBm"
        else:
            yield "deaf", f"it hears {-gain_db:.0f} dB less than the typical sensor"
    if fading_ratio > _NOISY_RATIO and fading_ratio * fit.spreads.fading_db > 2:
        yield "noisy", f"its readings scatter {fading_ratio:.1f} times as much as the typical one's"


def _better_place(fit: PathLossFit, heard: Heard, sensor: int, links: Indices) -> str | None:
    """Locates the sensor from the transmitters, as if it were one, with its gain left free."""
    survey = fit.survey
    listed_m = survey.sensor_places_m[sensor]
    links = links[(heard.shares[links] > 0.8) & fit.usable[survey.link_readings[links]]]
    links = links[survey.links.slabs[links] == 0]
    readings, emissions = survey.link_readings[links], survey.link_emissions[links]
    if np.isnan(listed_m).any() or not len(links) or survey.links.antennas is not None:
        return None
    places_m = survey.emission_places_m[emissions, :2]
    spots = groups(np.floor(places_m / (2 * survey.spot_m)))
    if spots.max() < _FEWEST_SPOTS:
        return None
    places_m = np.column_stack([means(spots, axis) for axis in places_m.T])
    if np.linalg.eigvalsh(np.cov(places_m.T))[0] < (_LEAST_BREADTH * survey.extent_m) ** 2:
        return None
    floors_dbm = means(spots, fit.floors.by_reading()[readings])
    rss_dbm = means(spots, survey.rss_dbm[readings])
    drifts_db = fit.unknowns.gains_db[sensor, survey.reading_sessions[readings]]
    powers_dbm = means(spots, (fit.unknowns.powers_dbm + fit.swings_db)[emissions] + drifts_db)

    def misfits_db2(candidates_m: Floats) -> Floats:
        apart_m = np.sqrt(((candidates_m[:, None] - places_m) ** 2).sum(axis=2) + survey.spot_m**2)
        path_loss = fit.normal(ALPHA).mean, fit.normal(ATTENUATION).mean
        signals_dbm = powers_dbm - path_loss_db(*path_loss, apart_m)
        for _ in range(6):
            levels, _, slopes = add_floor(
                signals_dbm * NEPERS_PER_DB, 0.0, floors_dbm * NEPERS_PER_DB, 0.0
            )
            residuals_db = rss_dbm - levels / NEPERS_PER_DB
            steps_db = (slopes * residuals_db).sum(axis=1) / ((slopes**2).sum(axis=1) + 1e-3)
            signals_dbm += np.clip(steps_db, -15, 15)[:, None]
        squares_db2: Floats = (residuals_db**2).mean(axis=1)
        return squares_db2

    best_m = np.nanmean(survey.sensor_places_m, axis=0)
    steps = np.stack(np.meshgrid(*[np.linspace(-1, 1, 13)] * 2), axis=-1).reshape(-1, 2)
    for reach in (0.7, 0.12):
        candidates_m = best_m + reach * survey.extent_m * steps
        misfits = misfits_db2(candidates_m)
        best_m = candidates_m[misfits.argmin()]
    east_m, north_m = best_m - listed_m
    distance_m, listed_db2 = math.hypot(east_m, north_m), misfits_db2(listed_m[None])[0]
    if distance_m < _MISPLACED_EXTENT * survey.extent_m or not (
        misfits.min() < _MISPLACED_SHARE * listed_db2 and listed_db2 > fit.spreads.shadowing_db**2
    ):
        return None
    direction = _COMPASS[round(math.degrees(math.atan2(east_m, north_m)) / 45) % 8]
    return (
        f"its readings fit a place about {float(f'{distance_m:.2g}'):g} m to the {direction} better"
    )
