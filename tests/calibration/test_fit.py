"""What is learned from a survey, against what the simulator was told."""

from dataclasses import replace

import numpy as np
import pytest

from fusiond.calibration import survey as surveys
from fusiond.calibration.assembly import assemble
from fusiond.calibration.diagnosis import examine, find_saturations_dbm
from fusiond.calibration.folds import visit_folds
from fusiond.calibration.path_loss import PathLossFit
from fusiond.calibration.survey import Visit, lay_out
from fusiond.errors import InputError
from tests.calibration.sites import GAINS_DB, at, fit, record, walker

CORNERS = [(-120, -90), (130, -70), (110, 100), (-100, 80), (0, 60)]


def gains_db(calibration):
    return np.array([sensor.gain_db for sensor in calibration.sensors.values()])


def refit(area, visits):
    survey = lay_out(area, visits)
    return assemble(PathLossFit(survey, np.full(len(survey.sensors), np.inf)))


@pytest.mark.parametrize(
    ("transmitters", "floor_dbm"),
    [(walker(), -85), (walker(named=True), -120), (walker() | at((0, 60), start_s=10), -85)],
    ids=["alone", "named", "beside a beacon"],
)
def test_a_walk_gives_the_path_loss_and_every_gain(transmitters, floor_dbm):
    site = assemble(
        fit(transmitters, 320, fixed_shadowing_db=3, correlation_m=2, noise_floor_dbm=floor_dbm)
    )
    from_30_to_300_m_db = 10 * site.alpha.mean + 0.27 * site.attenuation_db_per_km.mean
    assert from_30_to_300_m_db == pytest.approx(32 + 2.7, abs=2.5)
    assert site.alpha.mean == pytest.approx(3.2, abs=0.4)
    assert np.hypot(site.shadowing_db, site.fading_db) == pytest.approx(np.hypot(3, 2), rel=0.15)
    assert gains_db(site) == pytest.approx(GAINS_DB, abs=1.5)
    assert np.median(site.powers_dbm) == pytest.approx(0, abs=4)


def test_silence_gives_every_floor():
    area, visits = record(walker(), 100)
    silent_dbm = np.mean([visit.window.anonymous.rss_dbm for visit in visits[:10]], axis=0)
    floors_dbm = [sensor.last_floor_dbm for sensor in refit(area, visits).sensors.values()]
    assert floors_dbm == pytest.approx(silent_dbm, abs=0.7)


def test_a_floor_that_was_never_reached_is_not_invented():
    site = assemble(fit(walker(start_s=0), 200, noise_floor_dbm=-200))
    assert [sensor.last_floor_dbm for sensor in site.sensors.values()] == [None] * 12


def test_a_few_beacons_tell_fading_from_shadowing_and_do_not_pass_it_off_as_gain():
    beacons = {
        name: each | {"start_s": 20 * n, "stop_s": 20 * n + 20}
        for n, (name, each) in enumerate(at(*CORNERS).items())
    }
    site = assemble(fit(beacons, 110))
    errors_db = gains_db(site) - GAINS_DB
    deviations_db = [sensor.gain_deviation_db for sensor in site.sensors.values()]
    assert site.fading_db == pytest.approx(2, rel=0.15)
    assert site.shadowing_db == pytest.approx(5, rel=0.3)
    assert abs(site.alpha.mean - 3.2) < 2.5 * site.alpha.deviation < 2
    assert errors_db.std() < 0.8 * np.std(GAINS_DB)
    assert np.mean(deviations_db) == pytest.approx(errors_db.std(), rel=0.5)


def test_beacons_that_never_stop_are_not_taken_for_floors():
    clean = {"fixed_shadowing_db": 0, "shadowing_db": 0.5, "noise_floor_dbm": -200}
    site = assemble(fit(at(*CORNERS[:2]), 30, **clean))
    assert [sensor.last_floor_dbm for sensor in site.sensors.values()] == [None] * 12
    assert site.fading_db < 1


def test_what_the_site_file_knows_is_kept():
    area, visits = record(walker(), 100)
    sensors = {
        n: replace(s, gain_db=g) for (n, s), g in zip(area.sensors.items(), GAINS_DB, strict=True)
    }
    known = replace(area, alpha=(3, 3), attenuation_db_per_km=(20, 20), sensors=sensors)
    site = refit(known, visits)
    assert (site.alpha.mean, site.attenuation_db_per_km.mean) == pytest.approx((3, 20))
    assert gains_db(site) == pytest.approx(gains_db(refit(area, visits)) - GAINS_DB, abs=2.5)


def test_powers_in_the_truth_set_the_scale():
    area, visits = record(walker(), 200, fixed_shadowing_db=0)
    stated = [Visit(w, [place._replace(power_dbm=10.0) for place in truth]) for w, truth in visits]
    site = refit(area, stated)
    assert site.powers_given
    assert site.powers_dbm[0] == pytest.approx(10, abs=0.3)
    assert site.typical_gain_db == pytest.approx(-10, abs=3)


def test_a_receiver_that_returns_with_another_gain_has_one_for_each_day():
    area, first = record(walker(), 160)
    _, second = record(walker(), 160, {"s05": {"offset_db": 15}})
    later = [
        Visit(replace(w, start_s=w.start_s + 86_400, end_s=w.end_s + 86_400), t) for w, t in second
    ]
    sensors = refit(area, first + later).sensors
    steps_db = {name: s.sessions[1].gain_db - s.sessions[0].gain_db for name, s in sensors.items()}
    assert steps_db.pop("s05") == pytest.approx(15, abs=1.5)
    assert list(steps_db.values()) == pytest.approx([0] * 11, abs=1.5)


def test_faulty_sensors_are_named_and_no_others():
    faults = {
        "s01": {"gain_db": -30},
        "s03": {"stuck_dbm": -60},
        "s06": {"saturation_dbm": -58},
    }
    area, visits = record(walker(), 320, faults, shadowing_db=2)
    random = np.random.default_rng(0)
    for window, _ in visits:
        window.anonymous.rss_dbm[8] += random.normal(0, 7)
        window.anonymous.positions_m[10, :2] += (-150, -150)
    area = replace(area, sensors={**area.sensors, "spare": area.sensors["s00"]})
    survey = lay_out(area, visits)
    findings = examine(PathLossFit(survey, find_saturations_dbm(survey)))
    assert [finding[:2] for finding in findings] == [
        ("s01", "deaf"),
        ("s03", "stuck"),
        ("s06", "saturated"),
        ("s08", "noisy"),
        ("s10", "misplaced"),
        ("spare", "unheard"),
    ]
    assert "to the north-east" in findings[4].detail


def test_sound_sensors_are_left_alone():
    assert examine(fit(walker(), 320)) == []


def test_a_place_is_held_out_whole():
    survey = lay_out(*record(walker() | at((0, 60)), 640))  # twice round
    folds = visit_folds(survey)[survey.emission_visits]
    walked = survey.emission_names == survey.names.index("walker")
    spots = surveys.groups(np.floor(survey.emission_places_m[walked] / survey.spot_m))
    assert len(set(zip(spots, folds[walked], strict=True))) == len(set(spots))
    assert set(folds) == set(range(5))


def test_a_truth_of_other_names_is_refused():
    area, visits = record(walker(named=True, start_s=0), 5)
    renamed = [Visit(replace(w, anonymous=None), [t[0]._replace(name="x")]) for w, t in visits]
    with pytest.raises(InputError, match="must use the same names"):
        lay_out(area, renamed)
