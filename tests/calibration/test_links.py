"""Surveys of packets, storeys and antennas, of many days, and of no use."""

from dataclasses import replace

import numpy as np
import pytest

from fusiond.calibration import learning
from fusiond.calibration.assembly import assemble
from fusiond.calibration.diagnosis import bounds_reached
from fusiond.calibration.file import load_calibration, save_calibration
from fusiond.calibration.mapping import draw_maps
from fusiond.calibration.path_loss import PathLossFit
from fusiond.calibration.quiet import learn_floors
from fusiond.calibration.survey import Visit, lay_out
from fusiond.site.belonging import doubt_about_calibration
from fusiond.tracking.area import AreaSolver
from fusiond.tracking.scoring import Score
from sensor_sim.scenes.packets import house
from sensor_sim.scenes.sites import SECTORS
from tests.calibration import sites
from tests.support.areas import later
from tests.support.sites import field, simulate

LANES = [[x * (-1) ** n, y] for n, y in enumerate(range(-900, 901, 300)) for x in (-900, 900)]


def fitted(area, steps):
    survey = lay_out(area, [Visit(*step) for step in steps if not step[0].empty])
    return PathLossFit(survey, np.full(len(survey.sensors), np.inf))


def carried(power_dbm):
    return {"tag": {"path": LANES, "speed_m_s": 60, "named": True, "power_dbm": power_dbm}}


@pytest.fixture(scope="module")
def packet_surveys():
    """For each of some sites: its area, its survey's fit, what that taught, and a later walk."""
    keys = {"sensor_count": 30, "attenuation_db_per_km": 0, "correlation_m": 200, "rician_k": 10}
    surveys = []
    for seed in range(1, 4):
        area, steps = simulate(field(**keys, transmitters=carried(-10)), seed, 330)
        fit = fitted(replace(area, attenuation_db_per_km=(0, 0)), steps[:245])
        folds = np.full(len(fit.survey.visits), -1)
        site = assemble(fit, draw_maps(fit, folds, lambda _: None, on_grid=False)[-1])
        surveys.append((area, fit, site, steps[250:]))
    return surveys


def test_silence_corrects_the_exponent(packet_surveys):
    biases_left, thresholds_dbm = [], []
    for _, fit, site, _ in packet_surveys:
        naive = -np.polyfit(10 * np.log10(fit.survey.links.distances_m), fit.survey.rss_dbm, 1)[0]
        biases_left.append(abs(site.alpha.mean - 3.4) / abs(naive - 3.4))
        thresholds_dbm += [each.threshold_dbm for each in site.sensors.values()]
    assert np.median(thresholds_dbm) == pytest.approx(-101, abs=2)
    assert np.median(biases_left) < 0.7, biases_left


def test_spots_lower_the_error(packet_surveys, tmp_path):
    ratios, coverages = [], []
    for area, _, site, walk in packet_surveys:
        save_calibration(site, tmp_path / "file")
        bare, mapped = Score(), Score()
        for score, calibration in (bare, None), (mapped, load_calibration(tmp_path / "file")):
            solver = AreaSolver(area, calibration)
            for window, truth in walk:
                score.add(truth, solver.solve(window).transmitters)
        ratios.append(mapped.error_m(0.5) / bare.error_m(0.5))
        coverages.append(mapped.coverage)
    assert np.median(ratios) < 0.8, ratios
    assert np.mean(coverages) > 0.88, coverages


def test_an_antenna_s_true_bearing_and_width_are_learned():
    area, steps = simulate(field(**SECTORS, transmitters=carried(30)), 0, 245)
    wrong = {
        name: replace(s, antenna=replace(s.antenna, beamwidth_deg=60))
        for name, s in area.sensors.items()
    }
    wrong["s01-2"] = replace(
        wrong["s01-2"], antenna=replace(wrong["s01-2"].antenna, bearing_deg=70)
    )
    sensors = assemble(fitted(replace(area, sensors=wrong), steps)).sensors
    assert sensors["s01-2"].antennas[1][:2] == pytest.approx([90, 80], abs=9)


def test_a_slab_s_loss_is_learned():
    assert assemble(fitted(*simulate(house(30), 0, 2))).slab_db.mean == pytest.approx(9, abs=2)


def test_a_survey_of_many_days_is_fitted_and_a_bound_is_a_warning():
    area, visits = sites.record(sites.walker(start_s=0), 30)
    days = [(later(w, 86_400 * day), truth) for day in range(20) for w, truth in visits]
    assert bounds_reached(fitted(area, days)) == []
    assert "upper bound of alpha" in bounds_reached(fitted(replace(area, alpha=(1, 2)), days))[0]


def test_what_does_worse_than_no_calibration_is_not_written():
    scores = {
        label: Score(errors_m=[error_m] * 9)
        for label, error_m in (
            (learning.UNCALIBRATED, 10),
            (learning.GAINS, 12),
            (learning.MAPS, 11),
        )
    }
    assert learning._best(scores, returns=0.0) == learning.UNCALIBRATED
    assert learning._best(scores, returns=0.5) == learning.MAPS


def test_a_quiet_band_gives_the_floors_and_nothing_else(tmp_path):
    area, visits = sites.record({}, 20)
    calibration, warnings = learn_floors((visit.window for visit in visits), area)
    save_calibration(calibration, tmp_path / "file")
    solver = AreaSolver(area, load_calibration(tmp_path / "file"))
    report = solver.solve(sites.record(sites.at((0, 60)), 1)[1][0].window)
    assert (len(report.transmitters), warnings) == (1, [])
    floors_dbm = np.array(list(solver.known_floors_dbm().values()))
    assert floors_dbm - sites.GAINS_DB == pytest.approx([-85] * 12, abs=0.6)
    busy = sites.record(sites.at((0, 60), on_s=3, off_s=7), 20)[1]
    assert "was the band quiet" in learn_floors((visit.window for visit in busy), area)[1][0]


def test_a_calibration_or_a_state_of_another_site_is_doubted():
    area, visits = sites.record(sites.at((0, 60)), 2)
    solver = AreaSolver(area)
    solver.solve(visits[0].window)
    renamed = replace(area, sensors={f"x{name}": each for name, each in area.sensors.items()})
    shuffled = replace(
        area, sensors=dict(zip(area.sensors, [*area.sensors.values()][::-1], strict=True))
    )
    fewer = replace(area, sensors=dict([*area.sensors.items()][5:]))
    for other, useless in (renamed, True), (shuffled, False), (fewer, None), (area, None):
        doubts = (
            doubt_about_calibration(other, sites.mapped()),
            AreaSolver(other).doubt_about(solver.snapshot()),
        )
        assert [doubt and doubt.useless for doubt in doubts] == [useless] * 2
