"""The count, and the probability that is stated for it."""

import itertools
import math

import numpy as np
import pytest

from sensor_sim.scenes.sites import SECTORS
from sensor_sim.scenes.summed import SECOND_VAN_S, counted, two_vans
from tests.support.areas import EAST, WEST, mild, solved
from tests.support.sites import standing, town


def stated(report):
    return report.count_probability[len(report.transmitters)]


@pytest.fixture(scope="module")
def standing_runs():
    scenarios = {seed: town(transmitters=standing(seed, 1 + seed % 2)) for seed in range(12)}
    return [[report for report, _ in solved(x, 60, seed)] for seed, x in scenarios.items()]


def test_the_count_of_standing_transmitters_does_not_flicker(standing_runs):
    changes = [
        sum(len(a.transmitters) != len(b.transmitters) for a, b in itertools.pairwise(run[5:]))
        for run in standing_runs
    ]
    assert np.mean(np.equal(changes, 0)) >= 0.8


def test_the_same_shadowing_again_makes_the_count_no_surer(standing_runs):
    assert np.median([stated(run[-1]) - stated(run[5]) for run in standing_runs]) < 0.03


def test_a_transmitter_that_could_hide_has_its_chance():
    """One more may stand beside those that were always on, but two do not key up at once."""

    def chance_of_more(**keys):
        runs = (solved(town(transmitters=standing(n, 1, **keys)), 12, n) for n in range(8))
        chances = [run[-1][0].count_probability for run in runs]
        return np.median([1 - each[0] - each[1] for each in chances])

    assert chance_of_more(start_s=8) < 0.01
    assert chance_of_more() > 0.05


@pytest.mark.parametrize("allowed", [(0, 4), (0, 1), (1, 3), (2, 2), (3, 4)])
def test_the_chances_are_a_distribution_over_the_allowed_counts(allowed):
    scenario = mild(transmitters={"a": WEST, "b": EAST | {"start_s": 3}})
    for report, _ in solved(scenario, 6, transmitters=allowed):
        chances = {count: chance for count, chance in report.count_probability.items() if chance}
        assert math.fsum(chances.values()) == pytest.approx(1)
        assert allowed[0] <= min(chances) <= max(chances) <= allowed[1]


def test_the_stated_probability_is_not_overconfident_with_antennas():
    last = [solved(counted(seed, **SECTORS), 3, seed)[-1] for seed in range(80) if seed % 4]
    right = np.mean([len(report.transmitters) == len(truth) for report, truth in last])
    assert np.mean([stated(report) for report, _ in last]) < right + 0.1


def test_a_second_van_that_keys_up_beside_one_that_drives_is_often_counted():
    start_s, one, two = SECOND_VAN_S[0], [], []
    for seed in range(5000, 5008):
        run = solved(two_vans(seed), start_s + 25, seed)
        one += [len(report.transmitters) == 1 for report, _ in run[5:start_s]]
        two += [
            len(report.transmitters) == 2
            for report, truth in run[start_s + 2 :]
            if math.dist(*((each.x_m, each.y_m) for each in truth)) >= 300
        ]
    assert np.mean(one) >= 0.85
    assert np.mean(two) >= 0.35
