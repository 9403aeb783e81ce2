"""A small simulated site, and surveys of it."""

import functools

import numpy as np

from fusiond.calibration.assembly import assemble
from fusiond.calibration.diagnosis import find_saturations_dbm
from fusiond.calibration.folds import visit_folds
from fusiond.calibration.mapping import draw_maps
from fusiond.calibration.path_loss import PathLossFit
from fusiond.calibration.survey import Visit, lay_out
from tests.support.sites import simulate

SEED = 7
GAINS_DB = [-6, 3, 0, 5, -2, 1, 7, -4, 2, -5, 0, -1]
SENSORS = {
    f"s{n:02}": {"x": -180 + 120 * (n % 4), "y": -160 + 160 * (n // 4), "gain_db": gain_db}
    for n, gain_db in enumerate(GAINS_DB)
}
YARD = {
    "bounds": [-200, -200, 200, 200],
    "alpha": 3.2,
    "attenuation_db_per_km": 10,
    "fixed_shadowing_db": 5,
    "correlation_m": 60,
    "shadowing_db": 2,
    "noise_floor_dbm": -85,
    "jitter_db": 0.5,
    "decimals": 1,
}


def walker(north_m=180, **keys):
    lanes = np.arange(-180, north_m + 1, 45).tolist()
    path = [[x * (-1) ** n, y] for n, y in enumerate(lanes) for x in (-190, 190)]
    return {"walker": {"path": path, "speed_m_s": 12, "power_dbm": 0, "start_s": 10} | keys}


def at(*places_m, **keys):
    return {f"x{n}": {"x": x, "y": y, "power_dbm": 0} | keys for n, (x, y) in enumerate(places_m)}


def scenario(transmitters, faults=None, **keys):
    faults = faults or {}
    sensors = {n: SENSORS.get(n, {}) | faults.get(n, {}) for n in SENSORS | faults}
    return {"areas": {"yard": YARD | {"sensors": sensors, "transmitters": transmitters} | keys}}


def record(transmitters, windows, faults=None, **keys):
    area, run = simulate(scenario(transmitters, faults, **keys), SEED, windows)
    return area, [Visit(*each) for each in run]


def fit(transmitters, windows, faults=None, **keys):
    survey = lay_out(*record(transmitters, windows, faults, **keys))
    return PathLossFit(survey, find_saturations_dbm(survey))


@functools.cache
def mapped(north_m=180):
    """With maps and the default tuning, which spares the trials."""
    fitted = fit(walker(north_m), 10 + 35 * (1 + (north_m + 180) // 45))
    return assemble(
        fitted, draw_maps(fitted, 0 * visit_folds(fitted.survey) - 1, lambda _: None)[-1]
    )
