"""Switches within a window, and scenes that must be what they say."""

import numpy as np
import pytest

from sensor_sim import Fleet
from sensor_sim.scenes import floors


def fleet(**radio):
    area = {
        "sensor_count": 3,
        "samples_per_window": 10,
        "noise_floor_dbm": -150,
        "transmitters": {"radio": {"x": 0, "y": 0} | radio},
    }
    return Fleet({"areas": {"yard": area}}, start_s=0)


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize(
    "timing",
    [
        {"start_s": 1.1, "stop_s": 1.4},
        {"schedule": [[1.1, 1.4]]},
        {"start_s": 1.1, "on_s": 0.3, "off_s": 5},
        {"start_s": -4.2, "on_s": 0.3, "off_s": 5},
    ],
)
def test_a_sample_has_a_transmitter_or_not_by_its_own_time(timing, named):
    steps = list(fleet(named=named, **timing).steps(3))
    heard_s = [x.time_s for step in steps for x in step.readings if x.rss_dbm > -140]
    assert len(heard_s) == 9
    assert 1.1 < min(heard_s) < max(heard_s) < 1.4
    assert [(len(step.truth), len(step.switching)) for step in steps] == [(0, 0), (0, 1), (0, 0)]


def test_a_switch_on_an_edge_or_straight_back_on_is_within_no_window():
    steps = fleet(schedule=[[1, 2.5], [2.5, 4]]).steps(5)
    assert not any(step.switching for step in steps)


@pytest.mark.parametrize("shape", floors.SHAPES)
@pytest.mark.parametrize("seed", range(3))
def test_a_steady_signal_lifts_four_sensors_by_ten_decibels(shape, seed):
    scenario = floors.steady_signal(seed, shape)
    scenario["areas"]["field"] |= {"jitter_db": 0, "lost": 0, "decimals": 6}
    simulated = Fleet(scenario, seed=seed, start_s=0)
    before, after = (
        {x.sensor: x.rss_dbm for x in simulated.step(floors.ONSET_S + n).readings} for n in (-1, 1)
    )
    lifts_db = np.sort([after[name] - before[name] for name in before])
    assert 10 <= lifts_db[-4] < (10.5 if shape == "radio" else 30)
    assert lifts_db[-5] == 0 or shape == "radio"
