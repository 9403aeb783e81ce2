import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusiond.tracking.follow.counts import CountFilter, summed

FREE = [0.0, 0.0, 0.0]


def listed_after(odds_for_two_nats):
    counts, listed = CountFilter(), []
    for nats in odds_for_two_nats:
        steering, evidence = counts.steering(FREE, most_looks=15), {1: 0.0, 2: nats}
        located = max(evidence, key=lambda count: evidence[count] + steering[count])
        counts.observe(evidence, located, FREE, most_looks=15)
        counts.decide(located, FREE, floors_nats=-math.inf)
        listed.append(counts.listed)
    return counts, listed


def test_the_count_rides_out_wavering_odds_but_not_a_sharp_change():
    assert listed_after([-2] * 10 + [1, -2, 1, -2] + [15])[1] == [1] * 14 + [2]


def test_the_same_evidence_again_makes_it_no_surer():
    once, often = (listed_after([-1] * n)[0].probabilities(False, -math.inf) for n in (1, 50))
    assert often == pytest.approx(once)


def test_a_transmitter_that_could_hide_has_its_chance():
    counts, _ = listed_after([-12])
    assert counts.probabilities(False, -math.inf)[2] < 0.01
    counts.hiding = 0.5
    assert counts.probabilities(False, -math.inf)[2] > 0.2
    assert counts.probabilities(True, -math.inf)[2] < 0.01  # two do not key up in one window


@given(st.lists(st.lists(st.floats(0, 1), min_size=1, max_size=6), max_size=4), st.integers(0, 4))
def test_a_total_is_a_distribution_over_the_allowed_counts(parts, fewest):
    chances = summed(parts, (fewest, 4))
    assert (len(chances), math.fsum(chances)) == (5, pytest.approx(1))
    assert not any(chances[:fewest])


def test_one_signature_is_its_own_total_and_sure_ones_add_up():
    assert summed([[0.1, 0.6, 0.3]], (0, 2)) == pytest.approx([0.1, 0.6, 0.3])
    assert summed([[0, 1], [0, 0, 1]], (0, 4)) == pytest.approx([0, 0, 0, 1, 0])
