"""That the scoreboard's yardsticks are right, and that its check can fail."""

import math

import numpy as np
import pytest

from benchmarks.scoreboard import command, printing, simulated, stored
from benchmarks.scoreboard.baseline import Baseline
from benchmarks.scoreboard.cases import WHOLE, Case, Moment
from benchmarks.scoreboard.figures import worsened
from benchmarks.scoreboard.real.made_pairs import add_up, made_days
from benchmarks.scoreboard.tally import Tally, count_gap, own_ids
from fusiond.config.site import Area, Sensor
from fusiond.estimator.ellipse import Ellipse
from fusiond.tracking.report import Report, Status, Transmitter
from fusiond.tracking.scoring import TruePlace
from fusiond.windows.window import Readings, Window

AREA = Area("yard", {"a": Sensor(0, 0), "b": Sensor(100, 0)})
WEST, EAST = TruePlace("west", 0, 0), TruePlace("east", 100, 0)


def readings(*levels_dbm):
    places_m = np.array([[0.0, 0, 0], [100, 0, 0]])
    return Readings(("a", "b"), places_m, np.array(levels_dbm, float), np.ones(2, int))


def figures(truth, switching, *found_x_m):
    found = tuple(Transmitter("t1", x_m, 0, 0, Ellipse(5, 5, 0)) for x_m in found_x_m)
    moment = Moment(Window(0, 1, readings(-50, -50)), WHOLE, truth, switching)
    (tally := Tally()).add(AREA, moment, Report(0, 1, Status.OK, transmitters=found))
    return tally.figures()


def test_one_that_switches_may_be_listed_or_not_but_not_twice():
    rights = [figures([WEST], [EAST], *[3, 90, 80][:n])["count_right"] for n in range(4)]
    assert rights == [0, 1, 1, 0]
    assert figures([WEST], [EAST], 90, 3)["median_m"] == 3


def test_a_miss_is_an_infinite_error_and_has_no_ellipse():
    row = figures([WEST, EAST], [], 3)
    assert (row["p90_m"], row["coverage"], row["count_right"]) == (math.inf, 1, 0)


def test_errors_of_opposite_sign_in_two_bands_do_not_cancel_in_the_count_gap():
    assert count_gap([0.25] * 4, [True, False, False, False]) == 0
    assert count_gap([0.3, 0.9], [True, False]) == pytest.approx(0.8)


def test_two_radios_do_not_own_one_id():
    heard = [("a", "t1")] * 3 + [("b", "t1")] * 2 + [("b", "t2"), ("c", None)]
    assert own_ids(heard) == {"a": "t1", "b": "t2"}


def test_the_centroid_weighs_by_linear_power():
    errors_m = Baseline().errors_m(Window(0, 1, readings(-50, -60)), [WEST])
    assert errors_m == pytest.approx([100 / 11])


def test_a_made_pair_counts_the_floor_once():
    made = add_up(readings(-90, -60), readings(-90, -60), {"a": -90, "b": -200})
    assert made.rss_dbm == pytest.approx([-90, -60 + 10 * math.log10(2)])


def test_a_walk_of_the_same_day_keys_up_in_the_middle_of_each():
    starts_s = 0, 1000, 100_000  # the last is alone on its day
    steps = [
        (Window(start_s + n, start_s + n + 1, readings(-90, n - 90)), [TruePlace("", 2 * n, walk)])
        for walk, start_s in enumerate(starts_s)
        for n in range(40)
    ]
    (day,) = made_days(AREA, steps)
    assert [len(each.truth) for each in day] == 2 * ([1] * 10 + [2] * 20 + [1] * 10)
    assert [[place.y_m for place in day[n].truth] for n in (20, 60)] == [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("key", "before", "tolerated", "worse"),
    [
        ("count_right", 0.48, 0.44, 0.4),
        ("median_m", 100, 114, 116),
        ("median_m", 100, 1, math.inf),
        ("coverage", 0.95, 1.0, 0.84),
        ("clear_ok", 0.0, 0.04, 0.06),
    ],
)
def test_a_figure_may_worsen_only_by_its_tolerance(key, before, tolerated, worse):
    assert not worsened({key: tolerated}, {key: before})
    assert worsened({key: worse}, {key: before})
    assert worsened({}, {key: before})


def test_times_are_never_compared():
    assert not worsened({"window_ms": 100}, {"window_ms": 1})


def test_a_row_that_comes_or_goes_is_a_complaint():
    now, then = ({"a": stored.Scored(False, "", {x: {"median_m": 1}})} for x in ("a/1", "a/2"))
    assert [each[:3] for each in command.complaints(now, then)] == ["a/1", "a/2"]


def test_a_case_that_throws_is_reported_and_the_next_still_runs(monkeypatch, capsys):
    cases = [Case(name, "", lambda _: 1 / 0) for name in ("bad/1", "bad/2")]
    monkeypatch.setattr(simulated, "CASES", cases)
    assert command.main(["--rows", "bad"]) == 1
    assert capsys.readouterr().err.count("ZeroDivisionError") == 2


def test_the_page_of_figures_is_that_of_the_stored_table(tmp_path):
    assert command.PAGE.read_text() == printing.page(stored.load())
    stored.save(stored.load(), tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == stored.PATH.read_text()
