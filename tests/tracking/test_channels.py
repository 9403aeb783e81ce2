"""Several frequency channels in one area."""

import numpy as np
import pytest

from fusiond import limits
from fusiond.tracking.area import AreaSolver
from fusiond.tracking.channels.neighbours import neighbours
from sensor_sim.scenes import sweeps
from testbed.sweeps import compare, history, swept
from tests.support.areas import EAST, NORTH, WEST, mild, restored, solved
from tests.support.sites import simulate

NAMES = [f"ch{number}" for number in range(8)]


def band(transmitters, **keys):
    return mild(**{"channels": NAMES, "send_floor": True, "transmitters": transmitters} | keys)


def heard(run):
    return [sorted((each.channel, each.id) for each in report.transmitters) for report, _ in run]


@pytest.mark.parametrize("send_floor", [True, False])
def test_radios_at_one_place_on_two_channels_are_two_and_the_quiet_channels_sleep(send_floor):
    pair = {"a": WEST | {"channel": "ch1"}, "b": WEST | {"channel": "ch5"}}
    run = solved(band(pair, send_floor=send_floor), 20)
    assert all([channel for channel, _ in each] == ["ch1", "ch5"] for each in heard(run)[2:])
    assert len({id_ for each in heard(run) for _, id_ in each}) == 2
    assert np.median([report.busy_channels for report, _ in run]) == 2
    assert sum(run[-1][0].count_probability.values()) == pytest.approx(1)


@pytest.mark.parametrize(("spill_db", "scan"), [(3, 8), (25, 8), (25, 3), (60, 1)])
def test_what_spills_is_one_transmitter_that_returns_under_its_id(spill_db, scan):
    radio = {"a": EAST | {"channel": "ch3", "start_s": 10, "on_s": 30, "off_s": 20}}
    runs = [heard(solved(band(radio, spill_db=spill_db, scan=scan), 85, seed)) for seed in range(3)]
    right = [run[35] == run[80] == [("ch3", "t1")] and not run[58] for run in runs]
    assert sum(right) >= 2


def test_a_channel_that_is_a_reference_is_not_listed_and_shows_the_drift():
    radios = {
        "a": EAST | {"channel": "ch1"},
        "beacon": NORTH | {"channel": "ch5", "reference": True},
    }
    report = solved(band(radios), 12)[-1][0]
    assert [each.channel for each in report.transmitters] == ["ch1"]
    assert any(sensor.drift_db is not None for sensor in report.sensors)


def test_past_the_limit_the_loudest_channels_are_followed_and_a_note_says_so(monkeypatch):
    monkeypatch.setattr(limits, "BUSY_CHANNELS_PER_AREA", 1)
    radios = {"a": EAST | {"channel": "ch1", "power_dbm": 15}, "b": WEST | {"channel": "ch5"}}
    report = solved(band(radios), 3)[-1][0]
    assert [each.channel for each in report.transmitters] == ["ch5"]
    assert "1 busy channels are left out" in report.notes[0]


def test_a_restored_area_goes_on_exactly_as_it_would_have():
    radios = {
        "a": EAST | {"channel": "ch3", "start_s": 3, "on_s": 6, "off_s": 4},
        "b": WEST | {"channel": "ch4", "start_s": 5, "on_s": 5, "off_s": 6},
    }
    area, run = simulate(band(radios, spill_db=25), 0, 22)
    solver = AreaSolver(area)
    for window, _ in run:
        twin = restored(area, solver.snapshot())
        assert twin.solve(window) == solver.solve(window)


def test_names_say_which_channels_are_neighbours():
    names = ("433.9M", "433.925M", "868.1M", "ch1", "ch2", "ch4", "port", "2412", "2417")
    pairs = {(names[low], names[high]) for low, high in neighbours(names)[1].items()}
    assert pairs == {("433.9M", "433.925M"), ("ch1", "ch2"), ("2412", "2417")}


def test_a_burst_shorter_than_a_sweep_is_heard():
    bursts = [(start_s, start_s + 0.4) for start_s in np.arange(10.1, 100, 9.3).tolist()]
    air = sweeps.Air([sweeps.Radio(5, 100.0, -50.0, bursts)], seed=0)
    area, windows = swept(air, 120, [0.5] * 8)
    entries = history(area, map(AreaSolver(area).solve, windows))
    count, found, _, further, _ = compare(air, entries, within_s=3)
    assert found >= 0.8 * count > 2 * further


def test_a_spur_is_no_transmitter_once_a_node_that_was_late_has_come():
    phantoms = []
    for seed in 1, 3, 4, 5, 6:  # whose air is clear if no node is late
        area, windows = swept(sweeps.Air([], seed, shadowing_db=2), 12, [0.5] * 7 + [1.5])
        heard_by = [len(window.spectrum.loudest().sensors) for window in windows if window.spectrum]
        assert heard_by[:2] == [7, 8]
        reports = [*map(AreaSolver(area).solve, windows)]
        phantoms += [x for each in reports[5:] for x in each.transmitters]
    assert not phantoms
