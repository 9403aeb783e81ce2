"""Small simulated areas for the tests of an AreaSolver."""

import dataclasses
import json

import numpy as np

from fusiond.tracking.area import AreaSolver
from fusiond.tracking.scoring import distance_m, match
from fusiond.windows.window import Readings
from tests.support.sites import field, simulate

WEST = {"x": -500, "y": -100, "power_dbm": 28}
EAST = {"x": 550, "y": 300, "power_dbm": 29}
NORTH = {"x": -200, "y": 700, "power_dbm": 28}


def noiseless(**keys):
    area = {"bounds": [-1000, -1000, 1000, 1000], "sensor_count": 20, "layout": "grid"}
    return {"areas": {"field": area | {"alpha": 3.4, "attenuation_db_per_km": 15} | keys}}


def mild(**keys):
    """Shadowing so light that a wrong count is the solver's fault, and not chance."""
    return field(**{"layout": "grid", "fixed_shadowing_db": 1.5, "rician_k": 10} | keys)


def solved(scenario, windows, seed=0, **site):
    """Each window's report and truth. Keywords replace fields of the Area."""
    area, run = simulate(scenario, seed, windows)
    solver = AreaSolver(dataclasses.replace(area, **site))
    return [(solver.solve(window), truth) for window, truth in run]


def worst_error_m(report, truth):
    assert len(report.transmitters) == len(truth)
    return max((distance_m(*pair) for pair in match(truth, report.transmitters)), default=0.0)


def ids(report, truth):
    return {place.name: found.id for place, found in match(truth, report.transmitters) if found}


def later(window, seconds):
    return dataclasses.replace(
        window, start_s=window.start_s + seconds, end_s=window.end_s + seconds
    )


def only(readings, rows):
    rows = list(rows)
    arrays = readings.positions_m, readings.rss_dbm, readings.sample_counts
    return Readings(tuple(readings.sensors[row] for row in rows), *(each[rows] for each in arrays))


def readings_of(levels_dbm, positions_m=None):
    count = len(levels_dbm)
    return Readings(
        tuple(levels_dbm),
        np.zeros((count, 3)) if positions_m is None else np.array(positions_m, dtype=float),
        np.array(list(levels_dbm.values()), dtype=float),
        np.ones(count, dtype=np.int64),
    )


def restored(area, snapshot, calibration=None):
    solver = AreaSolver(area, calibration)
    solver.restore(json.loads(json.dumps(snapshot, allow_nan=False, sort_keys=True)))
    return solver
