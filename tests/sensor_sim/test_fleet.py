import json
import math
import tomllib

import numpy as np
import pytest

from sensor_sim import Fleet, ScenarioError
from sensor_sim.scenario_file import BUILT_IN

START_S = 1_800_000_000


def fleet_of(seed=0, speed=1, **area):
    """By default one sensor, which reads -20 dBm."""
    area = {
        "alpha": 2,
        "sensors": {"a": {"x": 0, "y": 0}},
        "transmitters": {"t": {"x": 100, "y": 0, "power_dbm": 20}},
        **area,
    }
    return Fleet({"areas": {"yard": area}}, seed=seed, start_s=START_S, speed=speed)


def levels(fleet, windows=1):
    return [reading.rss_dbm for step in fleet.steps(windows) for reading in step.readings]


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_seed_decides_a_built_in_scenario(name):
    first, again, other = (Fleet(name, seed=seed, start_s=START_S) for seed in (1, 1, 2))
    assert list(first.steps(3))[2] == again.step(2) != other.step(2)
    assert first.site_text() == again.site_text()
    if name != "millimetre-wave":  # whose masts are placed by hand
        assert first.site_text() != other.site_text()


def test_a_message_is_in_the_wire_format():
    step = fleet_of().step(2)
    [message] = step.messages()
    assert message.topic == "fusiond/yard/rss/a"
    assert json.loads(message.payload) == pytest.approx(
        {"rss_dbm": -20, "time": message.due_s}, abs=1e-5
    )
    assert START_S + 2 == step.start_s < message.due_s < step.end_s == START_S + 3


def test_a_batch_holds_the_same_samples_and_is_due_with_the_last():
    step = fleet_of(samples_per_window=5, shadowing_db=3).step(0)
    [batch] = step.messages(batched=True)
    assert json.loads(batch.payload) == [json.loads(each.payload) for each in step.messages()]
    assert batch.due_s == step.messages()[-1].due_s


def test_speed_shortens_the_windows_and_changes_no_level():
    slow, fast = (fleet_of(speed=speed, shadowing_db=3) for speed in (1, 20))
    assert tomllib.loads(fast.site_text())["areas"]["yard"]["window_s"] == 0.05
    assert levels(slow, 40) == levels(fast, 40)
    for index, step in enumerate(fast.steps(40)):
        assert math.floor(step.readings[0].time_s / 0.05) == START_S * 20 + index


def test_fixed_shadowing_stays_while_the_papers_is_drawn_anew():
    fixed = levels(fleet_of(fixed_shadowing_db=4), 20)
    assert len(set(fixed)) == 1
    assert fixed[0] != pytest.approx(-20, abs=0.01)
    assert np.std(levels(fleet_of(shadowing_db=4, samples_per_window=50), 40)) == pytest.approx(
        4, 0.1
    )


def test_other_transmitters_leave_the_site_as_it_is():
    site = {"sensor_count": 5, "fixed_shadowing_db": 4, "gain_spread_db": 2}
    later = {"early": {"start_s": 5}, "t": {"x": 100, "y": 0, "power_dbm": 20}}
    assert levels(fleet_of(**site)) == pytest.approx(levels(fleet_of(**site, transmitters=later)))


def test_rain_adds_attenuation_over_time():
    rained_on = levels(fleet_of(rain=[[1.5, 0], [3.5, 20]]), 5)
    assert rained_on == pytest.approx([-20, -20, -21, -22, -22])


def test_a_transmitter_follows_its_loop_and_its_timetable():
    van = {
        "path": [[0, 0], [20, 0]],
        "speed_m_s": 10,
        "start_s": 1,
        "on_s": 3,
        "off_s": 1,
        "stop_s": 6,
    }
    fleet = fleet_of(transmitters={"van": van})
    places = [[each.x_m for each in step.truth] for step in fleet.steps(7)]
    assert places == [[], [15], [15], [5], [], [15], []]
    assert fleet.truth_at(START_S + 3) == fleet.truth_at(START_S + 3.99) == fleet.step(3).truth


def test_a_silent_area_reads_its_floor_or_nothing():
    assert levels(fleet_of(transmitters={}, noise_floor_dbm=-99)) == pytest.approx([-99])
    assert levels(fleet_of(transmitters={})) == []


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({"gain_db": 2}, [-18, -18]),
        ({"offset_db": 25, "fault_start_s": 1}, [-20, 5]),
        ({"stuck_dbm": -60, "fault_start_s": 1}, [-20, -60]),
        ({"saturation_dbm": -30}, [-30, -30]),
        ({"noise_floor_dbm": -20}, [-16.99, -16.99]),
        ({"z": 100}, [-23.01, -23.01]),
    ],
)
def test_a_sensor_has_its_own_ways(fault, expected):
    fleet = fleet_of(sensors={"a": {"x": 0, "y": 0, **fault}})
    assert levels(fleet, 2) == pytest.approx(expected, abs=0.01)


def test_a_wrong_clock_moves_the_stamp_and_not_the_message():
    [reading] = fleet_of(sensors={"a": {"clock_offset_s": 3600}}).step(0).readings
    assert reading.time_s - reading.due_s == pytest.approx(3600)


