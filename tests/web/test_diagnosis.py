import time
from collections import Counter

import pytest

from fusiond.config.site import InputSource
from fusiond.service.web.diagnosis import diagnose
from fusiond.tracking.report import Status
from fusiond.windows.samples import Reason
from testbed.boards import area_view, board_of, publish, reject, transmitter
from testbed.programs import ROOT


def problems_of(view, later_s=0.0, **board):
    return diagnose(board_of(view, **board), view, time.time() + later_s)


def summary(view, **board):
    return [(problem.code, problem.severity) for problem in problems_of(view, **board)]


def working():
    return publish(area_view(), transmitter())


def test_a_working_area_has_no_problem():
    assert problems_of(working()) == []


def test_a_lost_broker_is_the_only_thing_said_of_the_silence_that_it_causes():
    view = publish(working(), status=Status.NO_SAMPLES)
    (problem,) = problems_of(view, broker_connected=False, broker_problem="connection refused")
    assert (problem.code, problem.severity) == ("broker_down", "blocking")
    assert problem.detail == "Connection refused. fusiond keeps trying."


def test_an_area_that_never_heard_anything_says_where_it_listens():
    view = area_view(sources=(InputSource("rtl_433"),))
    for problems in problems_of(view), problems_of(publish(view, status=Status.NO_SAMPLES)):
        (problem,) = problems
        assert (problem.title, problem.severity) == ("No samples yet", "blocking")
        assert "fusiond/yard/rss/SENSOR" in problem.items[0]
        assert problem.items[1] == "`rtl_433/+/events`, as rtl_433"


def test_samples_that_wait_for_their_window_are_not_called_missing():
    view = area_view(window_s=60.0)
    view.samples_used = 3
    assert summary(view) == [("first_window", "blocking")]


def test_an_area_that_fell_silent_says_since_when():
    (problem,) = problems_of(publish(working(), status=Status.NO_SAMPLES), later_s=600)
    assert problem.severity == "blocking"
    assert problem.detail.startswith("The last came 10 min ago.")


@pytest.mark.parametrize("status", [Status.NO_SAMPLES, Status.TOO_FEW_SENSORS])
def test_a_gap_between_slow_sensors_reports_is_only_a_note(status):
    view = publish(working(), status=status)
    assert summary(view, later_s=1) == [(status, "note")]
    assert summary(view, later_s=10) == [(status, "blocking")]


def test_a_short_pause_of_named_transmitters_is_not_mentioned():
    view = publish(working(), transmitter("keys", named=True), status=Status.NO_SAMPLES)
    assert summary(view, later_s=1) == []
    assert summary(view, later_s=30) == [("no_samples", "note")]


def test_unknown_names_are_listed_with_the_silent_sensor_that_they_resemble():
    view = area_view()
    for name in ("S1", "shed", "s2"):  # s2 has been listed since
        reject(view, Reason.UNKNOWN_SENSOR, sensor=name)
    (problem,) = problems_of(view)
    assert (problem.code, problem.severity) == ("unknown_sensors", "blocking")
    assert problem.items == ("S1 (is it s1?)", "shed")


def test_only_a_silent_sensor_is_guessed_from_a_mere_likeness():
    view = publish(area_view(sensors=13), transmitter(), heard=12)
    for name in ("S10", "s-11", "s-12"):
        reject(view, Reason.UNKNOWN_SENSOR, sensor=name)
    assert problems_of(view)[0].items == ("S10 (is it s10?)", "s-11", "s-12 (is it s12?)")


def test_a_long_list_is_cut_short():
    view = area_view()
    for index in range(40):
        reject(view, Reason.UNKNOWN_SENSOR, sensor=f"node-{index}")
    assert problems_of(view)[0].items[12:] == ("and 28 more",)


def test_rejections_are_given_by_reason_with_the_latest_example_until_they_are_old():
    view = reject(area_view(), Reason.RETAINED, "kept by the broker")
    reject(view, Reason.BAD_LEVEL, "not a number", "s1", count=1200)
    assert problems_of(view)[0].items == (
        "1,200 × `bad_level` from s1: not a number",
        "1 × `retained`: kept by the broker",
    )
    assert [problem.code for problem in problems_of(view, later_s=600)] == ["no_samples"]


def test_beside_estimates_rejections_only_warn_and_routine_ones_are_not_mentioned():
    assert summary(reject(working(), Reason.IGNORED)) == []
    assert summary(reject(working(), Reason.MALFORMED)) == [("rejected_samples", "warning")]


def test_too_few_sensors_names_the_silent_ones():
    view = publish(area_view(sensors=4), status=Status.TOO_FEW_SENSORS, heard=2, reason="2 of 3")
    (problem,) = problems_of(view)
    assert (problem.code, problem.severity) == ("too_few_sensors", "blocking")
    assert (problem.detail, problem.items) == ("2 of 3. Silent:", ("s2", "s3"))


def test_a_failed_solve_is_not_hidden_by_the_empty_windows_after_it():
    view = publish(publish(area_view(), status=Status.ERROR), status=Status.NO_SAMPLES)
    assert summary(view) == [("no_samples", "blocking"), ("error", "blocking")]
    assert summary(publish(view, transmitter())) == []


def test_a_wrong_clock_is_named_with_its_direction():
    view = working()
    view.sensors["s1"].clock_skew_s = 7200.0
    view.sensors["s2"].clock_skew_s = -1.77e9
    assert problems_of(view)[0].items == ("s1: 2 h ahead", "s2: 56 years behind")


@pytest.mark.parametrize("status", Status)
def test_an_empty_map_always_has_a_reason_that_the_manual_explains(status):
    (problem,) = problems_of(publish(area_view(), status=status, reason="α is odd"))
    assert f"`{problem.code}`" in (ROOT / "docs" / "troubleshooting.md").read_text()
    assert status in (Status.OK, Status.NO_SAMPLES) or problem.detail.startswith("α is odd.")


def test_the_manual_explains_every_reason_for_a_rejection():
    manual = (ROOT / "docs" / "topics.md").read_text()
    assert [reason for reason in Reason if f"`{reason}`" not in manual] == []


def test_the_gravest_comes_first():
    view = publish(area_view(), transmitter(), notes=("s1 is set aside",))
    view.rival_seen_s = time.time()
    board = {"reload_failed": True, "broker_problem": "no", "write_failures": Counter(state=2)}
    assert summary(view, **board) == [
        ("broker_refused", "blocking"),
        ("reload_failed", "warning"),
        ("write_failed", "warning"),
        ("contested", "warning"),
        ("notes", "note"),
    ]
