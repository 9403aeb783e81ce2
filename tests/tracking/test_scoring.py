import math

import pytest

from fusiond.estimator.ellipse import Ellipse
from fusiond.tracking.report import Transmitter
from fusiond.tracking.scoring import Score, TruePlace


def found(x_m, name="t", named=False):
    return Transmitter(name, x_m, 0, 0, Ellipse(5, 5, 0), named)


def test_matching_is_optimal_and_a_miss_is_an_infinite_error():
    score = Score()
    score.add([TruePlace("a", 0, 0), TruePlace("b", 10, 0)], [found(6), found(14)])
    score.add([TruePlace("a", 0, 0)], [])
    score.add([], [])
    assert score.errors_m == [6, 4, math.inf]
    assert (score.error_m(0.5), score.error_m(0.9), score.mean_error_m) == (6, math.inf, 5)
    assert (score.count_accuracy, score.coverage, score.missed) == (2 / 3, 0.5, 1)


def test_named_transmitters_match_by_name():
    score = Score()
    truth = [TruePlace("a", 0, 0), TruePlace("b", 10, 0)]
    score.add(truth, [found(0, "b", named=True), found(10, "a", named=True)])
    assert score.errors_m == [10, 10]


def test_a_name_that_was_missed_is_lent_no_other_name_s_estimate():
    score = Score()
    score.add([TruePlace("a", 0, 0)], [found(0, "b", named=True)])
    assert score.missed == 1


@pytest.mark.parametrize(
    ("covariance", "bearing_deg", "inside"),
    [((1, 0, 4), 0, (0, 4)), ((4, 0, 1), 90, (4, 0)), ((2.5, -1.5, 2.5), 135, (3, -3))],
)
def test_an_ellipses_bearing_is_clockwise_from_north(covariance, bearing_deg, inside):
    ellipse = Ellipse.from_covariance(*covariance)
    assert ellipse == pytest.approx((2 * 2.4477, 2.4477, bearing_deg), abs=1e-3)
    assert ellipse.holds(*inside)
    assert not ellipse.holds(-inside[1], inside[0])
