"""A neutral setting changes nothing, and every feature works with every other."""

from dataclasses import replace

import numpy as np
import pytest

from fusiond.config.site import Antenna, Zone
from fusiond.estimator import grid
from fusiond.model.maps import Grid, RadioMap
from fusiond.site.structure import storey_name
from fusiond.tracking.area import AreaSolver
from fusiond.tracking.scoring import Score
from sensor_sim.scenes.packets import house, rooms
from sensor_sim.scenes.sites import SECTORS
from tests.calibration import sites
from tests.support.areas import WEST, mild
from tests.support.sites import field, simulate, solve, standing, town

WEST_HALF = Zone("west", (((-1000, -1000), (0, -1000), (0, 1000), (-1000, 1000)),))
# A negative density says nothing of where transmitters are.
ZERO_MAP = RadioMap(
    Grid(-1000.0, -1000.0, 1000.0, 2, 2),
    np.arange(4, dtype=np.int32)[None],
    np.zeros((5, 1), np.float32),
    np.ones((5, 1), np.float32),
    np.full(5, -1, np.float32),
)


def answers(area, run):
    return [
        (report.count_probability, [(x.id, x.x_m, x.y_m, *x.ellipse) for x in report.transmitters])
        for report, _ in solve(area, run)
    ]


@pytest.fixture(scope="module")
def plain():
    """Sites with transmitters that stand, key up, drive or have a name, and their answers."""
    cases = []
    for seed in range(6):
        radios = standing(seed, 1 + seed % 3)
        radios["x0"] |= {"start_s": 2 * (seed % 2), "named": seed == 4}
        if seed == 3:
            radios["van"] = {"path": [[-600, 0], [600, 200]], "speed_m_s": 20, "power_dbm": 28}
        area, run = simulate(town(transmitters=radios), seed, 6)
        cases.append((area, run, answers(area, run)))
    return cases


@pytest.mark.parametrize("setting", ["storey", "antenna", "map", "zone"])
def test_a_neutral_setting_changes_no_count_place_or_ellipse(setting, plain, monkeypatch):
    if setting == "map":
        monkeypatch.setattr("fusiond.site.site.radio_map_of", lambda *_: ZERO_MAP)
    for area, run, expected in plain:
        flat = {name: replace(x, antenna=Antenna(70, 360, 0)) for name, x in area.sensors.items()}
        keys = {
            "storey": {"storeys": {"ground": 0.0}},
            "antenna": {"sensors": flat},
            "zone": {"zones": (WEST_HALF,)},
        }
        found = answers(replace(area, **keys.get(setting, {})), run)
        for (chances, listed), (same_chances, same_listed) in zip(found, expected, strict=True):
            assert chances == pytest.approx(same_chances, abs=1e-6)
            assert listed == [pytest.approx(each, abs=1e-3) for each in same_listed]


def test_a_zone_never_contradicts_its_storey():
    pairs = []
    for seed in range(6):
        area, run = simulate(rooms(seed, 20, 8)[0], seed, 32)
        storeys = {zone.name: zone.storey for zone in area.zones}
        listed = [x for report, _ in solve(area, run) for x in report.transmitters if x.zone]
        pairs += [(storeys[each.zone], storey_name(area, each.z_m)) for each in listed]
    assert len(pairs) > 150
    assert [pair for pair in pairs if pair[0] != pair[1]] == []


def with_antennas(seed):
    keys = SECTORS | {"sensor_count": 6}
    return *simulate(field(**keys, transmitters=standing(seed, 1)), seed, 1), None


def with_storeys(seed):
    return *simulate(house(2), seed, 1), None


def with_zones(seed):
    area, run = simulate(mild(transmitters={"a": WEST}), seed, 1)
    return replace(area, zones=(WEST_HALF,)), run, None


def with_a_survey(seed):
    return *sites.record(sites.at((100 * seed - 100, 40)), 1), sites.mapped()


@pytest.mark.parametrize("site", [with_antennas, with_storeys, with_zones, with_a_survey])
def test_the_grid_method_is_used_with_each_feature_and_does_as_well(site, monkeypatch):
    searches, search = [], grid.search_grids
    monkeypatch.setattr(grid, "search_grids", lambda *each: searches.append(search(*each)))
    scores, zones = {"auto": Score(), "grid": Score()}, {"auto": [], "grid": []}
    for area, ((window, truth),), calibration in map(site, range(3)):
        for method, score in scores.items():
            searches.clear()
            report = AreaSolver(replace(area, method=method), calibration).solve(window)
            assert bool(searches) == (method == "grid")
            score.add(truth, report.transmitters, area)
            zones[method] += {each.zone for each in report.transmitters}
    assert scores["grid"].counts_right >= 2
    assert scores["grid"].error_m(0.5) < 1.5 * scores["auto"].error_m(0.5)
    assert scores["grid"].storeys_right >= scores["auto"].storeys_right - 1
    assert zones["grid"] == zones["auto"]
