import json

import numpy as np
import pytest

from fusiond.config.reader import parse_site
from fusiond.formats.sources.registry import decoders_for
from fusiond.tracking.area import AreaSolver
from fusiond.tracking.report import Status
from fusiond.tracking.scoring import Score
from sensor_sim.scenario_file import load_scenario
from sensor_sim.scene import Scene
from sensor_sim.scenes import references
from testbed.programs import ROOT
from tests.support.areas import restored
from tests.support.sites import simulate


@pytest.mark.parametrize("ramp_s", [0.1, 30])
def test_drift_is_told_from_rain_and_references_are_not_listed(ramp_s):
    score, misses_db, rains = Score(), [], []
    for seed in range(3):
        scenario = references.scenario(ramp_s, True)
        area, steps = simulate(scenario, seed, 100)
        solver = AreaSolver(area)
        for window, truth in steps:
            score.add(truth, (report := solver.solve(window)).transmitters)
        true_db = references.DRIFT_DB * Scene(load_scenario(scenario).areas[0], seed)._drifts
        misses_db += [x.drift_db - true for x, true in zip(report.sensors, true_db, strict=True)]
        rains.append(report.attenuation_db_per_km - references.DRY_DB_PER_KM)
        assert restored(area, solver.snapshot()).snapshot() == solver.snapshot()
    assert np.median(np.abs(misses_db)) < 2.5
    assert np.median(rains) == pytest.approx(references.RAIN_DB_PER_KM, abs=4)
    assert min(score.coverage, score.count_accuracy) > 0.88


def test_a_window_with_only_references_says_that_the_air_is_clear():
    area, steps = simulate(references.scenario(None, True, van={"named": True}), 0, 2)
    report = AreaSolver(area).solve(steps[0][0])
    assert (report.status, report.transmitters, report.count_probability) == (Status.OK, (), {0: 1})


def test_espresense_nodes_are_references_with_no_configuration():
    text = """[areas.house]
    sensors = { Hall = { x = 1, y = 2, z = 2 }, study = { x = 5, y = 2 } }
    sources = [{ format = "espresense", only = ["phone"] }]"""
    area = parse_site(text, ROOT / "site.toml").areas["house"]
    payload = json.dumps({"id": "node:hall", "rssi": -70}).encode()
    (sample,) = decoders_for(area)[-1].decode("espresense/devices/node:hall/study", payload)
    assert area.references[sample.transmitter].x_m == 1
