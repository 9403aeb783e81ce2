"""A survey's maps through the real pipeline, on a simulated site."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from fusiond.config.earth import Origin
from fusiond.tracking.area import AreaSolver
from fusiond.tracking.report import Status
from fusiond.tracking.scoring import Score
from tests.calibration.sites import at, mapped, record, walker
from tests.support.areas import restored

PLACES = [(-120, -90), (130, -70), (90, 110), (-100, 80), (10, 40), (-30, -130), (160, 60)]


def follow(calibration, area, visits):
    solver = AreaSolver(area, calibration)
    return [solver.solve(window) for window, _ in visits]


def one_at_a_time(calibration, places=PLACES, faults=None, **keys):
    score = Score()
    for place in places:
        area, visits = record(at(place, **keys), 5, faults)
        score.add(visits[-1].truth, follow(calibration, area, visits)[-1].transmitters)
    return score


def test_maps_halve_the_error_of_gains_alone():
    with_maps = one_at_a_time(mapped())
    assert with_maps.count_accuracy == 1
    assert with_maps.mean_error_m < 0.6 * one_at_a_time(replace(mapped(), maps=None)).mean_error_m


@pytest.mark.parametrize("count", [0, 2, 3])
def test_several_are_counted_and_placed(count):
    area, visits = record(at(*PLACES[:count]), 10)
    score = Score()
    score.add(visits[-1].truth, follow(mapped(), area, visits)[-1].transmitters)
    assert score.count_accuracy == 1
    assert all(error_m < 40 for error_m in score.errors_m)


@pytest.mark.parametrize("count", [2, 3])
def test_several_are_counted_and_placed_in_most_scenes(count):
    score = Score()
    for places in list(itertools.combinations(PLACES[:5], count))[:8]:
        area, visits = record(at(*places), 8)
        score.add(visits[-1].truth, follow(mapped(), area, visits)[-1].transmitters)
    assert score.count_accuracy > 0.7
    assert score.error_m(0.75) < 40


def test_a_switch_is_seen_within_three_windows():
    transmitters = at(*PLACES[:2])
    transmitters["x1"] |= {"start_s": 15, "stop_s": 30}
    counts = [len(each.transmitters) for each in follow(mapped(), *record(transmitters, 40))]
    assert counts[:15] + counts[17:30] + counts[32:] == [1] * 15 + [2] * 13 + [1] * 8


def test_the_ellipse_of_a_standing_transmitter_levels_off():
    to_early, to_cold = [], []
    for place in PLACES[:5]:
        area, visits = record(at(place, named=True), 120)
        colds = [follow(mapped(), area, [visit])[0] for visit in visits[:9]]
        cold_m, majors_m = (
            [report.transmitters[0].ellipse.major_m for report in reports]
            for reports in (colds, follow(mapped(), area, visits))
        )
        to_early.append(np.mean(majors_m[100:]) / np.mean(majors_m[5:25]))
        to_cold.append(np.mean(majors_m[100:]) / np.median(cold_m))
    assert np.median(to_early) == pytest.approx(1, rel=0.15)
    assert 0.3 < np.median(to_cold) < 1


def test_a_jump_is_followed():
    area, before = record(at(PLACES[0], named=True), 10)
    after = record(at(PLACES[2], named=True), 12)[1][10:]
    (found,) = follow(mapped(), area, before + after)[-1].transmitters
    assert math.dist((found.x_m, found.y_m), PLACES[2]) < 30


def test_away_from_the_survey_ellipses_widen_and_still_hold():
    south_only, north = mapped(north_m=-45), [(x, 130) for x in range(-150, 151, 50)]
    score = one_at_a_time(south_only, north, named=True)
    assert score.coverage > 0.8
    sizes_m = [
        follow(calibration, *record(at((0, 130), named=True), 3))[-1]
        .transmitters[0]
        .ellipse.major_m
        for calibration in (south_only, mapped())
    ]
    assert sizes_m[0] > 1.2 * sizes_m[1]


def test_a_transmitter_much_louder_than_the_survey_is_still_one():
    louder_db, errors_m = [], []
    for place in PLACES[:5]:
        loud, *others = follow(mapped(), *record(at(place, power_dbm=15), 6))[-1].transmitters
        if others:
            continue
        louder_db.append(loud.power_dbm - mapped().powers_dbm[0])
        errors_m.append(math.dist((loud.x_m, loud.y_m), place))
    assert len(errors_m) >= 4
    assert np.median(louder_db) == pytest.approx(15, abs=3)
    assert np.median(errors_m) < 25


def test_sensors_that_were_added_or_moved_do_little_harm():
    changes = {"s05": {"x": 150, "y": 90}, "z1": {"x": 0, "y": 90, "gain_db": 5}}
    changed = one_at_a_time(mapped(), faults=changes)
    assert changed.count_accuracy == 1
    assert changed.mean_error_m < 1.5 * one_at_a_time(mapped()).mean_error_m


def test_a_shifted_origin_shifts_the_maps_with_it():
    old, shifts_m = Origin(52.0, 4.0), []
    for place in PLACES:
        area, visits = record(at(place, named=True), 3)
        calibration = replace(mapped(), origin=old)
        (before,) = follow(calibration, replace(area, origin=old), visits)[-1].transmitters
        for window, _ in visits:
            window.named["x0"].positions_m[:, 0] -= 100
        shifted = replace(
            area,
            origin=Origin(*old.to_lat_lon(100, 0)),
            bounds=(-300, -200, 100, 200),
            sensors={name: replace(s, x_m=s.x_m - 100) for name, s in area.sensors.items()},
        )
        (after,) = follow(calibration, shifted, visits)[-1].transmitters
        shifts_m.append((after.x_m - before.x_m, after.y_m - before.y_m))
    assert np.median(shifts_m, axis=0) == pytest.approx((-100, 0), abs=2)


def test_rain_is_followed():
    van = walker(start_s=0, power_dbm=15, named=True)
    reports = follow(mapped(), *record(van, 100, attenuation_db_per_km=70))
    found_db_per_km = np.mean([report.attenuation_db_per_km for report in reports[50:]])
    assert found_db_per_km - mapped().attenuation_db_per_km.mean > 30


def test_a_limit_that_is_in_the_way_is_named():
    area, visits = record(at(*PLACES[:3]), 5)
    report = follow(mapped(), replace(area, transmitters=(0, 1)), visits)[-1]
    assert (report.status, len(report.transmitters)) == (Status.COUNT_AT_LIMIT, 1)


def test_readings_from_another_site_are_a_bad_fit():
    area, visits = record(at(PLACES[4], named=True), 1)
    visits[0].window.named["x0"].rss_dbm[::2] += 40
    report = follow(mapped(), area, visits)[0]
    assert report.status == Status.BAD_FIT


def test_a_restored_solver_goes_on_as_the_original_would():
    area, visits = record(at(*PLACES[:2]), 8)
    original = AreaSolver(area, mapped())
    for window, _ in visits[:-1]:
        original.solve(window)
    snapshot, last = original.snapshot(), visits[-1].window
    assert restored(area, snapshot, mapped()).solve(last) == original.solve(last)
    sources = snapshot["summed"]["stream"]["sources"].values()
    track = next(track for source in sources for track in source["tracks"])
    track["xy_m2"] = track["xx_m2"] + track["yy_m2"]
    with pytest.raises(ValueError, match="not positive"):
        restored(area, snapshot, mapped())


def test_a_published_estimate_is_enough_to_resume():
    area, visits = record(at(*PLACES[:2]), 6)
    published = follow(mapped(), area, visits[:-1])[-1]
    solver = AreaSolver(area, mapped())
    solver.resume(published)
    report = solver.solve(visits[-1].window)
    assert [each.id for each in report.transmitters] == [each.id for each in published.transmitters]


def test_what_the_site_file_gives_overrules_the_survey():
    area, visits = record(at(PLACES[4]), 3)
    report = follow(mapped(), replace(area, alpha=(2.8, 2.8), shadowing_db=7.0), visits)[-1]
    assert (report.alpha, report.shadowing_db) == pytest.approx((2.8, 7.0))


@pytest.mark.parametrize("keys", [{}, {"maps": None}])
def test_transmitters_are_as_high_as_the_survey_s_unless_the_site_file_says_otherwise(keys):
    area, visits = record(at(PLACES[4]), 1)

    def found(surveyed_m, given_m):
        calibration = replace(mapped(), transmitter_z_m=surveyed_m, **keys)
        return follow(calibration, replace(area, transmitter_z_m=given_m), visits)[0].transmitters

    assert found(60.0, 0.0) == found(0.0, None) != found(60.0, None) == found(0.0, 60.0)