def test_named_transmitters_are_heard_apart_and_only_above_the_floor():
    tags = {
        "near": {"x": 100, "y": 0, "power_dbm": 20, "named": True},
        "far": {"x": 900, "y": 0, "power_dbm": -20, "named": True},
    }
    [reading] = fleet_of(transmitters=tags, noise_floor_dbm=-70).step(0).readings
    assert (reading.transmitter, reading.rss_dbm) == ("near", pytest.approx(-20, abs=0.01))


def test_a_moving_sensor_brings_its_position_and_is_not_listed():
    fleet = fleet_of(sensors={"bus": {"path": [[0, 0], [0, 50]], "speed_m_s": 10}})
    payload = json.loads(fleet.step(1).messages()[0].payload)
    assert (payload["x"], payload["y"]) == (0, 15)
    area = tomllib.loads(fleet.site_text())["areas"]["yard"]
    assert (area["accept_unlisted"], area["sensors"]) == (True, {})


def test_samples_are_lost_late_and_duplicated_in_their_shares():
    step = fleet_of(samples_per_window=10_000, lost=0.2, late=0.1, duplicated=0.3).step(0)
    distinct = set(step.readings)
    assert len(distinct) / 10_000 == pytest.approx(0.8, abs=0.02)
    assert len(step.readings) / len(distinct) == pytest.approx(1.3, abs=0.02)
    assert np.mean([each.due_s > step.end_s for each in distinct]) == pytest.approx(0.1, abs=0.02)
    assert step.messages(batched=True)[0].due_s < step.end_s


@pytest.mark.parametrize("layout", ["uniform", "grid"])
def test_copies_of_an_area_each_have_their_own_layout_within_the_bounds(layout):
    fleet = fleet_of(copies=2, sensors={}, sensor_count=7, layout=layout, bounds=[10, 20, 50, 30])
    areas = tomllib.loads(fleet.site_text())["areas"]
    assert list(areas) == fleet.areas == ["yard-01", "yard-02"]
    assert areas["yard-01"]["sensors"] != areas["yard-02"]["sensors"]
    places = [place for area in areas.values() for place in area["sensors"].values()]
    assert len(places) == 14
    assert all(10 <= place["x"] <= 50 and 20 <= place["y"] <= 30 for place in places)


def test_names_stay_text_in_the_site_file():
    name = 'a "b" \\ ü 📡]'
    assert list(
        tomllib.loads(fleet_of(sensors={name: {}}).site_text())["areas"]["yard"]["sensors"]
    ) == [name]


@pytest.mark.parametrize(
    ("area", "complaint"),
    [
        ({"alfa": 2}, "areas.yard.alfa is not a known key; did you mean alpha"),
        ({"alpha": math.nan}, "areas.yard.alpha must be 0 at least"),
        ({"alpha": True}, "areas.yard.alpha must be a number"),
        ({"lost": 3}, "1 at most"),
        ({"bounds": [1, 1, 0, 0]}, "x0 < x1"),
        ({"rain": [[5, 1], [2, 0]]}, "in order of time"),
        ({"sensors": {}}, "areas.yard.sensors is empty"),
        ({"sensors": {"a/b": {}}}, "cannot be part of a topic"),
        ({"sensors": {"a": {"x": 1}}}, "areas.yard.sensors.a.x and y go together"),
        ({"sensors": {"a": 3}}, "areas.yard.sensors.a must be a table"),
        ({"transmitters": {"t": {"path": [[1, 1], [1, 1]]}}}, "two different points"),
        ({"transmitters": {"t": {"power_dbm": [30, 27]}}}, "lowest, highest"),
        ({"transmitters": {"t": {"off_s": 3}}}, "needs on_s"),
    ],
)
def test_a_mistake_is_named_with_its_place(area, complaint):
    with pytest.raises(ScenarioError, match=complaint):
        fleet_of(**area)


def test_a_newer_scenario_is_refused():
    with pytest.raises(ScenarioError, match="version is newer than 1"):
        Fleet({"version": 2, "novelty": 1})


def test_floors_differ_swing_and_jump_and_can_be_sent():
    area = {"sensor_count": 200, "noise_floor_dbm": -100, "floor_spread_db": 5, "send_floor": True}
    area |= {"floor_swing_db": 6, "floor_period_s": 40}
    area["sensors"] = {"s001": {"floor_steps": [[40, 8]]}}
    steps = list(Fleet({"areas": {"a": area}}).steps(80))
    read_dbm = np.array(
        [[each.rss_dbm for each in sorted(step.readings)] for step in steps]
    ).reshape(2, 40, 200)
    assert read_dbm[0].mean(axis=0).std() == pytest.approx(5, abs=0.7)
    assert np.ptp(read_dbm[0], axis=0) == pytest.approx(6, abs=0.05)
    assert (read_dbm[1] - read_dbm[0]).mean(axis=0) == pytest.approx([8] + [0] * 199, abs=1e-6)
    for message in steps[50].messages():
        sample = json.loads(message.payload)
        assert sample["floor_dbm"] == pytest.approx(sample["rss_dbm"])


def test_a_transmitter_keeps_to_its_schedule():
    area = {"sensor_count": 1, "transmitters": {"radio": {"schedule": [[1, 3], [5, 6]]}}}
    steps = Fleet({"areas": {"a": area}}).steps(7)
    assert [len(step.truth) for step in steps] == [0, 1, 1, 0, 0, 1, 0]
