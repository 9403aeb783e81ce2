"""Whose clock an area follows."""

import pytest

from fusiond.config.site import Area, Sensor
from fusiond.windows.clock import AreaClock

AREA = Area("yard", {name: Sensor(0, 0) for name in "abcdefg"})
TRUE = 1_800_000_000.0  # the offset of a right clock


def run(clock, seconds, gateway_s, sensor_offsets_s, first=0):
    """A sample a second from each sensor. Returns who was heard in the last second."""
    for steady_s in range(first, first + seconds):
        heard = []
        for name, offset_s in sensor_offsets_s.items():
            offset_s = offset_s(steady_s) if callable(offset_s) else offset_s
            if -1 < offset_s - clock.offset_s < 2:
                heard.append(name)
                clock.timed_sample_s = steady_s
            else:
                clock.note_lost(name, steady_s + offset_s, steady_s)
        clock.review(steady_s, gateway_s)
        clock.note_heard(heard, steady_s)
    return "".join(heard)


def test_a_minority_is_named_and_moves_nothing():
    clock = AreaClock(AREA, TRUE)
    sensors = dict.fromkeys("abcd", TRUE) | dict.fromkeys("ef", TRUE + 7200) | {"g": TRUE - 1.2}
    assert run(clock, 30, TRUE, sensors) == "abcd"
    assert clock.offset_s == TRUE
    assert clock.skews_s() == pytest.approx({"e": 7200, "f": 7200, "g": -1.2})


def test_a_lone_survivor_with_a_wrong_clock_moves_nothing():
    clock = AreaClock(AREA, TRUE)
    assert run(clock, 300, TRUE, {"a": 0.0}) == ""


@pytest.mark.parametrize("error_s", [-TRUE, -3600, 5, 86_400])
def test_a_gateway_that_boots_with_a_wrong_clock_follows_its_sensors_until_it_is_set(error_s):
    clock, sensors = AreaClock(AREA, TRUE + error_s), dict.fromkeys("abcde", TRUE)
    assert run(clock, 8, TRUE + error_s, sensors) == "abcde"
    assert clock.keeps_sensor_time
    assert run(clock, 1, TRUE, sensors, first=8) == "abcde"
    assert not clock.keeps_sensor_time


def test_sensors_that_step_with_the_gateway_are_followed_at_once():
    clock = AreaClock(AREA, TRUE)
    run(clock, 10, TRUE, dict.fromkeys("abcde", TRUE))
    assert run(clock, 5, TRUE - 600, dict.fromkeys("abcde", TRUE - 600), first=10) == "abcde"
    assert not clock.keeps_sensor_time


def test_old_samples_sent_again_and_again_are_no_clock():
    clock = AreaClock(AREA, TRUE)
    last_week = dict.fromkeys("abcdefg", lambda steady_s: TRUE - 604_800 - steady_s)
    assert run(clock, 120, TRUE, last_week) == ""
    assert clock.offset_s == TRUE
