"""Puts what was fitted into a Calibration."""

import math
from dataclasses import replace

import numpy as np

from fusiond.arrays import Floats, Indices
from fusiond.calibration.mapping import Mapped
from fusiond.calibration.path_loss import PathLossFit
from fusiond.calibration.survey import Survey, by_group, means, sums
from fusiond.calibration.unknowns import ALPHA, ATTENUATION, SLAB
from fusiond.estimator.problem import Normal
from fusiond.model.antennas import FRONT_TO_BACK
from fusiond.site.calibration import Calibration, SensorSession, SurveyedSensor

_WALKING_M_S = 1.0
_CROSSING_S = 500.0  # a wide site has vehicles, even if it was surveyed on foot
_FADING_PRIOR_READINGS = 30
# Shadowing is correlated along a walk, which the fit's own deviations do not allow for.
_LEAST_ALPHA_DEVIATION, _LEAST_LOSS_DEVIATION_DB = 0.1, 2.0  # the loss is across the whole site
_MOST_PLACES = 3000


def assemble(fit: PathLossFit, mapped: Mapped | None = None) -> Calibration:
    survey, spreads = fit.survey, fit.spreads
    gains_db = mapped.gains_db if mapped else fit.unknowns.gains_db
    places_m = survey.spots()
    usual_db = means(
        survey.emission_names, fit.swings_db.clip(*np.percentile(fit.swings_db, [5, 95]))
    )
    powers_dbm = fit.unknowns.powers_dbm + usual_db[survey.emission_names]
    fadings_db, deviations_db = fadings_by_sensor_db(fit), fit.gain_deviations_db
    attenuation, sensors = fit.normal(ATTENUATION), {}
    antennas, slab = survey.antennas_of(np.arange(len(survey.sensors))), fit.normal(SLAB)
    for index, rows in by_group(survey.reading_sensors):
        name, sessions = survey.sensors[index], _sessions(fit, index, rows, gains_db[index])
        x_m, y_m = survey.sensor_places_m[index].tolist()
        threshold_dbm = float(fit.silence.thresholds_dbm[index])
        saturation_dbm = float(fit.saturations_dbm[index])
        sensors[name] = SurveyedSensor(
            sessions=sessions,
            gain_db=sum(session.gain_db for session in sessions) / len(sessions),
            gain_deviation_db=float(deviations_db[index]),
            fading_db=float(fadings_db[index]),
            floor_spread_db=float(fit.floors.spreads_db[index]),
            lowest_dbm=float(fit.floors.lowest_dbm[index]),
            saturation_dbm=saturation_dbm if saturation_dbm < math.inf else None,
            x_y_m=None if math.isnan(x_m) else [x_m, y_m],
            layer=mapped.layers.get(index, 0) if mapped else 0,
            threshold_dbm=None if math.isnan(threshold_dbm) else threshold_dbm,
            listening=float(fit.silence.chances[index]),
            antennas=_antennas(fit, None if antennas is None else antennas[index], index),
        )
    return Calibration(
        area=survey.area.name,
        origin=survey.area.origin,
        sensors=sensors,
        alpha=Normal(
            fit.normal(ALPHA).mean, max(fit.normal(ALPHA).deviation, _LEAST_ALPHA_DEVIATION)
        ),
        attenuation_db_per_km=Normal(
            max(0.0, attenuation.mean),
            max(
                attenuation.deviation, min(_LEAST_LOSS_DEVIATION_DB * 1000 / survey.extent_m, 30.0)
            ),
        ),
        shadowing_db=spreads.shadowing_db,
        fading_db=spreads.fading_db,
        gain_spread_db=spreads.gain_db,
        gain_drift_db=mapped.drift_db if mapped else 0.0,
        powers_dbm=np.percentile(powers_dbm, np.arange(1, 100, 2)).round(2).tolist(),
        powers_given=not np.isnan(survey.emission_powers_dbm).all(),
        swing_db=mapped.swing_db if mapped else spreads.swing_db,
        nearest_m=survey.nearest_m,
        transmitter_z_m=float(np.median(survey.emission_places_m[:, 2])),
        speed_m_s=max(_speed_m_s(survey), survey.extent_m / _CROSSING_S),
        places_m=places_m[:: math.ceil(len(places_m) / _MOST_PLACES)],
        maps=mapped.maps if mapped else None,
        spots=mapped.spots if mapped else None,
        slab_db=slab if survey.links.slabs.any() else None,
    )


def floors_alone(calibration: Calibration) -> Calibration:
    sensors = {
        name: replace(
            sensor,
            sessions=[replace(session, gain_db=0.0) for session in sensor.sessions],
            gain_db=0.0,
        )
        for name, sensor in calibration.sensors.items()
    }
    return replace(calibration, sensors=sensors, floors_only=True)


def _antennas(fit: PathLossFit, given: Floats | None, sensor: int) -> list[list[float]]:
    if given is None or not given[FRONT_TO_BACK]:
        return []
    return [given.tolist(), fit.unknowns.patterns(given, sensor).round(2).tolist()]


def fadings_by_sensor_db(fit: PathLossFit) -> Floats:
    """The site's fading, plus what each sensor changes more than most from window to window."""
    sensors, changes_db2 = fit.changes_db2(fit.heard())
    size, site_db2 = len(fit.survey.sensors), fit.spreads.fading_db**2
    counts, totals_db2 = np.bincount(sensors, minlength=size), sums(sensors, changes_db2, size)
    if not counts.any():
        return np.full(size, fit.spreads.fading_db)
    typical_db2 = np.median(totals_db2[counts > 0] / counts[counts > 0])
    excess_db2 = (totals_db2 - counts * typical_db2) / (counts + _FADING_PRIOR_READINGS)
    fadings_db: Floats = np.sqrt(np.maximum(site_db2 + excess_db2, site_db2 / 2))
    return fadings_db


def _sessions(
    fit: PathLossFit, sensor: int, rows: Indices, gains_db: Floats
) -> list[SensorSession]:
    survey, floors = fit.survey, fit.floors
    visits = survey.reading_visits[rows]
    sessions = []
    for session in np.unique(survey.visit_sessions[visits]):
        during = visits[survey.visit_sessions[visits] == session]
        sessions.append(
            SensorSession(
                survey.visits[during[0]].window.start_s,
                survey.visits[during[-1]].window.end_s,
                float(gains_db[session]),
                float(floors.levels_dbm[sensor, session]) if floors.seen[sensor, session] else None,
            )
        )
    return sessions


def _speed_m_s(survey: Survey) -> float:
    """The survey's usual speed, or a walk's if it stood still."""
    order = np.argsort(survey.emission_names, kind="stable")
    starts_s = np.array([visit.window.start_s for visit in survey.visits])
    pauses_s = np.diff(starts_s[survey.emission_visits[order]])
    steps_m = np.hypot(*np.diff(survey.emission_places_m[order, :2], axis=0).T)
    moved = (np.diff(survey.emission_names[order]) == 0) & (pauses_s > 0) & (steps_m > 0)
    if np.count_nonzero(moved) <= len(moved) / 5:
        return _WALKING_M_S
    return float(np.median(steps_m[moved] / pauses_s[moved]))
